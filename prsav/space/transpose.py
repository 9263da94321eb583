"""The exchange that takes arrays from one alignment of the pencils to another."""

from collections.abc import Callable, Sequence
from functools import partial
from operator import setitem
from typing import Any

import numpy as np
from ducc0 import misc

from prsav.space.memory import PaddedArray
from prsav.space.plan import COMMUNICATION, Plan

_SMALL_BYTES = 1 << 18


def _copy(source: np.ndarray, target: np.ndarray) -> Callable[[], object]:
    """NumPy's copy starts sooner. But it uses memmove, which can be four times as slow on rows aligned unalike."""
    if source.nbytes < _SMALL_BYTES:
        return partial(setitem, target, ..., source)
    return partial(misc.transpose, source.view(float), target.view(float))


class _Side:
    """An array, cut along the axis that it holds whole into a part for each rank."""

    def __init__(self, array: PaddedArray, axis: int, cuts: Sequence[slice], rank: int) -> None:
        from mpi4py.util.dtlib import from_numpy_dtype

        self.own = array.values[(*[slice(None)] * axis, cuts[rank])]
        element, self.types = from_numpy_dtype(array.values.dtype), []
        for cut in cuts:
            shape, start = list(array.values.shape), [0] * array.values.ndim
            shape[axis], start[axis] = cut.stop - cut.start, cut.start
            self.types.append(element.Create_subarray(array.memory.shape, shape, start).Commit())
        element.Free()
        counts = [int(other != rank) for other in range(len(cuts))]
        self.message = [array.memory, (counts, [0] * len(cuts)), self.types]


class Transpose:
    """Between the arrays of two of mpi4py-fft's pencils. Building one is collective.

    It is one Alltoallw, as mpi4py-fft's own `Transfer` is. Unlike that, it allows padded rows, and copies the part
    that stays on this rank, which MPI would pack and unpack.
    """

    def __init__(self, pencils: tuple[Any, Any], arrays: tuple[PaddedArray, PaddedArray]) -> None:
        self._comm, self._sides = pencils[0].subcomm[pencils[1].axis], []
        for pencil, other, array in zip(pencils, pencils[::-1], arrays, strict=True):
            start, length = other.substart[pencil.axis], other.subshape[pencil.axis]
            cuts = self._comm.allgather(slice(start, start + length))
            self._sides.append(_Side(array, pencil.axis, cuts, self._comm.rank))

    def plan(self, forward: bool) -> Plan:
        source, target = self._sides if forward else self._sides[::-1]
        return [
            (COMMUNICATION, partial(self._comm.Alltoallw, source.message, target.message)),
            (COMMUNICATION, _copy(source.own, target.own)),
        ]

    def close(self) -> None:
        for side in self._sides:
            while side.types:
                side.types.pop().Free()
