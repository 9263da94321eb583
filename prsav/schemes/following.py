"""Updating the stabiliser γ and the constant C as the fields change."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np

from prsav.engine import NEW
from prsav.models import Split
from prsav.models.calibration import Spread
from prsav.models.split import Stabiliser
from prsav.schemes.conclusion import VANISHING
from prsav.schemes.constants import OUTGROWN, Constants, FirstConstants, Margin, Start, require_no_deficit
from prsav.schemes.failure import SINGULAR_FORCE
from prsav.schemes.instability import Instability
from prsav.schemes.method import Method
from prsav.schemes.records import Trial
from prsav.schemes.report import Report
from prsav.schemes.shifting import lift_for_fall, lift_needed, true_square, with_q, with_squares_changed
from prsav.schemes.solver import Solver
from prsav.schemes.stabilising import GammaRule
from prsav.schemes.survey import Findings, Survey, estimate_numbers
from prsav.settings import fault_in
from prsav.space import Space, pieces

# The most steps between surveys. A fixed step is cheaper, and moves the field less.
_LONGEST_ADAPTIVE_WAIT, _LONGEST_FIXED_WAIT = 16, 64
# An energy that holds t can change while the field stands still.
_LONGEST_QUENCH_WAIT = 4
# Surveys come more often while F″ changes by more than this share between them.
_CALM = 0.1
_RINGING_WAIT = 16


class Follower:
    """Chooses and updates γ and C. It reads only values that are equal on all ranks, and saves all in `state`."""

    constants: Constants
    first: FirstConstants

    def __init__(self, split: Split, space: Space, method: Method, solver: Solver) -> None:
        self._split, self._space, self._method, self._solver = split, space, method, solver
        self._rule = GammaRule(split, method, solver.symbols)
        self._survey = Survey(split, solver.engine, solver.routines.survey, solver.routines.couplings, solver.symbols)
        self._surveys = method.adaptive or bool(self._rule.free or split.mobility_matrix)
        self.margins: list[Margin] = []
        #: By stabiliser, the γ that the equilibrium phases need. Only fixed steps use it.
        self._resting_gammas: list[float] = []
        self._findings = Findings.nothing(split)
        #: A rate at which some mode is sure to be growing, or 0.
        self.growth_rate = 0.0
        #: The step of the next survey, and the steps since the last.
        self._due, self._wait = 1, 1

    def _take_up(self, findings: Findings) -> None:
        self._findings = findings
        self._solver.set_numbers({"least share": findings.least_share})
        self._solver.symbols.scale_mobilities(findings.mobility, findings.added_mobility)

    @cached_property
    def _instability(self) -> Instability:
        return Instability(self._split, self._space.grid)

    def start(self, spreads: Mapping[str, Spread], time: float, earlier: "Follower | None") -> None:
        """Choose the constants, with the initial level as the trial level. A changed run has an earlier follower."""
        split, solver, on_root = self._split, self._solver, self._space.team.on_root
        start, penalties = Start(split, self._method, spreads, solver.symbols), len(split.auxiliaries) - split.densities
        level = Report(0, time, 0.0, 0, 0, *solver.place(time).reported)
        level.q[split.densities :] = [0.0] * penalties  # their targets are not yet known
        self._take_up(self._survey(NEW, level))
        if self._survey.met_singular_force:
            raise fault_in("initial", SINGULAR_FORCE)
        if fault := solver.fault(time):
            raise fault_in(*fault)
        if self._rule.free and self._method.family in ("cn", "bdf2"):
            self._resting_gammas = self._rule.for_curvatures(on_root(start.curvatures_at_rest))
        gammas = self._rule.revised(None, self._findings, self._resting_gammas)
        require_no_deficit(gammas, solver.symbols.deficits)
        self._use(Constants.of(split, gammas, [0.0] * len(split.auxiliaries)))
        trial = solver.place(time)
        volume = self._space.grid.volume
        fall = (self._method.steps.dt or 0.0) * volume * self._greatest_dissipation()
        offsets, self.margins = on_root(lambda: start.offsets(gammas, trial, volume, fall))
        for i, penalty in enumerate(split.declared.penalties, split.densities):
            if earlier and penalty.target is None:
                offsets[i] = earlier.constants.offsets[i]
        self._use(Constants.of(split, gammas, offsets))
        chosen = FirstConstants(self.constants.gammas, [margin.constant for margin in self.margins])
        self.first = earlier.first if earlier else chosen

    @property
    def targets(self) -> list[float]:
        """Each penalty's."""
        return [-offset for offset in self.constants.offsets[self._split.densities :]]

    def _greatest_dissipation(self) -> float:
        """A bound on how fast the forces of the last survey can lower the energy density."""
        forces, rate = (
            zip(self._split.stabilisers, self._findings.force_size, strict=True),
            self._solver.symbols.greatest_rate,
        )
        return math.fsum(
            rate(each) * size * size for each, size in forces if self._split.dynamics[each.field] != "reversible"
        )

    def _use(self, constants: Constants) -> None:
        self.constants, gammas = constants, constants.by_stabiliser(self._split)
        self._solver.set_constants(constants)
        self._solver.set_numbers(estimate_numbers(self._split, self._solver.symbols, gammas, self._findings))

    @property
    def least_share(self) -> float:
        return self._findings.least_share

    @property
    def largest_mobilities(self) -> dict[str, float]:
        """M₀ at the last survey, for each field whose mobility varies."""
        return self._findings.mobility

    @property
    def fastest_rate(self) -> float:
        """A bound on how fast any mode can grow or decay, in the field of the last survey."""
        return self._fastest_rate(self._findings)

    def fastest_rate_in_trial(self, report: Report) -> float:
        """The same for the trial level. Collective."""
        return self._fastest_rate(self._survey(NEW, report))

    def _fastest_rate(self, findings: Findings) -> float:
        symbols, gammas = self._solver.symbols, self.constants.by_stabiliser(self._split)
        linear = [g * a for g, a in zip(symbols.greatest_mobility, symbols.greatest_linear, strict=True)]
        stiffness = zip(gammas.items(), findings.stiffness, strict=True)
        return max(
            findings.source_rate,
            *linear,
            *(symbols.greatest_rate(each) * (gamma + own) for (each, gamma), own in stiffness),
        )

    def _find_growth_rate(self, report: Report) -> None:
        """A field that is uniform but for rounding has nothing to grow from."""
        findings, self.growth_rate = self._findings, 0.0
        if self._method.adaptive and (any(findings.concavity) or self._solver.symbols.deficits):
            curvatures = [up - down for up, down in zip(findings.curvature, findings.concavity, strict=True)]
            rates = self._instability.rates(curvatures, [findings.mobility.get(f, 1.0) for f in self._split.fields])
            seeded = [std > 1e-14 * abs(mean) + VANISHING for std, mean in zip(report.std, report.mean, strict=True)]
            self.growth_rate = max(map(math.prod, zip(rates, seeded, strict=True)))

    def survey_soon(self) -> None:
        self._due = 0

    def before_step(self, history: list[Report], scales: Callable[[list[float]], list[float]]) -> None:
        """Revise the constants if need be, and with them the q of the newest reports. Collective."""
        report = history[0]
        if self._surveys and report.step >= self._due:
            self._revise_gammas(history, scales(report.std))
        for i, margin in enumerate(self.margins):
            square = true_square(history[0], i)
            if margin.is_bounded and not margin.keeps_up and square >= margin.constant:
                continue
            if margin.is_outgrown(square):
                # q cannot have kept up with so fast a rise. With a source there is no energy law to break.
                history[:2] = [with_q(each, i, math.sqrt(true_square(each, i)), 0.0) for each in history[:2]]
                self._lift(history, i, OUTGROWN * square)
            elif len(history) > 1 and (lift := lift_needed(margin, square, true_square(history[1], i))):
                self._lift(history, i, lift)

    def make_room(self, history: list[Report], trial: Trial[float]) -> bool:
        """After a failed step, raise C where the step took Q² to zero. False if it failed for another reason."""
        lifts = {}
        for i, offset in enumerate(self.constants.offsets[: len(self.margins)]):
            for integral in (trial.extrapolated[i], trial.integrals[i]):
                if -math.inf < integral + offset <= 0:
                    self.margins[i].is_bounded = False
                    lifts[i] = lift_for_fall(true_square(history[0], i) - (integral + offset))
        for density, lift in lifts.items():
            self._lift(history, density, lift)
        return bool(lifts)

    def _revise_gammas(self, history: list[Report], scales: list[float]) -> None:
        report, present = history[0], self.constants.by_stabiliser(self._split)
        before = self._findings
        self._take_up(self._survey(0, report))
        self._plan_survey(report, before, scales)
        self._find_growth_rate(report)
        gammas, offsets = self._rule.revised(present, self._findings, self._resting_gammas), self.constants.offsets
        if gammas == present:
            self._solver.set_numbers(estimate_numbers(self._split, self._solver.symbols, gammas, self._findings))
            return
        offsets = offsets.copy()
        for i, margin in enumerate(self.margins):
            changes = {each: gammas[each] - gamma for each, gamma in present.items() if each.density == i}
            if any(changes.values()):
                now, ahead = self._moved_to_linear(changes, levels=min(2, len(history)))
                offsets[i] += (added := max(now, ahead))  # so that neither square falls
                self._change_squares(history, i, added - now, added - ahead)
                margin.is_bounded = False
        self._use(Constants.of(self._split, gammas, offsets))

    def _plan_survey(self, report: Report, before: Findings, scales: list[float]) -> None:
        now = self._findings
        trends = zip(before.curvature, now.curvature, now.stiffness, strict=True)
        is_calm = all(abs(new - old) <= _CALM * max(new, size) for old, new, size in trends)
        longest = _LONGEST_ADAPTIVE_WAIT if self._method.adaptive else _LONGEST_FIXED_WAIT
        longest = _LONGEST_QUENCH_WAIT if self._split.drives.energy_holds_time else longest
        wait = min(2 * self._wait, longest) if is_calm else self._wait / 2
        # Crank-Nicolson flips a noisy field at each step, which looks like fast motion but leaves F″ as it was.
        least = min(wait, _RINGING_WAIT) if is_calm and self._method.family == "cn" else 1
        if self._split.is_noisy:  # and so does noise
            least = min(2 * self._wait, _RINGING_WAIT, longest)
        for speed, scale in zip(report.speed, scales, strict=True):
            if wait * speed * report.dt > scale:
                wait = scale / (speed * report.dt)
        self._wait = int(max(least, wait))
        self._due = report.step + self._wait

    def _moved_to_linear(self, changes: Mapping[Stabiliser, float], levels: int) -> list[float]:
        """The energy that some changes in γ take from a density, at φⁿ and at 2φⁿ − φⁿ⁻¹."""
        moved, space = np.zeros(2), self._space
        newest, older = self._solver.channels(0), self._solver.channels(levels - 1)
        for each, change in changes.items():
            for c in map(self._split.channels.index, each.channels if change else ()):
                for index in pieces(space.physical.shape, 1 << 13):
                    now = newest[c][index]
                    moved += change / 2 * np.array([np.square(u).sum() for u in (now, 2 * now - older[c][index])])
        return (space.team.sum(moved) * (space.grid.volume / space.grid.points)).tolist()

    def _lift(self, history: list[Report], density: int, lift: float) -> None:
        self._change_squares(history, density, lift, lift)
        self.margins[density].constant += lift
        self.margins[density].reference = true_square(history[0], density)
        offsets = [offset + lift * (i == density) for i, offset in enumerate(self.constants.offsets)]
        self._use(Constants(self.constants.gammas, offsets))

    def _change_squares(self, history: list[Report], density: int, now: float, ahead: float) -> None:
        history[:2] = with_squares_changed(history, density, now, ahead)
        for age, report in enumerate(history[:2]):
            self._solver.recall(age, q=report.q)

    def state(self) -> dict[str, Any]:
        return {
            "first": asdict(self.first),
            "margins": [asdict(margin) for margin in self.margins],
            "resting_gammas": self._resting_gammas,
            "findings": asdict(self._findings),
            "growth_rate": self.growth_rate,
            "due": self._due,
            "wait": self._wait,
        }

    def restore(self, constants: Constants, state: dict[str, Any]) -> None:
        self.first = FirstConstants(**state["first"])
        self.margins = [Margin(**margin) for margin in state["margins"]]
        self._resting_gammas = state["resting_gammas"]
        self._take_up(Findings(**state["findings"]))
        self._due, self._wait, self.growth_rate = state["due"], state["wait"], state["growth_rate"]
        self._use(constants)
