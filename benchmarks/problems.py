"""The problems that are timed. Each has the paper's resolution, at any size."""

import warnings

import tomli_w

import prsav

EPSILON, MOBILITY, SPACING, DT = 0.01, 0.1, 1 / 128, 1e-5
_MISFIT = dict.fromkeys(["xx", "yy", "zz"], "0.01*phi")
#: What each coupling adds to Cahn-Hilliard's table.
COUPLINGS = {
    "degenerate mobility": {"mobility": f"{MOBILITY}*(1 - phi^2)^2"},
    "uniform elasticity": {"elasticity": {"stiffness": {"c11": 250, "c12": 150, "c44": 100}, "eigenstrain": _MISFIT}},
    "Stokes flow": {"flow": {"viscosity": 0.05}},
    "a stiffness that varies": {
        "elasticity": {"stiffness": {"young": "200 + 20*phi", "poisson": 0.3}, "eigenstrain": _MISFIT}
    },
    "an imposed flow": {"flow": {"velocity": [1, 1, 0]}},
    "wetting": {"walls": [{"side": "z-", "energy": "1e-3*phi"}]},
    "noise": {"noise": 1e-9},
}

warnings.simplefilter("ignore", prsav.PrsavWarning)


def cahn_hilliard(shape, model=None, **options):
    model = model or prsav.CahnHilliard(epsilon=EPSILON, mobility=MOBILITY)
    grid = prsav.Grid(shape, [points * SPACING for points in shape])
    return prsav.Simulation(model, grid, "0.05*rand()", **{"dt": DT} | options)


def mbe(shape):
    grid = prsav.Grid(shape, [points / 20 for points in shape])
    return prsav.Simulation(prsav.MBE(epsilon=0.3), grid, "0.001*rand()", dt=1e-4)


def case_text(shape, steps, coupling=None, adaptive=False):
    """The Cahn-Hilliard problem as a case file."""
    model = {"name": "cahn-hilliard", "epsilon": EPSILON, "mobility": MOBILITY} | COUPLINGS.get(coupling, {})
    grid = {"shape": shape, "size": [points * SPACING for points in shape]}
    grid["boundary"] = "no-flux" if "walls" in model else "periodic"
    time = {"end": steps * DT} | ({} if adaptive else {"dt": DT})
    return tomli_w.dumps({"model": model, "grid": grid, "initial": {"phi": "0.05*rand()"}, "time": time})
