"""How fast some mode must be growing, whatever its present size."""

from collections.abc import Sequence

import numpy as np
import sympy

from prsav.expressions import Evaluator
from prsav.expressions.variables import K2, ODD_WAVENUMBERS, WAVENUMBERS
from prsav.models import Split
from prsav.space import Grid
from prsav.space.modes import axis_modes


class Instability:
    """A mode grows at least at the rate −G (L + F″) with the largest F″ on the grid, by Rayleigh's principle.

    That is positive only if the whole field is unstable, as it is before it separates. Only the axes' modes are tried.
    """

    def __init__(self, split: Split, grid: Grid) -> None:
        self._split = split
        lines = [np.unique(abs(axis_modes(grid, axis).odd_wavenumber)) for axis in range(grid.ndim)]
        modes = {K2.name: np.hstack(lines) ** 2}
        for axis, names in enumerate(zip(WAVENUMBERS, ODD_WAVENUMBERS, strict=True)):
            along = np.hstack([line * (other == axis) for other, line in enumerate(lines)])
            modes |= dict.fromkeys((name.name for name in names), along)
        self._values = modes | split.parameters
        self._mobility, self._linear = (
            self._on_modes([table[f] for f in split.fields]) for table in (split.mobility, split.linear)
        )
        # A source may hold the instability back. Where that is not linear, nothing is sure.
        sources = (split.source_terms.stiffness.get(field) for field in split.fields)
        self._decay = self._on_modes(
            [sympy.S(each.decay if each and not each.varying else 1e300 * bool(each)) for each in sources]
        )
        self._shapes = self._on_modes([each.shape for each in split.stabilisers])

    def _on_modes(self, symbols: list[sympy.Expr]) -> np.ndarray:
        return np.array(
            [np.broadcast_to(each, np.shape(self._values[K2.name])) for each in Evaluator(symbols)(self._values)]
        )

    def rates(self, curvatures: Sequence[float], mobilities: Sequence[float]) -> list[float]:
        """By field, given the largest F″ by stabiliser and each M₀. It is 0 where no mode is sure to grow."""
        stiffness = self._linear.copy()
        for each, shape, curvature in zip(self._split.stabilisers, self._shapes, curvatures, strict=True):
            stiffness[self._split.fields.index(each.field)] += curvature * shape
        with np.errstate(all="ignore"):
            rates = -self._mobility * stiffness * np.array(mobilities)[:, None] - self._decay
        return np.max(rates, axis=1, where=np.isfinite(rates), initial=0.0).tolist()
