"""The Python interface to a run."""

import os
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import numpy as np

from prsav.errors import InputError, PrsavError, suggestion
from prsav.models import Model
from prsav.parallel import Team
from prsav.schemes import Report
from prsav.settings import Problems, Settings, Whole, to_tuple
from prsav.simulation.loop import Hooks, Loop
from prsav.simulation.outputs import Outputs
from prsav.simulation.recorder import Row
from prsav.simulation.request import Goal, Invocation, check_against, to_callback
from prsav.simulation.result import Result
from prsav.simulation.resuming import from_newest_sound
from prsav.simulation.setup import Setup
from prsav.simulation.trajectory import Trajectory
from prsav.space import Grid
from prsav.storage import Checkpoint, RunFolder, write_checkpoint


class _Steps(Settings):
    count: Whole


class Simulation:
    """A model on a grid, moving from an initial field. Under mpirun, every rank makes the same calls.

    Args:
        model: what is solved.
        grid: where it is solved.
        initial: an expression, a number, a function of the coordinates, an array indexed [x, y, z], a Path or a
            FieldFile. For several fields, a dict of these by name.
        seed: the seed of rand().
        dt: a fixed step. Without it the steps are adaptive.
        tolerance, dt_min, dt_max, max_order: the limits of adaptive steps.
        scheme: "rsav-cn" (the default with dt), "rsav-bdf2", "sav-cn", "sav-bdf2" or "rsav-adaptive".
        gamma, c0, eta: the stabiliser, the constant under Q's root, and the relaxation's share of the dissipation.
        comm: an mpi4py communicator, if not the world.
        threads: the threads of each rank.
    """

    def __init__(
        self,
        model: Model,
        grid: Grid,
        initial: Any,
        *,
        seed: int = 0,
        dt: float | None = None,
        tolerance: float | None = None,
        dt_min: float | None = None,
        dt_max: float | None = None,
        max_order: int | None = None,
        scheme: str | None = None,
        gamma: Any = None,
        c0: float | Iterable[float] = 1.0,
        eta: float = 0.95,
        comm: Any = None,
        threads: int = 1,
    ) -> None:
        tables = {
            "model": model,
            "grid": grid,
            "initial": {"seed": seed, **_by_field(initial, model)},
            "time": {"dt": dt, "tolerance": tolerance, "dt_min": dt_min, "dt_max": dt_max},
            "scheme": {"name": scheme, "gamma": gamma, "c0": c0, "eta": eta, "max_order": max_order},
        }
        self._open(Setup.of(tables, Path.cwd()), Team(comm), threads)

    def _open(self, setup: Setup, team: Team, threads: int, checkpoint: Checkpoint | None = None) -> Self:
        self._trajectory = Trajectory(setup, team, threads)
        self._rows: list[Row] = []
        self._hooks: Hooks | None = None
        try:
            self._trajectory.start() if checkpoint is None else self._trajectory.restore(checkpoint)
        except BaseException:
            self.close()
            raise
        return self

    @classmethod
    def _of(cls, setup: Setup, team: Team, threads: int, checkpoint: Checkpoint | None = None) -> Self:
        return cls.__new__(cls)._open(setup, team, threads, checkpoint)

    @classmethod
    def resume(cls, path: str | os.PathLike[str], *, comm: Any = None, threads: int = 1) -> Self:
        """The simulation that a checkpoint holds, or the newest sound one of an output folder."""
        team, place = Team(comm), _to_path(path)

        def resume(checkpoint: Checkpoint) -> Any:
            tables = checkpoint.record["case"]
            time = {key: value for key, value in tables["time"].items() if key not in Goal.model_fields}
            grid = {key: value for key, value in tables["grid"].items() if key != "process_grid"}
            return cls._of(Setup.of(tables | {"time": time, "grid": grid}, place), team, threads, checkpoint)

        if not team.on_root(place.is_dir):
            return resume(Checkpoint(place, team))
        if not (checkpoints := RunFolder(place, team).checkpoints()):
            raise InputError(f"{place} holds no checkpoint; give a run's output folder, or a checkpoint file")
        return from_newest_sound(checkpoints, team, resume)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, from which `Simulation.resume` goes on to the same bits."""
        write_checkpoint(_to_path(path), self._live.team, *self._live.checkpoint())

    def run(
        self,
        until: float,
        *,
        out: str | os.PathLike[str] | None = None,
        steady: float | None = None,
        callbacks: Iterable[Any] = (),
        max_steps: int | None = None,
        walltime: Any = None,
        overwrite: bool = False,
        **output: Any,
    ) -> Result:
        """Go on to a time.

        Args:
            until: the end time.
            out: an output folder. If it holds a checkpoint of this same run, that is where the run goes on from.
            steady: finish early when every field's rate of change, relative to its variation, is below this.
            callbacks: pairs of a function and a schedule. Every rank calls the function with this simulation.
            max_steps, walltime: stop early after this many steps, or before this long ("HH:MM:SS", or seconds).
            overwrite: replace whatever run the folder holds.
            **output: the keys of a case's [output] table: snapshots, diagnostics, checkpoints, snapshot_dtype,
                snapshot_stride, structure_factor and probes.
        """
        trajectory, problems = self._idle, Problems()
        goal = problems.attempt("time", Goal.of, {"end": until, "steady": steady})
        outputs = problems.attempt("", Outputs.of, output)
        limits = {"out": out, "overwrite": overwrite, "max_steps": max_steps, "walltime": walltime}
        options = problems.attempt("", Invocation.of, limits)
        pairs = [problems.attempt("callbacks", to_callback, pair) for pair in to_tuple(callbacks)]
        check_against(trajectory.setup, goal, outputs, problems)
        if out is None:
            on_disk = [key for key in output if key.startswith(("snapshot", "checkpoints"))]
            problems += [(key, "needs a folder to write to; give out=...") for key in on_disk]
            if goal and trajectory.integrator.controller.nearest_time(goal.end) < self.time:
                problems.append(("until", f"is before the present time, {self.time:g}; a run cannot go back"))
        Problems((key.replace("time.end", "until"), message) for key, message in problems).raise_any()
        assert goal and outputs and options
        bound = [(partial(pair[0], self), pair[1]) for pair in pairs if pair]
        self._hooks = Hooks(bound, rows=self._rows)
        try:
            return Loop(trajectory, goal, outputs, options, self._hooks).run()
        finally:
            self._hooks = None

    def step(self, count: int = 1) -> None:
        """Take some steps, and record nothing."""
        trajectory = self._idle
        for _ in range(_Steps(count=count).count):
            trajectory.advance()

    def stop(self) -> None:
        """From a callback, on any rank: end the present `run` after its next step."""
        if self._hooks is not None:
            self._hooks.stop_requested = True

    def local_field(self, name: str | None = None) -> np.ndarray:
        """A copy of this rank's block of a field, indexed [x, y, z]."""
        fields = self.fields
        if name not in (None, *fields) or (name is None and len(fields) > 1):
            raise InputError(f"name a field; {suggestion(str(name or ''), fields)}")
        return self._live.values(name or fields[0]).copy().T

    def field(self, name: str | None = None) -> np.ndarray:
        """The whole of a field, indexed [x, y, z], on every rank. For a large one, use `local_field`."""
        whole, mine = np.empty(self.grid.shape, order="F"), self.local_field(name)
        for place, block in self._live.team.collect((self.local_slices, mine)):
            whole[place] = block
        return whole

    @property
    def local_slices(self) -> tuple[slice, ...]:
        """Where this rank's block lies in the whole field."""
        return self._trajectory.space.physical.slices[::-1]

    @property
    def _live(self) -> Trajectory:
        if not self._trajectory.started:
            raise PrsavError("this simulation is closed, or has failed; build a new one, or resume a checkpoint")
        return self._trajectory

    @property
    def _idle(self) -> Trajectory:
        if self._hooks is not None:
            raise InputError("a callback cannot run or step its own simulation; call stop(), and go on from outside")
        return self._live

    @property
    def _now(self) -> Report:
        return self._trajectory.now

    @property
    def model(self) -> Model:
        return self._trajectory.setup.model

    @property
    def grid(self) -> Grid:
        return self._trajectory.setup.grid

    @property
    def fields(self) -> list[str]:
        """The names of the fields."""
        return list(self._trajectory.setup.split.fields)

    @property
    def rank(self) -> int:
        return self._trajectory.team.rank

    @property
    def time(self) -> float:
        return self._now.time

    @property
    def steps(self) -> int:
        """The accepted steps since time 0."""
        return self._now.step

    @property
    def transforms(self) -> int:
        """The transforms that those steps took, rejected tries included."""
        return (self._now.step + self._now.rejections) * self._trajectory.setup.split.transforms_per_step

    @property
    def energy(self) -> float:
        """The original energy, E."""
        return self._now.energy

    @property
    def modified_energy(self) -> float:
        return self._now.modified_energy

    @property
    def q(self) -> np.ndarray:
        """The auxiliary variables: the densities', then the penalties'."""
        return np.array(self._now.q)

    @property
    def xi(self) -> float:
        """The last step's relaxation, ξ₀."""
        return self._now.xi

    @property
    def gamma(self) -> Any:
        """The stabiliser in use, as the `gamma` argument would give it."""
        return self._live.integrator.constants.gamma_as_written()

    def close(self) -> None:
        """Free the arrays and the communicators."""
        self._trajectory.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None) -> None:
        self.close()


def _by_field(initial: Any, model: Any) -> Mapping[str, Any]:
    fields = list(model.declaration().fields) if isinstance(model, Model) else ["phi"]
    if isinstance(initial, Mapping) and ("file" not in initial or "file" in fields):
        return initial
    if len(fields) > 1:
        raise InputError(f"initial: must be a dict with an entry for each field: {', '.join(fields)}")
    return {fields[0]: initial}


def _to_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path: must be a path, not {type(path).__name__}")
    return Path(os.path.expanduser(path))  # noqa: PTH111 - leaves an unknown ~name as it is
