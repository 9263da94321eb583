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

Box = tuple[slice, ...]


def _copy(source: np.ndarray, target: np.ndarray) -> Callable[[], object]:
    """NumPy's copy starts sooner. But it uses memmove, which can be four times as slow on rows aligned unalike."""
    if source.nbytes < _SMALL_BYTES:
        return partial(setitem, target, ..., source)
    return partial(misc.transpose, source.view(float), target.view(float))


class _Side:
    """An array, and the box of it that goes to each rank or comes from it."""

    def __init__(self, array: PaddedArray, boxes: Sequence[Box], rank: int) -> None:
        from mpi4py.util.dtlib import from_numpy_dtype

        self.own = array.values[boxes[rank]]
        element, self.types = from_numpy_dtype(array.values.dtype), []
        for box in boxes:
            shape, start = [cut.stop - cut.start for cut in box], [cut.start for cut in box]
            self.types.append(element.Create_subarray(array.memory.shape, shape, start).Commit())
        element.Free()
        counts = [int(other != rank) for other in range(len(boxes))]
        self.message = [array.memory, (counts, [0] * len(boxes)), self.types]


class Transpose:
    """Between the arrays of two of mpi4py-fft's pencils. Building one is collective.

    It is one Alltoallw, as mpi4py-fft's own `Transfer` is. Unlike that, it allows padded rows, and copies the part
    that stays on this rank, which MPI would pack and unpack. It moves all that this rank holds in the first pencil, or
    only some layers of that, across its first axis in space.
    """

    def __init__(
        self, pencils: tuple[Any, Any], arrays: tuple[PaddedArray, PaddedArray], layers: slice | None = None
    ) -> None:
        self._comm = pencils[0].subcomm[pencils[1].axis]
        source, target = map(_box_of, pencils)
        if layers is not None:
            first = source[1].start
            source = (source[0], slice(first + layers.start, first + layers.stop), *source[2:])
        sources, targets = zip(*self._comm.allgather((source, target)), strict=True)
        sent = [_overlap(source, other, pencils[0].substart) for other in targets]
        received = [_overlap(target, other, pencils[1].substart) for other in sources]
        self._sides = [_Side(arrays[0], sent, self._comm.rank), _Side(arrays[1], received, self._comm.rank)]

    def plan(self, forward: bool) -> Plan:
        source, target = self._sides if forward else self._sides[::-1]
        return [
            (COMMUNICATION, partial(self._comm.Alltoallw, source.message, target.message)),
            (COMMUNICATION, _copy(source.own, target.own)),
        ]

    def starting(self, forward: bool, requests: list[Any]) -> Plan:
        """The plan that only starts the exchange, and adds its request to a list."""
        source, target = self._sides if forward else self._sides[::-1]
        return [
            (COMMUNICATION, lambda: requests.append(self._comm.Ialltoallw(source.message, target.message))),
            (COMMUNICATION, _copy(source.own, target.own)),
        ]

    def close(self) -> None:
        for side in self._sides:
            while side.types:
                side.types.pop().Free()


def _box_of(pencil: Any) -> Box:
    return tuple(slice(start, start + length) for start, length in zip(pencil.substart, pencil.subshape, strict=True))


def _overlap(one: Box, other: Box, origin: Sequence[int]) -> Box:
    """What two boxes of the global array share, counted from an origin."""
    return tuple(
        slice(max(a.start, b.start) - start, min(a.stop, b.stop) - start)
        for a, b, start in zip(one, other, origin, strict=True)
    )
