"""The problems that are timed. Each has the paper's resolution, at any size."""

import warnings

import prsav

EPSILON, MOBILITY, SPACING, DT = 0.01, 0.1, 1 / 128, 1e-5

warnings.simplefilter("ignore", prsav.PrsavWarning)


def cahn_hilliard(shape, model=None, **options):
    model = model or prsav.CahnHilliard(epsilon=EPSILON, mobility=MOBILITY)
    grid = prsav.Grid(shape, [points * SPACING for points in shape])
    return prsav.Simulation(model, grid, "0.05*rand()", **{"dt": DT} | options)


def mbe(shape):
    grid = prsav.Grid(shape, [points / 20 for points in shape])
    return prsav.Simulation(prsav.MBE(epsilon=0.3), grid, "0.001*rand()", dt=1e-4)


def case_text(shape, steps):
    """The Cahn-Hilliard problem as a case file."""
    return f"""
        model = {{ name = "cahn-hilliard", epsilon = {EPSILON}, mobility = {MOBILITY} }}
        grid = {{ shape = {list(shape)}, size = {[points * SPACING for points in shape]} }}
        initial = {{ phi = "0.05*rand()" }}
        time = {{ dt = {DT}, end = {steps * DT} }}
    """
