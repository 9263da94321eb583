"""Memory for the arrays that every step sweeps."""

import mmap
from contextlib import suppress

import numpy as np

_HUGE_PAGE = 1 << 21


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
