"""The phase-field crystal: grains that grow from seeds, and stripes or triangles that grow from noise."""

from collections.abc import Mapping
from typing import Any

from scipy.stats import skew

from prsav import Run, structure_factor

from .comparison import REFERENCES
from .jobs import Experiment, Job, fixed, reference
from .measures import count_regions, field_error, phi, step_errors, value_at
from .page import Page, timed

_MEANS = {0: {}, 0.2: {"initial.phi": "0.2 + 0.01*rand()"}}


def _report_growth(runs: Mapping[str, Run], page: Page) -> None:
    shown = timed(runs["paper"].snapshots)
    page.fields([shown[:4], shown[4:]])
    page.table(step_errors(runs["paper"], runs["reference"]))


def _report_patterns(runs: Mapping[Any, Run], page: Page) -> None:
    page.fields([timed(runs["paper", mean].snapshots, f"mean {mean}") for mean in _MEANS], one_scale=False)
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
    kinds = ("paper", "bdf2", "reference")
    page.table(
        {"mean": mean, "t": f"{time:g}"}
        | {f"E, {kind}": f"{value_at(runs[kind, mean], 'energy', time):.5g}" for kind in kinds}
        | {f"error in φ, {kind}": field_error(runs[kind, mean], runs["reference", mean], time) for kind in kinds[:2]}
        for mean in _MEANS
        for time in runs["paper", mean].times
    )


def _pattern_jobs(mean: float) -> dict[Any, Job]:
    return {
        ("paper", mean): Job("pfc-patterns", f"mean-{mean}", _MEANS[mean] | {"scheme.name": "rsav-cn"}),
        # Crank-Nicolson hardly damps the finest modes of the noise. BDF2 does, at the same step.
        ("bdf2", mean): Job("pfc-patterns", f"mean-{mean}-bdf2", _MEANS[mean]),
        ("reference", mean): reference("pfc-patterns", f"mean-{mean}-reference", _MEANS[mean]),
    }


EXPERIMENTS = [
    Experiment(
        "pfc-growth", {"paper": fixed("pfc-growth", "rsav-cn", 0.01), "reference": REFERENCES["pfc"]}, _report_growth
    ),
    Experiment("pfc-patterns", _pattern_jobs(0) | _pattern_jobs(0.2), _report_patterns),
]
