"""Interpolation from a file's points to the grid's, tile by tile.

The stencils are local, so a rank reads only what lies around its own block, and the result does not depend on
the number of ranks.
"""

from functools import lru_cache
from itertools import pairwise, product
from typing import Any

import numpy as np

from prsav.space import Space
from prsav.storage.field_files.oriented import Oriented
from prsav.storage.field_files.stored import Sampling

# A wave of eight points keeps seven digits.
_STENCIL_POINTS = 16
_TILE_SIDE = {1: 1 << 14, 2: 256, 3: 48}


def resample(source: Oriented, space: Space, out: np.ndarray) -> None:
    """Fill this rank's block."""
    grid = space.grid
    axes = [
        _Axis(source.sampling(axis), Sampling.even(grid.shape[axis], grid.periodic[axis]).positions, source, cut)
        for axis, cut in zip(reversed(range(grid.ndim)), space.physical.slices, strict=True)
    ]
    for tile in product(*(axis.tiles for axis in axes)):
        needed, matrices = zip(
            *(axis.stencil(cut.start, cut.stop) for axis, cut in zip(axes, tile, strict=True)), strict=True
        )
        values = _gather(source, needed)
        for matrix in matrices:
            # Each pass treats the first axis and leaves it last, so the passes restore the order.
            values = (matrix @ values.reshape(len(values), -1)).T.reshape(*values.shape[1:], -1)
        out[tile] = values


class _Axis:
    """The weights that take one axis of the file to this rank's points on it."""

    def __init__(self, sampling: Sampling, targets: np.ndarray, source: Oriented, cut: slice) -> None:
        self._sampling, self._targets = sampling, targets[cut]
        self._is_image = source.stored.levels is not None
        self._reduction = max(1.0, len(sampling.positions) / len(targets))
        step, count = max(1, int(_TILE_SIDE[len(source.shape)] / self._reduction)), len(self._targets)
        self.tiles = [slice(start, min(start + step, count)) for start in range(0, count, step)]
        self.stencil = lru_cache(maxsize=128 if len(source.shape) > 1 else 0)(self._stencil)
        # One period of the field: between walls, that is the box and its mirror image.
        self._nodes, self._indices = sampling.positions, np.arange(len(sampling.positions))
        if not sampling.periodic:
            self._nodes = np.concatenate([self._nodes, 2 - self._nodes[::-1]])
            self._indices = np.concatenate([self._indices, self._indices[::-1]])

    def _stencil(self, start: int, stop: int) -> tuple[np.ndarray, Any]:
        """The file's points that some targets need, and the sparse matrix from those to these."""
        from scipy.sparse import csr_array

        targets = self._targets[start:stop]
        reach = int(np.ceil(self._reduction)) if self._is_image else _STENCIL_POINTS // 2
        around = np.searchsorted(self._nodes, targets, side="right")[:, None] + np.arange(-reach, reach)
        periods, places = np.divmod(around, len(self._nodes))
        offsets = self._nodes[places] + periods * (1 if self._sampling.periodic else 2) - targets[:, None]
        offsets *= len(self._sampling.positions)
        weights = _tent(offsets / self._reduction) if self._is_image else _lagrange(offsets)
        needed, columns = np.unique(self._indices[places].ravel(), return_inverse=True)
        starts = np.arange(0, weights.size + 1, 2 * reach)
        return needed, csr_array((weights.ravel(), columns, starts), shape=(len(targets), len(needed)))


def _lagrange(offsets: np.ndarray) -> np.ndarray:
    """Each row's weights for the value at zero of the polynomial through its offsets."""
    weights = np.ones_like(offsets)
    for node in range(offsets.shape[1]):
        own, others = offsets[:, node, None], np.arange(offsets.shape[1]) != node
        weights[:, others] *= own / (own - offsets[:, others])
    return weights


def _tent(offsets: np.ndarray) -> np.ndarray:
    """Positive weights, so that an image's sharp edges do not overshoot its range."""
    weights = np.maximum(0, 1 - np.abs(offsets))
    return weights / weights.sum(axis=1, keepdims=True)


def _gather(source: Oriented, needed: tuple[np.ndarray, ...]) -> np.ndarray:
    values = np.empty([len(indices) for indices in needed])
    for runs in product(*map(_runs, needed)):
        here, there = zip(*runs, strict=True)
        values[here] = source.read(there)
    return values


def _runs(indices: np.ndarray) -> list[tuple[slice, slice]]:
    """Each stretch of consecutive indices: its place among them, and in the file."""
    edges = [0, *(np.flatnonzero(np.diff(indices) > 1) + 1), len(indices)]
    return [
        (slice(first, last), slice(int(indices[first]), int(indices[last - 1]) + 1)) for first, last in pairwise(edges)
    ]
