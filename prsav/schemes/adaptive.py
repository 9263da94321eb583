"""The controller of rsav-adaptive: variable step and variable order, with a guard on the true energy."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from prsav.models import Split
from prsav.schemes.controller import Controller, EndOfStep
from prsav.schemes.estimate import Estimate, Kind
from prsav.schemes.formulas import Depth, Formula, backward_differences
from prsav.schemes.method import Method
from prsav.schemes.orders import STABLE_ORDER, Burst, Orders
from prsav.schemes.records import Trial
from prsav.schemes.report import Report
from prsav.schemes.slow_motion import Shares, SlowMotion, shares_for_decay

TOO_INACCURATE, ENERGY_ROSE = "error", "energy"

# Steps aim this far below the tolerance, so that few are rejected.
_AIM = 0.4
# BDF on uneven steps is stable only while they grow slowly, the more so the higher its order.
_MOST_GROWTH = (math.nan, 5.0, 2.0, 1.5, 1.25, 1.12)
_MOST_TRIES = 60
_NEGLIGIBLE = 1e-10
# At time 0, nothing else keeps a step from shrinking until it underflows.
_SHORTEST = 1e-250
# Beyond this δt κ, orders above 2 excite more oscillation than their longer steps are worth.
_STIFFEST_BURST = 10.0
# Where G is below half of G₀, order 3 has a parasitic mode that is too slow to tell from the solution.
_LEAST_SHARE = 0.6
# The relative error allowed in an unstable mode that is still too small to measure, as it grows by a factor of e.
_UNSEEN_SHARE = 0.003


class AdaptiveSteps(Controller):
    fixed_xi = 0.0

    def __init__(self, method: Method, split: Split) -> None:
        self._guard_energy, self._tolerance, self._split = not split.drives.reasons, method.tolerance, split
        self._kinds = [Kind.of(split, field) for field in split.fields]
        self._dt_min, self._dt_max = method.steps.dt_min or 0.0, method.steps.dt_max or 1e290
        # Each depth has kernels to compile, so one serves orders 1 and 2, and another the rest.
        orders = sorted({min(STABLE_ORDER, method.max_order), method.max_order})
        self.depths = tuple(Depth(order, order, gaps=min(order + 1, method.max_order) + 1) for order in orders)
        self._dt, self._last_error, self._orders = math.nan, _AIM, Orders(method.max_order)
        self._first_dt = math.inf
        self._slow = SlowMotion()
        # These concern the step being tried, so a checkpoint has no need of them.
        self._tries, self._time, self._error = 0, 0.0, math.nan
        self._exact_end: float | None = None
        self._distances: list[float] = []

    def begin(self, fastest_rate: float) -> None:
        self.allow_for(fastest_rate)
        self._dt = self._bounded(self._first_dt)

    def allow_for(self, rate: float) -> None:
        self._first_dt = min(self._first_dt, 100 * self._tolerance / rate)

    def state(self) -> dict[str, Any]:
        return {
            "dt": self._dt,
            "first_dt": self._first_dt,
            "last_error": self._last_error,
            "slow_motion": asdict(self._slow),
            "orders": asdict(self._orders),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._dt, self._first_dt, self._last_error = state["dt"], state["first_dt"], state["last_error"]
        self._slow = SlowMotion(**state["slow_motion"])
        self._orders = Orders(**state["orders"] | {"bursts": [Burst(**burst) for burst in state["orders"]["bursts"]]})

    def _bounded(self, dt: float) -> float:
        return min(max(dt, self._dt_min), self._dt_max)

    def _instant(self, time: float) -> float:
        """A step too short for its error to matter, but long enough to move the clock."""
        return max(1e-7 * self._first_dt, min(1e-10 * time, self._first_dt), 1e-13 * time)

    def is_instant(self, time: float, dt: float) -> bool:
        return dt <= self._instant(time)

    def note_sliding(self, share_not_sliding: float) -> None:
        self._slow.note_sliding(share_not_sliding)

    def start_afresh(self, time: float) -> None:
        self._orders.change_to(1)
        self._slow = SlowMotion()
        self._dt, self._last_error = self._bounded(self._instant(time)), _AIM

    def look_ahead(self, history: Sequence[Report], end_of_step: EndOfStep) -> None:
        times = [report.time for report in history[: self._orders.order]]
        self._exact_end = end_of_step(times, times[0] + self._dt, self._dt_min)
        self._dt = self._bounded(self._exact_end - times[0]) if self._exact_end < times[0] + self._dt else self._dt

    def propose(self, history: Sequence[Report]) -> Formula:
        self._time, order = history[0].time, self._orders.order
        # Summing the steps keeps digits that differences of the times would lose.
        self._distances = [self._dt]
        for report in history[: min(order + 2, len(history)) - 1]:
            self._distances.append(self._distances[-1] + report.dt)
        return backward_differences(self._distances, order)

    def time_after(self, report: Report, formula: Formula) -> float:
        return self._exact_end or report.time + formula.dt

    def sure_to_follow(self) -> None:
        return None

    def nearest_time(self, time: float) -> float:
        return time

    def judge(self, trial: Trial, previous: Report) -> str | None:
        estimate = Estimate(trial, self._distances, self._kinds, self._slow.is_creeping)
        at_dt_min = self._dt <= self._dt_min
        if any(trial.was_zero) and not at_dt_min and not self.is_instant(self._time, self._dt):
            self._error = math.inf  # a field that was zero has no scale yet, so it must begin with an instant
        elif len(self._distances) > 1:
            self._error = max(estimate.errors(self._orders.order))
        else:  # With one level there is nothing to extrapolate, so the whole step counts as error.
            self._error = estimate.motion
            if at_dt_min or self._dt <= 1e-13 * self._time:
                self._error = min(self._error, 1.0)
        if not self._error <= 1:
            return TOO_INACCURATE
        if self._guard_energy and trial.energy > previous.energy + trial.energy_noise:
            return ENERGY_ROSE
        if len(self._distances) > 1:
            self._slow.after_step(estimate, self._time, self._dt, trial.speed, self._tolerance)
            self._slow.refuse_rest_if_unstable(decaying := shares_for_decay(self._split, trial))
            growth = self._choose_order_and_growth(estimate, decaying)
        else:
            growth = self._growth_by_trend(self._error)
        most = 1.0 if self._tries else _MOST_GROWTH[self._orders.order]
        self._dt, self._tries = self._bounded(self._dt * min(growth, most)), 0
        return None

    def _choose_order_and_growth(self, estimate: Estimate, decaying: list[Shares]) -> float:
        def slow_growth(errors: list[float], order: int) -> float:
            return self._slow.growth(estimate, errors, order, self._time, self._dt, decaying)

        def growth_at(order: int) -> float:
            if order > STABLE_ORDER and self.least_share < _LEAST_SHARE:
                return 0.0
            errors = estimate.errors(order)
            if order > self._orders.order >= STABLE_ORDER:
                stiffness = estimate.stiffness[errors.index(max(errors))]
                if self._dt * stiffness > _STIFFEST_BURST or self._slow.gentle_steps:
                    return 0.0
            accurate = (_AIM / max(*errors, _NEGLIGIBLE)) ** (1 / (order + 1))
            return min(accurate, slow_growth(errors, order), self._following(order))

        order = self._orders.order
        errors = estimate.errors(order)
        if self._slow.is_at_rest:
            self._orders.change_to(1)
        else:
            self._orders.after_step(self._dt, estimate.gaps[errors.index(self._error)], growth_at)
        if self._orders.order != order:
            self._last_error = _AIM
            return max(growth_at(self._orders.order), 0.1)
        slow = self._slow.damped(slow_growth(errors, order), estimate, self._time, self._dt)
        return min(self._growth_by_trend(self._error), slow, self._following(order))

    def _following(self, order: int) -> float:
        """The growth of step that still follows an unstable mode, even one too small as yet to show in the error."""
        return _UNSEEN_SHARE ** (1 / order) / (self.growth_rate * self._dt) if self.growth_rate else math.inf

    def _growth_by_trend(self, error: float) -> float:
        """A PI controller, which follows the error's trend and so is seldom rejected."""
        before, self._last_error = self._last_error, max(error, _NEGLIGIBLE)
        return ((_AIM / self._last_error) ** 0.6 * (before / _AIM) ** 0.2) ** (1 / (self._orders.order + 1))

    def retry(self, formula: Formula, reason: str) -> bool:
        self._tries += 1
        order, shortest = self._orders.order, self._dt <= self._dt_min
        # At the edge of the energy's domain, steps too short to change a bit would be accepted for ever.
        collapsed = self._dt < self._time * (1e-15 if reason == TOO_INACCURATE else 1e-11)
        if self._tries > _MOST_TRIES or (shortest and order == 1) or collapsed:
            return False
        shrink = 0.5 if reason == ENERGY_ROSE else 0.25
        if reason == TOO_INACCURATE and self._error < math.inf:
            if len(self._distances) == 1:
                shrink = max(_AIM / self._error, 0.9e-13 * self._time / self._dt)
            else:
                shrink = max(0.1, (_AIM / self._error) ** (1 / (order + 1)))
        # A short enough step of order 1 always lowers the energy, so repeated failures lower the order.
        if self._tries > 1 or shortest:
            self._orders.change_to(max(1, order - 1))
        self._dt = self._bounded(self._dt * shrink)
        return self._dt > _SHORTEST
