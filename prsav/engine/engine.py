"""Running routines. Each is turned once into a list of bound calls, so running it allocates no field.

An `Inverse`, the stages over points that follow it and a `Forward` are fused: each slab of the grid goes through
all of them while it is in cache.
"""

import math
import struct
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from prsav.codegen import Library
from prsav.engine.buffers import Level, Record, Work
from prsav.engine.kernels import VOTES, Kernels
from prsav.engine.memory import Memory
from prsav.engine.stages import Forward, Inverse, Largest, Once, OverModes, OverPoints, Repeat, Routine, Stage, Sum
from prsav.space import Space, Transform
from prsav.space.modes import normalisation
from prsav.space.plan import COMMUNICATION, KERNELS, TIMED_WITHIN, Plan


class Engine:
    """It keeps some number of time levels, and `tables` with a number for each mode. It is collective."""

    def __init__(self, kernels: Kernels, space: Space, levels: int, tables: Mapping[str, np.ndarray]) -> None:
        self._kernels, self._space, self._newest = kernels, space, 0
        self._memory, self._library = Memory(kernels, space, levels), Library(kernels.program, space.team)
        #: After so many turns every ring is back where it was, and after so many every ring that a transform fills.
        self._period = math.lcm(levels, *(ring.places(levels) for ring in kernels.rings))
        self._plan_period = math.lcm(*(ring.places(levels) for ring in kernels.filled_rings))
        self._bindings_by_turn = [
            self._library.bindings({**tables, **self._memory.bindings(turn)}) for turn in range(self._period)
        ]
        self._bindings = self._bindings_by_turn[0].copy()
        self._plans: dict[tuple[Routine, int], Plan] = {}
        #: How many times any `Repeat` has run its routine.
        self.repeats = 0
        #: Asked just before a `Sum` that polls.
        self.poll: Callable[[], Sequence[bool]] | None = None
        self.set_constants, grid = self._library.set_constants, space.grid
        self.set_constants(
            {"grid volume": grid.volume, "grid cell": grid.volume / grid.points, "grid scale": normalisation(grid)}
        )

    def run(self, routine: Routine, age: int = 0, unread: frozenset[Level] = frozenset()) -> None:
        """Run a routine as if the level of some age were the newest.

        In place of an `unread` level it reads the newest again, which is in cache. So a routine that gives its
        oldest levels no weight costs little more than one that was written without them.
        """
        self._bindings[:] = self._bindings_by_turn[self._newest - age][self._kernels.bindings_without(unread)]
        key = routine, (self._newest - age) % self._plan_period
        if key not in self._plans:
            self._plans[key] = self._plan(*key)
        self._space.executor.run(self._plans[key])

    def _plan(self, routine: Routine, newest: int) -> Plan:
        return [task for run in _fused(routine.stages) for task in self._lay_out(run, newest)]

    def _repeat(self, plan: Plan, numbers: np.ndarray, place: int) -> None:
        while True:
            self._space.executor.run(plan)
            self.repeats += 1
            if not numbers[place] > 0:
                return

    def turn(self) -> None:
        """Make the new level the newest. The next will be written over the oldest."""
        self._newest = (self._newest + 1) % self._period

    def array(self, key: Level | Record) -> np.ndarray:
        return self._memory.array(key, self._newest)

    def filler(self, record: Record) -> Callable[..., None]:
        """A fast function that sets all the numbers of a record, in order."""
        return partial(struct.Struct(f"{record.size}d").pack_into, self.array(record).data, 0)

    def transform(self, work: Work) -> Transform:
        return self._memory.transforms[work]

    def largest(self, key: str) -> float:
        """A maximum that no stage keeps is zero."""
        places = self._kernels.program.maxima
        return float(self._memory.maxima[places[key]]) if key in places else 0.0

    def total(self, key: str) -> float:
        return float(self._memory.totals[self._kernels.program.sums[key]])

    @property
    def votes(self) -> list[float]:
        """For each question of the last poll, how many ranks said yes."""
        return self._memory.totals[:VOTES].tolist()

    def close(self) -> None:
        """Free its transforms before the space is closed."""
        self._space.release(self._memory.transforms.values())

    def _take_votes(self) -> None:
        if self.poll:
            self._memory.parts[:VOTES, 0] = self.poll()

    def _lay_out(self, stages: list[Stage], newest: int) -> Plan:
        memory, team, stage = self._memory, self._space.team, stages[0]
        if isinstance(stage, OverModes):
            calls = [self._call(stage, rows, i) for i, rows in enumerate(memory.chunks)]
            return self._space.executor.side_by_side(calls)
        if isinstance(stage, Once):
            return self._call(stage)
        if isinstance(stage, Repeat):
            condition = self.array(stage.record), stage.record.places[stage.entry]
            return [(TIMED_WITHIN, partial(self._repeat, self._plan(stage.routine, newest), *condition))]
        if isinstance(stage, Largest):
            plan: Plan = [(KERNELS, partial(np.maximum.reduce, memory.part_maxima, 1, None, memory.maxima))]
            return plan + [(COMMUNICATION, partial(team.max, memory.maxima))] * (team.size > 1)
        if isinstance(stage, Sum):
            plan = [(KERNELS, self._take_votes)] if stage.polls else []
            if memory.totals.base is None:  # or the totals are the parts themselves
                plan.append((KERNELS, partial(np.add.reduce, memory.parts, 1, None, memory.totals)))
            return plan + [(COMMUNICATION, partial(team.sum, memory.totals))] * (team.size > 1)
        return self._sweep(stages, newest)

    def _sweep(self, stages: list[Stage], newest: int) -> Plan:
        first, last, slabs = stages[0], stages[-1], range(len(self._space.slabs))
        before = self.transform(first.work).inverse_outer(first.work.inverse) if isinstance(first, Inverse) else []
        after = self.transform(last.work).forward_outer(last.work.forward) if isinstance(last, Forward) else []
        inner = [[task for stage in stages for task in self._on_slab(stage, i, newest)] for i in slabs]
        return [*before, *self._space.executor.side_by_side(inner), *after]

    def _on_slab(self, stage: Stage, i: int, newest: int) -> Plan:
        slab, shape, buffers = self._space.slabs[i], self._space.physical.shape, self._memory.slab_values
        values = buffers[i % len(buffers)][:, : slab.stop - slab.start]
        if isinstance(stage, Forward):
            inner, derivatives = self.transform(stage.work).forward_inner, stage.work.forward
        elif isinstance(stage, Inverse):
            inner, derivatives = self.transform(stage.work).inverse_inner, stage.work.inverse
            values = self._memory.array(stage.into, newest)[:, slab] if stage.into else values
        else:
            per_layer = math.prod(shape[1:-1])
            rows = range(slab.start * per_layer, slab.stop * per_layer) if len(shape) > 1 else range(1)
            return self._call(stage, rows, i, private=values)
        return [task for slot, axis in enumerate(derivatives) for task in inner(slot, axis, slab, values[slot])]

    def _call(self, stage: Stage, rows: range = range(1), column: int = 0, **arrays: np.ndarray) -> Plan:
        arrays |= {"sums": self._memory.parts[:, column], "maxima": self._memory.part_maxima[:, column]}
        kernels = self._kernels.calls[stage]
        return [(KERNELS, self._library.call(kernel, self._bindings, rows, **arrays)) for kernel in kernels]


def _fused(stages: Sequence[Stage]) -> Iterator[list[Stage]]:
    run: list[Stage] = []
    for stage in stages:
        if run and not (isinstance(run[-1], Inverse | OverPoints) and isinstance(stage, OverPoints | Forward)):
            yield run
            run = []
        run.append(stage)
    yield run
