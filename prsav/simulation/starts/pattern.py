"""What the random patterns share."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from prsav.expressions import parse_constant
from prsav.settings import Problems, Settings
from prsav.space import Grid, Space

MOST_PIECES = 100_000


class Pattern(Settings):
    """Its places depend only on the seed, its own keys and the box, and not on the ranks."""

    def with_numbers(self, parameters: Mapping[str, float], definitions: Mapping[str, Any]) -> "Pattern":
        """The same, with each formula in the model's parameters worked out."""
        problems = Problems()

        def number(key: str, value: Any) -> Any:
            if isinstance(value, tuple):
                return [number(key, each) for each in value]
            is_formula = isinstance(value, str)
            return problems.attempt(key, parse_constant, value, parameters, definitions) if is_formula else value

        values = {key: number(key, value) for key, value in self}
        problems.raise_any()
        return type(self)(**values)

    @abstractmethod
    def _check_against(self, grid: Grid, members: int | None) -> None:
        """Refuse what cannot be made, for a family with some members or for a plain field."""

    @abstractmethod
    def _fill(self, space: Space, seed: int, out: np.ndarray, is_family: bool) -> None:
        """Write this rank's block of each member. Collective."""


def width_or_default(width: Any, grid: Grid) -> float:
    return width or 2 * max(grid.spacing)


def shortest(offsets: np.ndarray, grid: Grid) -> np.ndarray:
    """Vectors along the last axis, each to the nearest periodic image of its end."""
    return offsets - np.round(offsets / grid.size) * periods(grid)


def periods(grid: Grid) -> np.ndarray:
    """SciPy takes 0 for an axis that is not periodic."""
    return np.multiply(grid.size, grid.periodic)
