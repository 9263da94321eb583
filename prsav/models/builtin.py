"""The built-in models. Each is a custom model with its formulas filled in."""

from functools import partial
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, model_validator

from prsav.models.custom import Coupled, Custom, Field, Model
from prsav.models.parsed import Parsed
from prsav.models.reading import Reader
from prsav.settings import (
    Missing,
    NonNegative,
    Number,
    Positive,
    SettingsError,
    checked,
    to_choice,
    to_positive,
    to_table,
)

_DOUBLE_WELL = "epsilon**2/2*grad2(phi) + (phi**2 - 1)**2/4"


def _read_mobility(text: str, ndim: int) -> bool:
    """Check a formula for a mobility, and tell whether it is more than a number."""
    reader = Reader({"phi": None}, ndim)
    reader.parameters["epsilon"] = 1.0
    expression = reader.formula("", text, "mobility", may_be_symbol=True)
    reader.problems.raise_any()
    return bool(expression.free_symbols)


def _to_mobility(value: Any) -> str | float:
    if isinstance(value, str) and _read_mobility(value, ndim=3):
        return value
    return to_positive(value)


def _declare(model: Model, energy: str, dynamics: str, mobility: str = "mobility", linear: str | None = None) -> Custom:
    couplings = {key: getattr(model, key) for key in Coupled.model_fields}
    parameters = model.model_dump(exclude=set(couplings))
    if isinstance(parameters.get(mobility), str):
        mobility = parameters.pop(mobility)
    phi = Field(dynamics=dynamics, mobility=mobility, linear=linear)
    return Custom(energy=energy, fields={"phi": phi}, parameters=parameters, **couplings)


class _BuiltIn(Coupled):
    @model_validator(mode="after")
    def _check(self) -> "_BuiltIn":
        if any(getattr(self, key) for key in Coupled.model_fields):
            self.declaration()
        return self


class _DoubleWell(_BuiltIn):
    epsilon: Positive
    mobility: Annotated[float | str, BeforeValidator(_to_mobility)] = 1.0

    def parsed(self, ndim: int) -> Parsed:
        if isinstance(self.mobility, str):
            checked("mobility", partial(_read_mobility, ndim=ndim), self.mobility)
        return super().parsed(ndim)


class AllenCahn(_DoubleWell):
    """∂φ/∂t = −M (−ε²Δφ + φ³ − φ), with ε = epsilon and M = mobility, a number or a formula in phi."""

    name: ClassVar[str] = "allen-cahn"

    def declaration(self) -> Custom:
        return _declare(self, _DOUBLE_WELL, "nonconserved")


class CahnHilliard(_DoubleWell):
    """∂φ/∂t = ∇·[M ∇(−ε²Δφ + φ³ − φ)], with ε = epsilon and M = mobility, a number or a formula in phi."""

    name: ClassVar[str] = "cahn-hilliard"

    def declaration(self) -> Custom:
        return _declare(self, _DOUBLE_WELL, "conserved")


class Diblock(_BuiltIn):
    """∂φ/∂t = λ [Δ(−ε²Δφ + φ³ − φ) − σ (φ − mean φ)], with ε = epsilon, λ = mobility and σ = sigma."""

    name: ClassVar[str] = "diblock"
    epsilon: Positive
    mobility: Positive = 1.0
    sigma: NonNegative

    def declaration(self) -> Custom:
        return _declare(self, _DOUBLE_WELL, "conserved", linear="sigma/k2")


class MBE(_BuiltIn):
    """Thin-film growth with slope selection: ∂φ/∂t = −λ [ε²Δ²φ − ∇·((|∇φ|² − 1)∇φ)].

    Here ε = epsilon and λ = mobility.
    """

    name: ClassVar[str] = "mbe"
    epsilon: Positive
    mobility: Positive = 1.0

    def declaration(self) -> Custom:
        return _declare(self, "epsilon**2/2*lap(phi)**2 + (grad2(phi) - 1)**2/4", "nonconserved")


class PFC(_BuiltIn):
    """The phase-field crystal: ∂φ/∂t = λ Δ[(a₀ + Δ)²φ + φ³ − b₀φ], with λ = mobility."""

    name: ClassVar[str] = "pfc"
    a0: Number = 1.0
    b0: Number
    mobility: Positive = 1.0

    def declaration(self) -> Custom:
        return _declare(self, "(a0*phi + lap(phi))**2/2 + phi**4/4 - b0*phi**2/2", "conserved")


class Heat(_BuiltIn):
    """∂φ/∂t = D Δφ, with D = diffusivity."""

    name: ClassVar[str] = "heat"
    diffusivity: Positive = 1.0

    def declaration(self) -> Custom:
        return _declare(self, "diffusivity/2*grad2(phi)", "nonconserved", mobility="1")


#: Every model, by its name in a case file.
MODELS: dict[str, type[Model]] = {
    model.name: model for model in (AllenCahn, CahnHilliard, MBE, PFC, Diblock, Heat, Custom)
}


def model_of(table: Any) -> Model:
    if isinstance(table, Model):
        return table
    values = to_table(table)
    if "name" not in values:
        raise SettingsError([("name", Missing(f"is missing; use one of: {', '.join(MODELS)}"))])
    return MODELS[checked("name", lambda name: to_choice(name, MODELS), values.pop("name"))](**values)
