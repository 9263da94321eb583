"""HDF5 files: plain ones, MATLAB's version 7.3, and prsav's own snapshots and run folders."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from prsav.errors import InputError
from prsav.storage.field_files.arrays import check_matlab_class, is_numeric_class
from prsav.storage.field_files.netcdf import described
from prsav.storage.field_files.stored import Sampling, Stored, choose_array
from prsav.storage.hdf5_reading import open_to_read
from prsav.storage.run import load
from prsav.storage.snapshot import Snapshot

# A time may be typed to six digits, as messages give it.
_TIME_TOLERANCE = 1e-5


def snapshot_in(folder: Path, time: float | None) -> Path:
    """A run's snapshot at a time, or its last. A near miss would be the wrong field, so it is refused."""
    run = load(folder)
    if not run.snapshots:
        raise InputError("the run has no snapshot yet; let it go on first")
    if time is None:
        return run.snapshots[-1].path
    order = np.argsort(np.abs(run.times - time), kind="stable")
    if abs(run.times[order[0]] - time) > _TIME_TOLERANCE * abs(time):
        nearest = " or ".join(f"{each:.6g}" for each in sorted(run.times[order[:2]]))
        raise InputError(f"the run has no snapshot at time {time:g}; the nearest is at {nearest}")
    return run.snapshots[order[0]].path


@contextmanager
def open_hdf5(path: Path, dataset: str | None, field: str) -> Iterator[Stored]:
    dataset = None if dataset is None else dataset.lstrip("/")
    with open_to_read(path) as file:
        if "format_version" in file.attrs and {"record", "seal"} <= set(file):
            raise InputError("it is a checkpoint, which only a restart reads; give a snapshot or a run folder")
        if {"format_version", "grid", "fields"} <= set(file.attrs):
            yield _snapshot_field(file, Snapshot(path), dataset, field)
        else:
            is_linked = dataset is not None and isinstance(file.get(dataset), h5py.Dataset)
            array = file[dataset if is_linked else choose_array(_shapes(file), dataset, field)]
            _require_sources(array)
            yield described(array)


@contextmanager
def open_matlab_hdf5(path: Path, dataset: str | None, field: str) -> Iterator[Stored]:
    with open_to_read(path) as file:
        kinds = {name: _matlab_class(item) for name, item in file.items() if not name.startswith("#")}
        shapes = {name: file[name].shape if is_numeric_class(kind) else () for name, kind in kinds.items()}
        name = choose_array(shapes, dataset, field)
        check_matlab_class(name, kinds[name])
        yield Stored(file[name], reversed_order=True)


def _matlab_class(item: h5py.HLObject) -> str:
    if "MATLAB_sparse" in item.attrs:
        return "array in sparse form"
    if item.attrs.get("MATLAB_empty", 0):
        return "array that is empty"
    kind = item.attrs.get("MATLAB_class", "double" if isinstance(item, h5py.Dataset) else "struct")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _snapshot_field(file: h5py.File, snapshot: Snapshot, dataset: str | None, field: str) -> Stored:
    name = choose_array(dict.fromkeys(snapshot.fields, snapshot.shape), dataset, field)
    grid = snapshot.grid
    sampling = {
        axis: Sampling(Sampling.even(count, periodic).positions[:: snapshot.stride], periodic)
        for axis, count, periodic in zip(grid.axes, grid.shape, grid.periodic, strict=True)
    }
    return Stored(file[name], tuple(reversed(grid.axes)), sampling=sampling)


def _shapes(file: h5py.File) -> dict[str, tuple[int, ...]]:
    """Every dataset that is not the coordinates of another."""
    shapes = {}

    def note(name: str, item: h5py.HLObject) -> None:
        if isinstance(item, h5py.Dataset) and not item.is_scale:
            shapes[name] = item.shape or ()

    file.visititems(note)
    return shapes


def _require_sources(array: h5py.Dataset) -> None:
    """HDF5 gives zeros for the parts of a virtual dataset whose files it cannot find."""
    if not array.is_virtual or "HDF5_VDS_PREFIX" in os.environ:
        return
    layout, folder = array.id.get_create_plist(), Path(array.file.filename).parent
    for name in map(layout.get_virtual_filename, range(layout.get_virtual_count())):
        source = Path(name)
        places = (source, folder / source, folder / source.name, Path(source.name))
        # A dot is the file itself, and a per cent sign makes a pattern of names.
        if name != "." and "%" not in name and not any(place.is_file() for place in places):
            raise InputError(f"some of its values are kept in {name}, which is missing; put that file beside it")
