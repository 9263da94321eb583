"""A controller proposes each step, and accepts it or not. This one keeps a fixed step."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from prsav.schemes.formulas import Depth, Formula, backward_differences, crank_nicolson
from prsav.schemes.method import Method
from prsav.schemes.relaxation import least_xi
from prsav.schemes.report import Report
from prsav.schemes.solver import Trial


class Controller(ABC):
    """A history is the reports of the levels in memory, newest first."""

    depth: Depth

    @abstractmethod
    def propose(self, history: Sequence[Report]) -> Formula: ...

    @abstractmethod
    def time_after(self, report: Report, formula: Formula) -> float: ...

    @abstractmethod
    def sure_to_follow(self) -> Formula | None:
        """The step after the one proposed, if that cannot be rejected."""

    @abstractmethod
    def judge(self, trial: Trial, formula: Formula, history: Sequence[Report], scales: Sequence[float]) -> str | None:
        """Why a finite trial is rejected, or None to accept it. Errors count relative to the fields' scales."""

    @abstractmethod
    def retry(self, formula: Formula, reason: str) -> bool:
        """Prepare another try after a rejection or a failure. False if there is none left."""

    @abstractmethod
    def xi(self, solved: list[float], trial: Trial, formula: Formula, previous: Report) -> float:
        """ξ₀: how much of the solved q̃ stays in q."""

    @abstractmethod
    def nearest_time(self, time: float) -> float:
        """The time at which output asked for at some time is given."""

    def state(self) -> dict[str, Any]:
        """What it remembers between steps."""
        return {}

    def restore(self, state: dict[str, Any]) -> None:  # noqa: B027 - nothing is remembered by default
        """Take up a `state`."""


class FixedSteps(Controller):
    """The paper's schemes. BDF2 starts with a Crank-Nicolson step."""

    def __init__(self, method: Method) -> None:
        assert method.steps.dt is not None
        self._dt, self._eta, self._relaxed = method.steps.dt, method.scheme.eta, method.relaxed
        self._first = crank_nicolson(self._dt, first=True)
        if method.family == "cn":
            self.depth = Depth(base=1, extrapolation=2, looks_ahead=True)
            self._later = crank_nicolson(self._dt, first=False)
        else:
            self.depth = Depth(base=2, extrapolation=2, leading_energy=True, looks_ahead=True)
            self._later = backward_differences([self._dt, 2 * self._dt], order=2)
            self._later.gaps = ()

    def propose(self, history: Sequence[Report]) -> Formula:
        return self._later if history[0].step else self._first

    def time_after(self, report: Report, formula: Formula) -> float:
        return (report.step + 1) * self._dt

    def sure_to_follow(self) -> Formula:
        return self._later

    def judge(self, trial: Trial, formula: Formula, history: Sequence[Report], scales: Sequence[float]) -> None:
        return None

    def retry(self, formula: Formula, reason: str) -> bool:
        return False

    def xi(self, solved: list[float], trial: Trial, formula: Formula, previous: Report) -> float:
        if not self._relaxed:
            return 1.0
        budget = self._dt * self._eta * trial.dissipation
        return least_xi(solved, trial.exact, budget, previous.q if formula.base else None)

    def nearest_time(self, time: float) -> float:
        steps = time / self._dt + 0.5
        return int(steps) * self._dt if steps < 1e18 else time
