"""The kinds of stage. An action is Python that runs once, on values whose arithmetic is recorded and compiled."""

from collections.abc import Callable, Container
from dataclasses import dataclass
from typing import Generic, TypeVar

from prsav.engine.buffers import Level, Record, Work
from prsav.engine.views import Modes, Numbers, Points

View = TypeVar("View", bound=Numbers)


class Acting(Generic[View]):
    """Actions that are done in order. The rounding of a `precise` sum does not grow with the grid.

    A row is gone along once for each action, as one long loop would not fit in the registers.
    """

    def __init__(self, *actions: Callable[[View], object], precise: Container[str] = ()) -> None:
        self.actions, self.precise = actions, precise


class OverPoints(Acting[Points]):
    """Act at each point."""


class OverModes(Acting[Modes]):
    """Act on each mode."""


class Once(Acting[Numbers]):
    """Act on a few numbers. Every rank does it alike, to the same bits."""


@dataclass(frozen=True)
class Forward:
    """Transform the values that the stages just before it have stored in some work."""

    work: Work


@dataclass(frozen=True)
class Inverse:
    """Transform some work's coefficients to values: those of a time level, or else for the stages just after it."""

    work: Work
    into: Level | None = None


@dataclass(frozen=True)
class Sum:
    """Total every sum over all the ranks, in one Allreduce. With `polls`, the engine's votes go along."""

    polls: bool = False


@dataclass(frozen=True)
class Largest:
    """Take every maximum over all the ranks, in one Allreduce."""


@dataclass(frozen=True)
class Repeat:
    """Run a routine, and again for as long as it leaves an entry of a record above zero."""

    routine: "Routine"
    record: Record
    entry: str


Stage = OverPoints | OverModes | Once | Forward | Inverse | Sum | Largest | Repeat


class Routine:
    """Stages that run in order."""

    def __init__(self, *stages: Stage) -> None:
        self.stages = stages
        self.repeated = [stage.routine for stage in stages if isinstance(stage, Repeat)]

    @property
    def transforms(self) -> int:
        """Those outside any repeated routine."""
        forward = sum(len(stage.work.forward) for stage in self.stages if isinstance(stage, Forward))
        return forward + sum(len(stage.work.inverse) for stage in self.stages if isinstance(stage, Inverse))
