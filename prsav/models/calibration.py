"""Choosing a density's stabilisers and its shift, from the initial values and the equilibrium phases."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import sympy

from prsav.expressions import Evaluator
from prsav.expressions.variables import COORDINATES, K2, TIME, WAVENUMBERS
from prsav.models.curvature import curvature_of, least_linear
from prsav.models.landscape import Box, Landscape
from prsav.models.split import Split, Stabiliser
from prsav.models.wells import coexisting_wells, tangent_at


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
        # The offsets keep round inputs away from the ties, where the last bit would decide the result.
        unit = 10.0 ** math.floor(math.log10((size or 1.0) * 1.0317) - 3)
        return Spread(*(math.floor(value / unit + 0.4871) * unit for value in vars(self).values()))


def significant(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}") + 0.0


def _positive_part(split: Split, field: str) -> tuple[sympy.Expr, sympy.Expr]:
    """A field's L at its least along the axes, and at k = 0. Either is zero where L is not clearly positive."""
    k, linear = np.append(0, np.geomspace(1e-18, 1e18, 7201)), Evaluator([split.linear[field]])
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
    """Estimates the range of values that the fields will take, from the energy's minima and the initial fields.

    `deficits` gives, for some stabilisers, the γ that A needs to make up for a negative L. Such an L deepens
    the wells as a concave term would. `linear` gives the γ that L is worth in every mode but the mean.
    """

    def __init__(
        self,
        split: Split,
        index: int,
        spreads: Mapping[str, Spread],
        deficits: Mapping[Stabiliser, float],
        linear: Mapping[Stabiliser, float],
    ) -> None:
        self._split, self._auxiliary = split, split.auxiliaries[index]
        self._stabilisers = [each for each in split.stabilisers if each.density == index]
        whole = sympy.Add(*(auxiliary.density for auxiliary in split.auxiliaries[: split.densities]))
        self._whole = whole - sympy.Add(*(deficit / 2 * each.squares for each, deficit in deficits.items()))
        self._channels = list(dict.fromkeys(channel for each in split.stabilisers for channel in each.channels))
        # The energy moves none of these, so they keep their initial values.
        self._coordinates = [
            axis for axis in (*COORDINATES, TIME) if any(each.density.has(axis) for each in split.auxiliaries)
        ]
        self._coordinates += [channel.symbol for channel in split.channels if split.is_driven(channel.field)]
        self._coordinates += split.responses
        self._variables = [*(channel.symbol for channel in self._channels), *self._coordinates]
        self._is_channel = np.arange(len(self._variables))[:, None] < len(self._channels)
        table = [list(vars(spreads[variable.name]).values()) for variable in self._variables]
        low, high, self._mean, self._deviation = np.reshape(table, (-1, 4)).T[:, :, None]
        self._initial = Box(low, high)
        self._linear = {least_linear(each).name: least for each, least in linear.items()}
        # A density that varies in space has no one common tangent.
        self._conserved = [
            row
            for row, channel in enumerate(self._channels)
            if not channel.order and split.dynamics[channel.field] == "conserved" and not self._coordinates
        ]
        self.shift = cache(self._shift)

    def _landscape(self, expression: sympy.Expr, constants: Mapping[str, float] | None = None) -> Landscape:
        return Landscape(expression, self._variables, {**self._split.parameters, **(constants or {})})

    @cached_property
    def _wholes(self) -> list[Landscape]:
        """The whole energy density for the least stiff modes, and that for uniform fields if it differs."""
        least, uniform = self._whole, self._whole
        for channel in self._channels:
            if not channel.order:
                lowest, at_rest = _positive_part(self._split, channel.field)
                least, uniform = least + lowest / 2 * channel.symbol**2, uniform + at_rest / 2 * channel.symbol**2
        return [self._landscape(each) for each in dict.fromkeys([least, uniform])]

    @cached_property
    def _span(self) -> np.ndarray:
        """Each variable's scale, as a column."""
        span = np.maximum(abs(self._initial.low), abs(self._initial.high))
        whole = self._wholes[0].tilted(tangent_at(self._wholes[0], self._mean, self._conserved))
        for row in range(len(self._channels)):
            span[row] = whole.reach(self._mean, row, span[row, 0])
        return span

    def _starts(self) -> np.ndarray:
        """Within the initial range, and well beyond it, to find the wells on the far side of a barrier."""
        wide = self._initial.widened(1.5 * self._span * self._is_channel)
        # A fraction under logarithms is defined only here, where the wide starts are few.
        positive = Box(
            np.where(self._is_channel, 1e-3 * self._span, self._initial.low),
            np.where(self._is_channel, 0.999 * self._span, self._initial.high),
        )
        return np.hstack([self._initial.sample(), wide.sample(), positive.sample()])

    def _channels_free(self, low: np.ndarray, high: np.ndarray) -> Box:
        return Box(np.where(self._is_channel, -np.inf, low), np.where(self._is_channel, np.inf, high))

    @cached_property
    def _wells(self) -> np.ndarray:
        starts = self._starts()
        given = starts, self._span, self._channels_free(starts, starts), self._mean, self._conserved
        return np.hstack([coexisting_wells(whole, *given) for whole in self._wholes])

    @cached_property
    def curvatures(self) -> dict[Stabiliser, float]:
        """For each stabiliser, a bound on F″ over the equilibrium phases and the initial values.

        The extremes of the initial field soon relax, so they count only for a density that is flat elsewhere.
        """
        bulk = np.clip(self._mean + self._deviation * [-1, 0, 1], self._initial.low, self._initial.high)
        lasting = self._bounds_at(np.hstack([bulk, self._wells if self._wells.size else self._initial.sample()]))
        pairs = zip(self._stabilisers, lasting, self._bounds_at(self._initial.sample()), strict=True)
        return {each: significant(low if low > 1e-6 * high else high, 5) for each, low, high in pairs}

    def _bounds_at(self, points: np.ndarray) -> list[float]:
        bound = curvature_of(self._split, with_penalties=False).bound
        variables = {variable.name: values for variable, values in zip(self._variables, points, strict=True)}
        found = Evaluator([bound[each] for each in self._stabilisers])(
            self._split.parameters | self._linear | variables
        )
        return [float(np.max(values, where=np.isfinite(values), initial=0.0)) for values in found]

    def _shift(self, gammas: tuple[tuple[str, float], ...]) -> tuple[float, bool]:
        """The constant that lifts the integrand's least value to zero, and whether there is such a value.

        Where there is none, it is the least over the range that the fields visit, widened by half.
        """
        landscape = self._landscape(self._auxiliary.integrand, dict(gammas))
        free = self._channels_free(self._initial.low, self._initial.high)
        minima, bottomless = landscape.descend(self._starts(), self._span, free)
        if bottomless:
            visited = Box.around(np.hstack([self._initial.low, self._initial.high, self._wells]))
            visited = visited.widened((visited.high - visited.low) / 4 * self._is_channel)
            minima, _ = landscape.descend(visited.sample(), self._span, visited)
        if not minima.size:
            return 0.0, False
        return significant(-landscape.at(minima)[0].min(), 13), not bottomless
