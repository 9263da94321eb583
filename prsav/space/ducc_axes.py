"""ducc0's transforms along local axes, as calls that are ready to run."""

import ctypes
from collections.abc import Callable
from functools import partial

import numpy as np
from ducc0 import fft
from numpy.lib.array_utils import byte_bounds

Call = Callable[[], object]

# ducc0 reads positional arguments faster than keywords, which shows on small grids.
_UNSCALED = 0


def forward_calls(source: np.ndarray, target: np.ndarray, axes: tuple[int, ...], kind: str, threads: int) -> list[Call]:
    """The transform of a kind ("fourier", "cosine" or "sine"). A real transform is along the last of the axes.

    The arrays may be one and the same.
    """
    if kind == "fourier":
        function = fft.c2c if source.dtype == complex else fft.r2c
        return [partial(function, source, axes, True, _UNSCALED, target, threads)]
    source, target = _as_real(source), _as_real(target)
    if kind == "cosine":
        return [partial(fft.dct, source, 2, axes, _UNSCALED, target, threads)]
    return [partial(fft.dst, source, 2, axes, _UNSCALED, target, threads), *_shift(target, axes[0], 1)]


def inverse_calls(source: np.ndarray, target: np.ndarray, axes: tuple[int, ...], kind: str, threads: int) -> list[Call]:
    """The inverse of `forward_calls`, unscaled. It may spoil the source."""
    if kind == "fourier" and target.dtype == complex:
        return [partial(fft.c2c, source, axes, False, _UNSCALED, target, threads)]
    if kind == "fourier":
        return [partial(fft.c2r, source, axes, target.shape[axes[-1]], False, _UNSCALED, target, threads, True)]
    source, target = _as_real(source), _as_real(target)
    if kind == "cosine":
        return [partial(fft.dct, source, 3, axes, _UNSCALED, target, threads)]
    return [*_shift(source, axes[0], -1), partial(fft.dst, source, 3, axes, _UNSCALED, target, threads)]


def _as_real(array: np.ndarray) -> np.ndarray:
    """Real and imaginary parts on a last axis of their own: a cosine transform treats them alike."""
    return array[..., None].view(float) if array.dtype == complex else array


def _shift(array: np.ndarray, axis: int, by: int) -> list[Call]:
    """Move sine modes between ducc0's places, which start at wavenumber 1, and those of their cosines.

    The array fills its memory but for any padding, so all of that moves at once. What spills from one line into the
    next is then cleared.
    """
    (start, end), stride = byte_bounds(array), array.strides[axis]
    target, source = (start + stride, start)[::by]
    cleared = np.moveaxis(array, axis, 0)[:1] if by > 0 else np.moveaxis(array, axis, 0)[-1:]
    return [partial(ctypes.memmove, target, source, end - start - stride), partial(cleared.fill, 0.0)]
