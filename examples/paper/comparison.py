"""SAV against RSAV: the energy and q − Q, at the same steps."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from prsav import Run
from prsav.analysis import draw_curve

from .jobs import Experiment, Job, fixed, reference
from .measures import field_error, value_at
from .page import Page, panels

_SCHEMES = {"sav-cn": "--", "rsav-cn": "-"}
#: The reference has a row at every step of the coarsest run, so that no error is interpolated.
REFERENCES = {
    "allen-cahn": reference("allen-cahn-star", overrides={"output.diagnostics": {"every": 1}}),
    "cahn-hilliard": reference("cahn-hilliard-star", overrides={"output.diagnostics": {"every": 0.01}}),
    "mbe": reference("mbe-benchmark"),
    "pfc": reference("pfc-growth"),
}


def _energy_error(run: Run, exact: Run) -> tuple[np.ndarray, np.ndarray]:
    times = exact.diagnostics["time"][1:]
    return times, abs(value_at(run, "energy", times) - exact.diagnostics["energy"][1:])


def _draw(runs: Mapping[Any, Run], steps: tuple[float, ...], log: bool, page: Page) -> None:
    figure, (energy, error, gap) = panels(3)
    exact = runs["reference"]
    for number, dt in enumerate(steps):
        for scheme, dashes in _SCHEMES.items():
            run, style = runs[scheme, dt], {"color": f"C{number}", "linestyle": dashes, "log_x": log}
            table = run.diagnostics
            draw_curve(energy, table["time"], table["energy"], log_y=log, label=f"{scheme}, δt = {dt:g}", **style)
            draw_curve(error, *_energy_error(run, exact), log_y=True, **style)
            draw_curve(gap, table["time"], table["q_gap"], **style)
    table, style = exact.diagnostics, {"color": "black", "linestyle": ":", "label": "reference"}
    draw_curve(energy, table["time"], table["energy"], log_x=log, log_y=log, **style)
    for axes, label in ((energy, "E"), (error, "|E − reference|"), (gap, "q − Q")):
        axes.set_ylabel(label)
    figure.legend(loc="outside right center", frameon=False)
    page.figure(figure)


def _report(steps: tuple[float, ...], log: bool, runs: Mapping[Any, Run], page: Page) -> None:
    _draw(runs, steps, log, page)
    exact, rows = runs["reference"], []
    for dt in steps:
        pair = [runs[scheme, dt] for scheme in _SCHEMES]
        errors = [_energy_error(run, exact)[1].mean() for run in pair]
        measures = {
            "mean error in E": errors,
            "final error in φ": [field_error(run, exact) for run in pair],
            "largest gap": [abs(run.diagnostics["q_gap"]).max() for run in pair],
        }
        cells = {name: f"{plain:.1e} / {relaxed:.1e}" for name, (plain, relaxed) in measures.items()}
        rows.append({"δt": f"{dt:g}", "gain": errors[0] / errors[1], **cells})
    page.text("Pairs are SAV / RSAV. The gain is the ratio of their mean errors in E, and the gap is that of q from Q.")
    page.table(rows)


def _comparison(model: str, steps: tuple[float, ...], log: bool) -> Experiment:
    exact = REFERENCES[model]
    jobs: dict[Any, Job] = {(scheme, dt): fixed(exact.case, scheme, dt) for dt in steps for scheme in _SCHEMES}
    return Experiment(f"{model}-comparison", jobs | {"reference": exact}, partial(_report, steps, log))


EXPERIMENTS = [
    _comparison("allen-cahn", (0.5, 0.1, 0.01), log=True),
    _comparison("cahn-hilliard", (1e-2, 1e-3, 1e-4), log=True),
    _comparison("mbe", (1e-2, 1e-3, 2.5e-4), log=False),
    _comparison("pfc", (1, 0.1), log=False),
]
