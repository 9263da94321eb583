"""The controller of rsav-adaptive: variable step and variable order, with a guard on the true energy."""

import math
from collections.abc import Sequence
from typing import Any

from prsav.schemes.controller import Controller
from prsav.schemes.formulas import Depth, Formula, backward_differences, implicit_step, mixed
from prsav.schemes.method import Method
from prsav.schemes.report import Report
from prsav.schemes.solver import Trial

TOO_INACCURATE, ENERGY_ROSE = "error", "energy"

_FIRST_TRY = 1e-6
# Steps aim this far below the tolerance, so that few are rejected.
_AIM = 0.4
# BDF on uneven steps is stable only while they grow slowly, the more so the higher its order.
_MOST_GROWTH = (math.nan, 5.0, 2.0, 1.5, 1.25, 1.12)
_MOST_TRIES = 60


class AdaptiveSteps(Controller):
    def __init__(self, method: Method, guard_energy: bool) -> None:
        self._tolerance, self._max_order, self._guard_energy = (
            method.tolerance,
            method.max_order,
            guard_energy,
        )
        self._dt_min, self._dt_max = method.steps.dt_min or 0.0, method.steps.dt_max or 1e290
        self.depth = Depth(base=self._max_order, extrapolation=self._max_order, gaps=self._max_order + 1)
        self.dt, self.order = self._bounded(_FIRST_TRY), 1
        self.steps_at_order = 0
        self.last_error = _AIM
        self._tries = 0
        self._error = math.nan
        self._distances: list[float] = []

    def state(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("dt", "order", "steps_at_order", "last_error")}

    def _bounded(self, dt: float) -> float:
        return min(max(dt, self._dt_min), self._dt_max)

    def propose(self, history: Sequence[Report]) -> Formula:
        # Summing the steps keeps digits that differences of the times would lose.
        self._distances = [self.dt]
        for report in history[: min(self.order + 2, len(history)) - 1]:
            self._distances.append(self._distances[-1] + report.dt)
        self._time = history[0].time
        return backward_differences(self._distances, self.order)

    def time_after(self, report: Report, formula: Formula) -> float:
        return report.time + formula.dt

    def sure_to_follow(self) -> None:
        return None

    def xi(self, solved: list[float], trial: Trial, formula: Formula, previous: Report) -> float:
        return 0.0

    def nearest_time(self, time: float) -> float:
        return time

    def judge(self, trial: Trial, formula: Formula, history: Sequence[Report], scales: Sequence[float]) -> str | None:
        gaps = self._gaps(trial, formula, history, scales)
        if len(gaps) > 1:
            self._error = self._estimate(gaps, trial.stiffness, self.order)
        else:  # With one level there is nothing to extrapolate, so the whole first step counts as error.
            self._error = gaps[0] if self.dt > self._dt_min else min(gaps[0], 1.0)
        if not self._error <= 1:
            return TOO_INACCURATE
        if self._guard_energy and trial.energy > history[0].energy + trial.energy_noise:
            return ENERGY_ROSE
        self._plan_next(gaps, trial.stiffness)
        return None

    def _gaps(self, trial: Trial, formula: Formula, history: Sequence[Report], scales: Sequence[float]) -> list[float]:
        """The worst field's distance from its extrapolations from 1, 2, … levels, in tolerances.

        A field's variation is measured against its scale, and its mean against the mean's size too.
        """
        gaps = [0.0] * len(self._distances)
        for f, scale in enumerate(scales):
            means, mean_scale = [report.mean[f] for report in history], max(scale, abs(trial.mean[f]))
            for j, weights in enumerate(((), *formula.gaps)):
                drift = (trial.mean[f] - mixed(means, weights)) / mean_scale
                gaps[j] = max(gaps[j], math.hypot(math.sqrt(trial.gaps[f][j]) / scale, drift) / self._tolerance)
        return gaps

    def _estimate(self, gaps: list[float], stiffness: float, order: int) -> float:
        """The error of a step of some order: BDF's own, and that of taking the forces at φ̄.

        The second matters most in slow motion, where the forces nearly cancel A φ: their error is then about
        A (φ − φ̄). Without it, a step so long that the stabiliser froze the field would look accurate.
        """
        h = implicit_step(self._distances, order)
        return h * (gaps[order] / self._distances[order] + stiffness * gaps[order - 1])

    def _plan_next(self, gaps: list[float], stiffness: float) -> None:
        error, power = max(self._error, 1e-10), 1 / (self.order + 1)
        growth = (_AIM / error) ** (0.6 * power) * (self.last_error / _AIM) ** (0.2 * power)
        self.last_error = error
        self.steps_at_order += 1
        if self.steps_at_order > self.order:
            orders = range(max(1, self.order - 1), min(self.order + 1, self._max_order, len(gaps) - 1) + 1)
            errors = {order: max(self._estimate(gaps, stiffness, order), 1e-10) for order in orders}
            reach = {order: (_AIM / error) ** (1 / (order + 1)) for order, error in errors.items()}
            best = max(orders, key=lambda order: reach[order] / (1.0 if order == self.order else 1.05))
            if best != self.order:
                self.order, self.steps_at_order, self.last_error, growth = best, 0, _AIM, reach[best]
        self.dt = self._bounded(self.dt * min(growth, 1.0 if self._tries else _MOST_GROWTH[self.order]))
        self._tries = 0

    def retry(self, formula: Formula, reason: str) -> bool:
        self._tries += 1
        shortest = self.dt <= self._dt_min
        if self._tries > _MOST_TRIES or (shortest and self.order == 1) or self._time + self.dt / 8 == self._time:
            return False
        shrink = 0.25
        if reason == TOO_INACCURATE and self._error < math.inf:
            first = len(self._distances) == 1
            shrink = _AIM / self._error if first else max(0.1, (_AIM / self._error) ** (1 / (self.order + 1)))
        elif reason == ENERGY_ROSE:
            shrink = 0.5
        # Order 1 descends for a short enough step, so that is where repeated failures lead.
        if self._tries > 1 or shortest:
            self.order, self.steps_at_order = max(1, self.order - 1), 0
        self.dt = self._bounded(self.dt * shrink)
        return True
