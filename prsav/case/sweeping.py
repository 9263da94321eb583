"""A sweep: one case at every combination of some values, each run in a folder of its own."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from prsav.analysis.figures import require_writable
from prsav.case.case import Case
from prsav.case.reading import read_tables
from prsav.case.sweep_results import Sweep, gather
from prsav.case.variants import Variant, to_lists, variants_of
from prsav.errors import InputError, SolutionError
from prsav.measuring import Language
from prsav.parallel import OneProcess, Team
from prsav.settings import checked, to_path, to_table, to_tuple
from prsav.simulation import Result
from prsav.simulation.saved_run import holds_finished


class Plan:
    """Building one checks every run's case, and sees which are finished. Collective."""

    def __init__(
        self, case: Any, vary: Any, out: Any, overrides: Any = None, overwrite: bool = False, comm: Any = None
    ) -> None:
        self.path, self._comm, self.team = checked("case", to_path, case), comm, Team(comm)
        self.folder = Path("runs", self.path.stem) if out is None else checked("out", to_path, out)
        self.overrides = {} if overrides is None else checked("overrides", to_table, overrides)
        self.lists = self.team.on_root(self._own_lists) if vary is None else checked("vary", to_lists, vary)
        if not self.lists:
            raise InputError("there is nothing to vary; give --vary KEY=A,B,C, or a [sweep] table in the case")
        if both := self.lists.keys() & self.overrides.keys():
            raise InputError(f"{min(both)}: is both set and varied; to vary fewer keys, name them with --vary")
        self.variants = variants_of(self.lists)
        self.to_do = self.team.on_root(lambda: [each for each in self.variants if self._is_to_do(each, overwrite)])

    def _own_lists(self) -> dict[str, list[Any]]:
        try:
            return checked("sweep", to_lists, read_tables(self.path).get("sweep", {}))
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None

    def _is_to_do(self, variant: Variant, overwrite: bool) -> bool:
        with _naming(variant):
            case = Case(self.path, self.overrides | variant.values, comm=OneProcess())
            return overwrite or not holds_finished(self.folder / variant.name, case.setup, case.goal, case.outputs)

    def prepare(self, fields: Any) -> None:
        """Refuse a picture that could not be drawn, and a folder that cannot be written, before any run."""
        case = Case(self.path, self.overrides | self.variants[0].values, comm=self._comm)
        language = Language(case.setup.model, case.setup.split)
        for name, formula in (case.outputs.fields or {}).items():
            language.read(formula, name)
        for text in () if fields is None else to_tuple(fields):
            checked("fields", language.read, str(text))
        self.team.on_root(lambda: require_writable(self.folder))

    def run(self, run_one: Callable[[Case, Path], Result], say: Callable[[str], object]) -> dict[str, str]:
        """Take the unfinished runs in turn, until one is stopped. Gives the message of each that fails, by name."""
        failures = {}
        for number, variant in enumerate(self.to_do, 1):
            say(f"Run {number} of {len(self.to_do)}: {variant.name}")
            try:
                with _naming(variant):
                    case = Case(self.path, self.overrides | variant.values, comm=self._comm)
                    if not run_one(case, self.folder / variant.name).finished:
                        break
            except SolutionError as error:
                failures[variant.name] = str(error)
                say(f"{variant.name} failed: {error}")
        return failures

    def gather(self, failures: Mapping[str, str], fields: Any = None) -> Sweep:
        def is_finished(variant: Variant) -> bool:
            return variant not in self.to_do or not self._is_to_do(variant, overwrite=False)

        return self.team.on_root(lambda: gather(self.folder, self.lists, self.variants, is_finished, failures, fields))


@contextmanager
def _naming(variant: Variant) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"in the run {variant.name}: {error}") from None


def sweep(
    case: Case | str | os.PathLike[str],
    vary: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    fields: Any = None,
    overwrite: bool = False,
    threads: int = 1,
    progress: bool = False,
    comm: Any = None,
) -> Sweep:
    """Run a case at every combination of some values. Under mpirun, every rank makes the same call.

    Finished runs are skipped, and stopped ones go on. One whose solution fails does not stop the others.

    Args:
        case: a Case, or the path of a case file.
        vary: lists of values by dotted key. By default, the case's [sweep] table.
        out: the folder for the runs, the table and the pictures. By default, runs/CASE.
        overrides: values for every run, by dotted key.
        fields: those to draw, or formulas of them. By default, all.
        overwrite: replace the runs that are there.
        threads: the threads of each rank.
        progress: name each run as it starts, and show how it goes.
        comm: an mpi4py communicator, if not the world.
    """
    if isinstance(case, Case):
        overrides, comm, case = case._overrides | dict(overrides or {}), comm or case._team.comm, case.path
    plan = Plan(case, vary, out, overrides, overwrite, comm)
    plan.prepare(fields)

    def run_one(one: Case, folder: Path) -> Result:
        return one.run(folder, overwrite=overwrite, threads=threads, progress=progress)

    return plan.gather(plan.run(run_one, print if progress and plan.team.is_root else lambda line: None), fields)
