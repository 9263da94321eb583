"""A field on disk that reads only what is asked of it."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from prsav.storage.hdf5_reading import reading

_IN_PLACE = ("fill", "partition", "put", "resize", "setfield", "setflags", "sort")


class LazyField(np.lib.mixins.NDArrayOperatorsMixin):
    """A snapshot's field, which behaves as a NumPy array indexed [x, y, z]. An index reads only what it picks.

    It holds no file open.
    """

    def __init__(self, path: Path, name: str, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self.path, self.name, self.shape, self.dtype = path, name, shape, dtype

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    __hash__ = object.__hash__

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(f"a field has no attribute {name!r}")
        if name in _IN_PLACE:
            raise AttributeError(f"{name} would change a field on disk; use it on a copy, from np.array(field)")
        return getattr(self[...], name)

    def __array_ufunc__(self, function: np.ufunc, method: Any, *operands: Any, **options: Any) -> Any:
        def read(value: Any) -> Any:
            return value[...] if isinstance(value, LazyField) else value

        if "out" in options:  # so `field += 1` makes it an array, and leaves the file alone
            options["out"] = tuple(map(read, options["out"]))
        return getattr(function, method)(*map(read, operands), **{key: read(each) for key, each in options.items()})

    def __iter__(self) -> Iterator[Any]:
        return iter(self[...])

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"<field {self.name!r} of {self.path}: {self.dtype} {self.shape}>"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            raise ValueError("a field on disk cannot be read without a copy")
        return np.asarray(self[...], dtype)

    def __getitem__(self, key: Any) -> Any:
        box: list[slice] = []
        within_box = []
        for entry in self._one_entry_per_axis(key):
            if entry is not None:
                cut, entry = _narrow(entry, self.shape[len(box)])
                box.append(cut)
            within_box.append(entry)
        with reading(self.path) as file:
            values = file[self.name][tuple(box[::-1])]
        return values.T[tuple(within_box)]

    def _one_entry_per_axis(self, key: Any) -> list[Any]:
        entries: list[Any] = []
        for entry in key if isinstance(key, tuple) else (key,):
            is_mask = np.ndim(entry) > 0 and np.asarray(entry).dtype == bool
            entries += np.nonzero(entry) if is_mask else [entry]
        missing = self.ndim - sum(entry is not None and entry is not ... for entry in entries)
        gaps = [place for place, entry in enumerate(entries) if entry is ...] or [len(entries)]
        if missing < 0 or len(gaps) > 1:
            raise IndexError(f"too many indices for a field of shape {self.shape}")
        return [*entries[: gaps[0]], *[slice(None)] * missing, *entries[gaps[0] + 1 :]]


def _narrow(entry: Any, length: int) -> tuple[slice, Any]:
    """The rising slice of an axis that an index needs, and the index within that slice."""
    points = np.arange(length)[entry]
    if points.size == 0:
        return slice(0, 0), (slice(None) if isinstance(entry, slice) else points)
    low, high = int(points.min()), int(points.max()) + 1
    if isinstance(entry, slice):
        step = entry.indices(length)[2]
        return slice(low, high, abs(step)), slice(None, None, 1 if step > 0 else -1)
    return slice(low, high), points - low
