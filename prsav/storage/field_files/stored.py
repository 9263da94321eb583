"""An array in a file, whatever the format, and the checks that all formats share."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from prsav.errors import InputError, suggestion


@dataclass(frozen=True)
class Sampling:
    """Where an axis's values lie, as fractions of the box, and how the field goes on beyond it."""

    positions: np.ndarray
    periodic: bool

    @classmethod
    def even(cls, count: int, periodic: bool) -> "Sampling":
        return cls((np.arange(count) + (0.0 if periodic else 0.5)) / count, periodic)


@dataclass(frozen=True)
class Stored:
    """An open array, and what its file says about it.

    Attributes:
        array: anything with a shape and a dtype that a tuple of slices reads.
        labels: the name of each dimension, where the file or its format gives them.
        reversed_order: the dimensions are stored in the reverse of the order in which their author saw them.
        sampling: by axis, where the file knows its own grid.
        levels: for an image, the stored value of white, then the values that black and white stand for.
    """

    array: Any
    labels: tuple[str, ...] | None = None
    reversed_order: bool = False
    sampling: Mapping[str, Sampling] | None = None
    levels: tuple[float, float, float] | None = None

    def __post_init__(self) -> None:
        check_dtype(self.array.dtype)
        if self.array.shape is None or math.prod(self.array.shape) == 0:
            raise InputError("the array is empty; save the field again")

    def read(self, index: tuple[slice, ...]) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.asarray(self.array[index], dtype=float)
            if self.levels is None:
                return values
            full, black, white = self.levels
            return black * (1 - values / full) + white * (values / full)


def check_dtype(dtype: np.dtype) -> None:
    if dtype.kind == "c" or dtype.names in (("real", "imag"), ("r", "i")):
        raise InputError("it holds complex numbers, but a field is real; save the real part")
    if dtype.kind == "O":
        raise InputError("it holds objects (a pickle or a cell array), which are never loaded; save numbers")
    if dtype.kind not in "biuf":
        raise InputError(f"it holds values of type {dtype}, not real numbers; save a plain array of numbers")


def choose_array(shapes: Mapping[str, tuple[int, ...]], dataset: str | None, field: str) -> str:
    """The array that was asked for, or else the one named like the field, or else the only one."""
    if dataset is not None:
        if dataset not in shapes:
            raise InputError(f"it has no array named '{dataset}'; {suggestion(dataset, shapes)}")
        return dataset
    arrays = [name for name, shape in shapes.items() if math.prod(shape) > 1] or list(shapes)
    if field in shapes or len(arrays) == 1:
        return field if field in shapes else arrays[0]
    if not arrays:
        raise InputError("it holds no array; save the field again")
    listed = ", ".join(f"'{name}'" for name in arrays[:12]) + (", …" if len(arrays) > 12 else "")
    raise InputError(f"it has no array named '{field}'; choose among {listed} with the key dataset")
