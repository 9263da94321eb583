"""What a coupling may add to a step of ∂φ/∂t = −G μ + f."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Protocol

import sympy

from prsav.codegen import Value
from prsav.engine import Engine, Level, Modes, Numbers, Points, Stage, Work
from prsav.models import Split
from prsav.settings import Problem
from prsav.space import Space

#: The values of t and of the channels, at some points.
Variables = dict[sympy.Expr, Value]


class Stepping(Protocol):
    """What the step in progress offers a coupling."""

    def extrapolated(self, points: Points, formulas: Iterable[sympy.Expr]) -> Variables:
        """What some formulas need, at φ̄ and at the step's time."""

    def extrapolated_hat(self, modes: Modes, field: str) -> Value:
        """φ̄."""

    def potential_hat(self, modes: Modes, field: str) -> Value:
        """μ̄, which is δE/δφ at φ̄."""


class Coupling(ABC):
    """Every part is optional. Those that take values run once, as the step is compiled."""

    def __init__(self, split: Split, work: Work) -> None:
        self.split, self.fields = split, self.fields_in(split)

    @staticmethod
    @abstractmethod
    def fields_in(split: Split) -> list[str]:
        """The fields that it acts on. A model with none pays nothing for it."""

    def with_forces(self, points: Points, variables: Variables, measures_error: bool) -> None:  # noqa: B027
        """Store values at φ̄ in slots that it has claimed, to be transformed along with the forces."""

    def stages(self, step: Stepping) -> list[Stage]:
        """They run between the transform of the forces and the solve."""
        return []

    def source_hat(self, step: Stepping, modes: Modes, field: str, h: Value) -> Value | None:
        """h times its part of f."""
        return None

    def flow_hat(self, modes: Modes, field: str, h: Value) -> Value | None:
        """h G(φ̄) μ̄, if it makes G more than a Fourier symbol. G must be symmetric and non-negative."""
        return None

    def mobility_key(self, field: str) -> str | None:
        """The maximum by which the field's Fourier symbol must be multiplied to bound that G, as G₀."""
        return None

    def source_size(self, numbers: Numbers, field: str) -> Value | None:
        """The root mean square size of the terms in its part of f, whose rounding is no error."""
        return None

    def survey(self, points: Points, variables: Variables) -> None:  # noqa: B027
        """Keep its maxima for a level, outside a step."""

    def least_share(self, engine: Engine) -> float:
        """After a survey, a share of G₀ below which G does not fall."""
        return 1.0

    def terms_in_time(self) -> list[tuple[str | None, sympy.Expr]]:
        """Formulas in t and position whose features no step may stride over, each with any field that it drives."""
        return []

    def fault(self, engine: Engine, space: Space, channels: Level, time: float) -> Problem | None:
        """What makes the model meaningless at a level that has just been written or surveyed. Collective."""
        return None
