"""The field-sized work of a step: the levels in memory, and the sweeps over them.

    project  extrapolate, take the forces and transform them, then project them     first Allreduce
    advance  write the new level and transform it back, then integrate it           second Allreduce

When the next step is known in advance, its forces are taken while each slab of the new level is in cache.
Nothing here allocates more than a few numbers.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache, partial

import numpy as np

from prsav.models import Split
from prsav.schemes.code import Code, Kernel
from prsav.schemes.formulas import Depth
from prsav.schemes.jit import compile_kernels
from prsav.schemes.physical_kernels import force_kernel, integral_kernel
from prsav.schemes.spectral_kernels import parts_per_point, projection_kernel, update_kernel
from prsav.space import Space
from prsav.space.memory import zeroed_bytes
from prsav.space.plan import COMMUNICATION, KERNELS, Plan

_SPECTRAL_CHUNK = 1 << 18


class _Sums:
    """What the kernels sum, with a row for each call, so that threads do not change the rounding."""

    def __init__(self, space: Space, names: Sequence[str], calls: int) -> None:
        self.columns = {name: i for i, name in enumerate(names)}
        self._team, self._rows = space.team, np.zeros((calls, len(names)))
        self.totals = self._rows[0] if calls == space.team.size == 1 else np.zeros(len(names))

    def _span(self, first: str, last: str) -> slice:
        return slice(self.columns[first], self.columns[last] + 1)

    def cells(self, call: int, names: Sequence[str]) -> np.ndarray:
        return self._rows[call, self._span(names[0], names[-1])]

    def reduction(self, first: str, last: str) -> Plan:
        """Add up some columns, over the calls and the ranks, into `totals`."""
        rows, totals = self._rows[:, self._span(first, last)], self.totals[self._span(first, last)]
        over_calls: Plan = (
            [] if np.shares_memory(rows, totals) else [(KERNELS, partial(np.add.reduce, rows, 0, None, totals))]
        )
        return over_calls + [(COMMUNICATION, partial(self._team.sum, totals))] * (self._team.size > 1)


@lru_cache(maxsize=64)
def _codes(split: Split, depth: Depth) -> list[Code]:
    """The slowest to compile first, as the ranks share them out."""
    return [
        update_kernel(split, depth),
        projection_kernel(split, depth),
        force_kernel(split, depth),
        integral_kernel(split),
    ]


class Sweeps:
    """Levels live in a ring of slots, in both spaces. Building one is collective."""

    def __init__(self, split: Split, space: Space, depth: Depth, tables: Mapping[str, np.ndarray], votes: int) -> None:
        self._split, self._space, self._depth = split, space, depth
        self._forward = [*(force.channel.axis for force in split.forces), *[None] * len(split.sources)]
        self._inverse = [channel.axis for channel in split.channels]
        self.transform = space.new_transform(max(len(self._forward), len(self._inverse)))
        self.spectra = _ring(depth.slots, (len(split.fields), *space.spectral.shape), space.spectral_dtype)
        self.channels = _ring(depth.slots, (len(split.channels), *space.physical.shape), np.dtype(float))
        self.spectrum_addresses = [level.ctypes.data for level in self.spectra]
        self.channel_addresses = [level.ctypes.data for level in self.channels]

        self._slabs = space.slabs
        thickest = max(slab.stop - slab.start for slab in self._slabs)
        slab_shape = (len(self._forward), thickest, *space.physical.shape[1:])
        self._scratch = _ring(space.executor.threads, slab_shape, np.dtype(float))
        self._chunks = _spectral_chunks(space.spectral.shape)

        codes = _codes(split, depth)
        functions = compile_kernels([code.source for code in codes], space.team)
        self.update, self.projection, self.force, self.integral = map(Kernel, codes, functions)
        self._bind(tables)

        mean_names = [f"mean{f}" for f in range(len(split.fields))]
        vote_names = [f"vote{i}" for i in range(votes)]
        # In this order, each kernel's sums lie side by side, and so do each reduction's.
        late = [*vote_names, *mean_names, *self.update.sums, *self.integral.sums]
        early = [name for name in (*self.force.sums, *self.projection.sums) if name not in late]
        self.sums = _Sums(space, late + early, calls=max(len(self._slabs), len(self._chunks)))
        self._means = self.sums.cells(0, mean_names)
        #: Set these before `conclude` runs, and every rank learns their sums.
        self.votes = self.sums.cells(0, vote_names)

        self.take_forces = space.executor.side_by_side([self._forces_on(i) for i in range(len(self._slabs))])
        self.project = [
            *self.transform.forward_outer(self._forward),
            *self._over_modes(self.projection),
            *self.sums.reduction(early[0], early[-1]),
        ]
        self.conclude = self.sums.reduction(late[0], late[-1])
        self._advances: dict[tuple[int, bool], Plan] = {}

    def _bind(self, tables: Mapping[str, np.ndarray]) -> None:
        space = self._space
        coordinates = {name: values.ravel() for name, values in space.coordinates(space.physical).items()}
        for kernel in (self.force, self.integral):
            kernel.bind(coordinates, {**_extents(space.physical.shape), "#slab": self._scratch[0][0].size})
        arrays = {**tables, "work": self.transform.spectra}
        copies = space.spectral_dtype.itemsize // 8 // parts_per_point(self._split)
        for axis, modes in zip(space.grid.axes, space.modes, strict=True):
            k, odd, weight = (np.repeat(array, copies if axis == "x" else 1) for array in vars(modes).values())
            arrays |= {f"k{axis}": k, f"k{axis}'": odd, f"k{axis}^2": k**2, f"w{axis}": weight}
        arrays["wx but for the mean"] = arrays["wx"] * (arrays["kx"] != 0)
        for kernel in (self.projection, self.update):
            kernel.bind(arrays, _extents((*space.spectral.shape[:-1], len(arrays["kx"]))))
        self.set_constants(self._split.parameters)

    def set_constants(self, constants: Mapping[str, float]) -> None:
        """Give values, by name, to symbols in the model's formulas."""
        for kernel in (self.force, self.integral, self.projection, self.update):
            kernel.bind({}, {f"${name}": value for name, value in constants.items()})

    def _rows(self, slab: slice) -> range:
        shape = self._space.physical.shape
        per_layer = math.prod(shape[1:-1])
        return range(slab.start * per_layer, slab.stop * per_layer) if len(shape) > 1 else range(1)

    def _forces_on(self, i: int) -> Plan:
        slab, scratch = self._slabs[i], self._scratch[i % len(self._scratch)]
        plan: Plan = [(KERNELS, self.force.call(self._rows(slab), self.sums.cells(i, self.force.sums), scratch))]
        for slot, derivative in enumerate(self._forward):
            plan += self.transform.forward_inner(slot, derivative, slab, scratch[slot, : slab.stop - slab.start])
        return plan

    def _over_modes(self, kernel: Kernel) -> Plan:
        calls = [kernel.call(rows, self.sums.cells(i, kernel.sums)) for i, rows in enumerate(self._chunks)]
        return self._space.executor.side_by_side([[(KERNELS, call)] for call in calls])

    def advance(self, target: int, and_take_forces: bool) -> Plan:
        """The plan that fills a slot. It stops short of the second reduction."""
        key = target, and_take_forces
        if key not in self._advances:
            slabs = [self._finish_slab(i, *key) for i in range(len(self._slabs))]
            self._advances[key] = [
                *self._over_modes(self.update),
                *self._read_means(target),
                *self.transform.inverse_outer(self._inverse),
                *self._space.executor.side_by_side(slabs),
            ]
        return self._advances[key]

    def _read_means(self, target: int) -> Plan:
        if any(self._space.spectral.start):
            return []
        zero_modes = self.spectra[target].reshape(len(self._means), -1)[:, 0].real
        return [(KERNELS, partial(self._means.__setitem__, ..., zero_modes))]

    def _finish_slab(self, i: int, target: int, and_take_forces: bool) -> Plan:
        slab, plan = self._slabs[i], []
        for slot, derivative in enumerate(self._inverse):
            plan += self.transform.inverse_inner(slot, derivative, slab, self.channels[target][slot, slab])
        if and_take_forces:
            return plan + self._forces_on(i)
        return [*plan, (KERNELS, self.integral.call(self._rows(slab), self.sums.cells(i, self.integral.sums)))]


def _ring(slots: int, shape: tuple[int, ...], dtype: np.dtype) -> list[np.ndarray]:
    """Arrays that start on different cache lines of a page, or a loop over several would evict its own data."""
    size = math.prod(shape) * dtype.itemsize
    return [zeroed_bytes(size, 576 * (slot + 1) % 4096).view(dtype).reshape(shape) for slot in range(slots)]


def _extents(shape: tuple[int, ...]) -> dict[str, float]:
    return {"#nx": shape[-1], "#ny": shape[-2] if len(shape) > 1 else 1, "#size": math.prod(shape)}


def _spectral_chunks(shape: tuple[int, ...]) -> list[range]:
    rows = math.prod(shape[:-1])
    count = min(rows, -(-math.prod(shape) // _SPECTRAL_CHUNK))
    return [range(rows * i // count, rows * (i + 1) // count) for i in range(count)]
