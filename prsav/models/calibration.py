"""Choosing a density's stabilisers and its shift from the states that the fields will visit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy

from prsav.expressions import Evaluator
from prsav.models.channels import COORDINATES, K2, WAVENUMBERS
from prsav.models.landscape import Box, Landscape
from prsav.models.split import Split, Stabiliser
from prsav.models.wells import coexisting_wells


@dataclass(frozen=True)
class Spread:
    """The values that one channel, or one coordinate, takes at the start."""

    low: float
    high: float
    mean: float = 0.0
    deviation: float = 0.0

    def rounded(self) -> "Spread":
        """To three digits or so: the choices made from it must not depend on the rank count."""
        size = max(abs(self.low), abs(self.high))
        # The odd constants keep round numbers away from the points where rounding flips.
        unit = 10.0 ** math.floor(math.log10(max(size, 1e-6) * 1.0317) - 3)
        return Spread(*(math.floor(value / unit + 0.4871) * unit for value in vars(self).values()))


def significant(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}") + 0.0


def _positive_part(split: Split, field: str) -> tuple[sympy.Expr, sympy.Expr]:
    """A field's L at its least along the axes, and at k = 0. Either is zero where L is not clearly positive."""
    k, linear = np.append(0, np.geomspace(1e-9, 1e9, 4000)), Evaluator([split.linear[field]])
    lines = []
    for axis in WAVENUMBERS[: len(split.periodic)]:
        modes = {each.name: k * (each == axis) for each in WAVENUMBERS} | {K2.name: k**2}
        lines.append(np.broadcast_to(linear(split.parameters | modes)[0], k.shape))
    at_rest = float(lines[0][0])
    if not 0 < at_rest < math.inf:
        return sympy.S.Zero, sympy.S.Zero
    lowest = float(np.nanmin(lines))
    return sympy.S(lowest if lowest > 1e-3 * at_rest else 0), sympy.S(at_rest)


class DensitySurvey:
    """The wells of the whole energy and the initial fields together say where the fields will go.

    `deficits` gives, for some stabilisers, the γ that A needs to make up for a negative L. Such an L deepens
    the wells as a concave term would.
    """

    def __init__(
        self, split: Split, index: int, spreads: Mapping[str, Spread], deficits: Mapping[Stabiliser, float]
    ) -> None:
        self._split, self._auxiliary = split, split.auxiliaries[index]
        self._stabilisers = [each for each in split.stabilisers if each.density == index]
        whole = sympy.Add(*(auxiliary.density for auxiliary in split.auxiliaries[: split.densities]))
        self._whole = whole - sympy.Add(*(deficit / 2 * each.squares for each, deficit in deficits.items()))
        self._channels = list(dict.fromkeys(channel for each in split.stabilisers for channel in each.channels))
        self._coordinates = [axis for axis in COORDINATES if any(each.density.has(axis) for each in split.auxiliaries)]
        self._variables = [*(channel.symbol for channel in self._channels), *self._coordinates]
        self._is_channel = np.arange(len(self._variables))[:, None] < len(self._channels)
        table = [list(vars(spreads[variable.name].rounded()).values()) for variable in self._variables]
        low, high, self._mean, self._deviation = np.reshape(table, (-1, 4)).T[:, :, None]
        self._initial = Box(low, high)

    def _landscape(self, expression: sympy.Expr, constants: Mapping[str, float] | None = None) -> Landscape:
        return Landscape(expression, self._variables, {**self._split.parameters, **(constants or {})})

    def _starts(self) -> np.ndarray:
        """Within the initial range, and well beyond it, to find the wells on the far side of a barrier."""
        wide = self._initial.widened(1.5 * self._initial.span * self._is_channel)
        return np.hstack([self._initial.sample(), wide.sample(), self._across_the_unit_range()])

    def _across_the_unit_range(self) -> np.ndarray:
        """A fraction under logarithms is defined only here, where the wide starts are few."""
        low, high = (
            np.where(self._is_channel, *ends) for ends in ((1e-3, self._initial.low), (0.999, self._initial.high))
        )
        return Box(low, high).sample()

    def _channels_free(self, low: np.ndarray, high: np.ndarray) -> Box:
        return Box(np.where(self._is_channel, -np.inf, low), np.where(self._is_channel, np.inf, high))

    @cached_property
    def _wells(self) -> np.ndarray:
        """Those that the least stiff modes feel, and those that uniform fields feel."""
        starts = self._starts()
        # A density that varies in space has no one common tangent.
        conserved = [
            row
            for row, channel in enumerate(self._channels)
            if not channel.order and self._split.dynamics[channel.field] == "conserved" and not self._coordinates
        ]
        given = starts, self._initial.span, self._channels_free(starts, starts), self._mean, conserved
        least, uniform = self._whole, self._whole
        for channel in self._channels:
            if not channel.order:
                lowest, at_rest = _positive_part(self._split, channel.field)
                least, uniform = least + lowest / 2 * channel.symbol**2, uniform + at_rest / 2 * channel.symbol**2
        return np.hstack([coexisting_wells(self._landscape(each), *given) for each in dict.fromkeys([least, uniform])])

    def curvatures(self) -> dict[Stabiliser, float]:
        """For each stabiliser, a bound on the density's second derivative in the states that last.

        Those are the wells and the bulk of the initial field. Its extremes soon pass, and a γ made for them
        would cost accuracy for the rest of the run. They count only for a density that is flat elsewhere.
        """
        landscape = self._landscape(self._auxiliary.density)
        bulk = np.clip(self._mean + self._deviation * [-1, 0, 1], self._initial.low, self._initial.high)
        lasting = landscape.hessians(np.hstack([bulk, self._wells if self._wells.size else self._initial.sample()]))
        passing = landscape.hessians(self._initial.sample())
        bounds = {each: (self._bound(lasting, each), self._bound(passing, each)) for each in self._stabilisers}
        return {each: significant(low if low > 1e-6 * high else high, 5) for each, (low, high) in bounds.items()}

    def _bound(self, hessians: np.ndarray, stabiliser: Stabiliser) -> float:
        """Gershgorin's bound, by blocks. A first derivative is out of phase with the other channels."""

        def block(rows: Stabiliser, columns: Stabiliser) -> np.ndarray:
            return hessians[:, self._rows(rows)][:, :, self._rows(columns)]

        own = np.linalg.eigvalsh(block(stabiliser, stabiliser))[:, -1]
        bound = own.copy()
        for other in self._stabilisers:
            coupling = np.sqrt((block(stabiliser, other) ** 2).sum(axis=(1, 2)))
            if other != stabiliser and other.order == stabiliser.order:
                bound += coupling
            elif abs(other.order - stabiliser.order) == 2:
                # A field and a Laplacian differ in units, so each is scaled by its own curvature.
                mean = np.sqrt(np.maximum(own, 0) * np.maximum(block(other, other)[:, 0, 0], 0))
                bound += np.maximum(own, 0) * np.minimum(coupling, mean) / np.where(mean > 0, mean, 1)
        return float(np.max(bound, initial=0.0))

    def _rows(self, stabiliser: Stabiliser) -> Sequence[int]:
        return [self._channels.index(channel) for channel in stabiliser.channels]

    def shift(self, gammas: Mapping[str, float]) -> float:
        """The constant that lifts the integrand's least value to zero.

        Where there is no least value, it is the least over the range that the fields visit, widened by half.
        """
        landscape, span = self._landscape(self._auxiliary.integrand, gammas), self._initial.span
        free = self._channels_free(self._initial.low, self._initial.high)
        minima, bottomless = landscape.descend(self._starts(), span, free)
        if bottomless:
            visited = Box.around(np.hstack([self._initial.low, self._initial.high, self._wells]))
            visited = visited.widened((visited.high - visited.low) / 4 * self._is_channel)
            minima, _ = landscape.descend(visited.sample(), span, visited)
        return significant(-landscape.at(minima)[0].min(), 13) if minima.size else 0.0
