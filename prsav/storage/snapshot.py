"""Snapshots: the fields at one time, with labelled axes."""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from prsav.errors import InputError, suggestion
from prsav.parallel import Team
from prsav.settings import checked, to_path
from prsav.space import Block, Grid
from prsav.storage.hdf5_reading import reading
from prsav.storage.hdf5_writing import SharedArray, write_file
from prsav.storage.lazy_field import LazyField


def write_snapshot(
    path: str | os.PathLike[str],
    team: Team,
    grid: Grid,
    block: Block,
    fields: Mapping[str, np.ndarray],
    time: float,
    step: int,
    *,
    dtype: str = "float64",
    stride: int = 1,
    extras: Mapping[str, np.ndarray] | None = None,
    families: Mapping[str, Sequence[str]] | None = None,
) -> None:
    """Write every rank's block of each field.

    Args:
        dtype: "float64" or "float32".
        stride: keep the points 0, stride, 2·stride, … of each axis.
        extras: small arrays, the same on every rank, each under its path in the file.
        families: the members of each, among the fields.
    """
    kept, index = _thinned(block, stride)
    arrays = [SharedArray(name, kept, values[index], np.dtype(dtype)) for name, values in fields.items()]
    geometry = {key: value for key, value in grid.as_table().items() if key not in ("fft", "process_grid")}

    def describe(file: h5py.File) -> None:
        file.attrs.update(time=float(time), step=int(step), stride=int(stride))
        file.attrs.update(fields=json.dumps(list(fields)), grid=json.dumps(geometry))
        if families:
            file.attrs["families"] = json.dumps(families)
        for axis, label in enumerate(grid.axes):
            file[label] = grid.coordinates(axis)[::stride]
            file[label].make_scale(label)
            for name in fields:
                dimension = file[name].dims[grid.ndim - 1 - axis]
                dimension.attach_scale(file[label])
                dimension.label = label
        for name, values in (extras or {}).items():
            file[name] = values

    write_file(Path(path), team, arrays, describe)


def _thinned(block: Block, stride: int) -> tuple[Block, tuple[slice, ...]]:
    """A block's place among the points that a stride keeps, and the index that picks its own out."""

    def kept_below(points: int) -> int:
        return -(-points // stride)

    start = tuple(map(kept_below, block.start))
    shape = tuple(kept_below(cut.stop) - kept_below(cut.start) for cut in block.slices)
    index = tuple(slice(-first % stride, None, stride) for first in block.start)
    return Block(tuple(map(kept_below, block.global_shape)), start, shape), index


def gathered_names(fields: Iterable[str], families: Mapping[str, Sequence[str]]) -> list[str]:
    """The fields, with each family's name in place of its members'."""
    family_of = {member: name for name, members in families.items() for member in members}
    return list(dict.fromkeys(family_of.get(field, field) for field in fields))


class Snapshot:
    """A snapshot file, for one process to read. `snapshot[name]` is a field, indexed [x, y, z].

    Attributes:
        time, step: when it was taken.
        fields: the names of its fields.
        families: the members of each family. `snapshot[family]` reads them all, indexed [member, x, y, z].
        stride: it holds every stride-th point of each axis of the grid.
        shape, dtype: those of each field, as stored.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = checked("path", to_path, path).absolute()
        with reading(self.path) as file:
            self.time = float(file.attrs["time"])
            self.step = int(file.attrs["step"])
            self.stride = int(file.attrs["stride"])
            self.fields: tuple[str, ...] = tuple(json.loads(file.attrs["fields"]))
            self.families: dict[str, list[str]] = json.loads(file.attrs.get("families", "{}"))
            self._geometry = json.loads(file.attrs["grid"])
            first = file[self.fields[0]]
            self.shape: tuple[int, ...] = first.shape[::-1]
            self.dtype: np.dtype = first.dtype

    @cached_property
    def grid(self) -> Grid:
        """The grid of the run, with all its points."""
        return Grid(**self._geometry)

    @property
    def coordinates(self) -> tuple[np.ndarray, ...]:
        """The stored points of each axis, from x."""
        return tuple(self.grid.coordinates(axis)[:: self.stride] for axis in range(self.grid.ndim))

    def __getitem__(self, name: str) -> Any:
        if name not in self:
            known = gathered_names(self.fields, self.families)
            raise InputError(f"{self.path} has no field {name!r}; {suggestion(str(name), known)}")
        if name in self.families:
            return np.array([self[member][...] for member in self.families[name]])
        return LazyField(self.path, name, self.shape, self.dtype)

    def __contains__(self, name: object) -> bool:
        return name in (*self.fields, *self.families)

    def __repr__(self) -> str:
        return f"<snapshot {self.path}: {', '.join(self.fields)} at time {self.time:g}, step {self.step}>"
