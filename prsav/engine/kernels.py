"""The actions of some routines, recorded as the kernels of one program."""

import operator
from collections.abc import Iterable, Sequence
from functools import reduce

from prsav.codegen import Array, Code, Program, Rows
from prsav.engine.buffers import Level, Ring, Work
from prsav.engine.stages import Forward, Inverse, Once, OverModes, OverPoints, Routine, Stage
from prsav.engine.views import INNER_WEIGHT, Modes, Numbers, Points

#: How many yes-or-no questions can ride on a `Sum`. They are the first sums.
VOTES = 6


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
        self.names: dict[Stage, str] = {}
        for stage in sorted(stages, key=lambda stage: isinstance(stage, Once)):  # the loops say what sums there are
            if isinstance(stage, OverPoints | OverModes | Once):
                self.names[stage] = self._write(stage, self.program.kernel())
        levels = [*self.program.words, *(stage.into for stage in stages if isinstance(stage, Inverse))]
        self.rings = {key.buffer for key in levels if isinstance(key, Level) and isinstance(key.buffer, Ring)}
        self.totals = _write_totals(self.program.kernel())

    def _write(self, stage: OverPoints | OverModes | Once, code: Code) -> str:
        if isinstance(stage, Once):
            stage.action(Numbers(code))
        elif isinstance(stage, OverPoints):
            with Rows(code, "points", precise=stage.precise) as rows:
                for span in rows.spans():
                    stage.action(Points(span, len(self._periodic)))
        else:
            with Rows(code, "modes", 2 if any(self._periodic) else 1, stage.precise) as rows:
                weights = [rows.across(("weight", axis), axis) for axis in range(1, len(self._periodic))]
                rows.weight = reduce(operator.mul, weights, INNER_WEIGHT)
                for action in stage.actions:
                    for span in rows.spans(ends_apart=True):
                        action(Modes(span, self._periodic))
        return self.program.finish(code)


def _write_totals(code: Code) -> str:
    """Add up each sum over the calls that made it. Its parts are a row of the array `parts`."""
    with Rows(code, "parts", precise=code.program.sums) as rows:
        for span in rows.spans():
            for key, slot in code.program.sums.items():
                span.add(key, span.load(Array("parts"), slot))
    return code.name
