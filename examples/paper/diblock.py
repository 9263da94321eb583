"""A stronger long-range repulsion leaves more droplets."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from prsav import Run

from .jobs import Experiment, Job, reference
from .measures import count_regions, phi, power_law
from .page import Page, panels

_SIGMAS = (1, 2, 5, 10, 50, 100)
_KINDS = {"paper": ("o", "rsav-cn"), "reference": ("x", "reference")}


def _report(runs: Mapping[Any, Run], page: Page) -> None:
    shown = [(f"σ = {sigma}", runs["paper", sigma].snapshots[-1]) for sigma in _SIGMAS]
    page.fields([shown[:3], shown[3:]])
    counts = {key: count_regions(phi(run) < 0) for key, run in runs.items()}
    energies = {key: run.diagnostics["energy"][-1] for key, run in runs.items()}
    figure, (axes,) = panels(1)
    sigmas = np.array(_SIGMAS)
    for kind, (marker, label) in _KINDS.items():
        found = np.array([counts[kind, sigma] for sigma in _SIGMAS])
        axes.plot(sigmas, found, marker, label=label)
        page.text(f"The count grows as σ^{power_law(sigmas, found):.2f} ({label}).")
    # Surface energy balances repulsion where the spacing goes as σ^(-1/3).
    guide = max(1, counts["paper", _SIGMAS[-1]]) * (sigmas / sigmas[-1]) ** (2 / 3)
    axes.plot(sigmas, guide, "--", color="black", label="slope 2/3")
    axes.set(xscale="log", yscale="log", xlabel="σ", ylabel="droplets")
    axes.legend(frameon=False)
    page.figure(figure, "-count")
    page.table(
        {
            "σ": sigma,
            "droplets": counts["paper", sigma],
            "reference droplets": counts["reference", sigma],
            "E": f"{energies['paper', sigma]:.5f}",
            "reference E": f"{energies['reference', sigma]:.5f}",
        }
        for sigma in _SIGMAS
    )


def _jobs(sigma: float) -> dict[Any, Job]:
    return {
        ("paper", sigma): Job("diblock", f"sigma-{sigma}", {"model.sigma": sigma}),
        ("reference", sigma): reference(
            "diblock", f"sigma-{sigma}-reference", {"model.sigma": sigma, "time.tolerance": 1e-5}
        ),
    }


EXPERIMENTS = [Experiment("diblock", {key: job for sigma in _SIGMAS for key, job in _jobs(sigma).items()}, _report)]
