"""The built-in models. Each is a declaration that takes the same road as a user's own."""

from typing import ClassVar

from prsav.models.custom import Custom, Field, Model
from prsav.settings import NonNegative, Number, Positive

_DOUBLE_WELL = "epsilon**2/2*grad2(phi) + (phi**2 - 1)**2/4"


def _declare(model: Model, energy: str, dynamics: str, mobility: str = "mobility", linear: str | None = None) -> Custom:
    phi = Field(dynamics=dynamics, mobility=mobility, linear=linear)
    return Custom(energy=energy, fields={"phi": phi}, parameters=model.model_dump())


class AllenCahn(Model):
    """∂φ/∂t = −λ (−ε²Δφ + φ³ − φ), with ε = epsilon and λ = mobility."""

    name: ClassVar[str] = "allen-cahn"
    epsilon: Positive
    mobility: Positive = 1.0

    def declaration(self) -> Custom:
        return _declare(self, _DOUBLE_WELL, "nonconserved")


class CahnHilliard(Model):
    """∂φ/∂t = λ Δ(−ε²Δφ + φ³ − φ), with ε = epsilon and λ = mobility."""

    name: ClassVar[str] = "cahn-hilliard"
    epsilon: Positive
    mobility: Positive = 1.0

    def declaration(self) -> Custom:
        return _declare(self, _DOUBLE_WELL, "conserved")


class Diblock(Model):
    """∂φ/∂t = λ [Δ(−ε²Δφ + φ³ − φ) − σ (φ − mean φ)], with ε = epsilon, λ = mobility and σ = sigma."""

    name: ClassVar[str] = "diblock"
    epsilon: Positive
    mobility: Positive = 1.0
    sigma: NonNegative

    def declaration(self) -> Custom:
        return _declare(self, _DOUBLE_WELL, "conserved", linear="sigma/k2")


class MBE(Model):
    """Thin-film growth with slope selection: ∂φ/∂t = −λ [ε²Δ²φ − ∇·((|∇φ|² − 1)∇φ)].

    Here ε = epsilon and λ = mobility.
    """

    name: ClassVar[str] = "mbe"
    epsilon: Positive
    mobility: Positive = 1.0

    def declaration(self) -> Custom:
        return _declare(self, "epsilon**2/2*lap(phi)**2 + (grad2(phi) - 1)**2/4", "nonconserved")


class PFC(Model):
    """The phase-field crystal: ∂φ/∂t = λ Δ[(a₀ + Δ)²φ + φ³ − b₀φ], with λ = mobility."""

    name: ClassVar[str] = "pfc"
    a0: Number = 1.0
    b0: Number
    mobility: Positive = 1.0

    def declaration(self) -> Custom:
        return _declare(self, "(a0*phi + lap(phi))**2/2 + phi**4/4 - b0*phi**2/2", "conserved")


class Heat(Model):
    """∂φ/∂t = D Δφ, with D = diffusivity."""

    name: ClassVar[str] = "heat"
    diffusivity: Positive = 1.0

    def declaration(self) -> Custom:
        return _declare(self, "diffusivity/2*grad2(phi)", "nonconserved", mobility="1")


#: Every model, by its name in a case file.
MODELS: dict[str, type[Model]] = {
    model.name: model for model in (AllenCahn, CahnHilliard, MBE, PFC, Diblock, Heat, Custom)
}
