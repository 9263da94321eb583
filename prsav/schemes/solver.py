"""The one solve that serves every scheme. This aims its kernels at the ring of levels, and runs them."""

import struct
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from operator import itemgetter
from typing import Any

import numpy as np

from prsav.models import Split
from prsav.schemes.constants import Constants
from prsav.schemes.formulas import Depth, Formula
from prsav.schemes.program import VOTES, moving_words, program_for
from prsav.schemes.records import Trial, TrialLayout, formula_cells
from prsav.schemes.sweeps import Sweeps
from prsav.schemes.symbols import Symbols
from prsav.space import Space
from prsav.space.modes import normalisation
from prsav.space.plan import Plan


class Solver:
    """Writes a trial level beside the history. `accept` makes it the newest. Every method is collective."""

    def __init__(
        self,
        split: Split,
        space: Space,
        depths: tuple[Depth, ...],
        fixed_xi: float | None,
        numbers: Mapping[str, float],
    ) -> None:
        self.split, self.depth, self._depths = split, depths[-1], depths
        self.symbols = Symbols(split, space)
        self.sweeps = Sweeps(split, space, self.depth.slots, program_for(split, depths, fixed_xi), self.symbols.tables)
        #: Asked just before a step's last reduction. `votes` then holds the sums of all ranks' answers.
        self.poll: Callable[[], Sequence[bool]] | None = None
        self.votes = [0.0] * VOTES
        self.newest, self.trial_slot = 0, 1
        self.offsets = [0.0] * len(split.auxiliaries)
        self._run = space.executor.run
        self._plans: dict[tuple[int, int], tuple[Plan, Plan, Plan]] = {}
        self._blends: dict[int, Plan] = {}
        #: Whether the last step has taken this one's forces, and the formula that the step array holds.
        self._forces_taken = False
        self._aimed: Formula[float] | None = None

        layout = TrialLayout(split, self.depth.gaps)
        self._places, self._unpack = layout.places, itemgetter(*layout.places.values())
        self._trials = list(np.zeros((self.depth.slots, layout.size)))
        step = np.zeros(4 + 2 * self.depth.kept + self.depth.gaps**2)
        self._bind(space, step, numbers)
        # A memoryview copies a few numbers much faster than NumPy does.
        self._step: Any = step.data
        self._words = self.sweeps.library.words[: len(moving_words(self.depth))].data
        self._aims = [self._addresses(slot).data for slot in range(self.depth.slots)]

    def _bind(self, space: Space, step: np.ndarray, numbers: Mapping[str, float]) -> None:
        library, grid, auxiliaries = self.sweeps.library, space.grid, self.split.auxiliaries
        library.bind({"step": step, "strengths": np.zeros(len(auxiliaries)), "solved": np.zeros(len(auxiliaries))})
        library.set_constants({**self.split.parameters, **numbers, "grid normalisation": normalisation(grid)})
        library.set_constants({"grid volume": grid.volume, "grid cell": grid.volume / grid.points})
        library.set_constants(
            {f"penalty {i}": each.penalty_scale for i, each in enumerate(auxiliaries) if each.penalty}
        )

    def _addresses(self, newest: int) -> np.ndarray:
        """The moving words, for a step from some slot. Forces that are taken ahead start from the new level."""
        sweeps, target = self.sweeps, (newest + 1) % self.depth.slots
        arrays = {"target": sweeps.spectra[target], "trial": self._trials[target], "written": sweeps.channels[target]}
        for j in range(self.depth.kept):
            arrays[f"spectra{j}"], arrays[f"trial{j}"] = sweeps.spectra[newest - j], self._trials[newest - j]
            arrays[f"channels{j}"] = sweeps.channels[(target if self.depth.looks_ahead else newest) - j]
        return np.array([arrays[key].ctypes.data for key in moving_words(self.depth)], np.uintp)

    def set_constants(self, constants: Constants) -> None:
        self.offsets = constants.offsets
        offsets = {f"offset {i}": offset for i, offset in enumerate(self.offsets)}
        self.set_numbers(
            {each.gamma.name: gamma for each, gamma in constants.by_stabiliser(self.split).items()} | offsets
        )
        self._forces_taken, self._aimed = False, None

    def set_numbers(self, numbers: Mapping[str, float]) -> None:
        self.sweeps.library.set_constants(numbers)

    def channels(self, age: int) -> np.ndarray:
        """This rank's block of each channel, at the level that lies some steps back."""
        return self.sweeps.channels[self.newest - age]

    def accept(self) -> None:
        self.newest, self.trial_slot = self.trial_slot, (self.trial_slot + 1) % self.depth.slots

    def recall(self, age: int = 0, **entries: list[float]) -> None:
        """Set entries in the trial of the level that lies some steps back."""
        for name, values in entries.items():
            self._trials[self.newest - age][self._places[name]] = values

    def step(self, formula: Formula[float], start: float, end: float, following: Formula[float] | None) -> Trial[float]:
        """Try a step from the newest level, between two times. `following` is the next, if the scheme looks ahead."""
        key = len(formula.base), self.trial_slot
        forces, advance, conclude = self._plans.get(key) or self._lay_out(*key)
        if not self._forces_taken:
            self._words[:] = self._aims[self.newest - 1 if following else self.newest]
            self._aim(formula, formula.extrapolation)
            self._step[0] = start + formula.lead if following else end
            self._run(forces)
        if following:
            if formula is not self._aimed:
                self._aim(formula, following.extrapolation)
                self._forces_taken, self._aimed = True, formula
            self._words[:], self._step[0] = self._aims[self.newest], end + following.lead
        self._run(advance)
        if self.poll:
            self.sweeps.votes[:] = self.poll()
        self._run(conclude)
        if self.poll:
            self.votes = self.sweeps.totals[:VOTES].tolist()
        return self._trial()

    def _lay_out(self, older_levels: int, target: int) -> tuple[Plan, Plan, Plan]:
        sweeps, depth = self.sweeps, self._depths[older_levels]
        plans = self._plans[older_levels, target] = (
            sweeps.forces(depth),
            sweeps.advance(target, depth),
            sweeps.conclude(depth),
        )
        return plans

    def _aim(self, formula: Formula[float], extrapolation: Sequence[float]) -> None:
        cells = formula_cells(formula, extrapolation)
        _doubles(len(cells)).pack_into(self._step, self._step.itemsize, *cells)

    def _trial(self) -> Trial[float]:
        return Trial._make(self._unpack(self._trials[self.trial_slot].tolist()))

    def blend(self, weights: Sequence[float]) -> Trial[float]:
        """Write a weighted mean of the levels as the trial level."""
        self._words[:] = self._aims[self.newest]
        return self._write_blend(weights)

    def place(self, spectra: np.ndarray) -> Trial[float]:
        """Write given coefficients as the trial level. Its channels get the same bits as a step would give them."""
        self._words[:] = self._aims[self.newest]
        self.sweeps.library.words[: self.depth.read] = spectra.ctypes.data
        return self._write_blend(())

    def _write_blend(self, weights: Sequence[float]) -> Trial[float]:
        padded = [*weights, *[0.0] * (self.depth.read - 1 - len(weights))]
        self._aim(Formula(dt=0.0, order=0, h=0.0, reach=1.0, base=padded, extrapolation=()), ())
        self._forces_taken, self._aimed = False, None
        if self.trial_slot not in self._blends:
            self._blends[self.trial_slot] = self.sweeps.blend(self.trial_slot)
        self._run(self._blends[self.trial_slot])
        return self._trial()


@cache
def _doubles(count: int) -> struct.Struct:
    return struct.Struct(f"{count}d")
