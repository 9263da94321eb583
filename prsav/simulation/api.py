"""The Python interface to a run."""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import numpy as np

from prsav.analysis.summary import summary, summary_figure
from prsav.errors import InputError, PrsavError
from prsav.models import Model
from prsav.parallel import Team
from prsav.schemes import Report
from prsav.settings import (
    Problems,
    Settings,
    Whole,
    checked,
    checked_call,
    to_formula,
    to_path,
    to_switch,
)
from prsav.simulation import changing
from prsav.simulation.arguments import by_field, checked_kinds, given, naming_arguments
from prsav.simulation.blocks import Blocks, field_named
from prsav.simulation.loop import Hooks, Loop, showing
from prsav.simulation.measurements import Measurements
from prsav.simulation.migration import up_to_date
from prsav.simulation.outputs import Outputs
from prsav.simulation.read_only import refuse_setting
from prsav.simulation.recorder import Row
from prsav.simulation.request import Goal, Invocation, check_against, to_callbacks
from prsav.simulation.result import Result
from prsav.simulation.resuming import from_newest_undamaged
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
        initial: an expression, a number, a function of the coordinates, an array indexed [x, y, z], a Path, a
            FieldFile, a Voronoi or Drops. For several fields, a dict of these by name.
        seed: the seed of rand(), and of thermal noise.
        dt: a fixed step. Without it the steps are adaptive.
        tolerance, dt_min, dt_max, max_order: the limits of adaptive steps.
        scheme: "rsav-cn" (the default with dt), "rsav-bdf2", "sav-cn", "sav-bdf2" or "rsav-adaptive".
        gamma, c0, eta: the stabiliser, the constant under Q's root, and the relaxation's share of the dissipation.
        comm: an mpi4py communicator, if not the world.
        threads: the threads of each rank.
    """

    @checked_call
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
        c0: float | Sequence[float] | None = None,
        eta: float = 0.95,
        comm: Any = None,
        threads: int = 1,
    ) -> None:
        model = checked_kinds(model, grid)
        tables = {
            "model": model,
            "grid": grid,
            "initial": by_field(initial, model, seed),
            "time": {"dt": dt, "tolerance": tolerance, "dt_min": dt_min, "dt_max": dt_max},
            "scheme": {"name": scheme, "gamma": gamma, "c0": c0, "eta": eta, "max_order": max_order},
        }
        with naming_arguments():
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
    @checked_call
    def resume(cls, path: str | os.PathLike[str], *, comm: Any = None, threads: int = 1) -> Self:
        """The simulation that a checkpoint holds, or the newest undamaged one of an output folder."""
        team, place = Team(comm), checked("path", to_path, path)

        def resume(checkpoint: Checkpoint) -> Any:
            tables = up_to_date(checkpoint.record)["case"]
            time = {key: value for key, value in tables["time"].items() if key not in Goal.model_fields}
            grid = {key: value for key, value in tables["grid"].items() if key != "process_grid"}
            return cls._of(Setup.of(tables | {"time": time, "grid": grid}, place), team, threads, checkpoint)

        if not team.on_root(place.is_dir):
            return resume(Checkpoint(place, team))
        if not (checkpoints := RunFolder(place, team).checkpoints()):
            raise InputError(f"{place} holds no checkpoint; give a run's output folder, or a checkpoint file")
        return from_newest_undamaged(checkpoints, team, resume)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, from which `Simulation.resume` goes on with bit-identical results."""
        write_checkpoint(checked("path", to_path, path), self._live.team, *self._live.checkpoint())

    @checked_call
    def run(
        self,
        until: float,
        *,
        out: str | os.PathLike[str] | None = None,
        steady: float | None = None,
        callbacks: Sequence[Any] = (),
        max_steps: int | None = None,
        walltime: Any = None,
        overwrite: bool = False,
        snapshots: Any = None,
        diagnostics: Any = None,
        checkpoints: Any = None,
        snapshot_dtype: Any = None,
        snapshot_stride: int | None = None,
        structure_factor: bool | None = None,
        probes: Any = None,
        fields: Any = None,
        integrals: Any = None,
        domains: Any = None,
        energy_parts: bool | None = None,
        progress: bool = False,
    ) -> Result:
        """Go on to a time.

        Args:
            until: the end time.
            out: an output folder. If it holds a checkpoint of this same run, that is where the run goes on from.
            steady: finish early when every field's rate of change, relative to its variation, is below this.
            callbacks: pairs of a function and a schedule. Every rank calls the function with this simulation.
            max_steps, walltime: stop early after this many steps, or before this long ("HH:MM:SS", or seconds).
            overwrite: replace whatever run the folder holds.
            snapshots, diagnostics, checkpoints, snapshot_dtype, snapshot_stride, structure_factor, probes, fields,
                integrals, domains, energy_parts: as in a case's [output] table, and with its defaults.
            progress: show a bar on a terminal or in a notebook, and else a line now and then.
        """
        if isinstance(snapshot_dtype, type | np.dtype):
            snapshot_dtype = np.dtype(snapshot_dtype).name
        on_disk = given(
            snapshots=snapshots, checkpoints=checkpoints, snapshot_dtype=snapshot_dtype, snapshot_stride=snapshot_stride
        )
        output = on_disk | given(diagnostics=diagnostics, structure_factor=structure_factor, probes=probes)
        output |= given(fields=fields, integrals=integrals, domains=domains, energy_parts=energy_parts)
        limits = {"out": out, "overwrite": overwrite, "max_steps": max_steps, "walltime": walltime}
        trajectory, problems = self._idle, Problems()
        goal = problems.attempt("time", Goal.of, {"end": until, "steady": steady})
        outputs = problems.attempt("", Outputs.of, output)
        options = problems.attempt("", Invocation.of, limits)
        pairs = problems.attempt("callbacks", to_callbacks, callbacks) or []
        check_against(self.grid, trajectory.setup.method.steps.dt, goal, outputs, problems)
        if outputs:
            problems.attempt("", Measurements, self.model, trajectory.setup.split, outputs)
        shows_progress = problems.attempt("progress", to_switch, progress)
        if out is None:
            problems += [(key, "needs a folder to write to; give out=...") for key in on_disk]
            if goal and not problems and trajectory.integrator.controller.nearest_time(goal.end) < self.time:
                problems.append(("until", f"is before the present time, {self.time:g}; a run cannot go back"))
        with naming_arguments():
            problems.raise_any()
            assert goal and outputs and options
            hooks = Hooks([(partial(call, self), when) for call, when in pairs], rows=self._rows)
            with showing(hooks, trajectory, bool(shows_progress)):
                return self._loop(goal, outputs, options, hooks)

    def _loop(self, goal: Goal, outputs: Outputs, options: Invocation, hooks: Hooks) -> Result:
        self._hooks = hooks
        try:
            return Loop(self._trajectory, goal, outputs, options, self._hooks).run()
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

    def _blocks_of(self, name: Any) -> tuple[Blocks, str]:
        trajectory, families = self._live, self._trajectory.setup.split.families
        name = field_named(name, self.fields, families.members)
        values = {field: trajectory.values(field) for field in families.written_out([name])}
        return Blocks(trajectory.space, values, families.members), name

    def local_field(self, name: str | None = None) -> np.ndarray:
        """A copy of this rank's block of a field, indexed [x, y, z]. A family's members come on a first axis."""
        return Blocks.local(*self._blocks_of(name))

    def field(self, name: str | None = None) -> np.ndarray:
        """The whole of a field, indexed likewise, on every rank. For a large one, use `local_field`."""
        return Blocks.whole(*self._blocks_of(name))

    @checked_call
    def evaluate(self, formula: str | float, *, local: bool = False) -> np.ndarray:
        """The values of any formula that an output may be, as `field` would give them, or else `local_field`."""
        trajectory = self._live
        measure = checked("formula", lambda text: trajectory.language.read(to_formula(text)), formula)
        values = {f"{i}": block for i, block in enumerate(trajectory.moment().values(measure))}
        blocks, name = Blocks(trajectory.space, values, {"all": list(values)}), "all" if measure.is_family else "0"
        return blocks.local(name) if local else blocks.whole(name)

    def energy_parts(self) -> dict[str, float]:
        """The parts of the energy by name, such as "bulk_energy" and "gradient_energy"."""
        return self._live.moment().energies(self.energy)

    @checked_call
    def set_field(self, name: str, value: Any) -> None:
        """Replace a field, a family or a member, between runs.

        The value may be anything that `initial` may. A formula may also use t and the present fields.
        """
        with naming_arguments():
            changing.set_field(
                self._idle, field_named(name, self.fields, self._live.setup.split.families.members), value
            )

    def set_parameters(self, /, **values: Any) -> None:
        """Change some of the model's parameters, between runs. Any that are formulas in those are updated."""
        with naming_arguments():
            changing.set_parameters(self._idle, values)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the fields as they are now, as `Result.plot` does."""
        trajectory = self._live
        images = Blocks(trajectory.space, trajectory.blocks(), trajectory.setup.split.families.members).images()
        return summary(trajectory.team, path, lambda: summary_figure(images, {}, self.time))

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
            raise InputError(
                "a callback cannot run, step or change its own simulation; call stop(), and go on from outside"
            )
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
        """The names of the fields, with each family expanded into its members."""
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
        """The number of FFTs that those steps took, rejected tries included."""
        each, repeated = self._trajectory.setup.routines.transforms
        return (self._now.step + self._now.rejections) * each + self._now.iterations * repeated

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

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            names = self._trajectory.setup.names if "_trajectory" in vars(self) else []
            remedy = "use `set_parameters` or `set_field`, or give it to `run` or to a new Simulation"
            refuse_setting(self, name, names, remedy)
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        setup, state = self._trajectory.setup, "" if self._trajectory.started else ", closed"
        return (
            f"<Simulation of {setup.model.name} on {'×'.join(map(str, setup.grid.shape))} points with "
            f"{setup.method.name}: step {self.steps}, t = {self.time:g}{state}>"
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None) -> None:
        self.close()
