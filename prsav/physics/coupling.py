"""What a coupling may add to a step of ∂φ/∂t = −G μ + f."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Protocol

import sympy

from prsav.codegen import Value
from prsav.engine import Engine, Level, Modes, Numbers, Points, Ring, Stage, Work
from prsav.expressions.variables import TIME
from prsav.models import Split
from prsav.settings import Problem
from prsav.space import Space

#: The values of t and of the channels, at some points.
Variables = dict[sympy.Expr, Value]
#: A field's root mean square, by its name.
SizeOf = Callable[[str], Value]


class FieldTerms(Protocol):
    """Those of one field in the step's equations, on some modes."""

    @property
    def extrapolated_hat(self) -> Value:
        """φ̄."""

    @property
    def potential_hat(self) -> Value:
        """μ̄, which is δE/δφ at φ̄."""

    @property
    def rate_hat(self) -> Value:
        """(u − φ*)/h, for a field of an earlier wave."""

    @property
    def a(self) -> Value:
        """A."""

    @property
    def hg(self) -> Value:
        """h G₀."""


class Stepping(Protocol):
    """What the step in progress offers a coupling."""

    @property
    def measures_error(self) -> bool: ...

    def extrapolated(self, points: Points, formulas: Iterable[sympy.Expr]) -> Variables:
        """What some formulas need, at φ̄ and at the step's time."""

    def new_level(self, points: Points, formulas: Iterable[sympy.Expr]) -> Variables:
        """The same at the level that has just been written."""

    def newest_level(self, points: Points, formulas: Iterable[sympy.Expr]) -> Variables:
        """The channels at the level that the step starts from."""

    def responses_ahead(self, points: Points) -> list[Value]:
        """The responses of the earlier levels, extrapolated to that level."""

    def std(self, numbers: Numbers, field: str) -> Value:
        """The standard deviation at the newest level."""

    def terms(self, modes: Modes, field: str) -> FieldTerms: ...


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

    def before_step(self, engine: Engine, space: Space, seed: int, step: int) -> None:  # noqa: B027
        """Fill its buffers from Python, for the step after some number of steps."""

    def stages(self, step: Stepping, wave: int) -> list[Stage]:
        """They run before the solve of a wave of fields. Only a field whose source holds a rate is past wave 0."""
        return []

    def level_stages(self, step: Stepping, responses: Ring) -> list[Stage]:
        """They run once a new level is at the points, and write its responses."""
        return []

    def source_hat(self, step: Stepping, modes: Modes, field: str, h: Value) -> Value | None:
        """h times its part of f."""
        return None

    def decay(self, step: Stepping, modes: Modes, field: str) -> Value | None:
        """The real part of a symbol P that stands for the stiffness of its f. The step adds −P (u − φ̄)."""
        return None

    def frequency(self, modes: Modes, field: str) -> Value | None:
        """The imaginary part."""
        return None

    def flow_hat(self, modes: Modes, field: str, h: Value) -> Value | None:
        """Its part of h G(φ̄) μ̄, which must be symmetric and non-negative."""
        return None

    def mobility_key(self, field: str) -> str | None:
        """If that part replaces the field's Fourier symbol, the maximum that multiplies the symbol in G₀."""
        return None

    def added_mobility(self, step: Stepping, modes: Modes, field: str) -> Value | None:
        """If it adds to the symbol, what stands for it in G₀."""
        return None

    def greatest_added_mobility(self, field: str, std: float, wavenumber: float) -> float:
        """About the most that this is, for a field of some standard deviation."""
        return 0.0

    def source_rounding(self, numbers: Numbers, field: str, h: Value, size_of: SizeOf) -> Value | None:
        """The size of the terms that it adds to the field in a step. Their rounding is no error."""
        return None

    def survey(self, points: Points, variables: Variables) -> None:  # noqa: B027
        """Keep its maxima for a level, outside a step."""

    def least_share(self, engine: Engine) -> float:
        """After a survey, a share of G₀ below which G does not fall."""
        return 1.0

    def fastest_rate(self, engine: Engine, wavenumber: float) -> float:
        """After a survey, about how fast it can change a mode of the highest wavenumber."""
        return 0.0

    def terms_in_time(self) -> list[tuple[str | None, sympy.Expr]]:
        """Formulas in t and position whose features no step may skip, each with any field that it drives."""
        return []

    def objection(self, engine: Engine) -> str | None:
        """Why the step that has just been tried cannot be taken, although a shorter one might."""
        return None

    def inertia(self, engine: Engine, field: str, h: float) -> float:
        """After a fixed step, by how many steps the field lags where P exceeds its true rate of decay."""
        return 0.0

    def fault(self, engine: Engine, space: Space, channels: Level, time: float) -> Problem | None:
        """What makes the model meaningless at a level that has just been written or surveyed. Collective."""
        return None


def parts_in_time(split: Split, *formulas: sympy.Expr) -> list[sympy.Expr]:
    """The largest parts that hold t but no field."""
    found = []
    for formula in (formula for formula in formulas if formula.has(TIME)):
        if not split.varies_with_fields(formula):
            found.append(formula)
            continue
        parts = list(formula.args)
        if formula.is_Add or formula.is_Mul:
            bound = list(filter(split.varies_with_fields, parts))
            parts = [formula.func(*(part for part in parts if part not in bound)), *bound]
        found += parts_in_time(split, *parts)
    return list(dict.fromkeys(found))
