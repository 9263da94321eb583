"""A polycrystal: the Voronoi cells of random points, dealt to the members of a family."""

from itertools import product
from typing import Annotated, Any

import numpy as np

from prsav.errors import InputError
from prsav.settings import Count, Formula, at_most, fault_in
from prsav.simulation.starts.dealing import deal
from prsav.simulation.starts.pattern import MOST_PIECES, Pattern, periods, shortest, width_or_default
from prsav.space import Grid, Space, pieces

#: By dimension, how many of the nearest grains may have a share in a point.
_NEAREST = (3, 6, 8)
#: Images of the grains are made this many mean spacings beyond the box.
_MARGIN = 3.0


class Voronoi(Pattern):
    """A start that fills the box with grains. The members add up to 1, and neighbours get different ones if possible.

    Args:
        voronoi: how many grains.
        width: across a boundary, a member goes as (1 + tanh(distance/width))/2. By default, two grid spacings.
    """

    voronoi: Annotated[Count, at_most(MOST_PIECES)]
    width: Formula | None = None

    def _check_against(self, grid: Grid, members: int | None) -> None:
        if members is None:
            raise InputError(
                "voronoi needs a family of fields for its grains; give this field a count, in model.fields"
            )
        if self.width is not None and float(self.width) <= 0:
            raise fault_in("width", f"must be greater than 0, not {self.width:g}")
        if self.voronoi > grid.points:
            raise fault_in("voronoi", f"is more than the grid's {grid.points} points; use fewer grains")

    def _fill(self, space: Space, seed: int, out: np.ndarray, is_family: bool) -> None:
        from scipy.spatial import KDTree  # slow to import, and seldom needed

        grid, width = space.grid, width_or_default(self.width, space.grid)
        seeds, owners = space.team.on_root(lambda: self._dealt(grid, seed, len(out)))
        tree, count = KDTree(seeds, boxsize=periods(grid)), min(len(seeds), _NEAREST[grid.ndim - 1])
        for index in pieces(space.physical.shape, 1 << 12):
            piece = space.physical.part(index)
            points = np.stack(np.broadcast_arrays(*space.coordinates(piece).values()), -1).reshape(-1, grid.ndim)
            points = points - grid.origin
            nearest = tree.query(points, range(1, count + 1))[1]
            shares = _shares(shortest(seeds[nearest] - points[:, None], grid), width)
            places = owners[nearest] * len(points) + np.arange(len(points))[:, None]
            members = np.bincount(places.ravel(), shares.ravel(), len(out) * len(points))
            out[(slice(None), *index)] = members.reshape(len(out), *piece.shape)

    def _dealt(self, grid: Grid, seed: int, members: int) -> tuple[np.ndarray, np.ndarray]:
        """Each grain's point, from the box's corner, and its member."""
        chance = np.random.default_rng([seed, 1])
        seeds = chance.random((self.voronoi, grid.ndim)) * np.multiply(grid.size, 1 - 1e-15)
        if len(seeds) <= members:
            return seeds, np.arange(len(seeds))
        return seeds, deal(seeds, periods(grid), _neighbours(seeds, grid), members, chance)


def _shares(offsets: np.ndarray, width: float) -> np.ndarray:
    """Each grain's share in each point, given the vectors from the point to those grains, the nearest first."""
    squares, depths = np.square(offsets).sum(axis=-1), np.zeros(offsets.shape[:2])
    for i, j in zip(*np.triu_indices(offsets.shape[1], 1), strict=True):
        apart = np.sqrt(np.square(offsets[:, i] - offsets[:, j]).sum(axis=-1))
        # How far the point is beyond the plane that parts grain j from a nearer one.
        depths[:, j] = np.maximum(depths[:, j], (squares[:, j] - squares[:, i]) / (2 * apart))
    weights = np.exp(-2 * depths / width)
    return weights / weights.sum(axis=1, keepdims=True)


def _neighbours(seeds: np.ndarray, grid: Grid) -> list[list[int]]:
    """For each grain, those with which it shares a face. A wall acts as a mirror."""
    size, unit = np.array(grid.size), max(grid.size)
    margin, images, originals = _MARGIN * _mean_spacing(len(seeds), grid), [], []
    for shift in map(np.array, product((0, -1, 1), repeat=grid.ndim)):
        moved = np.where(np.logical_or(grid.periodic, shift == 0), seeds + shift * size, (shift + 1) * size - seeds)
        is_near = ((-margin < moved) & (moved < size + margin)).all(axis=1)
        images.append(moved[is_near])
        originals.append(np.flatnonzero(is_near))
    grains, found = np.hstack(originals), [set[int]() for _ in seeds]
    for grain, others in enumerate(_joined(np.vstack(images) / unit, len(seeds))):
        for other in set(grains[others].tolist()) - {grain}:
            found[grain].add(other)
            found[other].add(grain)
    return list(map(sorted, found))


def _mean_spacing(count: int, grid: Grid) -> float:
    """A box that is thinner than a grain has fewer dimensions."""
    lengths = sorted(grid.size)
    return max(float(np.prod(lengths[thin:]) / count) ** (1 / (grid.ndim - thin)) for thin in range(grid.ndim))


def _joined(points: np.ndarray, count: int) -> list[Any]:
    """For each of the first points, those that Delaunay's edges join it to."""
    from scipy.spatial import Delaunay

    if points.shape[1] == 1:
        order = np.argsort(points[:, 0])
        return [order[max(0, place - 1) : place + 2] for place in np.argsort(order)[:count]]
    starts, others = Delaunay(points, qhull_options="QJ").vertex_neighbor_vertices
    return [others[starts[i] : starts[i + 1]] for i in range(count)]
