"""The actions of some routines, recorded as the kernels of one program."""

import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np

from prsav.codegen import Code, Kernel, Program, Rows
from prsav.engine.buffers import Level, Ring, Work
from prsav.engine.stages import Acting, Forward, Inverse, Once, OverPoints, Routine, Stage
from prsav.engine.views import INNER_WEIGHT, Modes, Numbers, Points

#: How many yes-or-no flags a `Sum` can carry from each rank to all. They are the first sums.
VOTES = 6
_MOST_IN_A_KERNEL = 4


class Kernels:
    """They serve any grid with these boundaries, and any values of the constants."""

    def __init__(self, routines: Iterable[Routine], periodic: Sequence[bool]) -> None:
        self.program, self._periodic = Program(), periodic
        self.program.sums.update({f"vote {i}": i for i in range(VOTES)})
        routines = [each for routine in routines for each in (routine, *routine.repeated)]
        stages = list(dict.fromkeys(stage for routine in routines for stage in routine.stages))
        self.works = list(dict.fromkeys(stage.work for stage in stages if isinstance(stage, Forward | Inverse)))
        #: The slots that each work needs, if it has memory of its own.
        self.slots: dict[Work, int] = {}
        for work in self.works:
            self.slots[work.lender or work] = max(work.slots, self.slots.get(work.lender or work, 0))
        #: The first slot of a slab that no work uses, and the number of slots with the spare ones after it.
        self._first_spare = self.slab_slots = max(self.slots.values())
        self.calls: dict[Stage, list[Kernel]] = {}
        for stage in sorted(stages, key=lambda stage: isinstance(stage, Once)):  # the loops say what sums there are
            if isinstance(stage, Acting):
                self.calls[stage] = list(self._write_stage(stage))
        self.filled_rings = {stage.into.buffer for stage in stages if isinstance(stage, Inverse) and stage.into}
        buffers = {key.buffer for key in self.program.bindings if isinstance(key, Level)}
        self.rings = self.filled_rings | {buffer for buffer in buffers if isinstance(buffer, Ring)}
        self._bindings_without: dict[frozenset[Level], np.ndarray] = {}

    def bindings_without(self, unread: frozenset[Level]) -> np.ndarray:
        """The index of each binding in the table; but for an unread level, that of its ring's newest."""
        if (places := self._bindings_without.get(unread)) is None:
            bindings = dict(self.program.bindings)
            places = np.array([bindings[key.buffer[0] if key in unread else key] for key in bindings])
            self._bindings_without[unread] = places
        return places

    def _write_stage(self, stage: Acting) -> Iterator[Kernel]:
        """Many actions are mostly alike, as those of a family's members are. Each is then a movable kernel."""
        is_many = len(stage.actions) > _MOST_IN_A_KERNEL
        begun: set[tuple[str, str]] = set()
        for actions in [[action] for action in stage.actions] if is_many else [stage.actions]:
            code = self.program.kernel(movable=is_many)
            code.begun = begun
            self._write(stage, actions, code)
            begun |= code.results
            yield self.program.finish(code)

    def _write(self, stage: Acting, actions: Sequence[Callable[[Any], object]], code: Code) -> None:
        if isinstance(stage, Once):
            for action in actions:
                action(Numbers(code))
        elif isinstance(stage, OverPoints):
            with Rows(code, "points", precise=stage.precise) as rows:
                for action in actions:
                    for span in rows.spans():
                        action(points := Points(span, len(self._periodic), self._first_spare))
                        self.slab_slots = max(self.slab_slots, points.slots_used)
        else:
            with Rows(code, "modes", 2 if any(self._periodic) else 1, stage.precise) as rows:
                weights = [rows.across(("weight", axis), axis) for axis in range(1, len(self._periodic))]
                rows.weight = reduce(operator.mul, weights, INNER_WEIGHT)
                for action in actions:
                    for span in rows.spans(ends_apart=True):
                        action(Modes(span, self._periodic))
