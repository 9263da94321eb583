"""Usage: contest_dedalus.py CASE. The dendrite has its whole periodic box, where the matrices are smallest."""

import logging
import sys
from functools import partial

import dedalus.public as d3
import numpy as np
from contest import ANISOTROPY, END, EPSILON, LAMBDA, POINTS, SIDE, D, serve_cheapest, start, step_counts

logging.disable(logging.WARNING)
np.seterr(all="ignore")
CASE = sys.argv[1]
N = POINTS[CASE] * (1 + (CASE == "dendrite"))
BOUNDS = (-SIDE + SIDE / N, SIDE + SIDE / N) if CASE == "dendrite" else (0, 2 * np.pi)
coordinates = d3.CartesianCoordinates("x", "y")
distributor = d3.Distributor(coordinates, dtype=np.float64)
bases = [d3.RealFourier(coordinates[axis], size=N, bounds=BOUNDS, dealias=1) for axis in "xy"]
phi, heat = (distributor.Field(name=name, bases=bases) for name in ("phi", "heat"))


def dendrite():
    dx, dy = (partial(d3.Differentiate, coord=coordinates[axis]) for axis in "xy")
    p, q = dx(phi), dy(phi)
    inverse = ((p * p + q * q) ** 2 + 1e-200) ** -1
    a = 1 + ANISOTROPY * (1 - 8 * (p * q) ** 2 * inverse)
    turn = -16 * ANISOTROPY * p * q * (p * p - q * q) * inverse
    force = (
        dx(a * (a * p - turn * q)) + dy(a * (a * q + turn * p)) + (1 - phi**2) * (phi - LAMBDA * heat * (1 - phi**2))
    )
    problem = d3.IVP([phi, heat])
    problem.add_equation((d3.dt(phi) - d3.lap(phi), force * a**-2 - d3.lap(phi)))
    problem.add_equation((d3.dt(heat) - D * d3.lap(heat) - d3.dt(phi) / 2, 0))
    return problem


def cahn_hilliard():
    problem, stiff = d3.IVP([phi]), EPSILON[CASE] ** 2 * d3.lap(d3.lap(phi))
    if CASE == "spinodal":
        problem.add_equation((d3.dt(phi) + stiff - 0.5 * d3.lap(phi), d3.lap(phi**3 - 1.5 * phi)))
    else:
        mu = phi**3 - phi - EPSILON[CASE] ** 2 * d3.lap(phi)
        problem.add_equation((d3.dt(phi) + stiff, d3.div((1 - phi**2) ** 2 * d3.grad(mu)) + stiff))
    return problem


def method(solver, count):
    """One solver serves every run, since building it takes longer than they do."""
    solver.timestepper, dt = type(solver.timestepper)(solver), END[CASE] / count
    phi["g"], heat["g"] = start(CASE, *distributor.local_grids(*bases)), -0.3
    for _ in range(min(3, count)):  # the first steps factorise the matrices
        solver.step(dt)

    def run():
        for _ in range(count - 3):
            solver.step(dt)
        first = N // 2 * (CASE == "dendrite")
        return phi["g"][first:, first:].copy()

    return run


problem = dendrite() if CASE == "dendrite" else cahn_hilliard()
schemes = ["SBDF2"] if CASE == "dendrite" else ["RK443", "SBDF2"]
METHODS = {name: partial(method, problem.build_solver(getattr(d3, name))) for name in schemes}
serve_cheapest(CASE, METHODS, partial(step_counts, {"spinodal": 1000, "degenerate": 50, "dendrite": 400}[CASE]))
