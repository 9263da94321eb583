"""Looking ahead at the sources. A step sees a source only at its end, so it could stride over a pulse."""

import math
from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from prsav.models import Split
from prsav.physics import Coupling
from prsav.schemes.source_samples import PER_OCTAVE, SourceSamples, octave_of
from prsav.space import Space

# A source that strays this many times further within a step than at its end is hidden from the error estimate.
_HIDDEN = 4.0
# A term that strays by this share of its whole change may be the edge of a pulse that another term ends.
_UNRESOLVED = 0.1
_ROUNDING = 1e-13
_OCTAVES_AHEAD = 5
# The samples have to start somewhere. This is before anything happens in any usual unit of time.
_EARLIEST = 1e-21


class SourceWatch:
    """Its answers depend on the times alone, so they are the same on every rank and after a restart."""

    def __init__(self, split: Split, space: Space, couplings: Sequence[Coupling]) -> None:
        # A term that is added to no field, such as a factor of a mobility, counts for one more, which may miss nothing.
        owners, self._count = [*split.fields, None], len(split.fields) + 1
        terms = [(owners.index(field), term) for each in couplings for field, term in each.terms_in_time()]
        self._samples = SourceSamples(terms, split.parameters, space)
        #: Whether any source changes in time.
        self.vary = bool(self._samples.owners.size)
        self._negligible = np.zeros(self._samples.owners.size)
        self._range_in = cache(self._range_between)
        self._ahead_of = lru_cache(maxsize=4)(self._sizes_ahead)

    def allow(self, changes: Sequence[float]) -> None:
        """Give, for each field, the change that a step may miss."""
        self._negligible = np.array([*changes, 0.0])[self._samples.owners]

    def jumps_after(self, time: float) -> bool:
        return self.vary and time > 0 and time in self._samples.octave(octave_of(time)).jumps

    def end_of_step(self, levels: Sequence[float], end: float, shortest: float) -> float:
        """Where a step from some levels' times, newest first, should end, if it would like to reach `end`.

        That is just before a jump, or else on a feature that the step would miss, so that its error shows.
        """
        start = levels[0]
        if start == 0:
            return self.end_of_step([min(_EARLIEST, 1e-9 * end)], end, shortest)
        octaves = [self._samples.octave(exponent) for exponent in range(octave_of(start), octave_of(end) + 1)]
        for octave in octaves:
            within = slice(*octave.jumps.searchsorted([max(start * (1 + 1e-14), start + shortest), end]))
            matters = (octave.heights[:, within] * (end - start) > self._negligible[:, None]).any(axis=0)
            end = float(np.min(octave.jumps[within], where=matters, initial=end))
        cuts = [slice(*octave.times.searchsorted([math.nextafter(start, math.inf), end])) for octave in octaves]
        times = np.hstack([octave.times[cut] for octave, cut in zip(octaves, cuts, strict=True)])
        signals = np.hstack([octave.signals[:, cut] for octave, cut in zip(octaves, cuts, strict=True)])
        while times.size and (hidden := self._hidden(levels, end, times, signals)) is not None:
            end, times, signals = float(times[hidden]), times[:hidden], signals[:, :hidden]
        return end if end - start >= shortest else start + shortest

    def _hidden(self, levels: Sequence[float], end: float, times: np.ndarray, signals: np.ndarray) -> int | None:
        """The first sample that lies far from the polynomial through the signals at the levels and the end."""
        nodes = [math.nextafter(levels[0], math.inf), *levels[1:], end]
        known = self._samples.at(np.array(nodes))
        with np.errstate(all="ignore"):
            polynomial, seen = _through(nodes, known, times)
            missed = abs(signals - polynomial)
            most, impulse = missed.max(axis=1), missed.sum(axis=1) * (end / PER_OCTAVE)
            matters = impulse > self._negligible
            allowed = np.minimum(_HIDDEN * seen, _UNRESOLVED * np.ptp(known, axis=1))
            rows = matters & (most > allowed + _ROUNDING * abs(known).max(axis=1))
        if rows.any():
            rows &= most > _ROUNDING * self._samples.sizes(np.array(nodes))
        return int((missed[rows] > most[rows, None] / 2).argmax(axis=1).min()) if rows.any() else None

    def change_until(self, start: float, end: float) -> list[float]:
        """For each field, the most that a term of its source will still change between two times."""
        changes = np.zeros(self._count)
        if self.vary and start < end:
            first, last = octave_of(start), octave_of(end)
            ranges = [self._range_between(first, start, end), *map(self._range_in, range(first + 1, last))]
            ranges += [self._range_between(last, start, end), self._samples.at(np.array([start, end]))]
            np.maximum.at(changes, self._samples.owners, np.ptp(np.hstack(ranges), axis=1))
        return changes.tolist()

    def _range_between(self, exponent: int, start: float = 0.0, end: float = np.inf) -> np.ndarray:
        octave = self._samples.octave(exponent)
        signals = octave.signals[:, slice(*octave.times.searchsorted([start, end]))]
        return np.column_stack([signals.min(axis=1), signals.max(axis=1)]) if signals.size else signals

    def coming(self, time: float) -> list[float]:
        """For each field, a size that its source is about to have.

        It is the size over the next few samples, or a thousandth of the peak that the source is rising to.
        """
        times, sizes = self._ahead_of(octave_of(time))
        return sizes[:, min(int(times.searchsorted(time)), times.size - 1)].tolist()

    def _sizes_ahead(self, exponent: int) -> tuple[np.ndarray, np.ndarray]:
        octaves = [self._samples.octave(exponent + i) for i in range(_OCTAVES_AHEAD)]
        signals, count = abs(np.hstack([octave.signals for octave in octaves])), octaves[0].times.size
        sizes = np.zeros((self._count, count))
        for f in set(self._samples.owners):
            size = signals[(self._samples.owners == f) & self._samples.is_exact].max(axis=0)
            sizes[f] = np.max([size[i : count + i] for i in range(4)], axis=0)
            # A source that is still rising at the end, or that is cut off or overflows as it rises, has no peak.
            peak = int(size.argmax())
            if (
                peak < size.size - octaves[-1].times.size
                and size[peak + 1 : peak + 9].max() > size[peak] / 1e3
                and size[peak] < 1e200
            ):
                sizes[f, :peak] = np.maximum(sizes[f, :peak], 1e-3 * size[peak])
        return octaves[0].times, sizes


def _through(nodes: Sequence[float], values: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's polynomial at some times, in Newton's form; and how far its last value is from the others' trend."""
    unit = nodes[-1] - nodes[0]
    places, at = (np.array(nodes) - nodes[0]) / unit, (times - nodes[0]) / unit
    terms = values.copy()
    for order in range(1, len(nodes)):
        terms[:, order:] = (terms[:, order:] - terms[:, order - 1 : -1]) / (places[order:] - places[:-order])
    polynomial = terms[:, -1:]
    for j in reversed(range(len(nodes) - 1)):
        polynomial = terms[:, j : j + 1] + (at - places[j]) * polynomial
    return polynomial, abs(terms[:, -1] * np.prod(1 - places[:-1]))
