"""A case: a set-up, an end and the output."""

import os
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from prsav.case.reading import override, read_tables
from prsav.errors import InputError, suggestion
from prsav.parallel import Team
from prsav.schemes import Steps
from prsav.settings import Problems, SettingsError, to_table
from prsav.simulation import Result, Simulation
from prsav.simulation.loop import Hooks, Loop
from prsav.simulation.outputs import Outputs
from prsav.simulation.request import Goal, Invocation, check_against
from prsav.simulation.setup import TABLES, Setup
from prsav.simulation.trajectory import Trajectory
from prsav.storage import FORMAT_VERSION


class Case:
    """A case file, read and checked. Under mpirun, every rank makes the same calls.

    Args:
        path: the TOML file.
        overrides: values by dotted key, as --set gives them. None removes a key.
        comm: an mpi4py communicator, if not the world.
    """

    def __init__(
        self, path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None, *, comm: Any = None
    ) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"path: must be the path of a case file, not {type(path).__name__}")
        self.path = Path(os.path.expanduser(path))  # noqa: PTH111 - leaves an unknown ~name as it is
        self._team = Team(comm)
        with self._naming_the_file(always=True):
            tables = self._team.on_root(lambda: read_tables(self.path))
            for key, value in to_table(overrides or {}).items():
                tables = override(tables, key, value)
            self.setup, self.goal, self.outputs = build(tables, self.path.parent)

    @contextmanager
    def _naming_the_file(self, always: bool = False) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if not always and not str(error).startswith(tuple(f"{name}{mark}" for name in _KEYS for mark in ".:")):
                raise
            lines = str(error).split("\n")
            raise InputError(
                "\n  ".join([f"{self.path}:", *lines]) if len(lines) > 1 else f"{self.path}: {error}"
            ) from None

    def simulation(self, *, threads: int = 1) -> Simulation:
        """The case's simulation, at time 0."""
        with self._naming_the_file():
            return Simulation._of(self.setup, self._team, threads)

    def run(
        self,
        out: str | os.PathLike[str] | None = None,
        *,
        max_steps: int | None = None,
        walltime: Any = None,
        overwrite: bool = False,
        threads: int = 1,
    ) -> Result:
        """Run it, or go on with it, as `prsav run` does. Without a folder, nothing is written."""
        options = Invocation(out=out, overwrite=overwrite, max_steps=max_steps, walltime=walltime)
        return self._run(options, Hooks(), threads)

    def _run(self, options: Invocation, hooks: Hooks, threads: int) -> Result:
        with self._naming_the_file(), closing(Trajectory(self.setup, self._team, threads)) as trajectory:
            return Loop(trajectory, self.goal, self.outputs, options, hooks).run()


_KEYS = (*TABLES, "output")


def build(tables: Mapping[str, Any], folder: Path) -> tuple[Setup, Goal, Outputs]:
    """Check all of a case's tables at once. Relative paths start from `folder`."""
    version = tables.get("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        reason = f"is {version!r}, but this prsav reads version {FORMAT_VERSION}; upgrade prsav"
        raise SettingsError([("format_version", reason)])
    unknown = [key for key in tables if key not in (*_KEYS, "format_version")]
    problems = Problems((key, f"unknown table; {suggestion(key, _KEYS)}") for key in unknown)
    time = problems.attempt("time", to_table, tables.get("time", {})) or {}
    time_keys = [*Goal.model_fields, *Steps.model_fields]
    problems += [(f"time.{key}", f"unknown key; {suggestion(key, time_keys)}") for key in time if key not in time_keys]
    steps, ending = ({key: time[key] for key in kind.model_fields if key in time} for kind in (Steps, Goal))
    setup = problems.attempt("", Setup.of, {**tables, "time": steps}, folder)
    goal = problems.attempt("time", Goal.of, ending)
    outputs = problems.attempt("output", Outputs.of, tables.get("output", {}))
    if setup:
        check_against(setup, goal, outputs, problems)
    problems.raise_any()
    assert setup and goal and outputs
    return setup, goal, outputs
