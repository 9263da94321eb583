"""What one call of the loop is asked to do."""

import os
from collections.abc import Callable
from typing import Annotated, Any

from pydantic import BeforeValidator

from prsav.analysis import checked_points
from prsav.errors import InputError
from prsav.settings import NonNegative, Positive, Problems, Settings, Switch, Whole, brief
from prsav.simulation.outputs import Outputs
from prsav.simulation.schedules import Schedule, to_simulated_schedule
from prsav.simulation.setup import Setup
from prsav.simulation.stopping import to_seconds


class Goal(Settings):
    """The keys of the [time] table that say when a run is finished."""

    end: NonNegative
    steady: Positive | None = None


def _to_folder(value: Any) -> str:
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(text, str) or not text or "\0" in text:
        raise InputError(f"must be the path of a folder, not {brief(value)}")
    return text


class Invocation(Settings):
    """The options that are no part of a case."""

    out: Annotated[str, BeforeValidator(_to_folder)] | None = None
    overwrite: Switch = False
    max_steps: Whole | None = None
    walltime: Annotated[float, BeforeValidator(to_seconds)] | None = None


Callback = tuple[Callable[[], object], Schedule]


def to_callback(value: Any) -> tuple[Callable[..., object], Schedule]:
    if not (isinstance(value, tuple | list) and len(value) == 2 and callable(value[0])):
        raise InputError(f"must be pairs of a function and a schedule, like [(f, {{'every': 1}})], not {brief(value)}")
    return value[0], to_simulated_schedule(value[1])


def check_against(setup: Setup, goal: Goal | None, outputs: Outputs | None, problems: Problems) -> None:
    """Add the faults that show only beside the set-up."""
    dt = setup.method.steps.dt
    if goal and dt and 0 < goal.end < dt / 2:
        problems.append(("time.end", f"{goal.end:g} is nearer to 0 than to the first step, {dt:g}; use a smaller dt"))
    if goal and dt and goal.end / dt > 1e15:
        problems.append(("time.end", f"is {goal.end / dt:.3g} steps away, too many to count; use a larger dt"))
    for name, point in outputs.probes.items() if outputs else ():
        problems.attempt(f"output.probes.{name}", checked_points, setup.grid, [point])
