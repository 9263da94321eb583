"""What netCDF's conventions say about an HDF5 dataset: its axes, its packing, and its missing values."""

from typing import Any

import h5py
import numpy as np

from prsav.errors import InputError
from prsav.storage.field_files.stored import Stored, check_dtype

_MISSING_KEYS = ("_FillValue", "missing_value")
# netCDF's mark for floats that were never written, where the file names no other.
_DEFAULT_FILL = 9.969209968386869e36
# In spacings. Coordinates may have been rounded to a few digits.
_MOST_DISPLACEMENT = 0.25


def described(dataset: h5py.Dataset) -> Stored:
    check_dtype(dataset.dtype)
    labels = tuple(map(_label, dataset.dims))
    falling = [label in set("xyz") and _falls(each, label) for each, label in zip(dataset.dims, labels, strict=True)]
    return Stored(_Decoded(dataset, falling), labels)


class _Decoded:
    """A dataset unpacked, with every axis in rising order. A missing value becomes NaN, and so is refused."""

    def __init__(self, dataset: h5py.Dataset, falling: list[bool]) -> None:
        self._dataset, self._falling, self.shape, self.dtype = dataset, falling, dataset.shape, dataset.dtype
        self._scale, self._offset = (_numbers(dataset, key) for key in ("scale_factor", "add_offset"))
        self._missing = _marks_of_missing(dataset)

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        cuts = zip(index, self.shape, self._falling, strict=True)
        packed = self._dataset[tuple(_mirrored(cut, count) if falls else cut for cut, count, falls in cuts)]
        packed = np.flip(packed, tuple(np.flatnonzero(self._falling)))
        values = np.array(packed, float)
        if self.dtype.kind == "i" and self._dataset.attrs.get("_Unsigned") in ("true", b"true"):
            values %= 2.0 ** (8 * self.dtype.itemsize)
        for scale in self._scale[:1]:
            values *= scale
        for offset in self._offset[:1]:
            values += offset
        values[np.isin(packed, self._missing)] = np.nan
        return values


def _marks_of_missing(dataset: h5py.Dataset) -> np.ndarray:
    # Some programs give every file the mark 0, which is also an ordinary value of a field.
    marks = [mark for key in _MISSING_KEYS for mark in _numbers(dataset, key) if mark != 0]
    if dataset.dtype.kind != "f":
        return np.array(marks)
    has_fill = dataset.id.get_create_plist().fill_value_defined() == h5py.h5d.FILL_VALUE_USER_DEFINED
    if has_fill and float(dataset.fillvalue) == _DEFAULT_FILL:
        marks.append(_DEFAULT_FILL)
    with np.errstate(over="ignore"):  # a mark may have more digits, or a wider range, than the values
        return np.array(marks, dataset.dtype)


def _numbers(dataset: h5py.Dataset, key: str) -> list[Any]:
    values = np.ravel(dataset.attrs.get(key, []))
    return list(values) if values.dtype.kind in "iuf" else []


def _mirrored(cut: slice, count: int) -> slice:
    start, stop, _ = cut.indices(count)
    return slice(count - stop, count - start)


def _label(dimension: Any) -> str:
    """A dimension's label, or else the name of its scale, which is how netCDF-4 names it."""
    return (dimension.label or (dimension[0].name.rpartition("/")[2] if len(dimension) else "")).strip().lower()


def _falls(dimension: Any, label: str) -> bool:
    """Whether a dimension's coordinates run from high to low, as y does in data that came from a picture."""
    if not len(dimension) or dimension[0].ndim != 1 or dimension[0].dtype.kind not in "iuf":
        return False
    points = np.asarray(dimension[0], float)
    # netCDF gives a dimension with no coordinates a scale that it never writes.
    if not np.isfinite(points).all() or len(np.unique(points)) < 2:
        return False
    even, spacing = np.linspace(points[0], points[-1], len(points), retstep=True)
    if np.abs(points - even).max() > _MOST_DISPLACEMENT * abs(spacing):
        raise InputError(f"its {label} coordinates are not evenly spaced; interpolate it to even ones first")
    return bool(spacing < 0)
