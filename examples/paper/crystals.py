"""The phase-field crystal: grains that grow from seeds, and stripes or triangles that grow from noise."""

from collections.abc import Mapping
from typing import Any

from scipy.stats import skew

from prsav import Run, structure_factor

from .comparison import REFERENCES
from .jobs import Experiment, Job, fixed, reference
from .measures import count_regions, phi, step_errors
from .page import Page, timed

_MEANS = {0: {}, 0.2: {"initial.phi": "0.2 + 0.01*rand()"}}


def _report_growth(runs: Mapping[str, Run], page: Page) -> None:
    shown = timed(runs["paper"].snapshots)
    page.fields([shown[:4], shown[4:]])
    page.table(step_errors(runs["paper"], runs["reference"]))


def _report_patterns(runs: Mapping[Any, Run], page: Page) -> None:
    page.fields([timed(runs["paper", mean].snapshots, f"mean {mean}") for mean in _MEANS])
    page.table(
        {
            "mean": mean,
            "run": kind,
            "wavelength": structure_factor(run).length,
            "skewness of φ": float(skew(phi(run), axis=None)),
            "regions of φ < 0": count_regions(phi(run) < 0),
        }
        for (kind, mean), run in runs.items()
    )
    page.table(
        {"mean": mean} | row for mean in _MEANS for row in step_errors(runs["paper", mean], runs["reference", mean])
    )


def _pattern_jobs(mean: float) -> dict[Any, Job]:
    return {
        ("paper", mean): Job("pfc-patterns", f"mean-{mean}", _MEANS[mean]),
        ("reference", mean): reference("pfc-patterns", f"mean-{mean}-reference", _MEANS[mean]),
    }


EXPERIMENTS = [
    Experiment(
        "pfc-growth", {"paper": fixed("pfc-growth", "rsav-cn", 0.01), "reference": REFERENCES["pfc"]}, _report_growth
    ),
    Experiment("pfc-patterns", _pattern_jobs(0) | _pattern_jobs(0.2), _report_patterns),
]
