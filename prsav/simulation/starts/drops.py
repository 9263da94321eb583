"""Round drops at random places, apart from each other and from the walls."""

import math
from typing import Annotated, Any

import numpy as np

from prsav.errors import InputError
from prsav.settings import Count, Formula, Listed, at_most, fault_in
from prsav.simulation.starts.pattern import MOST_PIECES, Pattern, periods, shortest, width_or_default
from prsav.space import Grid, Space
from prsav.space.space import along

#: In widths: the least gap between two drops, and how far a drop's tail reaches.
_GAP, _TAIL = 3.0, 12.0
#: By dimension: the volume of a ball of radius 1, and the most of a box that random balls are sure to be packed into.
_BALL, _DENSEST = (2.0, math.pi, 4 * math.pi / 3), (0.9, 0.7, 0.55)
_DRAWS, _PUSHES = 20, 2000
# The drops that are moved, over all pushes. It bounds the time before a refusal.
_MOST_MOVES = 4_000_000


class Drops(Pattern):
    """A start with drops. Each has the profile tanh((radius − r)/width). A family's members get them in turn.

    Args:
        drops: how many.
        radius: one radius, or the least and the greatest, between which they are spread evenly at random.
        width: that of the interface. By default, two grid spacings.
        inside, outside: the field's values. `outside` is by default −1, or 0 for a family.
    """

    drops: Annotated[Count, at_most(MOST_PIECES)]
    radius: Annotated[tuple[Formula, ...], Listed]
    width: Formula | None = None
    inside: Formula = 1.0
    outside: Formula | None = None

    @property
    def _range(self) -> tuple[float, float]:
        return float(self.radius[0]), float(self.radius[-1])

    def _check_against(self, grid: Grid, members: int | None) -> None:
        if len(self.radius) not in (1, 2) or not 0 < self._range[0] <= self._range[1]:
            raise fault_in("radius", "must be a length above 0, or the least and the greatest, as in [2, 4]")
        if self.width is not None and float(self.width) <= 0:
            raise fault_in("width", f"must be greater than 0, not {self.width:g}")
        margin = _GAP / 2 * width_or_default(self.width, grid)
        if (across := 2 * (self._range[1] + margin)) > min(grid.size):
            raise InputError(
                f"a drop is {across:.4g} across with its margin of {_GAP / 2:g} widths, but the box is only "
                f"{min(grid.size):g}; use a smaller radius or width, or a larger box"
            )
        reaches = np.linspace(*self._range, 101) + margin
        share = self.drops * _BALL[grid.ndim - 1] * np.mean(reaches**grid.ndim) / grid.volume
        if self.drops > 1 and share > _DENSEST[grid.ndim - 1]:
            raise self._no_room(
                f"they would fill {share:.0%} of the box, and {_DENSEST[grid.ndim - 1]:.0%} is the most"
            )

    def _no_room(self, reason: str) -> InputError:
        return InputError(
            f"{self.drops} drops do not fit: with {_GAP:g} widths between them, {reason}. Use fewer drops, a smaller "
            "radius or width, or a larger box"
        )

    def _fill(self, space: Space, seed: int, out: np.ndarray, is_family: bool) -> None:
        grid, width = space.grid, width_or_default(self.width, space.grid)
        centres, radii = space.team.on_root(lambda: self._placed(grid, seed, width))
        lines = [
            line.ravel() - low
            for line, low in zip(space.coordinates(space.physical).values(), grid.origin, strict=True)
        ]
        out[...] = 0.0
        for number, (centre, radius) in enumerate(zip(centres, radii, strict=True)):
            near, squares = [], np.zeros(())
            for axis, (line, period) in enumerate(zip(lines, periods(grid), strict=True)):
                offsets = line - centre[axis]
                offsets -= np.round(offsets / grid.size[axis]) * period
                near.append(np.flatnonzero(abs(offsets) < radius + _TAIL * width))
                squares = squares + along(axis, offsets[near[-1]] ** 2)
            member, index = out[number % len(out)], np.ix_(*near[::-1])
            member[index] = np.maximum(member[index], (1 + np.tanh((radius - np.sqrt(squares)) / width)) / 2)
        outside = float(is_family - 1 if self.outside is None else self.outside)
        out *= float(self.inside) - outside
        out += outside

    def _placed(self, grid: Grid, seed: int, width: float) -> tuple[np.ndarray, np.ndarray]:
        """Centres, from the box's corner, and radii. Drops that overlap are drawn again, and then pushed apart."""
        chance = np.random.default_rng([seed, 2])
        radii = np.sort(chance.uniform(*self._range, self.drops))[::-1]
        reaches = radii + _GAP / 2 * width
        low = np.outer(reaches, np.logical_not(grid.periodic))
        high = np.multiply(grid.size, 1 - 1e-15) - low
        centres = low + chance.random(low.shape) * (high - low)
        for turn in range(_DRAWS + min(_PUSHES, _MOST_MOVES // self.drops + 40)):
            pairs, offsets, depths = _overlaps(centres, reaches, grid)
            if not len(pairs):
                return centres, radii
            if turn < _DRAWS:
                centres[pairs[:, 1]] = (low + chance.random(low.shape) * (high - low))[pairs[:, 1]]
                continue
            lengths = np.linalg.norm(offsets, axis=1, keepdims=True)
            moves = offsets / np.maximum(lengths, 1e-300) * (0.5 * depths + 0.03 * reaches[pairs[:, 1]])[:, None]
            np.add.at(centres, pairs[:, 1], moves)
            np.add.at(centres, pairs[:, 0], -moves)
            centres = np.clip(np.where(grid.periodic, centres % grid.size, centres), low, high)
        raise self._no_room("no room was found for them all")


def _overlaps(centres: np.ndarray, reaches: np.ndarray, grid: Grid) -> tuple[Any, np.ndarray, np.ndarray]:
    """The pairs, the vector from the first of each to the second, and by how much they overlap."""
    from scipy.spatial import KDTree  # slow to import, and seldom needed

    pairs = KDTree(centres, boxsize=periods(grid)).query_pairs(2 * reaches[0], output_type="ndarray")
    offsets = shortest(centres[pairs[:, 1]] - centres[pairs[:, 0]], grid)
    depths = reaches[pairs].sum(axis=1) - np.linalg.norm(offsets, axis=1)
    return pairs[depths > 0], offsets[depths > 0], depths[depths > 0]
