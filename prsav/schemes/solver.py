"""The linear solve that serves every scheme: field-sized sweeps, with a small system for r between them."""

import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import numpy as np

from prsav.models import Split
from prsav.schemes.constants import Constants
from prsav.schemes.formulas import Depth, Formula
from prsav.schemes.sweeps import Sweeps
from prsav.schemes.symbols import Symbols
from prsav.space import Space
from prsav.space.modes import normalisation

#: How many yes-or-no questions ride on a step's last reduction.
VOTES = 6
_ROUNDING = 16 * sys.float_info.epsilon

#: Some cells of a kernel's table, and what they should hold.
Assignment = tuple[Any, Any]


@dataclass(slots=True)
class Trial:
    """What is known of a level that has just been written. A failed one holds NaN."""

    #: The auxiliary variables that the solve gave, r, and their true values at the new level, Q.
    solved: list[float]
    exact: list[float]
    integrals: list[float]
    energy: float
    energy_noise: float
    #: ½ (φ, A φ) at the new level, and at 2φⁿ⁺¹ − φⁿ for BDF2.
    quadratic: float
    leading: float
    dissipation: float
    #: The rate G A, averaged along the direction of motion.
    stiffness: float
    mean: list[float]
    variance: list[float]
    #: For each field, the mean square distance to its extrapolations from 1, 2, … levels, its mean aside.
    gaps: list[list[float]]


class Solver:
    """Writes a trial level beside the history. `accept` makes it the newest. Every method is collective."""

    def __init__(self, split: Split, space: Space, depth: Depth) -> None:
        self.split, self.space, self.depth = split, space, depth
        self.symbols = Symbols(split, space)
        self.sweeps = Sweeps(split, space, depth, self.symbols.tables, VOTES)
        #: Asked just before a step's last reduction. `votes` then holds the sums of all ranks' answers.
        self.poll: Callable[[], Sequence[bool]] | None = None
        self.votes = [0.0] * VOTES
        #: The integrals at the last extrapolation, which help to explain a failure.
        self.extrapolated: list[float] = []
        self.newest, self.trial_slot = 0, 1
        self._forces_taken = False
        self._count = len(split.auxiliaries)
        self._scales = [auxiliary.penalty_scale if auxiliary.penalty else 0.0 for auxiliary in split.auxiliaries]
        self.offsets = [0.0] * self._count
        self._volume, self._cell = space.grid.volume, space.grid.volume / space.grid.points
        self._normalisation = normalisation(space.grid)
        self._run = space.executor.run
        self._find_columns()
        self._repeated_aims: dict[tuple[Formula, Formula, int], list[Assignment]] = {}
        first_strength = len(self._step_scalars(_still(())))
        self._strengths = self.sweeps.update.scalars[first_strength : first_strength + self._count]

    def _find_columns(self) -> None:
        """Where each sum lies. One that no kernel makes is read from a zero put after the others."""
        columns, auxiliaries = self.sweeps.sums.columns, range(self._count)
        self._system_columns = [
            ([columns.get(f"response{i}_{j}", -1) for j in auxiliaries], columns.get(f"free{i}", -1))
            for i in auxiliaries
        ]
        self._energy_sums = itemgetter(
            *(columns.get(name, -1) for name in ("quadratic", "leading", "drained", "stiffness"))
        )
        self._variance_columns = [columns[f"variance{f}"] for f in range(len(self.split.fields))]
        self._mean_columns = slice(VOTES, VOTES + len(self.split.fields))
        self._integral_columns, self._extrapolated_columns = (
            slice(columns[name], columns[name] + self._count) for name in ("integral0", "extrapolated0")
        )

    def set_constants(self, constants: Constants) -> None:
        self.sweeps.set_constants(constants.by_symbol(self.split))
        self.offsets = constants.offsets

    def accept(self) -> None:
        self.newest, self.trial_slot = self.trial_slot, (self.trial_slot + 1) % self.depth.slots

    def _addresses(self, ring: list[int], newest: int, used: int, wanted: int) -> list[int]:
        """The levels, newest first. Those that a step does not use repeat the newest, which is in cache."""
        return [ring[newest - j if j < used else newest] for j in range(wanted)]

    def _aim_forces(self, newest: int, formula: Formula) -> list[Assignment]:
        kernel, wanted, weights = self.sweeps.force, self.depth.extrapolation, formula.extrapolation
        return [
            (
                kernel.pointers[:wanted],
                self._addresses(self.sweeps.channel_addresses, newest, len(weights) + 1, wanted),
            ),
            (kernel.scalars[1:wanted], [*weights, *[0.0] * (wanted - 1 - len(weights))]),
        ]

    def _aim_modes(self, formula: Formula) -> list[Assignment]:
        sweeps, base, read, target = self.sweeps, self.depth.base, self.depth.read, self.trial_slot
        ring, scalars, used = sweeps.spectrum_addresses, self._step_scalars(formula), len(formula.base) + 1
        levels = self._addresses(ring, self.newest, max(used, len(formula.gaps) + 1), read)
        return [
            (sweeps.projection.pointers[:base], self._addresses(ring, self.newest, used, base)),
            (sweeps.projection.scalars[: base + 1], scalars[: base + 1]),
            (sweeps.update.pointers[: read + 1], [*levels, ring[target]]),
            (sweeps.update.scalars[: len(scalars)], scalars),
            (sweeps.integral.pointers[:1], [sweeps.channel_addresses[target]]),
        ]

    def _step_scalars(self, formula: Formula) -> list[float]:
        gaps = [weight for weights in formula.gaps for weight in weights]
        return [
            formula.h,
            formula.h * self._normalisation,
            *formula.base,
            *[0.0] * (self.depth.read - 1 - len(formula.base)),
            formula.reach,
            *gaps,
            *[0.0] * (self.depth.gaps * (self.depth.gaps - 1) // 2 - len(gaps)),
        ]

    def _aim_pair(self, formula: Formula, following: Formula) -> list[Assignment]:
        """Fixed steps repeat with the ring, and on a small grid it shows if their tables are worked out anew.

        A memoryview copies a few numbers much faster than NumPy does.
        """
        key = formula, following, self.newest
        if key not in self._repeated_aims:
            aims = self._aim_modes(formula) + self._aim_forces(self.trial_slot, following)
            self._repeated_aims[key] = [(cells.data, np.array(values, cells.dtype).data) for cells, values in aims]
        return self._repeated_aims[key]

    def step(self, formula: Formula, times: tuple[float, float], base: list[float], following: Formula | None) -> Trial:
        """Try a step from the newest level, between two times, with q* = base.

        `following` is the next step, if this one is sure to be accepted.
        """
        sweeps = self.sweeps
        if not self._forces_taken:
            _assign(self._aim_forces(self.newest, formula))
            sweeps.force.scalars[0] = times[0] + formula.lead
            self._run(sweeps.take_forces)
        if following is None:
            _assign(self._aim_modes(formula))
        else:
            _assign(self._aim_pair(formula, following))
            sweeps.force.scalars[0] = times[1] + following.lead
        self._run(sweeps.project)
        solved = self._solve(base)
        self._forces_taken = following is not None
        return self._write_level(solved, formula.h, self.poll)

    def _solve(self, base: list[float]) -> list[float]:
        """Solve r_i − q*_i = ½ (b_i, u − φ*) for r. With b_i = V_i / d_i, the unknowns are the ratios r_i / d_i."""
        sums = self.sweeps.sums.totals.tolist()
        sums.append(0.0)
        self.extrapolated, values = self._true_values(sums[self._extrapolated_columns])
        half, unit, rows, divisors = self._volume * self._normalisation / 2, self._normalisation, [], []
        for i, (responses, free) in enumerate(self._system_columns):
            divisor = 0.5 / self._scales[i] if self._scales[i] else values[i]
            row = [-half * unit * sums[column] for column in responses]
            row[i] += divisor * divisor
            row.append(divisor * base[i] + half * sums[free])
            rows.append(row)
            divisors.append(divisor)
        solved = []
        for i, ratio in enumerate(_eliminate(rows)):
            self._strengths[i] = unit * ratio
            solved.append(divisors[i] * ratio)
        return solved

    def _true_values(self, totals: list[float]) -> tuple[list[float], list[float]]:
        """The integrals, and Q. A penalty's Q is signed: under a root, its force would vanish on the constraint."""
        integrals, values = [], []
        for i, total in enumerate(totals):
            integrals.append(total * self._cell)
            inside, scale = integrals[i] + self.offsets[i], self._scales[i]
            values.append(scale * inside if scale else math.sqrt(inside) if inside > 0 else math.nan)
        return integrals, values

    def _write_level(self, solved: list[float], h: float, poll: Callable[[], Sequence[bool]] | None) -> Trial:
        sweeps, volume = self.sweeps, self._volume
        self._run(sweeps.advance(self.trial_slot, self._forces_taken))
        if poll:
            sweeps.votes[:] = poll()
        if sweeps.conclude:
            self._run(sweeps.conclude)
        sums = sweeps.sums.totals.tolist()
        sums.append(0.0)
        if poll:
            self.votes = sums[:VOTES]
        integrals, exact = self._true_values(sums[self._integral_columns])
        quadratic, leading, drained, stiffness = self._energy_sums(sums)
        energy = magnitude = quadratic = quadratic * volume / 2
        for i, scale in enumerate(self._scales):
            energy += exact[i] * exact[i] if scale else integrals[i]
            magnitude += (abs(integrals[i]) + abs(self.offsets[i])) * (2 * scale * abs(exact[i]) if scale else 1.0)
        variances, gaps = [], []
        for column in self._variance_columns:
            variances.append(sums[column])
            gaps.append(sums[column + 1 : column + 1 + self.depth.gaps])
        return Trial(
            solved, exact, integrals, energy, _ROUNDING * magnitude, quadratic, leading * volume / 2,
            abs(drained) * volume / h if h else 0.0, stiffness / drained / h if drained and h else 0.0,
            sums[self._mean_columns], variances, gaps,
        )  # fmt: skip

    def blend(self, weights: Sequence[float]) -> Trial:
        """Write a weighted mean of the levels as the trial level. It is a step of no length."""
        _assign(self._aim_modes(_still(weights)))
        return self._write_still()

    def place(self, spectra: np.ndarray) -> Trial:
        """Write given coefficients as the trial level, through the same code as a step, to the same bits."""
        _assign(self._aim_modes(_still(())))
        self.sweeps.update.pointers[: self.depth.read] = spectra.ctypes.data
        return self._write_still()

    def _write_still(self) -> Trial:
        self._forces_taken = False
        self._strengths.fill(0)
        self.sweeps.transform.spectra.fill(0)  # the forces count for nothing here, unless they are NaN
        return self._write_level([0.0] * self._count, 0.0, None)


def _still(weights: Sequence[float]) -> Formula:
    return Formula(dt=0.0, order=0, h=0.0, reach=1.0, base=weights, extrapolation=())


def _assign(assignments: list[Assignment]) -> None:
    for cells, values in assignments:
        cells[:] = values


def _eliminate(rows: list[list[float]]) -> list[float]:
    """Solve an augmented system whose symmetric part is positive definite, so that it needs no pivoting.

    Plain floats give the same bits on every rank, as a LAPACK tuned to each node's processor might not.
    """
    for i, pivot in enumerate(rows):
        pivot[i] = pivot[i] or math.nan
        for row in rows:
            if row is not pivot:
                factor = row[i] / pivot[i]
                row[i + 1 :] = [
                    entry - factor * known for entry, known in zip(row[i + 1 :], pivot[i + 1 :], strict=True)
                ]
    return [row[-1] / row[i] for i, row in enumerate(rows)]
