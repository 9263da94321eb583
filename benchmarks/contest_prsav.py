"""Usage: contest_prsav.py CASE."""

import sys
import warnings
from functools import partial

import numpy as np
from accuracy import example
from contest import END, EPSILON, POINTS, STARTS, serve_cheapest

import prsav

warnings.simplefilter("ignore", prsav.PrsavWarning)
CASE = sys.argv[1]


def method(max_order, tolerance):
    if CASE == "dendrite":
        sim = example("dendrite", {"time.tolerance": tolerance, "scheme.max_order": max_order}).simulation()
    else:
        model = prsav.CahnHilliard(EPSILON[CASE], "(1 - phi^2)^2" if CASE == "degenerate" else 1)
        grid = prsav.Grid([POINTS[CASE]] * 2, 2 * np.pi)
        sim = prsav.Simulation(model, grid, STARTS[CASE], tolerance=tolerance, max_order=max_order)
    return lambda: sim.run(END[CASE], diagnostics=[]).field("phi")


METHODS = {f"orders up to {order}": partial(method, order) for order in (4, 5, 3)}
serve_cheapest(CASE, METHODS, lambda: (8e-3 / 2**i for i in range(17)))
