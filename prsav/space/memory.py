"""Memory for the arrays that every step sweeps."""

import math
import mmap
from contextlib import suppress
from typing import NamedTuple

import numpy as np

_HUGE_PAGE = 1 << 21
_CACHE_LINE = 64
_MOST_PADDING = 1 / 8


class PaddedArray(NamedTuple):
    """An array whose rows may lie further apart than they are long."""

    values: np.ndarray
    #: The same with the padding, which makes it contiguous.
    memory: np.ndarray

    @classmethod
    def within(cls, pool: np.ndarray, slots: int, shape: tuple[int, ...], dtype: type) -> "PaddedArray":
        padded = (slots, *padded_shape(shape, np.dtype(dtype)))
        memory: np.ndarray = pool.view(dtype)[: math.prod(padded)].reshape(padded)
        return cls(memory[..., : shape[-1]], memory)

    def first(self, slots: int) -> "PaddedArray":
        return PaddedArray(self.values[:slots], self.memory[:slots])

    def slot(self, index: int) -> "PaddedArray":
        return PaddedArray(self.values[index : index + 1], self.memory[index : index + 1])


def padded_shape(shape: tuple[int, ...], dtype: np.dtype) -> tuple[int, ...]:
    """Rows of a whole, odd number of cache lines: a transform across them then splits no line, and uses every set.

    In 3-D it is faster to leave a plane in one piece, as ducc0 then goes across it as one long row.
    """
    per_line = _CACHE_LINE // dtype.itemsize
    pitch = (-(-shape[-1] // per_line) | 1) * per_line
    return (*shape[:-1], pitch) if len(shape) == 2 and pitch <= (1 + _MOST_PADDING) * shape[-1] else shape


def zeroed_bytes(size: int, offset: int = 0) -> np.ndarray:
    """Bytes that start some way into a page, and cost nothing until they are touched.

    A transform across rows meets a new page at every point, so all but small arrays ask for huge pages. NumPy
    asks only from 4 MB.
    """
    page = _HUGE_PAGE if size >= _HUGE_PAGE // 4 else mmap.PAGESIZE
    try:
        region = mmap.mmap(-1, size + offset + 2 * page, mmap.MAP_PRIVATE)
    except OSError:
        raise MemoryError from None
    if page == _HUGE_PAGE:
        with suppress(AttributeError, OSError):  # not every system has them
            region.madvise(mmap.MADV_HUGEPAGE)
    memory = np.frombuffer(region, np.uint8)
    start = -memory.ctypes.data % page + offset
    return memory[start : start + size]
