"""A model on a space, moved forward in time by a controller and a solver."""

import math
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from prsav.errors import InputError, SolutionError
from prsav.models import Split
from prsav.models.calibration import Spread
from prsav.models.channels import Channel
from prsav.schemes.adaptive import AdaptiveSteps
from prsav.schemes.constants import Constants, choose_constants
from prsav.schemes.controller import Controller, FixedSteps
from prsav.schemes.failure import cause_of_collapse, cause_of_failure, is_finite
from prsav.schemes.formulas import Formula, extrapolations
from prsav.schemes.method import Method
from prsav.schemes.records import Trial
from prsav.schemes.report import Report
from prsav.schemes.solver import Solver
from prsav.space import Space

# A field's scale is its standard deviation, but at least this much of the largest size that it has had.
_SCALE_FLOOR = 1e-6


def controller_for(method: Method, split: Split) -> Controller:
    return AdaptiveSteps(method, guard_energy=not split.sources) if method.adaptive else FixedSteps(method)


class Integrator:
    """Call `start` or `restore`, then `advance`. Every method is collective."""

    constants: Constants

    def __init__(self, split: Split, space: Space, method: Method) -> None:
        self.split, self.space, self.method = split, space, method
        self.controller = controller_for(method, split)
        # Below this, rounding would pass for error.
        self._scale_floor = max(_SCALE_FLOOR, 1e-13 / method.tolerance)
        numbers = {
            "scheme eta": method.scheme.eta,
            "time tolerance": method.tolerance,
            "scale floor": self._scale_floor,
        }
        self.solver = Solver(split, space, self.controller.depths, self.controller.fixed_xi, numbers)
        #: The reports of the levels in memory, newest first.
        self.history: list[Report] = []
        self._peaks: list[float] = []

    @property
    def report(self) -> Report:
        return self.history[0]

    def start(self, values: np.ndarray) -> None:
        """Begin at time 0 from this rank's block of each field, and choose the constants."""
        solver, sweeps = self.solver, self.solver.sweeps
        spectra = sweeps.spectra[solver.newest]
        for field, spectrum in zip(values, spectra, strict=True):
            self.space.forward(field, spectrum, engine=sweeps.transform)
        trial = solver.place(spectra)
        if not math.isfinite(sum(trial.integrals) + trial.quadratic):
            raise InputError(f"initial: the energy of the initial field is not finite: {self._cause(trial)}")
        given = self.split, self.method, self._spreads(trial), solver.symbols.deficits, trial.integrals
        self._use(self.space.team.on_root(lambda: choose_constants(*given, self.space.grid.volume)))
        trial = solver.place(spectra)
        if not is_finite(trial):
            raise InputError(f"initial: the run cannot start: {self._cause(trial)}")
        solver.accept()
        self.history, self._peaks = [Report(0, 0.0, 0.0, 0, 0, *trial.reported)], trial.peaks

    def _use(self, constants: Constants) -> None:
        self.constants = constants
        self.solver.set_constants(constants)

    def _cause(self, trial: Trial, stepped: bool = False) -> str:
        return cause_of_failure(self.solver, trial, self.method.adaptive, stepped)

    def _spreads(self, trial: Trial) -> dict[str, Spread]:
        grid, level = self.space.grid, self.solver.sweeps.channels[self.solver.trial_slot]
        extremes = self.space.team.max(np.array([(-values.min(), values.max()) for values in level])).tolist()
        spreads = {}
        for channel, (below, above) in zip(self.split.channels, extremes, strict=True):
            f = self.split.fields.index(channel.field)
            moments = () if channel.order else (trial.mean[f], trial.std[f])
            spreads[channel.symbol.name] = Spread(-below, above, *moments)
        for name, low, length in zip(grid.axes, grid.origin, grid.size, strict=True):
            spreads[name] = Spread(low, low + length, low + length / 2, length / 2)
        return spreads

    def advance(self) -> None:
        """Take one step, with as many tries as the controller allows."""
        controller, history, previous = self.controller, self.history, self.history[0]
        rejections = previous.rejections
        while True:
            formula = controller.propose(history)
            time = controller.time_after(previous, formula)
            trial = self.solver.step(formula, previous.time, time, controller.sure_to_follow())
            reason = controller.judge(trial, previous) if is_finite(trial) else self._cause(trial, stepped=True)
            if reason is None:
                break
            if not controller.retry(formula, reason):
                raise self._failure(formula, reason)
            rejections += 1
        self.solver.accept()
        history.insert(0, Report(previous.step + 1, time, formula.dt, formula.order, rejections, *trial.reported))
        del history[self.solver.depth.kept :]
        self._peaks = trial.peaks

    def scales(self, std: list[float]) -> list[float]:
        """What each field's errors and speed are measured against."""
        return [max(deviation, self._scale_floor * peak) for deviation, peak in zip(std, self._peaks, strict=True)]

    def _failure(self, formula: Formula, reason: str) -> SolutionError:
        if self.method.adaptive:
            reason = cause_of_collapse(reason, formula.dt, formula.dt == self.method.steps.dt_min)
        return SolutionError(
            f"the solution failed at step {self.report.step + 1}, t = {self.report.time:.6g}: {reason}"
        )

    def state_at(self, time: float) -> tuple[Report, int]:
        """The report and the slot of the solution at a time within the last step.

        Between levels it is the polynomial of the last step's order, which lasts until the next call or step.
        """
        report = self.report
        if time == report.time:
            return report, self.solver.newest
        distances = [time - report.time]
        for earlier in self.history[: report.order]:
            distances.append(distances[-1] + earlier.dt)
        trial = self.solver.blend(extrapolations(distances)[-1][1:])
        changes = {key: getattr(trial, key) for key in ("energy", "modified_energy", "q", "mean", "std")}
        return replace(report, time=time, **changes), self.solver.trial_slot

    def spectrum(self, slot: int, field: str) -> np.ndarray:
        return self.solver.sweeps.spectra[slot][self.split.fields.index(field)]

    def values(self, slot: int, field: str, spare: Callable[[], np.ndarray]) -> np.ndarray:
        """This rank's block of a field. If no density holds the field itself, it is made in a spare array."""
        if Channel(field) in self.split.channels:
            return self.solver.sweeps.channels[slot][self.split.channels.index(Channel(field))]
        return self.space.inverse(self.spectrum(slot, field), spare())

    def state(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Everything that the next step depends on: a record of numbers, and each level's coefficients."""
        record = {
            "history": [asdict(report) for report in self.history],
            "constants": asdict(self.constants),
            "controller": self.controller.state(),
            "peaks": self._peaks,
        }
        levels = {
            _level_name(age, field): self.spectrum(self.solver.newest - age, field)
            for age in range(len(self.history))
            for field in self.split.fields
        }
        return record, levels

    def restore(self, record: dict[str, Any], read: Callable[[str, np.ndarray], None]) -> None:
        """Take up a `state`. `read` fills an array with the level of some name."""
        self._use(Constants(**record["constants"]))
        spectra = np.empty_like(self.solver.sweeps.spectra[0])
        self.history, self._peaks = [Report(**report) for report in record["history"]], record["peaks"]
        for age, report in reversed(list(enumerate(self.history))):
            for field, spectrum in zip(self.split.fields, spectra, strict=True):
                read(_level_name(age, field), spectrum)
            self.solver.place(spectra)
            self.solver.accept()
            self.solver.recall(q=report.q, mean=report.mean, peaks=self._peaks)
        self.controller.restore(record["controller"])


def _level_name(age: int, field: str) -> str:
    return f"levels/{age}/{field}"
