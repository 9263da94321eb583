"""A density as a function of a few numbers: its wells and its least value."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np
import sympy

from prsav.expressions import Evaluator
from prsav.expressions.derivatives import derivative
from prsav.expressions.limits import with_vanishing_products

_STARTS = 64
_MOST_ITERATIONS = 300
# If a descent goes this many spans from its start, the density is taken to have no lower bound.
_ESCAPE = 1e6
# Wide enough for any units.
_SIZES = 10 ** (np.arange(-320, 321) / 8)


@dataclass(frozen=True)
class Box:
    """A range for each variable, as columns."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def around(cls, points: np.ndarray) -> "Box":
        return cls(points.min(axis=1, keepdims=True), points.max(axis=1, keepdims=True))

    def widened(self, margin: np.ndarray) -> "Box":
        return Box(self.low - margin, self.high + margin)

    def sample(self) -> np.ndarray:
        """The same points on every run, two corners among them."""
        fractions = np.random.default_rng(0).random((len(self.low), _STARTS))
        fractions[:, :2] = 0, 1
        return self.low + (self.high - self.low) * fractions


class Landscape:
    """Points are the columns of an array, with a row for each variable."""

    def __init__(self, density: sympy.Expr, variables: Sequence[sympy.Symbol], constants: Mapping[str, float]) -> None:
        self._names, self._constants = [variable.name for variable in variables], constants
        formulas = [density, *(derivative(density, variable) for variable in variables)]
        names = frozenset(constants)
        self._evaluate = Evaluator([with_vanishing_products(each, names) for each in formulas], multiplies_powers=True)
        self._tilt = np.zeros((len(variables), 1))

    def tilted(self, slopes: np.ndarray) -> "Landscape":
        """The density less a plane."""
        other = copy(self)
        other._tilt = slopes.copy()
        return other

    def at(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The value and the gradient."""
        found = np.empty((len(points) + 1, points.shape[1]))
        for row, values in enumerate(
            self._evaluate({**self._constants, **dict(zip(self._names, points, strict=True))})
        ):
            found[row] = values
        return found[0] - (self._tilt * points).sum(axis=0), found[1:] - self._tilt

    @np.errstate(all="ignore")
    def reach(self, centre: np.ndarray, row: int, least: float) -> float:
        """The scale of one variable, with the others at a centre. Fields often start much smaller than they end.

        It is the size of the nearest well beyond some least size, or of the domain's edge; failing those, that size.
        """
        sizes, found = _SIZES[least < _SIZES], []
        for side in (1, -1):
            points = np.repeat(centre, sizes.size, axis=1)
            points[row] = side * sizes
            value, slopes = self.at(points)
            outward = side * slopes[row]
            has_fallen = np.maximum.accumulate(outward < 0)
            is_defined = ~np.isnan(value + outward)
            # An overflow is not the edge of the density's domain.
            edge = ~is_defined[1:] & is_defined[:-1] & (abs(value[:-1]) < 1e100)
            found += sizes[1:][edge | (has_fallen & (outward > 0))[1:]][:1].tolist()
        return max(found, default=least or 1.0)

    @np.errstate(all="ignore")
    def descend(self, starts: np.ndarray, span: np.ndarray, bounds: Box) -> tuple[np.ndarray, bool]:
        """The local minima below some starts, and whether any descent fell for ever.

        Each variable keeps a stride of its own, which grows while its slope keeps its sign (Rprop). Unlike
        SciPy's minimisers, that takes all the starts in one array, and needs no scale and no smoothness.
        """
        points, strides = starts, np.broadcast_to(0.01 * span, starts.shape)
        value, slope = self.at(points)
        defined = np.isfinite(value + slope.sum(axis=0))
        escaped = np.zeros_like(defined)
        for _ in range(_MOST_ITERATIONS):
            moved = np.clip(points - np.sign(slope) * strides, bounds.low, bounds.high)
            moving = defined & ~escaped & (abs(moved - points) > 1e-10 * span).any(axis=0)
            if not moving.any():
                break
            value, new_slope = self.at(moved)
            escaped |= moving & ((abs(moved - starts) > _ESCAPE * span).any(axis=0) | (value == -np.inf))
            usable = moving & np.isfinite(value + new_slope.sum(axis=0))
            strides = strides * np.where(usable & (np.sign(slope) == np.sign(new_slope)), 1.2, 0.4)
            points, slope = np.where(usable, moved, points), np.where(usable, new_slope, slope)
        return points[:, defined & ~escaped], bool(escaped.any())
