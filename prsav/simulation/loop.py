"""The loop: step, record what falls due, and stop for a reason that every rank agrees on."""

import math
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from prsav.errors import SolutionError
from prsav.schemes import Report
from prsav.settings import fault_in
from prsav.simulation.archive import Archive
from prsav.simulation.blocks import Blocks
from prsav.simulation.outputs import Outputs
from prsav.simulation.progress import Progress
from prsav.simulation.recorder import Recorder, Row
from prsav.simulation.request import Callback, Goal, Invocation
from prsav.simulation.result import Result
from prsav.simulation.schedules import Schedule, Timetable
from prsav.simulation.stopping import STOP_SIGNALS, Deadline, Signals, pending_stop
from prsav.simulation.trajectory import Trajectory
from prsav.space.plan import OUTPUT
from prsav.storage import load

# The flags that each step's Allreduce carries, in order: first the reasons to stop, then two about output.
_STOP_REASONS = ("interrupt", "signal", "walltime", "requested")
_CHECKPOINT_DUE, _ROWS_DUE = 4, 5
_thread_pools = cache(ThreadpoolController)


@dataclass
class Hooks:
    """How the program around the loop takes part in it."""

    callbacks: Sequence[Callback] = ()
    #: Called with the present state and the end time, before the first step and after each.
    progress: Callable[[Report, float], None] | None = None
    signals: Signals = field(default_factory=Signals)
    #: When the wall time started, by time.monotonic.
    began: float = field(default_factory=time.monotonic)
    #: Where rows go when there is no folder.
    rows: list[Row] = field(default_factory=list)
    stop_requested: bool = False
    #: Whether Ctrl-C or a signal should end the calling script too, once the run is saved.
    ends_script: bool = True
    #: Whether the result holds a copy of the fields.
    keeps_fields: bool = True


@contextmanager
def showing(hooks: Hooks, trajectory: Trajectory, progress: bool) -> Iterator[None]:
    """Show the progress of a run from Python, if asked."""
    with closing(Progress(trajectory.setup.method.adaptive)) as display:
        hooks.progress = display if progress and trajectory.team.is_root else hooks.progress
        yield


class Loop:
    """One call of `run`. Collective."""

    def __init__(self, trajectory: Trajectory, goal: Goal, outputs: Outputs, options: Invocation, hooks: Hooks) -> None:
        self._trajectory, self._goal, self._outputs = trajectory, goal, outputs
        self._options, self._hooks = options, hooks
        self._archive = Archive(options.out, trajectory, goal, outputs) if options.out else None
        # Without a folder there is nowhere to save the run, so a queue's limits and signals are not ours to heed.
        self._deadline = Deadline(options.walltime, hooks.began, heed_slurm=self._archive is not None)
        self._period = 60 * (outputs.checkpoints.minutes or math.inf) if self._archive else math.inf

    def run(self) -> Result:
        trajectory, archive, signals = self._trajectory, self._archive, self._hooks.signals
        pending_stop.before_run(None if self._options.overwrite else self._options.out, trajectory.team.is_root)
        with ExitStack() as stack:
            stack.enter_context(signals.noting(STOP_SIGNALS if archive else ()))
            stack.enter_context(_thread_pools().limit(limits=trajectory.space.executor.threads))
            latest = stack.enter_context(closing(archive)).open(self._options.overwrite) if archive else None
            if not trajectory.started:
                trajectory.start()
            self._recorder = Recorder(trajectory, self._outputs, archive.folder if archive else None, self._hooks.rows)
            self._recorder.latest = latest or self._recorder.latest
            stack.callback(self._recorder.salvage)
            self._end = trajectory.integrator.controller.nearest_time(self._goal.end)
            trajectory.integrator.expect_end(self._end)
            trajectory.watchdog.end = self._end
            stack.callback(setattr, trajectory.watchdog, "end", math.inf)
            trajectory.integrator.solver.engine.poll = self._poll
            stack.callback(setattr, trajectory.integrator.solver.engine, "poll", None)
            # Until now Ctrl-C has acted at once, so that it can still call off an --overwrite.
            with signals.noting((signal.SIGINT,)):
                result = self._run_opened()
        # A signal may have come after the last step. And no rank goes on before rank 0 has let the folder go.
        seen = set().union(*trajectory.team.collect(signals.seen))
        if signal.SIGINT in seen and self._hooks.ends_script:
            raise KeyboardInterrupt
        if seen and archive and self._hooks.ends_script:
            pending_stop.note(archive.folder.path)
        return result

    def _run_opened(self) -> Result:
        trajectory, archive, executor = self._trajectory, self._archive, self._trajectory.space.executor
        self._checkpointed = began = time.monotonic()
        before, first_step = executor.seconds, trajectory.now.step
        # A run that is past a change which the script has yet to repeat has done this part long ago.
        reason = "end" if archive and trajectory.unrepeated else self._finished()
        has_work = not (reason and archive and (trajectory.unrepeated or self._is_complete(archive)))
        if has_work:
            with executor.timing(OUTPUT):
                self._begin()
            reason = self._take_steps(first_step)
            with executor.timing(OUTPUT):
                self._conclude(finished=reason in ("end", "steady"))
        assert reason is not None
        seconds = {kind: spent - before[kind] for kind, spent in executor.seconds.items()}
        result = self._result(reason, trajectory.now.step - first_step, {"total": time.monotonic() - began, **seconds})
        if archive and has_work and result.finished:
            archive.draw_summary(result)
        return result

    def _is_complete(self, archive: Archive) -> bool:
        """Whether a run that needs no more steps has written everything, too."""
        now = self._trajectory.now.time
        complete = all(latest == now for latest in self._recorder.latest.values()) and not archive.awaits_summary
        if now > self._end and not complete:
            # Most likely a --set that extended the run was forgotten. Calling it finished would hide that.
            raise fault_in(
                "time.end",
                f"is {self._goal.end:g}, but the unfinished run in {archive.folder.path} has reached "
                f"t = {now!r}; set that end to finish it there, or a later one to go on",
            )
        return complete

    def _begin(self) -> None:
        """Put the folder in order, set the timetables, and record the starting state if nothing has."""
        trajectory, recorder, outputs, now = self._trajectory, self._recorder, self._outputs, self._trajectory.now
        if self._archive:
            self._archive.begin(recorder.latest)
            self._deadline.allow_for_checkpoint(self._archive.checkpoint_seconds)
        fresh = recorder.latest["row"] is None
        dt, nearest = trajectory.setup.method.steps.dt, trajectory.integrator.controller.nearest_time

        def timetable(schedule: Schedule, from_now: bool) -> Timetable:
            return Timetable(schedule, math.nextafter(now.time, -1) if from_now else now.time, self._end, dt, nearest)

        actions = [(recorder.write_row, outputs.diagnostics), *self._hooks.callbacks]
        if self._archive:
            actions.insert(1, (recorder.write_snapshot, outputs.snapshots))
        self._actions = [(action, timetable(schedule, fresh)) for action, schedule in actions]
        self._checkpoints = timetable(outputs.checkpoints, from_now=False)
        if fresh:
            recorder.write_row()
            recorder.flush()
            self._record(now.time)

    def _take_steps(self, first_step: int) -> str:
        trajectory, integrator, progress = self._trajectory, self._trajectory.integrator, self._hooks.progress
        last_step = math.inf if self._options.max_steps is None else first_step + self._options.max_steps
        if trajectory.now.time < integrator.report.time and not self._finished():
            if progress:  # so that it names the time at which the run resumes
                progress(trajectory.now, self._end)
            self._record_step()  # an earlier call ended within this step
        self._deadline.start_stepping(time.monotonic())
        while True:
            if progress:
                progress(trajectory.now, self._end)
            if reason := self._finished():
                return reason
            if trajectory.now.step >= last_step:
                return "max-steps"
            if trajectory.now.step > first_step and (reason := self._between_steps()):
                return reason
            try:
                trajectory.advance()
            except SolutionError:
                self._recorder.flush()  # these rows show how it came to fail
                raise
            self._record_step()

    def _finished(self) -> str | None:
        now, steady = self._trajectory.now, self._goal.steady
        if now.time >= self._end:
            return "end"
        if steady is not None and now.dt > 0 and self._trajectory.integrator.is_steady(now, steady, self._end):
            return "steady"
        return None

    def _poll(self) -> tuple[bool, ...]:
        now, seen = time.monotonic(), self._hooks.signals.seen
        return (
            signal.SIGINT in seen,
            bool(seen),
            self._deadline.is_near(now),
            self._hooks.stop_requested,
            now - self._checkpointed >= self._period,
            self._recorder.wants_flush(now),
        )

    def _between_steps(self) -> str | None:
        """Act on the last step's votes."""
        votes, now = self._trajectory.integrator.solver.engine.votes, self._trajectory.now
        if any(votes):
            if votes[_ROWS_DUE]:
                with self._trajectory.space.executor.timing(OUTPUT):
                    self._recorder.flush()
            for reason, count in zip(_STOP_REASONS, votes, strict=False):
                if count:
                    return reason
        if self._archive and (self._checkpoints.falls_due(now.time, now.step) or votes[_CHECKPOINT_DUE]):
            with self._trajectory.space.executor.timing(OUTPUT):
                self._checkpoint()
        return None

    def _record_step(self) -> None:
        """Record all that falls due within the last step, as far as the end."""
        limit = min(self._trajectory.integrator.report.time, self._end)
        with self._trajectory.space.executor.timing(OUTPUT):
            while (upcoming := min([timetable.upcoming for _, timetable in self._actions])) < limit:
                self._record(upcoming)
            self._record(limit)

    def _record(self, moment: float) -> None:
        trajectory, report = self._trajectory, self._trajectory.integrator.report
        if moment != trajectory.now.time:
            trajectory.look_at(moment)
        for action, timetable in self._actions:
            if timetable.falls_due(moment, report.step if moment == report.time else None):
                action()

    def _checkpoint(self) -> None:
        assert self._archive is not None
        self._recorder.flush()
        self._archive.write_checkpoint(self._recorder.latest)
        self._deadline.allow_for_checkpoint(self._archive.checkpoint_seconds)
        self._checkpointed = time.monotonic()

    def _conclude(self, finished: bool) -> None:
        if finished:
            self._recorder.write_row()
            self._recorder.write_snapshot()
        if self._archive:
            self._checkpoint()
        # After the checkpoint, so that a restart takes back a row that only an early stop called for.
        self._recorder.write_row()
        self._recorder.flush()
        if finished:
            self._trajectory.watchdog.check_resolution()  # last, in case warnings are errors

    def _result(self, reason: str, steps_taken: int, seconds: dict[str, float]) -> Result:
        trajectory, now, rows = self._trajectory, self._trajectory.now, self._hooks.rows
        blocks = Blocks(trajectory.space, self._recorder.fields(), self._recorder.families)
        images, kept = blocks.images(), blocks.copy() if self._hooks.keeps_fields else None
        folder = self._archive.folder.path if self._archive else None
        read = partial(_columns, rows, len(rows)) if folder is None else partial(_stored_columns, folder.absolute())
        return Result(
            reason, now.time, now.step, now.energy, steps_taken, seconds, folder, trajectory.team, images, read, kept
        )


def _columns(rows: list[Row], count: int) -> dict[str, np.ndarray]:
    names = dict.fromkeys(name for row in rows[:count] for name in row)
    return {name: np.array([row.get(name, math.nan) for row in rows[:count]]) for name in names}


def _stored_columns(folder: Any) -> dict[str, np.ndarray]:
    return load(folder).diagnostics
