"""Choosing a density's stabilisers and its shift from the states that the fields will visit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy

from prsav.models.channels import COORDINATES
from prsav.models.landscape import Box, Landscape
from prsav.models.split import Split, Stabiliser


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


class DensitySurvey:
    """One density's wells and the initial fields together say where the fields will go.

    `deficits` gives, for some stabilisers, the γ that A needs to make up for a negative L. Such an L deepens
    the wells as a concave term would.
    """

    def __init__(
        self, split: Split, index: int, spreads: Mapping[str, Spread], deficits: Mapping[Stabiliser, float]
    ) -> None:
        self._auxiliary, self._parameters = split.auxiliaries[index], split.parameters
        self._stabilisers = [each for each in split.stabilisers if each.density == index]
        channels = [channel.symbol for each in self._stabilisers for channel in each.channels]
        coordinates = [axis for axis in COORDINATES if axis in self._auxiliary.density.free_symbols]
        self._variables = [*channels, *coordinates]
        self._is_channel = np.arange(len(self._variables))[:, None] < len(channels)
        table = [list(vars(spreads[variable.name].rounded()).values()) for variable in self._variables]
        low, high, self._mean, self._deviation = np.reshape(table, (-1, 4)).T[:, :, None]
        self._initial = Box(low, high)
        self._deepening = sympy.Add(*(deficits.get(each, 0) / 2 * each.squares for each in self._stabilisers))

    def _landscape(self, expression: sympy.Expr, constants: Mapping[str, float] | None = None) -> Landscape:
        return Landscape(expression, self._variables, {**self._parameters, **(constants or {})})

    def _starts(self) -> np.ndarray:
        """Within the initial range, and well beyond it, to find the wells on the far side of a barrier."""
        wide = self._initial.widened(1.5 * self._initial.span * self._is_channel)
        return np.hstack([self._initial.sample(), wide.sample()])

    def _channels_free(self, low: np.ndarray, high: np.ndarray) -> Box:
        return Box(np.where(self._is_channel, -np.inf, low), np.where(self._is_channel, np.inf, high))

    @cached_property
    def _wells(self) -> np.ndarray:
        starts = self._starts()
        landscape = self._landscape(self._auxiliary.density - self._deepening)
        return landscape.descend(starts, self._initial.span, self._channels_free(starts, starts))[0]

    def curvatures(self) -> dict[Stabiliser, float]:
        """For each stabiliser, a bound on the density's second derivative in the states that last.

        Those are the wells and the bulk of the initial field. Its extremes soon pass, and a γ made for them
        would cost accuracy for the rest of the run.
        """
        if not self._stabilisers:
            return {}
        bulk = np.clip(self._mean + self._deviation * [-1, 0, 1], self._initial.low, self._initial.high)
        states = np.hstack([bulk, self._wells if self._wells.size else self._initial.sample()])
        hessians = self._landscape(self._auxiliary.density).hessians(states)
        return {each: self._bound(hessians, each) for each in self._stabilisers}

    def _bound(self, hessians: np.ndarray, stabiliser: Stabiliser) -> float:
        """Gershgorin's bound, by blocks, among the channels of one order."""

        def block(columns: Stabiliser) -> np.ndarray:
            return hessians[:, self._rows(stabiliser)][:, :, self._rows(columns)]

        others = [each for each in self._stabilisers if each != stabiliser and each.order == stabiliser.order]
        coupling = sum(np.sqrt((block(each) ** 2).sum(axis=(1, 2))) for each in others)
        return float(np.max(np.linalg.eigvalsh(block(stabiliser))[:, -1] + coupling, initial=0.0))

    def _rows(self, stabiliser: Stabiliser) -> Sequence[int]:
        return [self._variables.index(channel.symbol) for channel in stabiliser.channels]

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
