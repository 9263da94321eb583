"""A case: a set-up, an end and the output."""

import os
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from typing import Any

from prsav.case.reading import read_tables
from prsav.case.tables import KEYS, build
from prsav.errors import InputError
from prsav.parallel import Team
from prsav.settings import checked, checked_call, problems_in, to_path, to_switch, to_table
from prsav.simulation import Result, Simulation
from prsav.simulation.loop import Hooks, Loop, showing
from prsav.simulation.read_only import refuse_setting
from prsav.simulation.request import Invocation
from prsav.simulation.trajectory import Trajectory


class Case:
    """A case file, read and checked. Under mpirun, every rank makes the same calls.

    Args:
        path: the TOML file.
        overrides: values by dotted key, as --set gives them. None removes a key.
        comm: an mpi4py communicator, if not the world.
    """

    @checked_call
    def __init__(
        self, path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None, *, comm: Any = None
    ) -> None:
        self.path = checked("path", to_path, path)
        self._overrides = changes = {} if overrides is None else checked("overrides", to_table, overrides)
        self._team = Team(comm)
        with self._naming_the_file(always=True):
            tables = self._team.on_root(lambda: read_tables(self.path))
            self.setup, self.goal, self.outputs = build(tables, changes, self.path.parent, self._team)

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_") and "outputs" in vars(self) and name not in ("setup", "goal", "outputs"):
            refuse_setting(self, name, self.setup.names, 'read the case again, as in Case(path, {"time.dt": 0.1})')
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        return f"<Case {self.path}: {self.setup.model.name} to t = {self.goal.end:g}>"

    @contextmanager
    def _naming_the_file(self, always: bool = False) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if not always and not any(key.partition(".")[0] in (*KEYS, "changes") for key, _ in problems_in(error)):
                raise
            lines = str(error).split("\n")
            raise InputError(
                "\n  ".join([f"{self.path}:", *lines]) if len(lines) > 1 else f"{self.path}: {error}"
            ) from None

    def simulation(self, *, threads: int = 1) -> Simulation:
        """The case's simulation, at time 0."""
        with self._naming_the_file():
            return Simulation._of(self.setup, self._team, threads)

    @checked_call
    def run(
        self,
        out: str | os.PathLike[str] | None = None,
        *,
        max_steps: int | None = None,
        walltime: Any = None,
        overwrite: bool = False,
        threads: int = 1,
        progress: bool = False,
    ) -> Result:
        """Run it, or go on with it, in the folder `out`. Without one, nothing is written."""
        options = Invocation(out=out, overwrite=overwrite, max_steps=max_steps, walltime=walltime)
        return self._run(options, Hooks(), threads, checked("progress", to_switch, progress))

    def _run(self, options: Invocation, hooks: Hooks, threads: int, progress: bool = False) -> Result:
        with (
            self._naming_the_file(),
            closing(Trajectory(self.setup, self._team, threads)) as trajectory,
            showing(hooks, trajectory, progress),
        ):
            return Loop(trajectory, self.goal, self.outputs, options, hooks).run()
