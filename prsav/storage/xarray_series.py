"""A series of snapshots as an xarray dataset. Importing this needs xarray."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray
from xarray.backends import BackendArray
from xarray.core import indexing

from prsav.storage.snapshot import Snapshot


class _FieldSeries(BackendArray):
    """One field of all the snapshots, at a stride that is a multiple of each one's own."""

    def __init__(self, snapshots: Sequence[Snapshot], name: str, stride: int) -> None:
        self._snapshots, self._name, self._stride = snapshots, name, stride
        self.shape = (len(snapshots), *(-(-points // stride) for points in snapshots[0].grid.shape))
        self.dtype = np.result_type(*{snapshot.dtype for snapshot in snapshots})

    def __getitem__(self, key: Any) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, key: tuple[int | slice, ...]) -> np.ndarray:
        when, *where = key
        if not isinstance(when, slice):
            return self._read_one(self._snapshots[when], where)
        values = np.empty(np.broadcast_to(0, self.shape)[key].shape, self.dtype)
        for place, snapshot in enumerate(self._snapshots[when]):
            values[place] = self._read_one(snapshot, where)
        return values

    def _read_one(self, snapshot: Snapshot, where: list[int | slice]) -> np.ndarray:
        step = self._stride // snapshot.stride
        points = [range(0, length, step)[cut] for length, cut in zip(snapshot.shape, where, strict=True)]
        # The adapter hands over rising slices only, so a range's ends mean the same in a slice.
        index = tuple(slice(p.start, p.stop, p.step) if isinstance(p, range) else p for p in points)
        # A restart may have added an output field, or dropped one.
        field = snapshot[self._name] if self._name in snapshot else np.broadcast_to(np.nan, snapshot.shape)
        return np.asarray(field[index], self.dtype)


def series_dataset(snapshots: Sequence[Snapshot]) -> xarray.Dataset:
    grid, names = snapshots[0].grid, dict.fromkeys(name for snapshot in snapshots for name in snapshot.fields)
    stride = math.lcm(*(snapshot.stride for snapshot in snapshots))
    coordinates: dict[str, Any] = {
        "time": [snapshot.time for snapshot in snapshots],
        "step": ("time", [snapshot.step for snapshot in snapshots]),
        **{label: grid.coordinates(axis)[::stride] for axis, label in enumerate(grid.axes)},
    }
    variables = {
        (f"{name}_" if name in coordinates else name): xarray.Variable(
            ("time", *grid.axes), indexing.LazilyIndexedArray(_FieldSeries(snapshots, name, stride))
        )
        for name in names
    }
    return xarray.Dataset(variables, coordinates)
