"""A model as the schemes need it: E = ½ (φ, A φ) + Σ Q_i², less constants, with A = L + S."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import sympy

from prsav.expressions.functions import less, where
from prsav.expressions.limits import with_removable_poles_filled, with_vanishing_products
from prsav.expressions.variables import K2, ODD_WAVENUMBERS, WAVENUMBERS
from prsav.models.channels import Channel, channels_of
from prsav.models.custom import Model
from prsav.models.quadratic import split_off_linear
from prsav.models.reading import ParsedPenalty
from prsav.settings import SettingsError, checked


@dataclass(frozen=True)
class Stabiliser:
    """γ/2 times the squares of some channels, moved from one density into A."""

    density: int
    #: The channels of one field and one order.
    channels: tuple[Channel, ...]

    @cached_property
    def field(self) -> str:
        return self.channels[0].field

    @cached_property
    def order(self) -> int:
        return self.channels[0].order

    @cached_property
    def label(self) -> str:
        """What γ multiplies, as a user writes it."""
        return (self.field, f"grad2({self.field})", f"lap({self.field})")[self.order]

    @cached_property
    def gamma(self) -> sympy.Symbol:
        return sympy.Symbol(f"gamma[{self.density}][{self.label}]")

    @cached_property
    def beyond_gamma(self) -> sympy.Symbol:
        return sympy.Symbol(f"beyond {self.gamma}")

    @property
    def squares(self) -> sympy.Expr:
        return sympy.Add(*(channel.symbol**2 for channel in self.channels))

    @property
    def shape(self) -> sympy.Expr:
        """Its Fourier symbol over γ."""
        slopes = [ODD_WAVENUMBERS[channel.axis] ** 2 for channel in self.channels if channel.axis is not None]
        return sympy.Add(*slopes) if slopes else K2**self.order


@dataclass(frozen=True)
class Auxiliary:
    """What one auxiliary variable stands for: a density F, or a penalty on the integral of one."""

    density: sympy.Expr
    #: The density less its stabilisers.
    integrand: sympy.Expr
    penalty: ParsedPenalty | None = None

    @property
    def penalty_scale(self) -> float:
        """A penalty's Q is this times (∫density − target)."""
        assert self.penalty is not None
        return math.sqrt(self.penalty.weight / 2)


@dataclass(frozen=True)
class Force:
    """One piece of a variational derivative: ∂(integrand)/∂(channel), before the channel's adjoint is applied."""

    auxiliary: int
    channel: Channel
    expression: sympy.Expr


class Split:
    """A model, split for a space whose axes are periodic or not."""

    def __init__(self, model: Model, periodic: Sequence[bool]) -> None:
        declaration, parsed = model.declaration(), checked("model", model.parsed, len(periodic))
        self.periodic, self.declared, self.key_of = tuple(periodic), parsed, model.key_of
        self.fields = list(declaration.fields)
        self.dynamics = {name: field.dynamics for name, field in declaration.fields.items()}
        self.parameters = parsed.parameters
        self.sources = {name: with_removable_poles_filled(f, self.parameters) for name, f in parsed.sources.items()}
        #: M, for the fields whose mobility is not a Fourier symbol.
        self.mobility_matrix = {
            pair: with_removable_poles_filled(entry, self.parameters) for pair, entry in parsed.mobility_matrix.items()
        }
        #: G, or G/i for a reversible field. For one in the matrix it is the G of M = 1.
        self.mobility = {name: _flow(self.dynamics[name], parsed.mobility[name]) for name in self.fields}
        if self.reversible and not periodic[0]:
            raise SettingsError([("grid.boundary", "a reversible field travels along x; make that axis periodic")])

        every_channel = [channel for name in self.fields for channel in channels_of(name, len(periodic))]
        self.linear = {name: parsed.linear.get(name, sympy.S.Zero) for name in self.fields}
        densities = []
        for density in parsed.densities:
            linear, rest = split_off_linear(density, every_channel, self.parameters, periodic)
            self.linear = {name: symbol + linear.get(name, 0) for name, symbol in self.linear.items()}
            densities.append(with_removable_poles_filled(rest, self.parameters))
        self.densities = len(densities)
        self.stabilisers = _stabilisers(densities, every_channel)
        self.auxiliaries = [Auxiliary(density, density - self._share(i)) for i, density in enumerate(densities)]
        for penalty in parsed.penalties:
            density = with_removable_poles_filled(penalty.density, self.parameters)
            self.auxiliaries.append(Auxiliary(density, density, penalty))

        formulas = [*(auxiliary.integrand for auxiliary in self.auxiliaries), *self.mobility_matrix.values()]
        used = set().union(*(formula.free_symbols for formula in formulas))
        self.channels = [channel for channel in every_channel if channel.symbol in used]
        self.forces = [
            Force(i, channel, auxiliary.integrand.diff(channel.symbol))
            for i, auxiliary in enumerate(self.auxiliaries)
            for channel in self.channels
            if channel.symbol in auxiliary.integrand.free_symbols
        ]

    def _share(self, density: int) -> sympy.Expr:
        return sympy.Add(*(each.gamma / 2 * each.squares for each in self.stabilisers if each.density == density))

    def evaluable(self, formula: sympy.Expr, masks_only: bool = False) -> sympy.Expr:
        """A formula that is not to be differentiated again, with its limit in place of 0·∞."""
        constants = frozenset([*self.parameters, *(each.gamma.name for each in self.stabilisers)])
        return with_vanishing_products(formula, constants, masks_only)

    @property
    def reversible(self) -> bool:
        return "reversible" in self.dynamics.values()

    def is_conserved(self, field: str) -> bool:
        return self.dynamics[field] == "conserved"

    def has_varying_mobility(self, field: str) -> bool:
        return (field, field) in self.mobility_matrix

    def orders_in_energy(self, field: str) -> set[int]:
        """Those of the field's channels that the auxiliary variables hold."""
        return {force.channel.order for force in self.forces if force.channel.field == field}

    def moves(self, field: str) -> bool:
        """Whether the energy acts on a field. With no mobility, only a source does."""
        return self.mobility[field].subs({sympy.Symbol(k): v for k, v in self.parameters.items() if not v}) != 0

    def drops_nyquist(self, field: str) -> bool:
        """Whether a field's Nyquist modes are held at zero.

        First derivatives do not see them, so a checkerboard would escape any gradient term in F. The exception is a
        field that F holds through its derivatives alone, and whose L has a higher one, as in thin-film growth.
        Nor would div(M grad μ) move a checkerboard.
        """
        orders = self.orders_in_energy(field)
        if self.has_varying_mobility(field) and self.is_conserved(field):
            return any(self.periodic)
        if 1 not in orders or not any(self.periodic):
            return False
        linear = self.linear[field]
        return 0 in orders or not (linear.is_polynomial(K2) and sympy.degree(linear, K2) >= 2)

    def stabiliser_symbol(self, field: str) -> sympy.Expr:
        """S, in the symbols for γ."""
        return sympy.Add(*(each.gamma * each.shape for each in self.stabilisers if each.field == field))

    @property
    def fluxes(self) -> int:
        """The arrays that varying mobilities take to the points and back."""
        varying = filter(self.has_varying_mobility, self.fields)
        return sum(len(self.periodic) if self.is_conserved(field) else 1 for field in varying)

    @property
    def transforms_per_step(self) -> int:
        return len(self.channels) + len(self.forces) + len(self.sources) + 2 * self.fluxes


def _flow(dynamics: str, mobility: sympy.Expr) -> sympy.Expr:
    if dynamics != "conserved":
        return mobility * (ODD_WAVENUMBERS[0] if dynamics == "reversible" else 1)
    if mobility.is_polynomial(K2, *WAVENUMBERS):
        return mobility * K2
    # A mobility like 1/k2 would cancel the factor that keeps the mean.
    return where(less(0, K2), mobility * K2, 0)


def _stabilisers(densities: list[sympy.Expr], channels: list[Channel]) -> list[Stabiliser]:
    """One for each order of each field in each density, lowest order first. Every field gets at least one."""
    groups: dict[tuple[int, str, int], list[Channel]] = {}
    for i, density in enumerate(densities):
        for channel in channels:
            if channel.symbol in density.free_symbols:
                groups.setdefault((i, channel.field, channel.order), []).append(channel)
    for channel in channels:
        if not any(field == channel.field for _, field, _ in groups):
            groups[0, channel.field, 0] = [channel]
    return [Stabiliser(i, tuple(members)) for (i, _, _), members in groups.items()]
