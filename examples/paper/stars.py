"""A star shrinks away under Allen-Cahn, and becomes a disc under Cahn-Hilliard."""

import math
from collections.abc import Mapping

import numpy as np

from prsav import Run
from prsav.analysis import draw_curve

from .comparison import REFERENCES
from .jobs import Experiment, fixed
from .measures import area_within, outline, radial_spread, step_errors
from .page import Page, panels, timed

_ALLEN_CAHN_TIMES = (0, 10, 50, 100, 150, 200)


def _report_shrinking(runs: Mapping[str, Run], page: Page) -> None:
    run = runs["paper"]
    shown = timed(snapshot for snapshot in run.snapshots if round(snapshot.time, 9) in _ALLEN_CAHN_TIMES)
    page.fields([shown[:3], shown[3:]])
    model, times = run.case["model"], run.times
    areas = np.array([area_within(outline(snapshot)) for snapshot in run.snapshots])
    # Under curvature flow, every simple closed curve loses area at this rate.
    expected = -2 * math.pi * model["mobility"] * model["epsilon"] ** 2
    late = slice(len(times) // 4, None)
    rate = np.polyfit(times[late], areas[late], 1)[0]
    figure, (axes,) = panels(1)
    draw_curve(axes, times, areas, marker="o", linestyle="", label="area within φ = 0")
    draw_curve(axes, times, areas[-1] + expected * (times - times[-1]), color="black", label="slope −2πλε²")
    axes.set_ylabel("area")
    axes.legend(frameon=False)
    page.figure(figure, "-area")
    page.text(f"From t = {times[late][0]:g}, dA/dt = {rate:.4e}. Curvature flow gives {expected:.4e}.")
    page.text(f"The final radii spread by {radial_spread(outline(run.snapshots[-1])):.2%} of their mean.")
    rows = list(step_errors(run, runs["reference"]))
    page.table(rows[:1] + rows[4::5])


def _report_rounding(runs: Mapping[str, Run], page: Page) -> None:
    run = runs["paper"]
    shown = timed(run.snapshots)
    page.fields([shown[:3], shown[3:]])
    page.text(f"The mean of φ varies by {np.ptp(run.diagnostics['mean_phi']):.1e}.")
    page.table(
        row | {"spread of radii": f"{radial_spread(outline(snapshot)):.2%}"}
        for row, snapshot in zip(step_errors(run, runs["reference"]), run.snapshots[1:], strict=True)
    )


EXPERIMENTS = [
    Experiment(
        "allen-cahn-star",
        {"paper": fixed("allen-cahn-star", "rsav-cn", 0.01), "reference": REFERENCES["allen-cahn"]},
        _report_shrinking,
    ),
    Experiment(
        "cahn-hilliard-star",
        {"paper": fixed("cahn-hilliard-star", "rsav-cn", 1e-3), "reference": REFERENCES["cahn-hilliard"]},
        _report_rounding,
    ),
]
