"""Error against cost for every scheme, on the spinodal example to t = 2. Cost is counted, not timed."""

import numpy as np
from accuracy import example
from timing import HERE, Figure

from prsav.analysis import new_figure, save_figure

PICTURE = HERE.parent / "runs" / "bench" / "schemes.png"
FIXED = ("sav-cn", "rsav-cn", "sav-bdf2", "rsav-bdf2")
SETTINGS = {
    **{name: [{"scheme.name": name, "time.dt": 2 / (500 * 2**i)} for i in range(6)] for name in FIXED},
    "rsav-adaptive": [{"time.tolerance": 10.0**-digits} for digits in range(3, 9)],
}


def _solve(overrides):
    with example("spinodal", overrides).simulation() as sim:
        sim.run(2, diagnostics=[])
        return sim.transforms, sim.energy, sim.field()


def error_against_cost():
    _, true_energy, true_field = _solve({"time.tolerance": 1e-10})
    figure = new_figure(9, 3.8)
    panels = figure.subplots(1, 2)
    for name, settings in SETTINGS.items():
        points = []
        for overrides in settings:
            cost, energy, field = _solve(overrides)
            points.append((cost, np.std(field - true_field), abs(energy / true_energy - 1)))
            knob = ", ".join(f"{key} = {value:g}" for key, value in overrides.items() if key != "scheme.name")
            detail = f"{cost} transforms; error in E {points[-1][2]:.1e}"
            yield Figure(f"error in φ, {name}, {knob}", points[-1][1], detail=detail)
        costs, *errors = np.transpose(points)
        for axes, error in zip(panels, errors, strict=True):
            axes.loglog(costs, error, "o--" if name.startswith("sav") else "o-", markersize=4, label=name)
    for axes, label in zip(panels, ("root mean square error in φ", "relative error in E"), strict=True):
        axes.set(xlabel="transforms", ylabel=label)
    panels[0].legend(frameon=False)
    save_figure(figure, PICTURE)
