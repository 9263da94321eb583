"""A controller proposes each step, and accepts it or not. This one keeps a fixed step."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from prsav.models import Split
from prsav.schemes.formulas import Depth, Formula, backward_differences, crank_nicolson
from prsav.schemes.method import Method
from prsav.schemes.records import Trial
from prsav.schemes.report import Report

#: Where a step should end, given the times of the levels that it uses, the end that it wants, and its least length.
EndOfStep = Callable[[Sequence[float], float, float], float]


class Controller(ABC):
    """A history is the reports of the levels in memory, newest first."""

    #: Those of its steps, the deepest last. A step takes the first that has enough levels in its base state.
    depths: tuple[Depth, ...]
    #: ξ₀, which is how much of the solved q̃ stays in q. None means the least that the energy law allows.
    fixed_xi: float | None
    #: A rate at which some mode is sure to be growing, or 0.
    growth_rate = 0.0
    #: The least share of the implicit G₀ that the true G makes up.
    least_share = 1.0

    @property
    def depth(self) -> Depth:
        return self.depths[-1]

    @abstractmethod
    def propose(self, history: Sequence[Report]) -> Formula: ...

    @abstractmethod
    def time_after(self, report: Report, formula: Formula) -> float: ...

    @abstractmethod
    def sure_to_follow(self) -> Formula | None:
        """The step after the one proposed, if that cannot be rejected."""

    @abstractmethod
    def judge(self, trial: Trial, previous: Report) -> str | None:
        """Why a finite trial is rejected, or None to accept it."""

    @abstractmethod
    def retry(self, formula: Formula, reason: str) -> bool:
        """Prepare another try after a rejection or a failure. False if there is none left."""

    @abstractmethod
    def nearest_time(self, time: float) -> float:
        """The time at which output asked for at some time is given."""

    def begin(self, fastest_rate: float) -> None:  # noqa: B027 - a fixed step is known already
        """Choose the first step, given a bound on the rate of any mode."""

    def allow_for(self, rate: float) -> None:  # noqa: B027
        """Take note of a rate that may be faster than any known so far. It shortens what counts as an instant."""

    def is_instant(self, time: float, dt: float) -> bool:
        """Whether a step from some time is too short for its error to matter."""
        return False

    def note_sliding(self, share_not_sliding: float) -> None:  # noqa: B027
        """Take note of how much of the last step's motion was not a mere shift of the whole pattern."""

    def look_ahead(self, history: Sequence[Report], end_of_step: EndOfStep) -> None:  # noqa: B027
        """Before a step is proposed, let the sources shorten it."""

    def start_afresh(self, time: float) -> None:  # noqa: B027
        """Go on from the newest level alone, with a very short step, because a source may have jumped."""

    def state(self) -> dict[str, Any]:
        """What it remembers between steps."""
        return {}

    def restore(self, state: dict[str, Any]) -> None:  # noqa: B027 - nothing is remembered by default
        """Take up a `state`."""


class FixedSteps(Controller):
    """The paper's schemes. BDF2 starts with a Crank-Nicolson step."""

    def __init__(self, method: Method, split: Split) -> None:
        assert method.steps.dt is not None
        self._dt, self.fixed_xi = method.steps.dt, 0.0 if split.drives.is_open else None if method.relaxed else 1.0
        self._first = crank_nicolson(self._dt, first=True)
        rereads = len(split.fields) > 1 and bool(split.source_terms.stiffness)
        depth = Depth(base=1, extrapolation=2, looks_ahead=True, rereads=rereads)
        if method.family == "bdf2":
            self.depths = tuple(replace(depth, base=base, leading_energy=not split.drives.is_open) for base in (1, 2))
            self._later = replace(backward_differences([self._dt, 2 * self._dt], order=2), gaps=())
        elif method.family == "noise":  # extrapolating the forces would give the wrong temperature
            self.depths = (depth,)
            self._first = self._later = replace(self._first, order=1)
        else:
            self.depths, self._later = (depth,), crank_nicolson(self._dt, first=False)

    def propose(self, history: Sequence[Report]) -> Formula:
        return self._later if len(history) > 1 else self._first

    def time_after(self, report: Report, formula: Formula) -> float:
        return (report.step + 1) * self._dt

    def sure_to_follow(self) -> Formula:
        return self._later

    def judge(self, trial: Trial, previous: Report) -> None:
        return None

    def retry(self, formula: Formula, reason: str) -> bool:
        return False

    def nearest_time(self, time: float) -> float:
        steps = time / self._dt + 0.5
        return int(steps) * self._dt if steps < 1e18 else time
