"""The linear solve that serves every scheme: field-sized sweeps, with a small system for r between them."""

import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass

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
        self.newest = 0
        self._forces_taken = False
        self._count = len(split.auxiliaries)
        self._scales = [auxiliary.penalty_scale if auxiliary.penalty else 0.0 for auxiliary in split.auxiliaries]
        self.offsets = [0.0] * self._count
        self._volume, self._cell = space.grid.volume, space.grid.volume / space.grid.points
        self._normalisation = normalisation(space.grid)
        self._run = space.executor.run
        self._find_columns()
        self._gap_weights = depth.gaps * (depth.gaps - 1) // 2

    def _find_columns(self) -> None:
        """Where each sum lies. One that no kernel makes is read from a zero at the end."""
        first = {name: i for i, name in enumerate(self.sweeps.first.names)}
        self._columns = [
            [*(first.get(f"response{i}_{j}", -1) for j in range(self._count)), first.get(f"free{i}", -1)]
            for i in range(self._count)
        ]
        second = {name: i for i, name in enumerate(self.sweeps.second.names)}
        self._energy_columns = [second.get(name, -1) for name in ("quadratic", "leading", "dissipation", "stiffness")]
        self._variance_columns = [second[f"variance{f}"] for f in range(len(self.split.fields))]
        self._mean_columns = slice(second["mean0"], second["vote0"])

    def set_constants(self, constants: Constants) -> None:
        self.sweeps.set_constants(constants.by_symbol(self.split))
        self.offsets = constants.offsets

    @property
    def trial_slot(self) -> int:
        return (self.newest + 1) % self.depth.slots

    def accept(self) -> None:
        self.newest = self.trial_slot

    def _addresses(self, ring: list[int], newest: int, used: int, wanted: int) -> list[int]:
        """The levels, newest first. Those that a step does not use repeat the newest, which is in cache."""
        return [ring[newest - j if j < used else newest] for j in range(wanted)]

    def _aim_forces(self, newest: int, formula: Formula, time: float) -> None:
        kernel, wanted, weights = self.sweeps.force, self.depth.extrapolation, formula.extrapolation
        kernel.pointers[:wanted] = self._addresses(self.sweeps.channel_addresses, newest, len(weights) + 1, wanted)
        kernel.scalars[:wanted] = (time + formula.lead, *weights, *[0.0] * (wanted - 1 - len(weights)))

    def step(self, formula: Formula, time: float, base: list[float], then: tuple[Formula, float] | None) -> Trial:
        """Try a step from the newest level, at some time, with q* = base.

        `then` is the next step and its starting time, if this one is sure to be accepted.
        """
        sweeps, depth = self.sweeps, self.depth
        if not self._forces_taken:
            self._aim_forces(self.newest, formula, time)
            self._run(sweeps.take_forces)
        used = max(len(formula.base), len(formula.gaps)) + 1
        levels = self._addresses(sweeps.spectrum_addresses, self.newest, used, depth.read)
        scalars = self._step_scalars(formula)
        sweeps.projection.pointers[: depth.base] = self._addresses(
            sweeps.spectrum_addresses, self.newest, len(formula.base) + 1, depth.base
        )
        sweeps.projection.scalars[: depth.base + 1] = scalars[: depth.base + 1]
        self._run(sweeps.project)
        solved, strengths = self._solve(base)
        if then is not None:
            self._aim_forces(self.trial_slot, *then)
        return self._write_level(levels, scalars + strengths, solved, and_take_forces=then is not None)

    def _step_scalars(self, formula: Formula) -> list[float]:
        gaps = [weight for weights in formula.gaps for weight in weights]
        return [
            formula.h,
            formula.h * self._normalisation,
            *formula.base,
            *[0.0] * (self.depth.read - 1 - len(formula.base)),
            formula.reach,
            *gaps,
            *[0.0] * (self._gap_weights - len(gaps)),
        ]

    def _solve(self, base: list[float]) -> tuple[list[float], list[float]]:
        """r_i − q*_i = ½ (b_i, u − φ*), where b_i is a multiple of V_i. Returns r, and r_i times that multiple."""
        sums = [*self.sweeps.first.totals.tolist(), 0.0]
        self.extrapolated = [total * self._cell for total in sums[: self._count]]
        multiples = [
            self._normalisation * (2 * scale if scale else 1 / value)
            for scale, value in zip(self._scales, self._true_values(self.extrapolated), strict=True)
        ]
        rows = []
        for i, (*responses, free) in enumerate(self._columns):
            half = 0.5 * self._volume * multiples[i]
            row = [-half * sums[column] * multiple for column, multiple in zip(responses, multiples, strict=True)]
            row[i] += 1.0
            rows.append([*row, base[i] + half * sums[free]])
        solved = _eliminate(rows)
        return solved, [value * multiple for value, multiple in zip(solved, multiples, strict=True)]

    def _true_values(self, integrals: list[float]) -> list[float]:
        """Q. A penalty's is signed: under a root, its force would vanish on the constraint."""
        return [
            scale * (integral + offset)
            if scale
            else math.sqrt(integral + offset)
            if integral + offset > 0
            else math.nan
            for integral, offset, scale in zip(integrals, self.offsets, self._scales, strict=True)
        ]

    def _write_level(
        self, levels: list[int], scalars: list[float], solved: list[float], and_take_forces: bool
    ) -> Trial:
        sweeps, target = self.sweeps, self.trial_slot
        sweeps.update.pointers[: len(levels) + 1] = (*levels, sweeps.spectrum_addresses[target])
        sweeps.update.scalars[: len(scalars)] = scalars
        sweeps.integral.pointers[0] = sweeps.channel_addresses[target]
        self._run(sweeps.advance(target, and_take_forces))
        self._forces_taken = and_take_forces
        sweeps.votes[:] = self.poll() if self.poll else 0.0
        self._run(sweeps.second.reduce)
        return self._read_trial(solved)

    def _read_trial(self, solved: list[float]) -> Trial:
        sums = self.sweeps.second.totals.tolist()
        self.votes = sums[-VOTES:]
        sums.append(0.0)
        integrals = [total * self._cell for total in sums[: self._count]]
        exact = self._true_values(integrals)
        quadratic, leading, dissipation, stiffness = [sums[column] * self._volume for column in self._energy_columns]
        energy = magnitude = quadratic / 2
        for integral, offset, value, scale in zip(integrals, self.offsets, exact, self._scales, strict=True):
            energy += value * value if scale else integral
            magnitude += (abs(integral) + abs(offset)) * (2 * scale * abs(value) if scale else 1.0)
        return Trial(
            solved,
            exact,
            integrals,
            energy,
            16 * sys.float_info.epsilon * magnitude,
            quadratic / 2,
            leading / 2,
            dissipation,
            stiffness / dissipation if dissipation > 0 else 0.0,
            sums[self._mean_columns],
            [sums[column] for column in self._variance_columns],
            [sums[column + 1 : column + 1 + self.depth.gaps] for column in self._variance_columns],
        )

    def blend(self, weights: Sequence[float]) -> Trial:
        """Write a weighted mean of the levels as the trial level. It is a step of no length."""
        levels = self._addresses(self.sweeps.spectrum_addresses, self.newest, len(weights) + 1, self.depth.read)
        return self._write_still(levels, weights)

    def place(self, spectra: np.ndarray) -> Trial:
        """Write given coefficients as the trial level, through the same code as a step, to the same bits."""
        return self._write_still([spectra.ctypes.data] * self.depth.read, ())

    def _write_still(self, levels: list[int], weights: Sequence[float]) -> Trial:
        zeros, votes = [0.0] * self._count, self.votes
        self.sweeps.transform.spectra.fill(0)  # the forces count for nothing here, unless they are NaN
        scalars = self._step_scalars(Formula(0.0, 0, 0.0, 1.0, weights, ()))
        trial = self._write_level(levels, scalars + zeros, zeros, and_take_forces=False)
        self.votes = votes
        return trial


def _eliminate(rows: list[list[float]]) -> list[float]:
    """Solve an augmented system whose symmetric part is positive definite, so that it needs no pivoting.

    Plain floats give the same bits on every rank, as a LAPACK tuned to each node's processor might not.
    """
    for i, pivot in enumerate(rows):
        scale = 1 / pivot[i] if pivot[i] else math.nan
        pivot[:] = [entry * scale for entry in pivot]
        for row in rows:
            if row is not pivot:
                factor = row[i]
                row[:] = [entry - factor * known for entry, known in zip(row, pivot, strict=True)]
    return [row[-1] for row in rows]
