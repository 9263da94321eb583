"""What one call of the loop is asked to do."""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import BeforeValidator

from prsav.analysis import checked_points
from prsav.errors import InputError
from prsav.settings import (
    NonNegative,
    PathText,
    Positive,
    Problems,
    Settings,
    Switch,
    Whole,
    accepts,
    brief,
    is_list,
    to_tuple,
)
from prsav.simulation.outputs import Outputs
from prsav.simulation.schedules import Schedule, to_simulated_schedule
from prsav.simulation.stopping import to_seconds
from prsav.space import Grid


class Goal(Settings):
    """The keys of the [time] table that say when a run is finished."""

    end: NonNegative
    steady: Positive | None = None


class Invocation(Settings):
    """The options that are no part of a case."""

    out: PathText | None = None
    overwrite: Switch = False
    max_steps: Whole | None = None
    walltime: Annotated[float, BeforeValidator(to_seconds)] | None = None


Callback = tuple[Callable[[], object], Schedule]


def to_callbacks(value: Any) -> list[tuple[Callable[..., object], Schedule]]:
    """Pairs of a function and a schedule, or one such pair."""
    entries = () if value is None else to_tuple(value)
    is_one_pair = len(entries) == 2 and callable(entries[0]) and not callable(entries[1])
    return [_to_callback(pair) for pair in ([entries] if is_one_pair else entries)]


def _to_callback(value: Any) -> tuple[Callable[..., object], Schedule]:
    if not (is_list(value) and len(value) == 2 and callable(value[0])):
        raise InputError(f"must be pairs of a function and a schedule, like [(f, {{'every': 1}})], not {brief(value)}")
    if not accepts(value[0], 1):
        raise InputError("each function must take one argument, the simulation")
    return value[0], to_simulated_schedule(value[1])


def check_against(
    grid: Grid | None, dt: float | None, goal: Goal | None, outputs: Outputs | None, problems: Problems
) -> None:
    """Add the faults that show only beside the grid and the step."""
    if goal and dt and 0 < goal.end < dt / 2:
        problems.append(("time.end", f"{goal.end:g} is nearer to 0 than to the first step, {dt:g}; use a smaller dt"))
    if goal and dt and goal.end / dt > 1e15:
        problems.append(("time.end", f"is {goal.end / dt:.3g} steps away, too many to count; use a larger dt"))
    for name, point in outputs.probes.items() if outputs and grid else ():
        problems.attempt(f"output.probes.{name}", checked_points, grid, [point])
