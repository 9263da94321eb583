"""A step, and the other things that are done to the time levels, as lists of stages."""

from collections.abc import Callable
from functools import lru_cache, partial

from prsav.engine import (
    NEW,
    Forward,
    Inverse,
    Kernels,
    Largest,
    Modes,
    Numbers,
    Once,
    OverModes,
    Routine,
    Stage,
    Sum,
)
from prsav.models import Split
from prsav.physics import couplings_of
from prsav.schemes.conclusion import conclude_field, conclude_field_at_rest, conclude_rest, conclude_step
from prsav.schemes.forces import integrating_new_level, taking_forces, taking_next_forces
from prsav.schemes.formulas import Depth
from prsav.schemes.records import Buffers
from prsav.schemes.solve import project, solve, update
from prsav.schemes.survey import surveying
from prsav.schemes.terms import Step, Terms


class Routines:
    """Those of one model and one scheme. A step comes once for each depth."""

    def __init__(self, split: Split, depths: tuple[Depth, ...], fixed_xi: float | None) -> None:
        self.buffers = buffers = Buffers(split, depths[-1])
        self.couplings, self._fixed_xi = couplings_of(split, buffers.work), fixed_xi
        #: It mixes the levels as a base state does.
        self.mixing = mixing = Step(split, Depth(base=depths[-1].read, extrapolation=1), buffers, self.couplings)
        self._to_points = Inverse(buffers.work, into=buffers.channels[NEW])
        self._integrate = integrating_new_level(mixing)
        self._to_modes = [Forward(buffers.work)] if buffers.work.forward else []
        self._next_forces: list[Stage] = [taking_next_forces(mixing), *self._to_modes] * depths[-1].looks_ahead

        steps = [Step(split, depth, buffers, self.couplings) for depth in depths]
        #: The routine of each step.
        self.steps = {step: self._step(step) for step in steps}
        #: Where each step takes the next one's forces, this takes the first.
        self.first_forces = Routine(*self._next_forces)
        at_rest = _concluding(mixing, partial(conclude_rest, mixing), conclude_field_at_rest)
        rest = *self._completing(mixing), self._integrate, Sum(), at_rest
        self.blend = Routine(_writing(mixing, lambda terms: terms.write(terms.base_hat)), *rest)
        self.place = Routine(_writing(mixing, lambda terms: terms.write(terms.written_hat)), *rest)
        self.survey = Routine(surveying(mixing), Largest())
        routines = [*self.steps.values(), self.blend, self.place, self.survey]
        self.kernels = Kernels(routines, split.periodic)
        deepest = self.steps[steps[-1]]
        #: Those of a step, and of each turn of an iteration within it.
        self.transforms = deepest.transforms, sum(each.transforms for each in deepest.repeated)

    def _completing(self, step: Step) -> list[Stage]:
        """Take the new level to the points, and find its responses."""
        own = (stage for coupling in self.couplings for stage in coupling.level_stages(step, self.buffers.responses))
        return [self._to_points, *own]

    def _step(self, step: Step) -> Routine:
        stages: list[Stage] = []
        if not step.depth.looks_ahead:
            stages += [taking_forces(step), *self._to_modes]
        for wave, fields in enumerate(step.split.source_terms.waves):
            added = [stage for coupling in self.couplings for stage in coupling.stages(step, wave)]
            stages += [stage for stage in added if stage != Largest()] + [Largest()] * (Largest() in added)
            if step.has_system and not wave:
                stages += [OverModes(*_by_field(step, project, fields)), Sum(), Once(partial(solve, step))]
            _append(stages, _writing(step, update, fields))
        stages += self._completing(step)
        stages += self._next_forces if step.depth.looks_ahead else [self._integrate]
        conclusion = _concluding(step, partial(conclude_step, step, self._fixed_xi), conclude_field)
        return Routine(*stages, Sum(polls=True), conclusion)


routines_for = lru_cache(maxsize=64)(Routines)


def _concluding(step: Step, whole: Callable[[Numbers], None], of_field: Callable[[Step, int, Numbers], None]) -> Once:
    return Once(whole, *(partial(of_field, step, f) for f in range(len(step.split.fields))))


def _by_field(step: Step, action: Callable[[Terms], None], fields: list[str]) -> list[Callable[[Modes], None]]:
    def act(field: str, modes: Modes) -> None:
        action(Terms(step, field, modes))

    return [partial(act, field) for field in fields]


def _writing(step: Step, action: Callable[[Terms], None], fields: list[str] | None = None) -> OverModes:
    """The stage of an action that writes the new level of a wave of fields, or of them all."""
    split = step.split
    actions = _by_field(step, action, fields or split.fields)
    if not step.writes_channels_at_once and fields in (None, split.source_terms.waves[-1]):
        actions += _by_field(step, lambda terms: terms.write_channels(terms.written_hat), split.fields)
    # Only a step that may be rejected has its energy compared with the last.
    precise = () if step.depth.looks_ahead else {step.sum_key("quadratic", f) for f in split.fields}
    return OverModes(*actions, precise=precise)


def _append(stages: list[Stage], stage: OverModes) -> None:
    """Waves with nothing between them share one pass over the modes."""
    if stages and isinstance(last := stages[-1], OverModes):
        stages[-1] = OverModes(*last.actions, *stage.actions, precise=stage.precise)
    else:
        stages.append(stage)
