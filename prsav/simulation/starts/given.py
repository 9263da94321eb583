"""A field from Python: an array, or a function of the coordinates."""

from typing import Any, NamedTuple

import numpy as np

from prsav.errors import InputError
from prsav.settings import accepts, brief
from prsav.space import Grid, Space


class OwnBlock(NamedTuple):
    """This rank's values, in storage order."""

    values: np.ndarray


def checked_array(value: Any, grid: Grid) -> np.ndarray:
    array, shape, labels = real_array(value), grid.shape, getattr(value, "dims", ())
    if set(labels) == set(grid.axes):  # as xarray has them
        array = array.transpose([labels.index(axis) for axis in grid.axes])
    if array.shape != shape:
        hint = "it looks transposed: " * (array.shape == shape[::-1])
        hint = hint or "leave out the end point, and " * (array.shape == tuple(count + 1 for count in shape))
        raise InputError(f"the array's shape is {array.shape}, but the grid's is {shape}; {hint}index it [x, y, z]")
    return array


def real_array(value: Any) -> np.ndarray:
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise InputError("has masked values; fill them in")
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "biuf":
        raise InputError(f"must be real numbers, not {brief(value)}")
    return array


def fill_from_python(source: Any, space: Space, out: np.ndarray) -> None:
    if not callable(source):
        out[...] = source.values if isinstance(source, OwnBlock) else source.T[space.physical.slices]
        return
    coordinates = [np.broadcast_to(axis, out.shape).T for axis in space.coordinates(space.physical).values()]
    if not accepts(source, len(coordinates)):
        raise InputError(f"the function must take the coordinates ({', '.join(space.grid.axes)})")
    values = real_array(source(*coordinates))
    if values.shape not in ((), out.T.shape):
        raise InputError(f"the function returned shape {values.shape}; return the shape of x, {out.T.shape}")
    out.T[...] = values
