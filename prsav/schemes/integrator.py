"""A model on a space, moved forward in time by a controller and a solver."""

import math
from collections.abc import Callable, Iterable
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from prsav.engine import NEW
from prsav.errors import SolutionError
from prsav.expressions.variables import TIME
from prsav.models import Split
from prsav.models.calibration import Spread
from prsav.models.channels import Channel
from prsav.schemes.adaptive import AdaptiveSteps
from prsav.schemes.conclusion import EPSILON, VANISHING
from prsav.schemes.constants import Constants
from prsav.schemes.controller import Controller, FixedSteps
from prsav.schemes.creep import free_axes, share_not_sliding
from prsav.schemes.failure import cause_of_collapse, cause_of_failure, is_finite
from prsav.schemes.following import Follower
from prsav.schemes.formulas import Formula, extrapolations
from prsav.schemes.method import Method
from prsav.schemes.records import Trial, saved_responses
from prsav.schemes.report import Report
from prsav.schemes.solver import Solver
from prsav.schemes.source_samples import PER_OCTAVE
from prsav.schemes.source_watch import SourceWatch
from prsav.settings import fault_in
from prsav.space import Block, Space
from prsav.space.space import along

# A field's scale is its standard deviation, but at least this much of the largest size that it has had.
_SCALE_FLOOR = 1e-6
# Taken as the fastest rate where the energy moves nothing. It is faster than anything in nature, in any usual unit.
_UNKNOWN_RATE = 1e20
_MOST_LIFTS = 3
_CREEP_CHECK_STEPS = 16
# A field may be creeping if, at its present rate, it would lose less than this share of its energy as the time doubles.
_STILL = 1e-5


def controller_for(method: Method, split: Split) -> Controller:
    return (AdaptiveSteps if method.adaptive else FixedSteps)(method, split)


class Integrator:
    """Call `start` or `restore`, then `advance`. Every method is collective."""

    def __init__(self, split: Split, space: Space, method: Method, seed: int = 0) -> None:
        self.split, self.space, self.method, self._seed = split, space, method, seed
        self.controller = controller_for(method, split)
        self.solver = Solver(split, space, self.controller.depths, self.controller.fixed_xi)
        self._sources = SourceWatch(split, space, self.solver.routines.couplings)
        self._watches_sources = method.adaptive and self._sources.vary
        self._free_axes = free_axes(split) if method.adaptive else []
        # Below this, rounding would pass for error.
        self._scale_floor = max(_SCALE_FLOOR, 1e-13 / method.tolerance)
        self.solver.set_numbers(
            {"scheme eta": method.scheme.eta, "time tolerance": method.tolerance, "scale floor": self._scale_floor}
        )
        self.follower = Follower(split, space, method, self.solver)
        #: The reports of the levels in memory, newest first.
        self.history: list[Report] = []
        self._peaks: list[float] = []
        #: The ranges of the variables, in a run that was started here.
        self.initial_spreads: dict[str, Spread] = {}
        #: The fields that were zero at the start, by their places.
        self._empty_at_first: list[int] = []

    @property
    def report(self) -> Report:
        return self.history[0]

    @property
    def constants(self) -> Constants:
        return self.follower.constants

    def start(self, values: Iterable[np.ndarray], after: "tuple[Report, Follower] | None" = None) -> None:
        """Begin from this rank's block of each field, and choose the constants.

        That is at time 0, or else after a change in a run, which brings its last report and its follower.
        """
        solver, (before, earlier) = self.solver, after or (None, None)
        time, step, rejections = (before.time, before.step, before.rejections) if before else (0.0, 0, 0)
        solver.load(values)
        self._drop_nyquist_modes(solver.spectra(NEW))
        trial = solver.place(time)
        if not math.isfinite(sum(trial.integrals) + trial.quadratic):
            raise fault_in("initial", f"the energy of the initial field is not finite: {self._cause(trial)}")
        self.initial_spreads = self._spreads(trial) | {TIME.name: Spread(time, time, time)}
        self.follower.start(self.initial_spreads, time, earlier)
        trial = solver.place(time)
        if not is_finite(trial):
            raise fault_in("initial", f"the run cannot start: {self._cause(trial)}")
        solver.accept()
        self.history, self._peaks = [Report(step, time, 0.0, 0, rejections, *trial.reported)], trial.peaks
        self.report.iterations = before.iterations if before else 0
        self._empty_at_first = [f for f, peak in enumerate(trial.peaks) if peak <= VANISHING]
        self.controller.begin(self.follower.fastest_rate or _UNKNOWN_RATE)
        if self._watches_sources or time:
            self.controller.start_afresh(time)

    def expect_end(self, end: float) -> None:
        """Where the energy hardly acts within the whole run, only the end can say how short a first step must be."""
        if self.report.step == 0 and end > 0:
            self.controller.allow_for(self.method.tolerance / end)

    def _drop_nyquist_modes(self, spectra: np.ndarray) -> None:
        for field, spectrum in zip(self.split.fields, spectra, strict=True):
            for axis, modes in enumerate(self.space.modes if self.split.drops_nyquist(field) else ()):
                spectrum *= along(axis, modes.wavenumber == modes.odd_wavenumber)

    def _cause(self, trial: Trial) -> str:
        return cause_of_failure(self.solver, trial, self.method.adaptive, stepped=False)

    def _cause_in_step(self, trial: Trial, formula: Formula, time: float) -> str:
        if self.method.adaptive and self.split.has_limited_domain:  # such a step does not integrate at φ̄
            trial = trial._replace(extrapolated=self.solver.blend(formula.extrapolation, time).integrals)
        return cause_of_failure(self.solver, trial, self.method.adaptive, stepped=True)

    def _spreads(self, trial: Trial) -> dict[str, Spread]:
        grid, level = self.space.grid, self.solver.channels(NEW)
        extremes = self.space.team.max(np.array([(-values.min(), values.max()) for values in level])).tolist()
        spreads = {}
        for channel, (below, above) in zip(self.split.channels, extremes, strict=True):
            f = self.split.fields.index(channel.field)
            moments = () if channel.order else (trial.mean[f], trial.std[f])
            rounding = 1e-12 * trial.peaks[f] * self.solver.symbols.highest_wavenumber**channel.order
            is_zero = max(abs(below), abs(above)) <= rounding
            spreads[channel.symbol.name] = Spread(0.0, 0.0) if is_zero else Spread(-below, above, *moments)
        for response, values in zip(self.split.responses, self.solver.responses(NEW), strict=True):
            below, above = self.space.team.max(np.array([-values.min(), values.max()])).tolist()
            spreads[response.name] = Spread(-below, above, (above - below) / 2)
        for name, low, length in zip(grid.axes, grid.origin, grid.size, strict=True):
            spreads[name] = Spread(low, low + length, low + length / 2, length / 2)
        return spreads

    def advance(self) -> None:
        """Take one step, with as many tries as the controller allows."""
        controller, history = self.controller, self.history
        self._take_stock()
        previous, rejections, repeats = history[0], history[0].rejections, self.solver.engine.repeats
        while True:
            formula, time, trial = self._try_step(previous)
            reason = self.solver.objection() if is_finite(trial) else self._cause_in_step(trial, formula, time)
            reason = reason or controller.judge(trial, previous)
            if reason is None:
                break
            if not self.method.adaptive and rejections < previous.rejections + _MOST_LIFTS and self._lifted(trial):
                previous = history[0]
            elif not controller.retry(formula, reason):
                if is_finite(trial):
                    self._require_no_fault(time)
                raise self._failure(formula, reason)
            rejections += 1
            self.follower.survey_soon()
        self._require_no_fault(time)
        self.solver.accept()
        history.insert(0, Report(previous.step + 1, time, formula.dt, formula.order, rejections, *trial.reported))
        history[0].iterations = previous.iterations + self.solver.engine.repeats - repeats
        del history[self.solver.depth.kept :]
        self._peaks = trial.peaks

    def _require_no_fault(self, time: float) -> None:
        if fault := self.solver.fault(time):
            step = self.report.step + 1
            raise SolutionError(f"the solution failed at step {step}, t = {time:.6g}: {': '.join(fault)}")

    def _take_stock(self) -> None:
        """Bring the constants, the controller and the watch on the sources up to date with the newest level."""
        self.follower.before_step(self.history, self.scales)
        report, self.controller.growth_rate = self.report, self.follower.growth_rate
        self.controller.least_share = self.follower.least_share
        if self._free_axes and report.step % _CREEP_CHECK_STEPS == 0 and len(self.history) > 1:
            self.controller.note_sliding(self._share_not_sliding())
        if self._watches_sources:
            scales, coming = self.scales(report.std), self._coming_sizes(report.time)
            floors = (self._scale_floor * coming.get(f, 0.0) for f in range(len(scales)))
            self._sources.allow([self.method.tolerance * max(pair) for pair in zip(scales, floors, strict=True)])
            if self._sources.jumps_after(report.time):
                del self.history[1:]
                self.controller.start_afresh(report.time)
                if self.split.drives.is_open:
                    self.follower.survey_soon()

    def _try_step(self, previous: Report) -> tuple[Formula, float, Trial]:
        controller = self.controller
        if self._watches_sources:
            controller.look_ahead(self.history, self._sources.end_of_step)
        formula = controller.propose(self.history)
        time = controller.time_after(previous, formula)
        if self._watches_sources and self._empty_at_first:
            self.solver.set_numbers({f"coming size {f}": size for f, size in self._coming_sizes(time).items()})
        for coupling in self.solver.routines.couplings:
            coupling.before_step(self.solver.engine, self.space, self._seed, previous.step)
        trial = self.solver.step(formula, previous.time, time, controller.sure_to_follow())
        if any(trial.was_zero) and controller.is_instant(previous.time, formula.dt):
            # A field that was zero may have been soft only there.
            controller.allow_for(self.follower.fastest_rate_in_trial(previous) or _UNKNOWN_RATE)
        return formula, time, trial

    def _share_not_sliding(self) -> float:
        """It is not worth measuring while the energy still falls."""
        report = self.report
        if report.dissipation * report.time > _STILL * sum(margin.energy for margin in self.follower.margins):
            return 1.0
        newest, older = map(self.solver.spectra, (0, 1))
        return share_not_sliding(self.space, self._free_axes, newest, older, self.scales(report.std))

    def _lifted(self, trial: Trial) -> bool:
        """Whether a fixed step can be tried again with a larger C. It has overwritten the older level."""
        del self.history[1:]
        self.solver.repeat_newest()
        return self.follower.make_room(self.history, trial)

    def _coming_sizes(self, time: float) -> dict[int, float]:
        """A field that starts at zero takes its scale from the least that its source is about to add to it."""
        if not (self._empty_at_first and time):
            return {}
        coming, duration = self._sources.coming(time), time / PER_OCTAVE
        duration /= 1 + duration * self.follower.fastest_rate
        return {f: coming[f] * duration for f in self._empty_at_first}

    def is_steady(self, report: Report, rate: float, end: float) -> bool:
        """Whether no field changes faster than a rate, relative to its scale, nor will when a formula in t changes."""
        limits = [rate * scale for scale in self.scales(report.std)]
        # An adaptive step may be too short to change a bit.
        unseen = EPSILON / report.dt if self.method.adaptive else 0.0
        sizes = map(math.hypot, report.mean, report.std)
        if any(speed + unseen * size > limit for speed, size, limit in zip(report.speed, sizes, limits, strict=True)):
            return False
        # The speed is the last step's, so a change within that step has yet to show.
        changes = self._sources.change_until(max(report.time - report.dt, 1e-9 * report.dt), end)
        return all(change <= limit for change, limit in zip(changes, [*limits, 0.0], strict=True))

    def scales(self, std: list[float]) -> list[float]:
        """What each field's errors and speed are measured against."""
        return [max(deviation, self._scale_floor * peak) for deviation, peak in zip(std, self._peaks, strict=True)]

    def _failure(self, formula: Formula, reason: str) -> SolutionError:
        if self.method.adaptive:
            reason = cause_of_collapse(self.split, reason, formula.dt, formula.dt == self.method.steps.dt_min)
        return SolutionError(
            f"the solution failed at step {self.report.step + 1}, t = {self.report.time:.6g}: {reason}"
        )

    def state_at(self, time: float) -> tuple[Report, int]:
        """The report and the age of the solution at a time within the last step.

        Between levels it is the polynomial of the last step's order, which lasts until the next call or step.
        """
        report = self.report
        if time == report.time:
            return report, 0
        distances = [time - report.time]
        for earlier in self.history[: report.order]:
            distances.append(distances[-1] + earlier.dt)
        trial = self.solver.blend(extrapolations(distances)[-1][1:], time)
        return replace(_with_level(report, trial), time=time), NEW

    def spectrum(self, age: int, field: str) -> np.ndarray:
        return self.solver.spectra(age)[self.split.fields.index(field)]

    def values(self, age: int, field: str, spare: Callable[[], np.ndarray]) -> np.ndarray:
        """This rank's block of a field. If no density holds the field itself, it is made in a spare array."""
        if Channel(field) in self.split.channels:
            return self.solver.channels(age)[self.split.channels.index(Channel(field))]
        return self.space.inverse(self.spectrum(age, field), spare())

    def state(self) -> tuple[dict[str, Any], dict[str, tuple[Block, np.ndarray]]]:
        """Everything that the next step depends on: a record of numbers, and each level's arrays."""
        record = {
            "history": [asdict(report) for report in self.history],
            "constants": asdict(self.constants),
            "controller": self.controller.state(),
            "follower": self.follower.state(),
            "peaks": self._peaks,
            "empty_at_first": self._empty_at_first,
        }
        arrays = {}
        for age in range(len(self.history)):
            for field in self.split.fields:
                arrays[_level_name(age, field)] = self.space.spectral, self.spectrum(age, field)
            for response, values in zip(saved_responses(self.split), self.solver.responses(age), strict=False):
                arrays[_level_name(age, response.name)] = self.space.physical, values
        return record, arrays

    def restore(self, record: dict[str, Any], read: Callable[[str, Block, np.ndarray], None]) -> None:
        """Take up a `state`. `read` fills an array with the level of some name."""
        self.follower.restore(Constants(**record["constants"]), record["follower"])
        self._empty_at_first = record["empty_at_first"]
        self.history, self._peaks = [Report(**report) for report in record["history"]], record["peaks"]
        for age, report in reversed(list(enumerate(self.history))):
            spectra = self.solver.spectra(NEW)
            for field, spectrum in zip(self.split.fields, spectra, strict=True):
                read(_level_name(age, field), self.space.spectral, spectrum)
            if record.get("may_hold_nyquist_modes") and any(map(self.split.drops_nyquist, self.split.fields)):
                self._drop_nyquist_modes(spectra)
                self.history[age] = _with_level(report, self.solver.place(report.time))
            else:
                self.solver.place(report.time)
            for response, values in zip(saved_responses(self.split), self.solver.responses(NEW), strict=False):
                read(_level_name(age, response.name), self.space.physical, values)
            self.solver.accept()
            self.solver.recall(q=self.history[age].q, mean=report.mean, std=report.std, peaks=self._peaks)
        self.controller.restore(record["controller"])


def _with_level(report: Report, trial: Trial) -> Report:
    names = ("energy", "modified_energy", "q", "q_gap", "mean", "std", "measured")
    return replace(report, **{name: getattr(trial, name) for name in names})


def _level_name(age: int, field: str) -> str:
    return f"levels/{age}/{field}"
