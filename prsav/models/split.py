"""A model as the schemes need it: E = ½ (φ, A φ) + Σ Q_i², less constants, with A = L + S."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import sympy

from prsav.expressions.angles import with_powers_for_angles, with_smooth_directions
from prsav.expressions.derivatives import derivative
from prsav.expressions.functions import less, where
from prsav.expressions.limits import LIMITED_DOMAINS, with_removable_poles_filled, with_vanishing_products
from prsav.expressions.variables import K2, ODD_WAVENUMBERS, WAVENUMBERS
from prsav.models.channels import Channel, channels_of
from prsav.models.combinations import is_noisy
from prsav.models.custom import Model
from prsav.models.drives import Drives
from prsav.models.elasticity import ElasticSplit
from prsav.models.parsed import ParsedPenalty
from prsav.models.quadratic import split_off_linear
from prsav.models.sources import SourceTerms
from prsav.models.velocity import velocity_faults
from prsav.models.walls import Extent, wall_density
from prsav.settings import checked, fault_in


@dataclass(frozen=True)
class Stabiliser:
    """γ/2 times the squares of some channels, moved from one density into A."""

    density: int
    #: The channels of one field and one order.
    channels: tuple[Channel, ...]

    def __hash__(self) -> int:
        return hash((self.density, self.label))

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
    forcing: sympy.Expr
    penalty: ParsedPenalty | None = None
    #: The energy that the responses store. It adds no force.
    stored: sympy.Expr = sympy.S.Zero

    @cached_property
    def integrand(self) -> sympy.Expr:
        return self.forcing + self.stored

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
    """A model, split for a space whose axes are periodic or not. Only walls and an imposed flow need the box."""

    def __init__(self, model: Model, periodic: Sequence[bool], box: Sequence[Extent] | None = None) -> None:
        parsed = checked("model", model.parsed, len(periodic))
        self.periodic, self.declared, self.key_of = tuple(periodic), parsed, model.key_of
        self.fields, self.dynamics, self.families = list(parsed.dynamics), parsed.dynamics, parsed.families
        if self.reversible and not periodic[0]:
            raise fault_in("grid.boundary", "a reversible field travels along x; make that axis periodic")
        self.on_walls, geometry = wall_density(parsed.walls, box, periodic) if box else (sympy.S.Zero, {})
        self.parameters, self.is_noisy = parsed.parameters | geometry, is_noisy(parsed)
        self._every_channel = [channel for name in self.fields for channel in channels_of(name, len(periodic))]

        self.sources, self.drives_flow = self._sources(box), bool(parsed.flow and parsed.flow.is_driven)
        self.source_terms = SourceTerms(self.sources, self.fields, self.parameters, periodic)
        #: M, for the fields whose mobility is not a Fourier symbol.
        self.mobility_matrix = {pair: self.smoothed(entry) for pair, entry in parsed.mobility_matrix.items()}
        #: G, or G/i for a reversible field. For one in the matrix it is the G of M = 1.
        self.mobility = {name: _flow(self.dynamics[name], parsed.mobility[name]) for name in self.fields}

        self.elasticity = ElasticSplit(parsed.elasticity, self.parameters, periodic) if parsed.elasticity else None
        #: Arrays that a coupling solves for at each level. They stand in the energy, and make it least.
        self.responses = self.elasticity.responses if self.elasticity else []
        #: Densities whose integrals are reported, by name.
        self.measured = {"elastic_energy": self.elasticity.density + self.elasticity.stored} if self.elasticity else {}
        symbols = list(map(sympy.Symbol, self.fields))
        #: The fields in which a wall's energy is not linear. Its curvature, over a cell's width, sets their γ.
        self.stiff_at_walls = [u.name for u in symbols if any(w.energy.diff(u).has(*symbols) for w in parsed.walls)]
        self._evaluable: dict[tuple[sympy.Expr, bool], sympy.Expr] = {}
        self._split_energy()
        self._find_channels_and_forces()
        self.drives = Drives(self)

    def _sources(self, box: Sequence[Extent] | None) -> dict[str, sympy.Expr]:
        flow, given = self.declared.flow, self.declared.sources
        if not (flow and flow.velocity and box):
            return given
        for fault in velocity_faults(flow.velocity, self.parameters, box, self.periodic):
            raise fault_in("model.flow.velocity", fault)
        return {f: given.get(f, 0) + flow.advection(f) for f in self.fields} if any(flow.velocity) else given

    def _split_energy(self) -> None:
        self.linear = {name: self.declared.linear.get(name, sympy.S.Zero) for name in self.fields}
        densities = []
        for density in self.declared.densities:
            linear, rest = split_off_linear(density, self._every_channel, self.parameters, self.periodic)
            self.linear = {name: symbol + linear.get(name, 0) for name, symbol in self.linear.items()}
            densities.append(self.smoothed(rest))
        densities[0] += self.smoothed(self.on_walls + (self.elasticity.density if self.elasticity else 0))
        self.densities, gathered = len(densities), self.families.gathered
        self.stabilisers = _stabilisers(densities, [c for c in self._every_channel if not self.is_driven(c.field)])
        self.auxiliaries = [
            Auxiliary(gathered(density), gathered(density - self._share(i))) for i, density in enumerate(densities)
        ]
        if self.elasticity:
            self.auxiliaries[0] = replace(self.auxiliaries[0], stored=self.elasticity.stored)
        for penalty in self.declared.penalties:
            density = self.smoothed(penalty.density)
            self.auxiliaries.append(Auxiliary(density, density, penalty))

    def _find_channels_and_forces(self) -> None:
        formulas = [*(auxiliary.forcing for auxiliary in self.auxiliaries), *self.mobility_matrix.values()]
        formulas += [sympy.Symbol(field) for field in self.fields if self.is_driven(field)]
        used = set().union(*(formula.free_symbols for formula in (*formulas, *self.source_terms.formulas)))
        self.channels = [channel for channel in self._every_channel if channel.symbol in used]
        # The energy does not move a driven field, so its force is seldom needed.
        forced = {
            f for f in self.fields if not self.is_driven(f) or self.drives_flow or f in self.source_terms.potentials
        }
        held = [auxiliary.forcing.free_symbols for auxiliary in self.auxiliaries]
        self.forces = [
            Force(i, channel, derivative(auxiliary.forcing, channel.symbol))
            for i, auxiliary in enumerate(self.auxiliaries)
            for channel in self.channels
            if channel.symbol in held[i] and (auxiliary.penalty or channel.field in forced)
        ]

    def smoothed(self, formula: sympy.Expr) -> sympy.Expr:
        """The same, in a form that can be differentiated where the written one gives 0/0."""
        slopes = [channel.symbol for channel in self._every_channel if channel.order == 1]
        return with_removable_poles_filled(with_smooth_directions(formula, slopes, self.parameters), self.parameters)

    def _share(self, density: int) -> sympy.Expr:
        return sympy.Add(*(each.gamma / 2 * each.squares for each in self.stabilisers if each.density == density))

    def evaluable(self, formula: sympy.Expr, masks_only: bool = False) -> sympy.Expr:
        """A formula that is not to be differentiated again, with its limit in place of 0·∞."""
        if (key := (formula, masks_only)) not in self._evaluable:
            finite = with_vanishing_products(formula, self._constants, masks_only)
            self._evaluable[key] = with_powers_for_angles(finite, self.parameters)
        return self._evaluable[key]

    @cached_property
    def _constants(self) -> frozenset[str]:
        return frozenset([*self.parameters, *(each.gamma.name for each in self.stabilisers)])

    def varies_with_fields(self, formula: sympy.Expr) -> bool:
        """Whether a formula at the points depends on the solution."""
        channels = (channel.symbol for channel in self.channels)
        return formula.has(*channels, *self.responses, *self.source_terms.plan.derived)

    def limits_domain(self, formula: sympy.Expr) -> bool:
        """Whether it holds a field under a logarithm or a root."""
        roots = [power for power in formula.atoms(sympy.Pow) if not power.exp.is_Integer]
        return any(self.varies_with_fields(part.args[0]) for part in (*formula.atoms(*LIMITED_DOMAINS), *roots))

    @cached_property
    def has_limited_domain(self) -> bool:
        return any(self.limits_domain(auxiliary.density) for auxiliary in self.auxiliaries)

    def energy_holds(self, field: str) -> bool:
        channels = [channel.symbol for channel in self.channels if channel.field == field]
        return self.linear[field] != 0 or any(auxiliary.density.has(*channels) for auxiliary in self.auxiliaries)

    @property
    def reversible(self) -> bool:
        return "reversible" in self.dynamics.values()

    def is_conserved(self, field: str) -> bool:
        return self.dynamics[field] == "conserved"

    def is_driven(self, field: str) -> bool:
        return self.dynamics[field] == "driven"

    @property
    def is_all_driven(self) -> bool:
        return all(map(self.is_driven, self.fields))

    @property
    def fields_with_potentials(self) -> list[str]:
        """All but the driven fields that the energy does not hold."""
        return [field for field in self.fields if not self.is_driven(field) or self.energy_holds(field)]

    def keeps_mean(self, field: str) -> bool:
        return self.dynamics[field] != "nonconserved" and self.source_terms.keeps_mean(field)

    def has_varying_mobility(self, field: str) -> bool:
        return (field, field) in self.mobility_matrix

    def has_corrections(self, field: str) -> bool:
        """Whether its G is more than a Fourier symbol."""
        return self.has_varying_mobility(field) or self.drives_flow

    def may_lag(self, field: str) -> bool:
        """Whether the implicit operator may be far stiffer than the true one, which makes the field lag."""
        is_damped = self.dynamics[field] != "reversible" and not self.is_noisy
        return is_damped and (self.has_corrections(field) or field in self.stiff_at_walls)

    def orders_in_energy(self, field: str) -> set[int]:
        """Those of the field's channels that the auxiliary variables hold."""
        return {force.channel.order for force in self.forces if force.channel.field == field}

    def moves(self, field: str) -> bool:
        """Whether the energy acts on a field. With no mobility, only a source does."""
        if self.drives_flow and not self.is_driven(field):
            return True
        return self.mobility[field].subs(self._zeros) != 0

    @cached_property
    def _zeros(self) -> dict[sympy.Symbol, float]:
        return {sympy.Symbol(name): value for name, value in self.parameters.items() if not value}

    def drops_nyquist(self, field: str) -> bool:
        """Whether a field's Nyquist modes are held at zero.

        First derivatives do not see them, so a checkerboard would escape any gradient term in F. The exception is a
        field that F holds through its derivatives alone, and whose L has a higher one, as in thin-film growth.
        Nor would div(M grad μ), div(D grad u) or a flow move a checkerboard.
        """
        orders = self.orders_in_energy(field)
        has_flux = self.has_varying_mobility(field) and self.is_conserved(field)
        if has_flux or self.drives_flow or self.source_terms.has_flux(field):
            return any(self.periodic)
        if 1 not in orders or not any(self.periodic) or self.is_driven(field):
            return False
        return 0 in orders or not self.has_fourth_order(field)

    def has_fourth_order(self, field: str) -> bool:
        """Whether L is of that order, or a higher one."""
        return bool(self.linear[field].is_polynomial(K2) and sympy.degree(self.linear[field], K2) >= 2)

    def stabiliser_symbol(self, field: str) -> sympy.Expr:
        """S, in the symbols for γ."""
        return sympy.Add(*(each.gamma * each.shape for each in self.stabilisers if each.field == field))

    @property
    def noisy_fields(self) -> list[str]:
        return list(filter(self.moves, self.fields)) if self.is_noisy else []


def _flow(dynamics: str, mobility: sympy.Expr) -> sympy.Expr:
    if dynamics == "driven":
        return sympy.S.Zero
    if dynamics != "conserved":
        return mobility * (ODD_WAVENUMBERS[0] if dynamics == "reversible" else 1)
    if mobility.is_polynomial(K2, *WAVENUMBERS):
        return mobility * K2
    # A mobility like 1/k2 would cancel the factor that keeps the mean.
    return where(less(0, K2), mobility * K2, 0)


def _stabilisers(densities: list[sympy.Expr], channels: list[Channel]) -> list[Stabiliser]:
    """One for each order of each field in each density, lowest order first. Each of their fields gets one."""
    groups: dict[tuple[int, str, int], list[Channel]] = {}
    for i, density in enumerate(densities):
        symbols = density.free_symbols
        for channel in channels:
            if channel.symbol in symbols:
                groups.setdefault((i, channel.field, channel.order), []).append(channel)
    for channel in channels:
        if not any(field == channel.field for _, field, _ in groups):
            groups[0, channel.field, 0] = [channel]
    return [Stabiliser(i, tuple(members)) for (i, _, _), members in groups.items()]
