"""The work of a step, laid out as plans: the levels in memory, and the sweeps over them.

    forces    extrapolate, take the forces and begin their transform
    advance   end that transform and project the forces; the first Allreduce, and the solve; write the new level,
              transform it back and integrate it
    conclude  the second Allreduce, and the relaxation

When the next step is known in advance, its forces are taken while each slab of the new level is in cache.
Nothing here allocates more than a few numbers.
"""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from prsav.codegen import Library, Program, layout_words
from prsav.models import Split
from prsav.schemes.formulas import Depth
from prsav.schemes.program import VOTES, has_system
from prsav.schemes.spectral_kernels import wavenumber_tables
from prsav.space import Space
from prsav.space.memory import zeroed_bytes
from prsav.space.plan import COMMUNICATION, KERNELS, Plan

_SPECTRAL_CHUNK = 1 << 18


class Sweeps:
    """Levels live in a ring of slots, in both spaces. Building one is collective."""

    def __init__(
        self, split: Split, space: Space, slots: int, program: Program, tables: Mapping[str, np.ndarray]
    ) -> None:
        self._split, self._space, self._side_by_side = split, space, space.executor.side_by_side
        self._forward = [*(force.channel.axis for force in split.forces), *[None] * len(split.sources)]
        self._inverse = [channel.axis for channel in split.channels]
        self.transform = space.new_transform(max(len(self._forward), len(self._inverse)))
        self.spectra = _ring(slots, (len(split.fields), *space.spectral.shape), space.spectral_dtype)
        self.channels = _ring(slots, (len(split.channels), *space.physical.shape), np.dtype(float))

        self._slabs, self._chunks = space.slabs, _spectral_chunks(space.spectral.shape)
        thickest = max(slab.stop - slab.start for slab in self._slabs)
        slab_shape = (len(self._forward), thickest, *space.physical.shape[1:])
        self._scratch = _ring(space.executor.threads, slab_shape, np.dtype(float))

        # Each call leaves its sums in a column of its own, so that threads do not change the rounding.
        self._parts = np.zeros((len(program.sums), max(len(self._slabs), len(self._chunks))))
        self._is_one_call = self._parts.shape[1] == space.team.size == 1
        self.totals = self._parts[:, 0] if self._is_one_call else np.zeros(len(program.sums))
        #: Set these before a step is concluded, and the first totals are their sums over the ranks.
        self.votes = self._parts[:VOTES, 0]

        self.library = Library(program, space.team)
        self.library.bind({**tables, **wavenumber_tables(space), "work": self.transform.spectra.memory})
        self.library.bind({name: values.ravel() for name, values in space.coordinates(space.physical).items()})
        self.library.bind({"parts": self._parts, "totals": self.totals})
        pitch = self.transform.spectra.memory.shape[-1]
        self.library.bind({"work pitch": pitch, "scratch rows": math.prod(slab_shape[1:-1])})
        shapes = {"physical": space.physical.shape, "spectral": space.spectral.shape, "parts": self._parts.shape[1:]}
        for name, shape in shapes.items():
            self.library.bind(layout_words(name, shape))

    def forces(self, depth: Depth) -> Plan:
        return self._side_by_side([self._forces_on(i, depth) for i in range(len(self._slabs))])

    def advance(self, target: int, depth: Depth) -> Plan:
        if has_system(self._split, depth):
            solve = [*self._over_modes(f"projection{depth.base}"), *self._after_reduction(f"solve{depth.base}")]
        else:
            solve = [(KERNELS, self.library.call(f"solve{depth.base}"))]
        return [
            *self.transform.forward_outer(self._forward),
            *solve,
            *self._write_level(f"update{depth.base}", target, depth if depth.looks_ahead else None),
        ]

    def conclude(self, depth: Depth) -> Plan:
        return self._after_reduction(f"conclusion{depth.base}")

    def blend(self, target: int) -> Plan:
        return [*self._write_level("blend", target, None), *self._after_reduction("rest")]

    def _after_reduction(self, kernel: str) -> Plan:
        team, plan = self._space.team, []
        if not self._is_one_call:
            plan.append((KERNELS, self.library.call("totals", sums=self.totals)))
        if team.size > 1:
            plan.append((COMMUNICATION, partial(team.sum, self.totals)))
        return [*plan, (KERNELS, self.library.call(kernel))]

    def _over_modes(self, kernel: str) -> Plan:
        calls = [self.library.call(kernel, rows, self._parts[:, i]) for i, rows in enumerate(self._chunks)]
        return self._side_by_side([[(KERNELS, call)] for call in calls])

    def _over_slab(self, kernel: str, i: int, scratch: np.ndarray | None = None) -> Plan:
        slab, shape = self._slabs[i], self._space.physical.shape
        per_layer = math.prod(shape[1:-1])
        rows = range(slab.start * per_layer, slab.stop * per_layer) if len(shape) > 1 else range(1)
        return [(KERNELS, self.library.call(kernel, rows, self._parts[:, i], scratch))]

    def _forces_on(self, i: int, depth: Depth) -> Plan:
        slab, scratch = self._slabs[i], self._scratch[i % len(self._scratch)]
        plan = self._over_slab(f"forces{depth.extrapolation}", i, scratch)
        for slot, derivative in enumerate(self._forward):
            plan += self.transform.forward_inner(slot, derivative, slab, scratch[slot, : slab.stop - slab.start])
        return plan

    def _write_level(self, kernel: str, target: int, following: Depth | None) -> Plan:
        slabs = [self._finish_slab(i, target, following) for i in range(len(self._slabs))]
        return [*self._over_modes(kernel), *self.transform.inverse_outer(self._inverse), *self._side_by_side(slabs)]

    def _finish_slab(self, i: int, target: int, following: Depth | None) -> Plan:
        slab, plan = self._slabs[i], []
        for slot, derivative in enumerate(self._inverse):
            plan += self.transform.inverse_inner(slot, derivative, slab, self.channels[target][slot, slab])
        return plan + (self._forces_on(i, following) if following else self._over_slab("integral", i))


def _ring(slots: int, shape: tuple[int, ...], dtype: np.dtype) -> list[np.ndarray]:
    """Arrays that start on different cache lines of a page, or a loop over several would evict its own data."""
    size = math.prod(shape) * dtype.itemsize
    return [zeroed_bytes(size, 576 * (slot + 1) % 4096).view(dtype).reshape(shape) for slot in range(slots)]


def _spectral_chunks(shape: tuple[int, ...]) -> list[range]:
    rows = math.prod(shape[:-1])
    count = min(rows, -(-math.prod(shape) // _SPECTRAL_CHUNK))
    return [range(rows * i // count, rows * (i + 1) // count) for i in range(count)]
