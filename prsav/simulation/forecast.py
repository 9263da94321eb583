"""The time that a run has left, where that can be told."""

import numpy as np

_MOST_MARKS = 1000
# Adaptive steps must have covered this share of the way, and kept their pace to within this factor.
_LEAST_SHARE, _STEADY = 0.1, 1.25


class Forecast:
    """Adaptive steps often grow a millionfold, so the early speed of a run cannot predict its end."""

    def __init__(self, end: float, is_adaptive: bool) -> None:
        self._end, self._is_adaptive = end, is_adaptive
        #: The wall clock and the run's time.
        self._marks: list[tuple[float, float]] = []

    def seconds_left(self, clock: float, time: float) -> float | None:
        self._marks = [*self._marks[:: 1 + (len(self._marks) >= _MOST_MARKS)], (clock, time)]
        (began, first), clocks_and_times = self._marks[0], np.transpose(self._marks)
        quarter = (clock - began) / 4
        before, lately = np.diff(np.interp([clock - 2 * quarter, clock - quarter, clock], *clocks_and_times))
        if not lately > 0:
            return None
        left = float((self._end - time) / lately * quarter)
        is_steady = len(self._marks) > 3 and max(before, lately) < _STEADY * min(before, lately)
        is_under_way = time - first >= _LEAST_SHARE * (self._end - first)
        return left if not self._is_adaptive or left < quarter / 2 or (is_steady and is_under_way) else None
