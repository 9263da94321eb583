"""Spinodal decomposition at a mean of 0, droplets at 0.4, and how fast each coarsens."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from prsav import Run, structure_factor
from prsav.analysis import draw_curve

from .jobs import Experiment, Job, reference
from .measures import count_regions, field_error, phi, power_law
from .page import Page, panels, timed

_MEANS = {0: {}, 0.4: {"initial.phi": "0.4 + 0.05*rand()"}}
_CHECK = {"time.tolerance": 1e-5}


def _exponent(run: Run, column: str) -> float:
    """Fitted over the last decade of time."""
    table = run.diagnostics
    late = table["time"] >= table["time"][-1] / 10
    return power_law(table["time"][late], table[column][late])


def _draw_growth(runs: Mapping[Any, Run], page: Page) -> None:
    figure, places = panels(2)
    for axes, column, label, slope in zip(places, ("length_phi", "energy"), ("length", "E"), (1, -1), strict=True):
        for number, mean in enumerate(_MEANS):
            for kind, dashes in (("paper", "-"), ("reference", ":")):
                table, style = runs[kind, mean].diagnostics, {"color": f"C{number}", "linestyle": dashes}
                name = f"mean {mean}, {'δt = 0.001' if kind == 'paper' else kind}"
                draw_curve(axes, table["time"], table[column], log_x=True, log_y=True, label=name, **style)
        table, decade = runs["paper", 0].diagnostics, np.array([0.1, 1])
        guide = 1.25 * table[column][-1] * decade ** (slope / 3)
        axes.plot(table["time"][-1] * decade, guide, "--", color="black", label="slope ±1/3")
        axes.set_ylabel(label)
    places[0].legend(frameon=False)
    page.figure(figure, "-growth")


def _report(runs: Mapping[Any, Run], page: Page) -> None:
    page.fields([timed(runs["paper", mean].snapshots, f"mean {mean}") for mean in _MEANS])
    _draw_growth(runs, page)
    page.table(
        {
            "mean": mean,
            "run": kind,
            "t": f"{run.times[-1] / 10:g} to {run.times[-1]:g}",
            "exponent of the length": _exponent(run, "length_phi"),
            "exponent of 1/E": -_exponent(run, "energy"),
            "final regions of φ < 0": count_regions(phi(run) < 0),
        }
        for (kind, mean), run in runs.items()
    )
    page.table(
        {
            "mean": mean,
            "t": f"{time:g}",
            "length": structure_factor(runs["paper", mean], time=time).length,
            "reference length": structure_factor(runs["reference", mean], time=time).length,
            "error in φ": field_error(runs["paper", mean], runs["reference", mean], time),
        }
        for mean in _MEANS
        for time in runs["reference", mean].times
    )


def _jobs(mean: float) -> dict[Any, Job]:
    return {
        ("paper", mean): Job("coarsening", f"mean-{mean}", _MEANS[mean]),
        ("reference", mean): reference("coarsening", f"mean-{mean}-reference", _MEANS[mean] | _CHECK),
    }


EXPERIMENTS = [Experiment("coarsening", _jobs(0) | _jobs(0.4), _report)]
