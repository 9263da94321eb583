"""The memory behind a program's buffers, on one rank."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from prsav.codegen import layout_bindings
from prsav.engine.buffers import Level, Record, Ring
from prsav.engine.kernels import Kernels
from prsav.engine.views import SLAB, axis_tables
from prsav.space import Space
from prsav.space.memory import zeroed_bytes

_MODES_IN_A_CALL = 1 << 18


class Memory:
    """Time levels lie in a ring of places. Building it is collective."""

    def __init__(self, kernels: Kernels, space: Space, places: int) -> None:
        self._space, self._places, program = space, places, kernels.program
        own = {work: space.new_transform(count) for work, count in kernels.slots.items()}
        self.transforms = {work: own[work.lender or work] for work in kernels.works}
        self._copies: dict[Ring | Record, list[np.ndarray]] = {}

        #: The rows of each call of a loop over the modes. A loop over the points has a call for each slab.
        self.chunks = _chunks(space.spectral.shape)
        slab_shape = (max(slab.stop - slab.start for slab in space.slabs), *space.physical.shape[1:])
        #: For each thread, the values of any work on one slab.
        self.slab_values = _staggered(space.executor.threads, (kernels.slab_slots, *slab_shape), np.dtype(float))

        # Each call leaves its results in a column of its own, so that threads do not change the rounding.
        calls = max(len(space.slabs), len(self.chunks))
        self.parts, self.part_maxima = (np.zeros((len(table), calls)) for table in (program.sums, program.maxima))
        self.totals = self.parts[:, 0] if calls == space.team.size == 1 else np.zeros(len(program.sums))
        self.maxima = np.zeros(len(program.maxima))

        self._bindings: dict[Hashable, Any] = {"totals": self.totals, "maxima": self.maxima}
        shapes = {"points": space.physical.shape, "modes": space.spectral.shape, SLAB: slab_shape}
        for layout, shape in shapes.items():
            self._bindings |= layout_bindings(layout, shape)
        for work, transform in self.transforms.items():
            self._bindings |= {
                work: transform.spectra.memory,
                **layout_bindings(work, transform.spectra.memory.shape[1:]),
            }
        self._bindings |= axis_tables(space)
        self._stored = [key for key in program.bindings if isinstance(key, Level | Record)]

    def array(self, key: Level | Record, newest: int) -> np.ndarray:
        """The array of a record or a level, after the rings have turned some number of times."""
        buffer, place = (key, 0) if isinstance(key, Record) else (key.buffer, newest - key.age)
        if buffer not in self._copies:
            self._copies[buffer] = self._allocate(buffer)
        copies = self._copies[buffer]
        return copies[place % len(copies)]

    def _allocate(self, buffer: Ring | Record) -> list[np.ndarray]:
        space = self._space
        if isinstance(buffer, Record):
            return list(np.zeros((self._places, buffer.size)))
        block, dtype = space.physical, np.dtype(float)
        if buffer.over == "modes":
            block, dtype = space.spectral, space.spectral_dtype
        return _staggered(buffer.places(self._places), (buffer.slots, *block.shape), dtype)

    def bindings(self, newest: int) -> dict[Hashable, Any]:
        """The arrays and counts that the kernels ask for."""
        return self._bindings | {key: self.array(key, newest) for key in self._stored}


def _staggered(count: int, shape: tuple[int, ...], dtype: np.dtype) -> list[np.ndarray]:
    """Arrays that start on different cache lines of a page, or a loop over several would evict its own data."""
    size = math.prod(shape) * dtype.itemsize
    return [zeroed_bytes(size, 576 * (i + 1) % 4096).view(dtype).reshape(shape) for i in range(count)]


def _chunks(shape: tuple[int, ...]) -> list[range]:
    rows = math.prod(shape[:-1])
    count = min(rows, -(-math.prod(shape) // _MODES_IN_A_CALL))
    return [range(rows * i // count, rows * (i + 1) // count) for i in range(count)]
