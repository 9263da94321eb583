"""A stored array seen along the grid's axes."""

from collections.abc import Iterable, Iterator
from itertools import permutations

import numpy as np

from prsav.errors import InputError
from prsav.space import Grid, pieces
from prsav.storage.field_files.stored import Sampling, Stored


class Oriented:
    """Reads in storage order, whatever the file's own. Dimensions of length one are ignored."""

    def __init__(self, stored: Stored, axes: str | None, grid: Grid) -> None:
        self.stored, self._grid = stored, grid
        dimensions = [place for place, count in enumerate(stored.array.shape) if count > 1]
        dimensions = dimensions[::-1] if stored.reversed_order else dimensions
        self._seen_shape = tuple(stored.array.shape[place] for place in dimensions)
        self._check_axis_count(axes)
        self._axes = axes or self._labelled_axes(dimensions)
        #: The file's dimension for each storage axis.
        self._places = [dimensions[self._axes.index(name)] for name in reversed(grid.axes)]
        self.shape = tuple(stored.array.shape[place] for place in self._places)

    def _check_axis_count(self, axes: str | None) -> None:
        grid = self._grid
        if axes is not None and len(axes) != grid.ndim:
            raise InputError(f'axes = "{axes}" does not suit a {grid.ndim}-D grid; use "{grid.axes}" in any order')
        if len(self._seen_shape) != grid.ndim:
            raise InputError(
                f"its shape is {_written(self._seen_shape)}, but the grid's is {_written(grid.shape)}; "
                f"give a {grid.ndim}-D array, with one value for each point"
            )

    def _labelled_axes(self, dimensions: list[int]) -> str:
        labels = [self.stored.labels[place] for place in dimensions] if self.stored.labels else []
        is_misplaced = (
            label in set("xyz") and label != axis for label, axis in zip(labels, self._grid.axes, strict=False)
        )
        if self._grid.ndim == 1 or not any(is_misplaced):
            return self._grid.axes
        if sorted(labels) != list(self._grid.axes):
            found = ", ".join(label or "unnamed" for label in labels)
            raise InputError(f"its axes are {found}, but the grid's are {self._grid.axes}; set the key axes")
        return "".join(labels)

    def sampling(self, axis: int) -> Sampling:
        """How one axis (0 is x) is sampled. A file with no grid of its own is taken to be like this one."""
        place = self._places[::-1][axis]
        if self.stored.sampling is not None and self.stored.labels is not None:
            return self.stored.sampling[self.stored.labels[place]]
        return Sampling.even(self.stored.array.shape[place], self._grid.periodic[axis])

    def pieces(self, shape: tuple[int, ...]) -> Iterator[tuple[slice, ...]]:
        """Cut a box into pieces that lie close together in the file."""
        order = np.argsort(self._places)
        back = np.argsort(order)
        for index in pieces(tuple(shape[axis] for axis in order)):
            yield tuple(index[place] for place in back)

    def read(self, index: tuple[slice, ...]) -> np.ndarray:
        """A box of finite values."""
        cuts = dict(zip(self._places, index, strict=True))
        values = self.stored.read(tuple(cuts.get(p, slice(0, 1)) for p in range(len(self.stored.array.shape))))
        values = np.moveaxis(values, self._places, range(len(index)))
        values = values.reshape(values.shape[: len(index)])
        if not np.isfinite(values).all():
            first = np.argwhere(~np.isfinite(values))[0]
            point = [int(cut.start + offset) for cut, offset in zip(index, first, strict=True)][::-1]
            raise InputError(
                f"its value at [{', '.join(self._grid.axes)}] = {point} is {values[tuple(first)]}; "
                "every value must be finite, and none marked as missing"
            )
        return values

    def why_shape_differs(self) -> str:
        grid = self._grid
        return (
            f"its shape is {_written(self._seen_shape)} ({', '.join(self._axes)}), but the grid's is "
            f"{_written(grid.shape)} ({', '.join(grid.axes)}); {self._remedy()}"
        )

    def _remedy(self) -> str:
        orders = [self._axes, *map("".join, permutations(self._grid.axes))]
        surplus = {order: self._surplus(order) for order in orders}
        for order in sorted(surplus, key=lambda order: any(surplus[order])):
            if not set(surplus[order]) <= {0, 1}:
                continue
            hints = [f'it looks transposed, so set axes = "{order}"'] if order != self._axes else []
            return ", and ".join(hints + self._end_point_hints(surplus[order]))
        return "change the grid's shape, or set resample = true to interpolate"

    def _surplus(self, order: str) -> list[int]:
        """The points that the file has over the grid on x, y and z, if its axes are in this order."""
        counts = dict(zip(order, self._seen_shape, strict=True))
        return [counts[name] - count for name, count in zip(self._grid.axes, self._grid.shape, strict=True)]

    def _end_point_hints(self, surplus: list[int]) -> list[str]:
        longer = [(name, kind) for name, kind, extra in zip("xyz", self._grid.periodic, surplus, strict=False) if extra]
        periodic = " and ".join(name for name, is_periodic in longer if is_periodic)
        walled = " and ".join(name for name, is_periodic in longer if not is_periodic)
        hints = {
            f"it seems to include the periodic end point on {periodic}, so drop that last point": periodic,
            f"it seems to have points on the walls of {walled}, so give the cells' centres instead": walled,
        }
        return [hint for hint, applies in hints.items() if applies]


def _written(shape: Iterable[int]) -> str:
    return "×".join(map(str, shape)) or "1"
