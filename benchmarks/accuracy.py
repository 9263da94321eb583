"""The examples at full size, against converged values and exact solutions. Nothing here is timed."""

import numpy as np
from timing import HERE, Figure

import prsav

# From ETDRK4 with no auxiliary variable, refined until these digits stood.
SIGN_CHANGES = {"church-1": {"centre": 48.161}, "church-2": {"first": 6.338, "second": 26.009}}
ENERGIES = {
    "pfhub-1b": {1: 318.8378, 5: 317.0186, 10: 304.121, 20: 209.43, 50: 166.69, 100: 129.88},
    "pfhub-2b": {1: 3498.82, 5: 2789.31, 10: 2151.25},
}
MBE = {0.05: (9.9978911, 0.0398738), 5.5: (9.5035571, 0.0922589), 8: (7.9997778, 0.2929753), 30: (4.5826947, 0.5807346)}
SPINODAL = {2: 2.829145, 20: 1.496122}


def example(name, overrides=None):
    return prsav.Case(HERE.parent / "examples" / f"{name}.toml", overrides or {})


def _error(what, found, converged, at_most, note=""):
    return Figure(f"relative error, {what}", abs(found / converged - 1), at_most, detail=f"{found:.7g}{note}")


def _church():
    for name, times in SIGN_CHANGES.items():
        table = example(name).run().diagnostics
        for probe, time in times.items():
            values = table[f"probe_{probe}_phi"]
            last = np.flatnonzero(np.diff(np.sign(values)))[-1]
            found = np.polyfit(values[last : last + 2], table["time"][last : last + 2], 1)[1]
            yield _error(f"{name}, sign change at {probe}", found, time, 2e-3, f", {table['step'][-1]} steps")


def _energies():
    for name, energies in ENERGIES.items():
        with example(name).simulation() as sim:
            for time, energy in energies.items():
                yield _error(f"{name}, E({time})", sim.run(time).energy, energy, 1e-3, f", {sim.steps} steps")
    with example("paper/mbe-benchmark", {"time.dt": None, "scheme": None}).simulation() as sim:
        for time, (energy, roughness) in MBE.items():
            yield _error(f"MBE, E({time})", sim.run(time).energy, energy, 5e-3, f", {sim.steps} steps")
            yield _error(f"MBE, roughness({time})", sim.field().std(), roughness, 5e-3)
    for time, tolerance, error, budget in ((2, 4e-6, 2e-5, 1400), (20, 1e-5, 1e-4, 8000)):
        with example("spinodal", {"time.tolerance": tolerance}).simulation() as sim:
            yield _error(f"spinodal at tolerance {tolerance:g}, E({time})", sim.run(time).energy, SPINODAL[time], error)
            yield Figure("transforms that this took", sim.transforms, budget)


def _vesicles():
    for name in ("vesicle", "vesicle-3d"):
        case = example(name)
        with case.simulation() as sim:
            table, held = sim.run(case.goal.end).diagnostics, case.setup.as_tables(sim._live.integrator.follower)
        for what, column, penalty in zip(("volume", "area"), ("q_2", "q_3"), held["model"]["penalties"], strict=True):
            drift = abs(table[column]).max() / np.sqrt(penalty["weight"] / 2) / penalty["target"]
            detail = f"E falls from {table['energy'][0]:.4g} to {table['energy'][-1]:.4g}"
            yield Figure(f"largest relative change of the {what}, {name}", drift, 0.01, detail=detail)


def _exact_solutions():
    with example("kdv-soliton").simulation() as sim:
        start, table = sim.field(), sim.run(10).diagnostics
        detail = f"the modified energy varies by {np.ptp(table['modified_energy']) / abs(table['energy'][0]):.1e}"
        yield Figure(
            "largest error, a soliton of height 2 after one lap", abs(sim.field() - start).max(), detail=detail
        )
    for steps in (200, 400):
        with example("manufactured", {"time.dt": np.pi / steps}).simulation() as sim:
            start = sim.field()
            sim.run(np.pi)
            yield Figure(f"largest error, the manufactured solution in {steps} steps", abs(sim.field() + start).max())


def figures():
    for group in (_church, _energies, _vesicles, _exact_solutions):
        yield from group()
