"""A run's dealings with its output folder: starting afresh or resuming, and checkpoints."""

import time
from typing import Any

from prsav.simulation.outputs import Outputs
from prsav.simulation.request import Goal
from prsav.simulation.resources import disk_use, require_disk
from prsav.simulation.result import Result
from prsav.simulation.resuming import from_newest_sound
from prsav.simulation.trajectory import Trajectory
from prsav.storage import Checkpoint, RunFolder, write_snapshot


class Archive:
    """Collective, but for `close`. Nothing in the folder changes before `begin`, unless it is to be overwritten."""

    def __init__(self, path: str, trajectory: Trajectory, goal: Goal, outputs: Outputs) -> None:
        self.folder = RunFolder(path, trajectory.team)
        self._trajectory, self._goal, self._outputs = trajectory, goal, outputs
        self._resumed: Checkpoint | None = None
        #: How long a checkpoint of the whole history is expected to take.
        self.checkpoint_seconds = 0.0

    def open(self, overwrite: bool) -> dict[str, Any] | None:
        """Lock the folder, and resume its run if it has one. Returns the times of that run's latest output."""
        folder, trajectory = self.folder, self._trajectory
        if overwrite or not folder.checkpoints():
            # All that bad input can make fail comes first, so that it leaves no folder and deletes none.
            if not overwrite:
                folder.require_empty()
            self._require_disk(0.0)
            if not trajectory.started:
                trajectory.start()
        folder.open()
        if overwrite:
            folder.clear()
        if checkpoints := folder.checkpoints():
            self._resumed = from_newest_sound(checkpoints, trajectory.team, self._resume)
            return dict(self._resumed.record["latest"])
        folder.require_empty()
        return None

    def _resume(self, checkpoint: Checkpoint) -> Checkpoint:
        trajectory = self._trajectory
        trajectory.require_same_physics(checkpoint, str(self.folder.path))
        trajectory.integrator  # noqa: B018 - compile first, so that only the reading is timed
        began = time.monotonic()
        trajectory.restore(checkpoint)
        self._note_seconds(2 * (time.monotonic() - began))  # a write is read back, too
        return checkpoint

    def _note_seconds(self, seconds: float) -> None:
        integrator = self._trajectory.integrator
        self.checkpoint_seconds = seconds * integrator.controller.depth.kept / len(integrator.history)

    def _require_disk(self, start: float) -> None:
        use = disk_use(self._trajectory.setup, self._outputs, start, self._goal.end)
        self._trajectory.team.on_root(lambda: require_disk(use, self._outputs, self.folder.path))

    def _case(self) -> dict[str, Any]:
        trajectory = self._trajectory
        tables = trajectory.setup.as_tables(trajectory.integrator.constants)
        return tables | {"time": self._goal.as_table() | tables["time"], "output": self._outputs.as_table()}

    def begin(self, latest: dict[str, Any]) -> None:
        """A checkpoint comes before all other output, so whatever a killed run leaves can be resumed."""
        trajectory = self._trajectory
        if self._resumed is None:
            self.write_checkpoint(latest)
        else:
            self._require_disk(trajectory.now.time)
            self.folder.resume_from(self._resumed)
        self.folder.write_case(self._case())
        from_python = trajectory.setup.initial.from_python
        if from_python and trajectory.now.step == 0:
            fields = {field: trajectory.values(field) for field in from_python}
            space = trajectory.space
            write_snapshot(self.folder.initial_path, space.team, space.grid, space.physical, fields, 0.0, 0)

    def write_checkpoint(self, latest: dict[str, Any]) -> None:
        began = time.monotonic()
        record, arrays = self._trajectory.checkpoint()
        self.folder.write_checkpoint(record | {"case": self._case(), "latest": latest}, arrays)
        self._note_seconds(time.monotonic() - began)

    def draw_summary(self, result: Result) -> None:
        if not self._trajectory.team.on_root(self.folder.summary_path.exists):
            result.plot(self.folder.summary_path)

    def close(self) -> None:
        self.folder.close()
