"""How stiff a density is at a point: a bound on its second derivatives, for each of its stabilisers."""

from collections.abc import Sequence
from functools import lru_cache

import sympy

from prsav.expressions.functions import less, magnitude, maximum, minimum, where
from prsav.models.channels import Channel
from prsav.models.split import Split, Stabiliser


def multiplier(auxiliary: int) -> sympy.Symbol:
    """A penalty's weight times its miss. It is the factor of its density in the force."""
    return sympy.Symbol(f"multiplier {auxiliary}")


def least_linear(stabiliser: Stabiliser) -> sympy.Symbol:
    """The γ that L is worth in every mode that moves."""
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
            (each.density, channel): self.densities[each.density].diff(channel.symbol)
            for each in split.stabilisers
            for channel in each.channels
        }
        self.own = {each: _largest_eigenvalue(self._block(each, each)) for each in split.stabilisers}
        self.bound = {each: self.own[each] + self._coupling(each) for each in split.stabilisers}

    def slope(self, density: int, channel: Channel) -> sympy.Expr:
        return self._slopes[density, channel]

    def _block(self, rows: Stabiliser, columns: Stabiliser) -> list[list[sympy.Expr]]:
        def entry(*channels: Channel) -> sympy.Expr:
            first, second = sorted(channels, key=lambda channel: channel.symbol.name)  # so that both share one formula
            return self.slope(rows.density, first).diff(second.symbol)

        return [[entry(a, b) for b in columns.channels] for a in rows.channels]

    def _coupling(self, stabiliser: Stabiliser) -> sympy.Expr:
        """Gershgorin's radius. Each stabiliser is scaled by its own stiffness, so that no unit matters."""
        shares = []
        for other in self._split.stabilisers:
            # A field's first derivative is out of phase with the field and its Laplacian.
            out_of_phase = other.field == stabiliser.field and abs(other.order - stabiliser.order) != 2
            if other.density != stabiliser.density or out_of_phase or not self._split.moves(other.field):
                continue
            squares = sympy.Add(*(entry**2 for row in self._block(stabiliser, other) for entry in row))
            if squares != 0:
                correlation = squares / (self._stiffness(stabiliser) * self._stiffness(other))
                shares.append(where(less(0, squares), _root(minimum(correlation, 1)), 0))
        return self._stiffness(stabiliser) * sympy.Add(*shares)

    def _stiffness(self, stabiliser: Stabiliser) -> sympy.Expr:
        return magnitude(self.own[stabiliser]) + least_linear(stabiliser)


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
