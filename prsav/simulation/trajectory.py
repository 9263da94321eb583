"""A running simulation: its integrator, the time for which output is given, and its checkpoint record."""

from collections.abc import Iterable, Mapping
from functools import cached_property, partial
from typing import Annotated, Any

import numpy as np

from prsav import __version__
from prsav.errors import InputError
from prsav.measuring import Language, Moment, State
from prsav.parallel import Team
from prsav.schemes import Integrator, Report
from prsav.settings import Count, Settings, at_most, fault_in
from prsav.simulation.identity import differences, physics_of
from prsav.simulation.migration import up_to_date
from prsav.simulation.resources import require_memory
from prsav.simulation.setup import Setup
from prsav.simulation.watchdog import Watchdog
from prsav.space import Block, Space
from prsav.spelling import file_source, spelt
from prsav.storage import Checkpoint


class _Resources(Settings):
    threads: Annotated[Count, at_most(1024)]


class Trajectory:
    """Call `start` or `restore` first. Every method is collective."""

    #: The solution at the present time. With adaptive steps, that may lie within the integrator's last step.
    now: Report

    def __init__(self, setup: Setup, team: Team, threads: int) -> None:
        threads = _Resources(threads=threads).threads
        require_memory(setup, team)
        self.setup, self.team = setup, team
        self.space = Space(setup.grid, team, threads)
        self.started = False
        self._age = 0
        # A transform and its inverse change the last bits, so step 0 is shown as it was given.
        self._initial_values: np.ndarray | None = None
        self._spares: dict[str, np.ndarray] = {}
        self._record: dict[str, Any] = {}
        #: A script that is started again finds its folder's run past some changes. It has yet to repeat this many.
        self.unrepeated, self.resumed_from = 0, ""
        #: The time to which such a script has last asked to go, or None if it asked for a steady state.
        self.asked_time: float | None = None

    @cached_property
    def integrator(self) -> Integrator:
        return Integrator(self.setup.split, self.space, self.setup.method, self.setup.initial.seed)

    def start(self) -> None:
        if self.setup.changes:
            raise fault_in(
                "changes",
                f"this is the record of a run that a script has changed ({self.setup.changes[0].in_words}), so it can "
                "only go on in that run's folder; give that with --out, or remove the [[changes]] to start a new run",
            )
        values = self.setup.initial.evaluate(self.space)
        self.integrator.start(values)
        self._initial_values = values
        initial = self.setup.initial.identities(self.space, values)
        self._record = {
            "given": physics_of(self.setup, initial),
            "resolved": physics_of(self.setup, initial, self.integrator.follower),
        }
        self._begin_at(0.0)
        self._check_start(values)

    def _check_start(self, values: Iterable[np.ndarray]) -> None:
        for field, given in zip(self.setup.split.fields, values, strict=True):
            if self.setup.split.drops_nyquist(field):
                self.watchdog.check_start(field, given, self.integrator.values(0, field, partial(self._spare, field)))

    def change_to(self, setup: Setup, blocks: Mapping[str, np.ndarray] | None = None) -> None:
        """Go on with another set-up and some fields, or else start again with it. A failure changes nothing."""
        before, follower = vars(self).copy(), self.integrator.follower
        self.setup = setup
        del self.integrator
        try:
            if blocks is None:
                self.start()
            else:
                self.integrator.start(blocks.values(), after=(self.now, follower))
                self._begin_at(self.now.time)
                self._check_start(blocks.values())
        except BaseException:
            self.drop_integrator()
            vars(self).update(before)
            raise
        before["integrator"].solver.engine.close()

    def drop_integrator(self) -> None:
        if integrator := vars(self).pop("integrator", None):
            integrator.solver.engine.close()
        for name in ("watchdog", "language"):
            vars(self).pop(name, None)

    def restore(self, checkpoint: Checkpoint) -> None:
        record, space = up_to_date(checkpoint.record), self.space
        self.started, self._initial_values = False, None
        self.integrator.restore(record["state"], checkpoint.read_into)
        if record["step"] == 0:
            self._initial_values = np.empty((len(self.setup.split.fields), *space.physical.shape))
            for field, out in zip(self.setup.split.fields, self._initial_values, strict=True):
                checkpoint.read_into(f"initial/{field}", space.physical, out)
        self._record = {key: record[key] for key in ("given", "resolved")}
        self._begin_at(record["time"])
        self.watchdog.check_dropped_modes(record["state"]["history"][0]["std"])

    def _begin_at(self, time: float) -> None:
        self.look_at(time)
        self.watchdog = Watchdog(self.integrator)
        vars(self).pop("language", None)
        self.started = True

    def require_same_physics(self, checkpoint: Checkpoint, folder: str) -> None:
        wanted = self._record.get("given") or physics_of(self.setup, self.setup.initial.identities(self.space, None))
        record = up_to_date(checkpoint.record)
        changed = differences(wanted, record["given"], record["resolved"])
        if changed:
            field = self.setup.split.families.gathered_names(self.setup.split.fields)[0]
            raise InputError(
                "\n  ".join([f"{folder} holds a run with other physics:", *changed])
                + f"\nTo replace that run, add {spelt('--overwrite')}. To go on from its last state, start a new "
                f"run in another folder ({spelt('--out')}), with its snapshot as the initial field: "
                f"{field} = {file_source(folder)}."
            )

    def checkpoint(self) -> tuple[dict[str, Any], dict[str, tuple[Block, np.ndarray]]]:
        """The record and the arrays of a checkpoint."""
        state, arrays = self.integrator.state()
        if self._initial_values is not None:
            for field, values in zip(self.setup.split.fields, self._initial_values, strict=True):
                arrays[f"initial/{field}"] = self.space.physical, values
        record = {
            "prsav": __version__,
            "step": self.now.step,
            "time": self.now.time,
            "ranks": self.team.size,
            "case": self.setup.as_tables(self.integrator.follower),
            "state": state,
        }
        return record | self._record, arrays

    def advance(self) -> None:
        """Take a step, and make its end the present time."""
        self._initial_values = None
        try:
            self.integrator.advance()
        except BaseException:
            self.started = False  # the levels are half written
            raise
        self.now, self._age = self.integrator.report, 0
        self.watchdog.after_step(self.now)

    def look_at(self, time: float) -> None:
        """Interpolate to a time within the last step, and make that the present time."""
        self.now, self._age = self.integrator.state_at(time)

    def spectrum(self, field: str) -> np.ndarray:
        return self.integrator.spectrum(self._age, field)

    def values(self, field: str) -> np.ndarray:
        """This rank's block of a field, in storage order. It is valid until the present time changes."""
        if self._initial_values is not None:
            return self._initial_values[self.setup.split.fields.index(field)]
        return self.integrator.values(self._age, field, lambda: self._spare(field))

    def blocks(self) -> dict[str, np.ndarray]:
        """This rank's block of every field."""
        return {field: self.values(field) for field in self.setup.split.fields}

    @cached_property
    def language(self) -> Language:
        return Language(self.setup.model, self.setup.split)

    def moment(self) -> Moment:
        """For the values of formulas at the present time."""
        responses = partial(self.integrator.solver.responses, self._age)
        state = State(self.now.time, self.values, responses, self.integrator.follower.targets)
        return Moment(self.language, self.space, state)

    def _spare(self, field: str) -> np.ndarray:
        if field not in self._spares:
            self._spares[field] = np.empty(self.space.physical.shape)
        return self._spares[field]

    def close(self) -> None:
        self.started = False
        self.drop_integrator()
        self.space.close()
