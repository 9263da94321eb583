"""The controller of rsav-adaptive: variable step and variable order, with a guard on the true energy."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from prsav.schemes.controller import Controller
from prsav.schemes.formulas import Depth, Formula, backward_differences, implicit_step
from prsav.schemes.method import Method
from prsav.schemes.orders import Burst, Orders
from prsav.schemes.records import Trial
from prsav.schemes.report import Report

TOO_INACCURATE, ENERGY_ROSE = "error", "energy"

_FIRST_TRY = 1e-6
# Steps aim this far below the tolerance, so that few are rejected.
_AIM = 0.4
# BDF on uneven steps is stable only while they grow slowly, the more so the higher its order.
_MOST_GROWTH = (math.nan, 5.0, 2.0, 1.5, 1.25, 1.12)
_MOST_TRIES = 60
_NEGLIGIBLE = 1e-10


class AdaptiveSteps(Controller):
    fixed_xi = 0.0

    def __init__(self, method: Method, guard_energy: bool) -> None:
        self._guard_energy = guard_energy
        self._dt_min, self._dt_max = method.steps.dt_min or 0.0, method.steps.dt_max or 1e290
        orders = range(1, method.max_order + 1)
        self.depths = tuple(Depth(order, order, gaps=min(order + 1, method.max_order) + 1) for order in orders)
        self._dt, self._last_error, self._orders = self._bounded(_FIRST_TRY), _AIM, Orders(method.max_order)
        # These concern the step being tried, so a checkpoint has no need of them.
        self._tries, self._time, self._error = 0, 0.0, math.nan
        self._distances: list[float] = []

    def state(self) -> dict[str, Any]:
        return {"dt": self._dt, "last_error": self._last_error, "orders": asdict(self._orders)}

    def restore(self, state: dict[str, Any]) -> None:
        self._dt, self._last_error = state["dt"], state["last_error"]
        self._orders = Orders(**state["orders"] | {"bursts": [Burst(**burst) for burst in state["orders"]["bursts"]]})

    def _bounded(self, dt: float) -> float:
        return min(max(dt, self._dt_min), self._dt_max)

    def propose(self, history: Sequence[Report]) -> Formula:
        # Summing the steps keeps digits that differences of the times would lose.
        self._distances = [self._dt]
        for report in history[: min(self._orders.order + 2, len(history)) - 1]:
            self._distances.append(self._distances[-1] + report.dt)
        self._time = history[0].time
        return backward_differences(self._distances, self._orders.order)

    def time_after(self, report: Report, formula: Formula) -> float:
        return report.time + formula.dt

    def sure_to_follow(self) -> None:
        return None

    def nearest_time(self, time: float) -> float:
        return time

    def judge(self, trial: Trial, previous: Report) -> str | None:
        gaps = trial.gaps[: len(self._distances)]
        if len(gaps) > 1:
            self._error = self._estimate(gaps, trial.stiffness, self._orders.order)
        else:  # With one level there is nothing to extrapolate, so the whole first step counts as error.
            self._error = gaps[0] if self._dt > self._dt_min else min(gaps[0], 1.0)
        if not self._error <= 1:
            return TOO_INACCURATE
        if self._guard_energy and trial.energy > previous.energy + trial.energy_noise:
            return ENERGY_ROSE
        self._plan_next(gaps, trial.stiffness)
        return None

    def _estimate(self, gaps: list[float], stiffness: float, order: int) -> float:
        """The error of a step of some order: BDF's own, and that of taking the forces at φ̄.

        The first counts half, as the implicit solve damps it in the stiff modes. The second matters most in slow
        motion, where the forces nearly cancel A φ, so that their error is about A (φ − φ̄). Without it, a step so
        long that the stabiliser froze the field would look accurate.
        """
        h = implicit_step(self._distances, order)
        return h * (0.5 * gaps[order] / self._distances[order] + stiffness * gaps[order - 1])

    def _plan_next(self, gaps: list[float], stiffness: float) -> None:
        """A PI controller, which follows the error's trend and so is seldom rejected."""

        def growth_at(order: int) -> float:
            return (_AIM / max(self._estimate(gaps, stiffness, order), _NEGLIGIBLE)) ** (1 / (order + 1))

        order, error = self._orders.order, max(self._error, _NEGLIGIBLE)
        self._orders.after_step(self._dt, gaps, growth_at)
        if self._orders.order == order:
            growth = ((_AIM / error) ** 0.6 * (self._last_error / _AIM) ** 0.2) ** (1 / (order + 1))
        else:
            growth, error = growth_at(self._orders.order), _AIM
        most = 1.0 if self._tries else _MOST_GROWTH[self._orders.order]
        self._dt, self._last_error, self._tries = self._bounded(self._dt * min(growth, most)), error, 0

    def retry(self, formula: Formula, reason: str) -> bool:
        self._tries += 1
        order, shortest = self._orders.order, self._dt <= self._dt_min
        # At the edge of the energy's domain, steps too short to change a bit would be accepted for ever.
        collapsed = self._dt < self._time * (1e-15 if reason == TOO_INACCURATE else 1e-11)
        if self._tries > _MOST_TRIES or (shortest and order == 1) or collapsed:
            return False
        shrink = 0.5 if reason == ENERGY_ROSE else 0.25
        if reason == TOO_INACCURATE and self._error < math.inf:
            first = len(self._distances) == 1
            shrink = _AIM / self._error if first else max(0.1, (_AIM / self._error) ** (1 / (order + 1)))
        # Order 1 descends for a short enough step, so that is where repeated failures lead.
        if self._tries > 1 or shortest:
            self._orders.change_to(max(1, order - 1))
        self._dt = self._bounded(self._dt * shrink)
        return True
