"""Usage: contest_pde.py CASE. py-pde has second-order differences and explicit steps, so its ladder is the grid."""

import sys
import warnings
from functools import cache

import numba
import numpy as np
import pde
from contest import ANISOTROPY, END, EPSILON, LAMBDA, SIDE, D, serve_cheapest, start

warnings.simplefilter("ignore")
CASE = sys.argv[1]


def rates_on(grid):
    """From py-pde's own compiled operators."""
    even = "auto_periodic_neumann"
    laplace, gradient = (grid.make_operator(name, even) for name in ("laplace", "gradient"))
    divergence, epsilon = grid.make_operator("divergence", "auto_periodic_dirichlet"), EPSILON.get(CASE, 0.0)

    def spinodal(fields, t):
        return laplace(fields[0] ** 3 - fields[0] - epsilon**2 * laplace(fields[0]))[None]

    def degenerate(fields, t):
        phi = fields[0]
        mu, mobility = phi**3 - phi - epsilon**2 * laplace(phi), (1 - phi**2) ** 2
        return (laplace(mobility * mu) + mobility * laplace(mu) - mu * laplace(mobility))[None] / 2

    def dendrite(fields, t):
        phi, heat, slopes = fields[0], fields[1], gradient(fields[0])
        p, q = slopes[0], slopes[1]
        square = (p * p + q * q) ** 2 + 1e-200
        a = 1 + ANISOTROPY * (1 - 8 * (p * q) ** 2 / square)
        turn = -16 * ANISOTROPY * p * q * (p * p - q * q) / square
        force = laplace(phi) + divergence(np.stack((a * (a * p - turn * q) - p, a * (a * q + turn * p) - q)))
        rate = (force + (1 - phi**2) * (phi - LAMBDA * heat * (1 - phi**2))) / a**2
        return np.stack((rate, D * laplace(heat) + rate / 2))

    return numba.njit({"spinodal": spinodal, "degenerate": degenerate, "dendrite": dendrite}[CASE])


class Equation(pde.PDEBase):
    def __init__(self, grid):
        super().__init__()
        self._rates = rates_on(grid)

    def evolution_rate(self, state, t=0):
        rates = state.copy()
        rates.data = self._rates(state.data, t)
        return rates

    def make_evolution_rate(self, state, backend):
        return self._rates


@cache
def compiled(points):
    """The start, and Euler's steps just within their limit of stability."""
    grid = pde.CartesianGrid([(0, SIDE if CASE == "dendrite" else 2 * np.pi)] * 2, points, periodic=CASE != "dendrite")
    phi, k2 = pde.ScalarField(grid, start(CASE, *np.moveaxis(grid.cell_coords, -1, 0))), 8 / grid.discretization[0] ** 2
    state = pde.FieldCollection([phi, pde.ScalarField(grid, -0.3)] if CASE == "dendrite" else [phi])
    dt = END[CASE] / np.ceil(END[CASE] * (D * k2 if CASE == "dendrite" else k2 * (EPSILON[CASE] ** 2 * k2 + 2)) / 1.9)
    stepper = pde.solvers.EulerSolver(Equation(grid), backend="numba").make_stepper(state, dt)
    stepper(state.copy(), 0, dt)
    return state, stepper


def method(points):
    state, stepper = compiled(points)

    def run():
        stepper(fields := state.copy(), 0, END[CASE])
        return fields.data[0]

    return run


serve_cheapest(CASE, {"Euler on this many points a side": method}, lambda: (round(90 * 1.2**i) for i in range(20)))
