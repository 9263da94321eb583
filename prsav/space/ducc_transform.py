"""The default engine: ducc0 along each axis, with transposes of mpi4py-fft's pencils between them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any

import numpy as np
from ducc0.misc import resize_thread_pool, thread_pool_size

from prsav.space.ducc_axes import forward_calls, inverse_calls
from prsav.space.grid import Grid
from prsav.space.memory import PaddedArray, padded_shape, zeroed_bytes
from prsav.space.modes import halved_axis, spectral_shape
from prsav.space.overlap import OverlappedTranspose
from prsav.space.pencils import Pencils
from prsav.space.plan import TRANSFORMS, Plan
from prsav.space.transform import Derivatives, Transform
from prsav.space.transpose import Transpose


@dataclass(frozen=True)
class _Stage:
    """A transform along a storage axis, or the transpose that makes the axis local. Arrays are by slot."""

    axis: int
    source: PaddedArray
    target: PaddedArray
    #: For a transpose, the global shape of what it moves.
    moves: tuple[int, ...] | None = None
    #: Axes that the same call transforms afterwards.
    further: tuple[int, ...] = ()

    @property
    def axes(self) -> tuple[int, ...]:
        return (*self.further, self.axis)


class DuccTransform(Transform):
    def __init__(self, grid: Grid, pencils: Pencils, slots: int, threads: int, slabs: Sequence[slice]) -> None:
        self._grid, self._pencils, self._threads = grid, pencils, threads
        self._transposes: dict[tuple[int, int], Transpose] = {}
        if thread_pool_size() < threads:
            resize_thread_pool(threads)
        stages = self._lay_out_stages(slots)
        self.spectra = stages[-1].target
        inner = list(takewhile(lambda stage: not stage.moves and (stage.axis > 0 or len(slabs) == 1), stages))
        self._inner, self._outer = self._joined(inner), stages[len(inner) :]
        self._overlapped = self._overlapped_transpose(slabs)
        if self._overlapped:
            del self._outer[0]

    def _overlapped_transpose(self, slabs: Sequence[slice]) -> OverlappedTranspose | None:
        """The transpose next to the inner part, which then becomes part of it."""
        if not self._outer or not (stage := self._outer[0]).moves or self._threads > 1:  # threads take slabs unordered
            return None
        if any(np.may_share_memory(inner.target.memory, stage.target.memory) for inner in self._inner):
            return None
        return self._pencils.overlapped_transpose(stage.moves, stage.axis, stage.source, stage.target, slabs)

    def _joined(self, stages: list[_Stage]) -> list[_Stage]:
        """Fourier stages in a row make one call, which counts on small grids."""
        joined = stages[:1]
        for stage in stages[1:]:
            if self._kind(stage, None) == self._kind(joined[-1], None) == "fourier":
                joined[-1] = replace(joined[-1], further=(stage.axis, *joined[-1].further))
            else:
                joined.append(stage)
        return joined

    def _lay_out_stages(self, slots: int) -> list[_Stage]:
        """Stages work in place, or else from one of two pools of memory to the other."""
        ndim, halved = self._grid.ndim, halved_axis(self._grid)
        physical, spectral = self._grid.shape[::-1], spectral_shape(self._grid)
        steps: list[tuple[int, tuple[int, ...] | None, tuple[int, ...], type]] = []
        dtype: type = float
        for axis in reversed(range(ndim)):
            if self._pencils.process_grid[axis] > 1:
                moved = (*physical[: axis + 1], *spectral[axis + 1 :])
                steps.append((axis, moved, self._pencils.block(moved, axis).shape, dtype))
            dtype = complex if ndim - 1 - axis == halved else dtype
            steps.append((axis, None, self._pencils.block((*physical[:axis], *spectral[axis:]), axis).shape, dtype))
        blocks = [(shape, np.dtype(kind)) for *_, shape, kind in steps]
        size = slots * max(math.prod(padded_shape(shape, kind)) * kind.itemsize // 8 for shape, kind in blocks)
        pools = [zeroed_bytes(8 * (size + size % 2)) for _ in range(2)]  # the second may never be touched
        stages: list[_Stage] = []
        for axis, moves, shape, kind in steps:
            if stages and not moves and stages[-1].target.values.dtype == kind:
                target = stages[-1].target
            else:
                pools.reverse()
                target = PaddedArray.within(pools[0], slots, shape, kind)
            stages.append(_Stage(axis, stages[-1].target if stages else target, target, moves))
        return stages

    def _kind(self, stage: _Stage, derivative: int | None) -> str:
        axis = self._grid.ndim - 1 - stage.axis
        return "fourier" if self._grid.periodic[axis] else "sine" if derivative == axis else "cosine"

    def _slab_arrays(self, stage: _Stage, slot: int, slab: slice, values: np.ndarray) -> tuple[Any, Any]:
        """A stage's source and target. The first stage's source is the caller's array."""
        index = (slot, slab) if self._grid.ndim > 1 else (slot,)
        target = stage.target.values[index]
        if stage is self._inner[0]:
            return values, target
        return (target if stage.source is stage.target else stage.source.values[index]), target

    def forward_inner(self, slot: int, derivative: int | None, slab: slice, values: np.ndarray) -> Plan:
        plan: Plan = []
        for stage in self._inner:
            source, target = self._slab_arrays(stage, slot, slab, values)
            calls = forward_calls(source, target, stage.axes, self._kind(stage, derivative), 1)
            plan += [(TRANSFORMS, call) for call in calls]
        return plan + (self._overlapped.after_forward(slot, slab) if self._overlapped else [])

    def inverse_inner(self, slot: int, derivative: int | None, slab: slice, values: np.ndarray) -> Plan:
        plan = self._overlapped.before_inverse(slot, slab) if self._overlapped else []
        for stage in reversed(self._inner):
            source, target = self._slab_arrays(stage, slot, slab, values)
            calls = inverse_calls(target, source, stage.axes, self._kind(stage, derivative), 1)
            plan += [(TRANSFORMS, call) for call in calls]
        return plan

    def forward_outer(self, derivatives: Derivatives) -> Plan:
        return [task for stage in self._outer for task in self._whole(stage, derivatives, forward=True)]

    def inverse_outer(self, derivatives: Derivatives) -> Plan:
        plan = [task for stage in self._outer[::-1] for task in self._whole(stage, derivatives, forward=False)]
        return plan + (self._overlapped.begin_inverse(len(derivatives)) if self._overlapped else [])

    def _whole(self, stage: _Stage, derivatives: Derivatives, forward: bool) -> Plan:
        count = len(derivatives)
        if stage.moves and count:
            key, arrays = (stage.axis, count), (stage.source.first(count), stage.target.first(count))
            if key not in self._transposes:
                self._transposes[key] = self._pencils.transpose(stage.moves, stage.axis, *arrays)
            return self._transposes[key].plan(forward)
        source, target = (stage.source.values, stage.target.values)[:: 1 if forward else -1]
        calls = forward_calls if forward else inverse_calls
        return [
            (TRANSFORMS, call)
            for slot, derivative in enumerate(derivatives)
            for call in calls(source[slot], target[slot], stage.axes, self._kind(stage, derivative), self._threads)
        ]

    def close(self) -> None:
        for transpose in self._transposes.values():
            transpose.close()
        if self._overlapped:
            self._overlapped.close()
