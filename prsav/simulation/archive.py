"""A run's use of its output folder: starting afresh or resuming, and checkpoints."""

import operator
import time
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from typing import Any

from prsav.errors import InputError, StorageError
from prsav.settings import fault_in
from prsav.simulation.changes import other_history, to_changes, with_parameters
from prsav.simulation.outputs import Outputs
from prsav.simulation.request import Goal
from prsav.simulation.resources import disk_use, require_disk
from prsav.simulation.result import Result
from prsav.simulation.resuming import from_newest_undamaged
from prsav.simulation.trajectory import Trajectory
from prsav.spelling import spelt
from prsav.storage import Checkpoint, FolderInUseError, RunFolder, write_snapshot


class Archive:
    """Collective, but for `close`. Nothing in the folder changes before `begin`, unless it is to be overwritten."""

    def __init__(self, path: str, trajectory: Trajectory, goal: Goal, outputs: Outputs) -> None:
        self.folder = RunFolder(path, trajectory.team)
        self._trajectory, self._goal, self._outputs = trajectory, goal, outputs
        self._resumed: Checkpoint | None = None
        #: Whether the run has been changed since the folder's checkpoint, and so goes on from memory.
        self._is_ahead = False
        self._unwritable: StorageError | None = None
        #: The time and the latest output of the newest checkpoint.
        self._saved: tuple[float, dict[str, Any]] | None = None
        #: How long a checkpoint of the whole history is expected to take.
        self.checkpoint_seconds = 0.0

    def open(self, overwrite: bool) -> dict[str, Any] | None:
        """Lock the folder, and resume its run if it has one. Returns the times of that run's latest output."""
        folder, trajectory = self.folder, self._trajectory
        folder.require_shared()
        afresh = overwrite or not folder.checkpoints()
        if afresh:
            self._prepare_fresh_start(overwrite)
        try:
            folder.open()
        except StorageError as error:
            if afresh or isinstance(error, FolderInUseError):
                raise
            self._unwritable = error  # which does not matter, if the run proves to be finished
        if overwrite:
            folder.clear()
            trajectory.unrepeated = 0
        if checkpoints := folder.checkpoints():
            self._resumed = from_newest_undamaged(checkpoints, trajectory.team, self._resume)
            self._saved = None if self._is_ahead else (trajectory.now.time, self._resumed.record["latest"])
            return dict(self._resumed.record["latest"])
        folder.require_empty()
        return None

    def _prepare_fresh_start(self, overwrite: bool) -> None:
        """All that bad input can make fail comes first, so that it leaves no folder and deletes none."""
        trajectory = self._trajectory
        if not overwrite:
            self.folder.require_empty()
        if doomed := self.folder.sizes():
            trajectory.team.on_root(lambda: self._refuse_to_delete_initial([self.folder.path.resolve(), *doomed]))
        if not trajectory.started:
            trajectory.start()
        self._require_disk(reclaimed=sum(doomed.values()))
        if trajectory.now.time > trajectory.integrator.controller.nearest_time(self._goal.end):
            raise InputError(f"the end is before the present time, {trajectory.now.time:g}; a run cannot go back")

    def _refuse_to_delete_initial(self, doomed: list[Path]) -> None:
        for field, source in self._trajectory.setup.initial.files.items():
            if Path(source.file).resolve() in doomed:
                raise fault_in(
                    f"initial.{field}",
                    f"comes from {source.file}, which {spelt('--overwrite')} would delete. Choose another "
                    f"folder with {spelt('--out')}, or start from a copy of that file.",
                )

    @property
    def awaits_summary(self) -> bool:
        """Whether the picture is missing, as it is from when a run goes on until it has finished."""
        return self._unwritable is None and not self._trajectory.team.on_root(self.folder.summary_path.exists)

    def _resume(self, checkpoint: Checkpoint) -> Checkpoint:
        trajectory = self._trajectory
        trajectory.require_same_physics(checkpoint, str(self.folder.path))
        if self._reconcile_changes(checkpoint):
            return checkpoint
        trajectory.integrator  # noqa: B018 - compile first, so that only the reading is timed
        began = time.monotonic()
        trajectory.restore(checkpoint)
        self._note_seconds(2 * (time.monotonic() - began))  # a write is read back, too
        return checkpoint

    def _reconcile_changes(self, checkpoint: Checkpoint) -> bool:
        """Compare what a script has changed in this run and in the folder's. True if this one is ahead."""
        trajectory, case, path = self._trajectory, checkpoint.record["case"], self.folder.path
        theirs, known = to_changes(case.get("changes", ())), trajectory.setup.changes
        mine = known[: len(known) - trajectory.unrepeated]
        shared = len(list(takewhile(bool, map(operator.eq, mine, theirs))))
        theirs_alone, mine_alone = theirs[shared:], mine[shared:]
        if not (theirs_alone or mine_alone):
            return False
        if trajectory.started and not theirs_alone and mine_alone[0].time >= checkpoint.record["time"]:
            self._is_ahead = True
            return True
        end = trajectory.integrator.controller.nearest_time(self._goal.end)
        if mine_alone or not trajectory.started or not (end <= theirs_alone[0].time or self._goal.steady):
            raise other_history(path, theirs_alone, mine_alone)
        values = {name: value for each in theirs for name, value in (each.parameters or {}).items()}
        model, trajectory.started = with_parameters(trajectory.setup.model, values), False
        trajectory.drop_integrator()
        trajectory.setup = replace(trajectory.setup.with_model(model), changes=theirs)
        trajectory.unrepeated, trajectory.resumed_from = len(theirs_alone), str(path)
        trajectory.asked_time = None if self._goal.steady and end > theirs_alone[0].time else end
        return False

    def _note_seconds(self, seconds: float) -> None:
        integrator = self._trajectory.integrator
        self.checkpoint_seconds = seconds * integrator.controller.depth.kept / len(integrator.history)

    def _require_disk(self, reclaimed: float) -> None:
        trajectory = self._trajectory
        use = disk_use(trajectory.setup, self._outputs, trajectory.now.time, max(trajectory.now.time, self._goal.end))
        trajectory.team.on_root(lambda: require_disk(use, self._outputs, self.folder.path, reclaimed))

    def _case(self) -> dict[str, Any]:
        trajectory = self._trajectory
        tables = trajectory.setup.as_tables(trajectory.integrator.follower)
        return tables | {"time": self._goal.as_table() | tables["time"], "output": self._outputs.as_table()}

    def begin(self, latest: dict[str, Any]) -> None:
        """A checkpoint comes before all other output, so whatever a killed run leaves can be resumed."""
        trajectory = self._trajectory
        if self._unwritable is not None:
            raise self._unwritable
        if self._resumed is None:
            self.write_checkpoint(latest)
        else:
            self._require_disk(reclaimed=self.folder.bytes_replaced_after(self._resumed))
            self.folder.resume_from(self._resumed)
            if self._is_ahead:
                self.write_checkpoint(latest)
        self.folder.write_case(self._case())
        from_python = trajectory.setup.initial.from_python
        if from_python and trajectory.now.step == 0:
            fields = {field: trajectory.values(field) for field in from_python}
            space = trajectory.space
            write_snapshot(self.folder.initial_path, space.team, space.grid, space.physical, fields, 0.0, 0)

    def write_checkpoint(self, latest: dict[str, Any]) -> None:
        began, saved = time.monotonic(), (self._trajectory.now.time, dict(latest))
        if saved == self._saved:
            return  # a copy would only push the earlier checkpoint out
        record, arrays = self._trajectory.checkpoint()
        self.folder.write_checkpoint(record | {"case": self._case(), "latest": latest}, arrays)
        self._saved = saved
        self._note_seconds(time.monotonic() - began)

    def draw_summary(self, result: Result) -> None:
        result.plot(self.folder.summary_path)

    def close(self) -> None:
        self.folder.close()
