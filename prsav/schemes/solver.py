"""Running a scheme's routines: giving them their weights and constants, and reading back the trial."""

from collections.abc import Iterable, Sequence
from functools import cache, partial
from operator import itemgetter

import numpy as np

from prsav.engine import NEW, Engine
from prsav.models import Split
from prsav.schemes.constants import Constants
from prsav.schemes.formulas import Depth, Formula
from prsav.schemes.records import Trial, formula_cells
from prsav.schemes.routines import routines_for
from prsav.schemes.symbols import Symbols
from prsav.settings import Problem
from prsav.space import Space


class Solver:
    """Writes a trial level, of age NEW, beside the history. `accept` makes it the newest. It is collective."""

    def __init__(self, split: Split, space: Space, depths: tuple[Depth, ...], fixed_xi: float | None) -> None:
        self.split, self.depth, self._space, self.symbols = split, depths[-1], space, Symbols(split, space)
        self.routines = routines = routines_for(split, depths, fixed_xi)
        self.engine = engine = Engine(routines.kernels, space, self.depth.slots, self.symbols.tables)
        self._buffers, self.accept, self.set_numbers = routines.buffers, engine.turn, engine.set_constants
        steps = [(routine, step.depth, engine.filler(step.weights)) for step, routine in routines.steps.items()]
        #: By the number of weights in the base state.
        self._steps = [next(each for each in steps if each[1].base > count) for count in range(self.depth.base)]
        self._older_than = cache(partial(self._buffers.older_than, levels=self.depth.read))
        self._set_times, self._set_next_step = map(engine.filler, (self._buffers.times, self._buffers.next_step))
        self._trial_level, self._unpack = self._buffers.trials[NEW], itemgetter(*self._buffers.trials.places.values())
        #: The formula of the last step, if that has taken this one's forces.
        self._looked_ahead_from: Formula[float] | None = None
        penalties = {f"penalty {i}": each.penalty_scale for i, each in enumerate(split.auxiliaries) if each.penalty}
        low, high = self.symbols.lowest_wavenumber, self.symbols.highest_wavenumber
        self.set_numbers({**split.parameters, **penalties, "lowest wavenumber": low, "highest wavenumber": high})

    def set_constants(self, constants: Constants) -> None:
        self.set_numbers({each.gamma.name: gamma for each, gamma in constants.by_stabiliser(self.split).items()})
        self.set_numbers({f"offset {i}": offset for i, offset in enumerate(constants.offsets)})
        self._looked_ahead_from = None

    def spectra(self, age: int) -> np.ndarray:
        """This rank's block of each field's coefficients, at the level that lies some steps back."""
        return self.engine.array(self._buffers.spectra[age])

    def channels(self, age: int) -> np.ndarray:
        """The same of each channel's values."""
        return self.engine.array(self._buffers.channels[age])

    def responses(self, age: int) -> np.ndarray:
        return self.engine.array(self._buffers.responses[age])

    def recall(self, age: int = 0, **entries: list[float]) -> None:
        """Set entries in the trial of a level."""
        for name, values in entries.items():
            self.engine.array(self._buffers.trials[age])[self._buffers.trials.places[name]] = values

    def repeat_newest(self) -> None:
        """Put the newest level in place of the one before it, which a failed fixed step may have spoilt."""
        for ring in (self._buffers.spectra, self._buffers.channels, self._buffers.responses, self._buffers.trials):
            self.engine.array(ring[1])[:] = self.engine.array(ring[0])

    def step(self, formula: Formula[float], start: float, end: float, following: Formula[float] | None) -> Trial[float]:
        """Try a step from the newest level, between two times. `following` is the next, if the scheme looks ahead."""
        routine, depth, set_formula = self._steps[len(formula.base)]
        if following is None:
            set_formula(*formula_cells(formula, depth))
            self._set_times(end, end, end)
            self.engine.run(routine, 0, self._older_than(formula.order, len(formula.gaps) + 1))
        else:
            if self._looked_ahead_from is None:
                self._set_next_step(*formula.extrapolation)
                self._set_times(start, start + formula.lead, start)
                self.engine.run(self.routines.first_forces, age=1)
            if formula is not self._looked_ahead_from:
                set_formula(*formula_cells(formula, depth))
                self._set_next_step(*following.extrapolation)
                self._looked_ahead_from = formula
            self._set_times(start + formula.lead, end + following.lead, end)
            self.engine.run(routine)
        return self._trial()

    def _trial(self) -> Trial[float]:
        return Trial._make(self._unpack(self.engine.array(self._trial_level).tolist()))

    def blend(self, weights: Sequence[float], time: float) -> Trial[float]:
        """Write a weighted mean of the levels as the trial level."""
        formula, mixing = Formula(0.0, 0, h=0.0, reach=1.0, base=weights, extrapolation=()), self.routines.mixing
        self.engine.filler(mixing.weights)(*formula_cells(formula, mixing.depth))
        self._set_times(time, time, time)
        self.engine.run(self.routines.blend)
        self._looked_ahead_from = None
        return self._trial()

    def load(self, values: Iterable[np.ndarray]) -> None:
        """Transform this rank's block of each field to the trial level's coefficients."""
        for field, spectrum in zip(values, self.spectra(NEW), strict=True):
            self._space.forward(field, spectrum, engine=self.engine.transform(self._buffers.work))

    def place(self, time: float = 0.0) -> Trial[float]:
        """Complete the trial level from its coefficients. Its channels get the same bits as a step would give them."""
        self._set_times(time, time, time)
        self.engine.run(self.routines.place)
        self._looked_ahead_from = None
        return self._trial()

    def objection(self) -> str | None:
        """Why a coupling rejects the step that has just been tried."""
        for coupling in self.routines.couplings:
            if reason := coupling.objection(self.engine):
                return reason
        return None

    def fault(self, time: float) -> Problem | None:
        """What a coupling finds wrong with the trial level."""
        for coupling in self.routines.couplings:
            if fault := coupling.fault(self.engine, self._space, self._buffers.channels[NEW], time):
                return fault
        return None
