"""What an experiment is made of: runs of a case with some keys overridden, and a report on them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import prsav

from .page import Page

CASES = Path(__file__).parent
REFERENCE_TOLERANCE = 1e-7
#: The end time of each case at the tiny size: a few of its longest steps.
_TINY_ENDS = {
    "allen-cahn-star": 2,
    "cahn-hilliard-star": 0.02,
    "coarsening": 0.05,
    "mbe-benchmark": 0.02,
    "pfc-growth": 2,
    "pfc-patterns": 1,
    "diblock": 0.2,
}


class Stopped(Exception):
    """A run stopped early, with a checkpoint."""


@dataclass(frozen=True)
class Job:
    """One run, kept in OUT/CASE/LABEL. Experiments that ask for the same one share it."""

    case: str
    label: str
    overrides: Mapping[str, Any] = field(default_factory=dict)

    def read(self, tiny: bool) -> prsav.Case:
        smaller = {"grid.shape": [24, 24], "time.end": _TINY_ENDS.get(self.case, 0.04)} if tiny else {}
        return prsav.Case(CASES / f"{self.case}.toml", {**self.overrides, **smaller})

    def complete(self, out: Path, tiny: bool, overwrite: bool) -> Any:
        """Run it, or go on with it, and return what the report is given. Collective."""
        result = self.read(tiny).run(out / self.case / self.label, overwrite=overwrite)
        if not result.finished:
            raise Stopped(f"{result.folder} stopped at t = {result.time:g}")
        return prsav.load(out / self.case / self.label)


@dataclass(frozen=True)
class Study(Job):
    """A refinement study. It takes seconds, so it is made afresh each time."""

    levels: int = 6

    def complete(self, out: Path, tiny: bool, overwrite: bool) -> prsav.Convergence:
        table = prsav.converge(self.read(tiny), levels=3 if tiny else self.levels)
        table.save(out / self.case / f"{self.label}.csv")
        return table


@dataclass(frozen=True)
class Experiment:
    """`report` gets each job's outcome under the job's key, on one process."""

    name: str
    jobs: Mapping[Any, Job]
    report: Callable[[Mapping[Any, Any], Page], None]


def fixed(case: str, scheme: str, dt: float) -> Job:
    return Job(case, f"{scheme}-{dt:g}", {"scheme.name": scheme, "time.dt": dt})


def reference(case: str, label: str = "reference", overrides: Mapping[str, Any] | None = None) -> Job:
    """The same problem by adaptive steps at a tight tolerance, to measure the error of fixed ones."""
    adaptive = {"time.dt": None, "scheme": None, "time.tolerance": REFERENCE_TOLERANCE}
    return Job(case, label, adaptive | dict(overrides or {}))
