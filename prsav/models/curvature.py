"""How stiff a density is at a point: a bound on its second derivatives, for each of its stabilisers."""

from collections.abc import Sequence
from functools import lru_cache

import sympy

from prsav.expressions.derivatives import derivative
from prsav.expressions.functions import less, magnitude, maximum, minimum, where
from prsav.expressions.sums import outer_sums, summed
from prsav.models.channels import Channel
from prsav.models.split import Split, Stabiliser

#: The matching stabilisers of the members of a family that is too large to bound pair by pair.
Group = tuple[Stabiliser, ...]
_MOST_IN_PAIRS = 12


def multiplier(auxiliary: int) -> sympy.Symbol:
    """A penalty's weight times (its integral − its target). It is the factor of its density in the force."""
    return sympy.Symbol(f"multiplier {auxiliary}")


def least_linear(stabiliser: Stabiliser) -> sympy.Symbol:
    """The least value of L over the modes that can change, expressed as a γ."""
    return sympy.Symbol(f"least linear {stabiliser.label}")


class Curvature:
    """Formulas in the channels, by stabiliser.

    Attributes:
        own: the largest eigenvalue of the density's Hessian in the stabiliser's own channels.
        bound: that, and what its coupling to other stabilisers adds. With γ = bound, F − S is concave.
    """

    def __init__(self, split: Split, with_penalties: bool) -> None:
        self._split = split
        self.densities = [auxiliary.density for auxiliary in split.auxiliaries[: split.densities]]
        for i, penalty in enumerate(split.auxiliaries[split.densities :] if with_penalties else (), split.densities):
            self.densities[0] += multiplier(i) * penalty.density
        self._slopes = {
            (each.density, channel): derivative(self.densities[each.density], channel.symbol)
            for each in split.stabilisers
            for channel in each.channels
        }
        self.own = {each: _largest_eigenvalue(self._block(each, each)) for each in split.stabilisers}
        self._stiffness = {each: magnitude(own) + least_linear(each) for each, own in self.own.items()}
        self._groups = _groups(split)
        self._group_of = {each: group for group in self._groups for each in group}
        self._pulls_in: dict[tuple[summed, Group], dict[Stabiliser, sympy.Expr]] = {}
        self._mean_stiffness = {group: summed(*map(self._stiffness.get, group)) / len(group) for group in self._groups}
        self.bound = {each: self.own[each] + self._coupling(each) for each in split.stabilisers}

    def slope(self, density: int, channel: Channel) -> sympy.Expr:
        return self._slopes[density, channel]

    def _block(self, rows: Stabiliser, columns: Stabiliser) -> list[list[sympy.Expr]]:
        def entry(*channels: Channel) -> sympy.Expr:
            first, second = sorted(channels, key=lambda channel: channel.symbol.name)  # so that both share one formula
            return derivative(self.slope(rows.density, first), second.symbol)

        return [[entry(a, b) for b in columns.channels] for a in rows.channels]

    def _coupling(self, stabiliser: Stabiliser) -> sympy.Expr:
        """Gershgorin's radius. Each stabiliser is scaled by its stiffness, or its group's, so no unit matters."""
        shares, within = [], sympy.S.Zero
        stiffness = self._mean_stiffness.get(self._group_of.get(stabiliser, ()), self._stiffness[stabiliser])
        for other in self._split.stabilisers:
            if other not in self._group_of and self._interact(stabiliser, other):
                squares = sympy.Add(*(entry**2 for row in self._block(stabiliser, other) for entry in row))
                shares.append(_correlation(squares, stiffness * self._stiffness[other]))
        for group in self._groups:
            if stabiliser in group:  # its members have the same units
                within = self._row_sum(stabiliser, group)
            elif group[0].density == stabiliser.density:
                squares = self._row_sum(stabiliser, group) ** 2
                shares.append(_correlation(squares, stiffness * self._mean_stiffness[group], most=len(group)))
        return stiffness * sympy.Add(*shares) + within

    def _interact(self, stabiliser: Stabiliser, other: Stabiliser) -> bool:
        # A field's first derivative is out of phase with the field and its Laplacian.
        out_of_phase = other.field == stabiliser.field and abs(other.order - stabiliser.order) != 2
        return other.density == stabiliser.density and not out_of_phase and self._split.moves(other.field)

    def _row_sum(self, stabiliser: Stabiliser, group: Group) -> sympy.Expr:
        """A bound on Σ |∂²F/∂a ∂b|, over its channels a and those of the other members b, by way of the sums in F."""
        terms = []
        for channel in stabiliser.channels:
            slope = self.slope(stabiliser.density, channel)
            stand_ins = {node: sympy.Dummy() for node in outer_sums(slope)}
            slope, back = slope.xreplace(stand_ins), {symbol: node for node, symbol in stand_ins.items()}
            for node, symbol in stand_ins.items():
                if (node, group) not in self._pulls_in:
                    self._pulls_in[node, group] = _pulls(node, group)
                pulls = self._pulls_in[node, group]
                own = sympy.Add(*(pull for each, pull in pulls.items() if each.field == stabiliser.field))
                terms.append(magnitude(derivative(slope, symbol).xreplace(back)) * (summed(*pulls.values()) - own))
            direct = _pulls(slope, [each for each in group if each.field != stabiliser.field])
            terms.append(summed(*(pull.xreplace(back) for pull in direct.values())))
        return sympy.Add(*terms)


def _groups(split: Split) -> list[Group]:
    found: dict[tuple[int, str, int], list[Stabiliser]] = {}
    for each in split.stabilisers:
        family = split.families.family.get(each.field)
        if family and len(split.families.members[family]) > _MOST_IN_PAIRS and split.moves(each.field):
            found.setdefault((each.density, family, each.order), []).append(each)
    return list(map(tuple, found.values()))


def _pulls(formula: sympy.Expr, stabilisers: Sequence[Stabiliser]) -> dict[Stabiliser, sympy.Expr]:
    """Σ |∂formula/∂b| over the channels b of each."""
    symbols = formula.free_symbols
    held = {each: [c.symbol for c in each.channels if c.symbol in symbols] for each in stabilisers}
    return {each: sympy.Add(*(magnitude(derivative(formula, b)) for b in own)) for each, own in held.items() if own}


def _correlation(squares: sympy.Expr, stiffnesses: sympy.Expr, most: int = 1) -> sympy.Expr:
    return sympy.S.Zero if squares == 0 else where(less(0, squares), _root(minimum(squares / stiffnesses, most**2)), 0)


@lru_cache(maxsize=64)
def curvature_of(split: Split, with_penalties: bool) -> Curvature:
    if with_penalties and len(split.auxiliaries) == split.densities:
        return curvature_of(split, False)
    return Curvature(split, with_penalties)


def _root(value: sympy.Expr) -> sympy.Expr:
    return maximum(value, 0) ** sympy.S.Half


def _largest_eigenvalue(matrix: Sequence[Sequence[sympy.Expr]]) -> sympy.Expr:
    """Wolkowicz and Styan's bound, from the eigenvalues' mean and variance. It is exact for an isotropic density."""
    count = len(matrix)
    if count == 1:
        return matrix[0][0]
    mean = sympy.Add(*(row[i] for i, row in enumerate(matrix))) / count
    deviations = [entry - mean * int(i == j) for i, row in enumerate(matrix) for j, entry in enumerate(row)]
    return mean + _root(sympy.Add(*(each**2 for each in deviations)) * (count - 1) / count)
