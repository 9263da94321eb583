"""When things happen. A schedule is a function of the time and the step alone, so a restart keeps to it."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, model_validator

from prsav.errors import InputError
from prsav.settings import Count, Listed, NonNegative, Positive, Settings, at_most

_KINDS = ("times", "every", "steps", "log", "minutes")
# Without a start, logarithmic times cover this many decades before the end.
_DECADES = 4


class Schedule(Settings):
    """Give exactly one of these. Wherever a schedule is wanted, a list of times or a dict will do too.

    Args:
        times: these times.
        every: time 0 and each multiple of this.
        steps: step 0 and each multiple of this.
        log: this many times, evenly spaced in log t from `start` to the end.
        minutes: a period of the wall clock, for checkpoints.
    """

    times: Annotated[tuple[NonNegative, ...], Listed, AfterValidator(lambda times: tuple(sorted(times)))] | None = None
    every: Positive | None = None
    steps: Count | None = None
    log: Annotated[Count, at_most(1e6)] | None = None
    start: Positive | None = None
    minutes: Positive | None = None

    @model_validator(mode="after")
    def _check(self) -> "Schedule":
        if sum(getattr(self, kind) is not None for kind in _KINDS) != 1:
            raise InputError("must be a list of times, or a table with just one of: every, steps, log, minutes")
        if self.start is not None and self.log is None:
            raise InputError("'start' goes with 'log' only; leave it out")
        return self

    def as_written(self) -> Any:
        return self.as_table() if self.times is None else list(self.times)

    def _time(self, index: int, end: float, dt: float | None) -> float:
        if self.times is not None:
            return self.times[index]
        if self.every is not None:
            time = float(f"{index * self.every:.15g}")  # 3 × 0.1 is 0.3
        else:
            assert self.log is not None
            start = min(end, self.start or max(dt or 0.0, end / 10**_DECADES))
            time = end * (start / end) ** (1 - index / (self.log - 1)) if self.log > 1 and end else end
            time = float(f"{time:.15g}")
        return end if math.isclose(time, end, rel_tol=1e-13) else time

    def _length(self, end: float) -> int:
        return int(min(end / self.every + 2, 2.0**62)) if self.every else self.log or len(self.times or ())

    def next_time(self, after: float, end: float, dt: float | None, nearest: Callable[[float], float]) -> float:
        """The first time due after some time, moved to the `nearest` that the scheme offers."""
        length = self._length(end)
        index = bisect_right(range(length), after, key=lambda i: nearest(self._time(i, end, dt)))
        return nearest(self._time(index, end, dt)) if index < length else math.inf

    def count(self, start: float, end: float, dt: float | None) -> float | None:
        """About how often it falls due between two times, the end included."""
        steps = math.inf if dt is None else (end - start) / dt
        if self.steps is not None:
            return None if dt is None else steps // self.steps + 1
        if self.every is not None:
            return min(steps, (end - start) // self.every) + 1
        indices, time_of = range(self._length(end)), lambda index: self._time(index, end, dt)
        return min(steps, bisect_left(indices, end, key=time_of) - bisect_left(indices, start, key=time_of)) + 1


def to_schedule(value: Any) -> Schedule:
    if isinstance(value, int | float | str) and not isinstance(value, bool):
        raise InputError(f"must be a list of times such as [{value!r}], or a table such as {{ every = {value!r} }}")
    return Schedule.of(value) if isinstance(value, Mapping | Schedule) else Schedule(times=value)


def to_simulated_schedule(value: Any) -> Schedule:
    schedule = to_schedule(value)
    if schedule.minutes is not None:
        raise InputError("'minutes' is for checkpoints only; use a list of times, every, steps or log")
    return schedule


AnySchedule = Annotated[Schedule, BeforeValidator(to_schedule)]
SimulatedSchedule = Annotated[Schedule, BeforeValidator(to_simulated_schedule)]


class Timetable:
    """The progress through a schedule, during one call of the loop. Times up to and including `done` are past."""

    def __init__(
        self, schedule: Schedule, done: float, end: float, dt: float | None, nearest: Callable[[float], float]
    ) -> None:
        self._steps = schedule.steps
        self._next_after = lambda time: schedule.next_time(time, end, dt, nearest)
        self.upcoming = self._next_after(done)

    def falls_due(self, time: float, step: int | None) -> bool:
        """Whether it is due by a time, at which some step ends or none does. A True marks that output as done."""
        if time >= self.upcoming:
            self.upcoming = self._next_after(time)
            return True
        return self._steps is not None and step is not None and step % self._steps == 0
