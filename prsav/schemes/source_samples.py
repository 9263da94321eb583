"""The sources, sampled densely in time, on a scale that needs no end time and no unit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy

from prsav.expressions import Evaluator
from prsav.expressions.functions import floor, less, sign
from prsav.expressions.intervals import Interval, bounds
from prsav.expressions.rounding import size_in_time
from prsav.expressions.variables import COORDINATES, TIME
from prsav.space import Space, pieces

#: Between t and 2t the samples are about t/16,384 apart, so several fall in any pulse that is 1/10,000 of a run.
PER_OCTAVE = 1 << 14
# They are uneven, or they could all fall on the zeros of a periodic source.
_SPACED = np.append(np.arange(PER_OCTAVE) + np.arange(PER_OCTAVE) ** 2 * 0.6180339887 % 1 / 2, PER_OCTAVE)
_SPACED = (1 + _SPACED / PER_OCTAVE) / 2
_MOST_ROUNDS = 8
# Fractions of the box at which no usual source has a node.
_POINTS = np.array([[0.2371, 0.6913], [0.4177, 0.8629], [0.5741, 0.1283]])


@dataclass(frozen=True)
class Octave:
    """The samples from one power of 2 to just below the next."""

    times: np.ndarray
    #: A row for each signal.
    signals: np.ndarray
    #: The last instants before a source jumps. They and the instants after them are among the times.
    jumps: np.ndarray
    #: How far each signal jumps there.
    heights: np.ndarray


class _Term:
    """One term of a source, and the signals that tell how it changes in time.

    For a term that varies in space they are its values at two points, and bounds on its values over the whole grid,
    by interval arithmetic, which no small spot can escape. Building one is collective.
    """

    def __init__(self, formula: sympy.Expr, parameters: Mapping[str, float], space: Space) -> None:
        self._parameters, self._space, self._evaluate, grid = parameters, space, Evaluator([formula]), space.grid
        places = zip(grid.axes, grid.origin, grid.size, _POINTS, strict=False)
        self._points = {axis: low + length * fractions[:, None] for axis, low, length, fractions in places}
        self._size = Evaluator([size_in_time(formula, TIME)])
        self._ranges: dict[str, Interval] = {}
        self._axes_used: list[sympy.Symbol] = []
        self._in_ranges = self._with_ranges(formula)
        #: For each signal, whether the term truly takes its values. Bounds are too wide if a coordinate stands twice.
        self.is_exact = [True]
        if self._ranges:
            self.is_exact = [True] * 2 + [len(set(self._axes_used)) == len(self._axes_used)] * 2

    def _with_ranges(self, node: sympy.Expr) -> sympy.Expr:
        """Each largest part that varies in space alone becomes a symbol, with the range that it has on the grid."""
        if not node.has(*COORDINATES):
            return node
        if node.has(TIME):
            steady = [part for part in node.args if not part.has(TIME)] if node.is_Add or node.is_Mul else []
            parts = [node.func(*steady), *(part for part in node.args if part not in steady)] if steady else node.args
            return node.func(*map(self._with_ranges, parts))
        name = f"range {len(self._ranges)}"
        self._ranges[name] = self._range_of(Evaluator([node]))
        self._axes_used += [axis for axis in COORDINATES if node.has(axis)]
        return sympy.Symbol(name)

    def _range_of(self, evaluate: Evaluator) -> Interval:
        space, extremes = self._space, np.full(2, -np.inf)
        for index in pieces(space.physical.shape):
            values = evaluate({**self._parameters, **space.coordinates(space.physical.part(index))})[0]
            extremes = np.fmax(extremes, [np.fmax.reduce(signed, axis=None) for signed in (-values, values)])
        below, above = space.team.max(extremes)
        return Interval(-below, above)

    def size(self, times: np.ndarray) -> float:
        """The size that sets its rounding."""
        sizes = self._size({**self._parameters, "t": times} | self._points)[0]
        return float(np.max(sizes, where=np.isfinite(sizes), initial=0.0))

    def signals(self, times: np.ndarray) -> list[np.ndarray]:
        values = {**self._parameters, "t": times}
        at_points = self._evaluate(values | self._points)
        return [*at_points, *bounds(self._in_ranges, values, self._ranges)] if self._ranges else at_points


class SourceSamples:
    """The signals of all the terms that change in time. Every rank works them out alike."""

    def __init__(self, formulas: list[tuple[int, sympy.Expr]], parameters: Mapping[str, float], space: Space) -> None:
        self._parameters = parameters
        self._terms = [_Term(formula, parameters, space) for _, formula in formulas]
        #: For each signal, the field that it belongs to, and whether it is exact.
        self.owners = np.array(
            [f for (f, _), term in zip(formulas, self._terms, strict=True) for _ in term.is_exact], int
        )
        self.is_exact = np.array([exact for term in self._terms for exact in term.is_exact], bool)
        switches = {part for _, term in formulas for part in term.atoms(less, floor, sign)}
        in_time_alone = [each for each in switches if each.has(TIME) and not each.has(*COORDINATES)]
        self._switches = [Evaluator([each]) for each in in_time_alone]
        self.octave = lru_cache(maxsize=8)(self._octave)

    def at(self, times: np.ndarray) -> np.ndarray:
        """The signals, as rows. One that is not finite counts as 0: a step that meets it will fail by itself."""
        rows = [signal for term in self._terms for signal in term.signals(times)]
        signals = np.vstack(rows)
        return np.where(np.isfinite(signals), signals, 0.0)

    def sizes(self, times: np.ndarray) -> np.ndarray:
        """For each signal, the size that sets its rounding at some times."""
        return np.repeat([term.size(times) for term in self._terms], [len(term.is_exact) for term in self._terms])

    def _octave(self, exponent: int) -> Octave:
        times = np.ldexp(_SPACED, exponent)
        before = self._all_switch_times(times)
        after = np.nextafter(before, np.inf)
        earlier, last, first = (self.at(instants) for instants in (np.nextafter(before, 0), before, after))
        heights = abs(first - last) * (abs(first - last) > 1e3 * abs(last - earlier))
        is_jump = heights.any(axis=0)
        sampled = np.unique(np.hstack([times[:-1], before[is_jump], after[is_jump]]))
        return Octave(sampled, self.at(sampled), before[is_jump], heights[:, is_jump])

    def _all_switch_times(self, times: np.ndarray) -> np.ndarray:
        """Each switch that is found may show up others between the same two samples, as in abs(t - 1) < 1e-9."""
        found = np.zeros(0)
        for _ in range(_MOST_ROUNDS):
            known, count = np.unique(np.hstack([times, found, np.nextafter(found, np.inf)])), found.size
            found = np.unique(np.hstack([found, *(self._switch_times(each, known) for each in self._switches)]))
            if found.size == count or found.size > 8 * PER_OCTAVE:
                break
        return found

    def _switch_times(self, switch: Evaluator, times: np.ndarray) -> np.ndarray:
        """The last instants before a comparison, or the like, changes its value. They are found by bisection."""

        def state(instants: np.ndarray) -> np.ndarray:
            return np.nan_to_num(switch({**self._parameters, "t": instants})[0])

        states = state(times)
        changes = np.flatnonzero(states[1:] != states[:-1])
        before, after, old = times[changes], times[changes + 1], states[changes]
        while (np.nextafter(before, np.inf) < after).any():
            middle = (before + after) / 2
            same = state(middle) == old
            before, after = np.where(same, middle, before), np.where(same, after, middle)
        return before


def octave_of(time: float) -> int:
    return math.frexp(time)[1]
