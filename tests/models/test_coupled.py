"""Several fields, several densities, penalties, symbols, walls and a source, all in one model."""

from functools import cache

import numpy as np
import pytest
from dense_calculus import Calculus

from prsav import Custom, Field, Grid, Penalty, Simulation

# The grid may be coarse, because the true solution is that of the same grid.
pytestmark = [pytest.mark.every_rank_count, pytest.mark.filterwarnings("ignore:the grid does not resolve")]

SOURCE, END = "0.5*sin(3*t)*cos(x)*cos(y)", 0.2
MODEL = Custom(
    energy=["grad2(c)/10 + grad2(v)/5 + (c**2 - 1)**2/4 + c*v**2/2", "v**4/4 + cos(x)*dx(v)*c/3"],
    fields={
        "c": Field(dynamics="conserved", mobility="1/(1 + k2)"),
        "v": Field(dynamics="nonconserved", mobility=2, linear="sqrt(k2)/4", source=SOURCE),
    },
    penalties=[Penalty(density="v**2", weight=0.2), Penalty(density="c*v", weight=0.1, target=1)],
)
GRID = Grid((8, 9), (np.pi, 2 * np.pi), boundary=("no-flux", "periodic"))
INITIAL = {"c": "0.2 + 0.5*cos(x)*sin(y)", "v": "0.4 + 0.3*cos(2*x) + 0.2*cos(y)"}
SCHEMES = ["sav-cn", "rsav-cn", "sav-bdf2", "rsav-bdf2", "rsav-adaptive"]


@cache
def true_solution():
    """The equations, derived by hand and solved by the classical Runge-Kutta method."""
    calculus = Calculus(GRID)
    x, k2, integral = calculus.points["x"], calculus.k2, calculus.integral
    state = np.array([calculus.evaluate(formula, {}) for formula in INITIAL.values()])
    held = integral(state[1] ** 2)

    def rate(t, state):
        c, v = state
        first, second = 0.2 * (integral(v**2) - held), 0.1 * (integral(c * v) - 1)
        mu_c = -calculus.lap(c) / 5 + c**3 - c + v**2 / 2 + np.cos(x) * calculus.slope(0, v) / 3 + second * v
        mu_v = calculus.multiply(0.4 * k2 + np.sqrt(k2) / 4, v) + c * v + v**3 + 2 * first * v + second * c
        mu_v += calculus.slope_adjoint(0, np.cos(x) * c / 3)
        return np.array([calculus.multiply(-k2 / (1 + k2), mu_c), -2 * mu_v + calculus.evaluate(SOURCE, {"t": t})])

    h = END / 80
    for t in h * np.arange(80):
        a = rate(t, state)
        b = rate(t + h / 2, state + h / 2 * a)
        c = rate(t + h / 2, state + h / 2 * b)
        state = state + h / 6 * (a + 2 * b + 2 * c + rate(t + h, state + h * c))
    return state


def start(scheme, steps):
    timing = {"tolerance": 1e-7} if scheme == "rsav-adaptive" else {"dt": END / steps}
    return Simulation(MODEL, GRID, INITIAL, scheme=scheme, **timing)


def fields(simulation):
    return np.array([simulation.field(name) for name in simulation.fields])


def error(scheme, steps=None):
    with start(scheme, steps) as simulation:
        simulation.run(END)
        found = fields(simulation)
    assert found[0].mean() == pytest.approx(0.2, abs=1e-14)
    return abs(found - true_solution()).max()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_scheme_converges_to_the_true_solution(scheme):
    if scheme == "rsav-adaptive":
        assert error(scheme) < 3e-6
    else:
        assert np.log2(error(scheme, 40) / error(scheme, 80)) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_restart_gives_the_same_bits(scheme, shared_path):
    with start(scheme, 20) as whole:
        whole.step(7)
        whole.save(shared_path / "saved.h5")
        whole.step(6)
        with Simulation.resume(shared_path / "saved.h5") as resumed:
            resumed.step(6)
            assert (resumed.time, resumed.energy) == (whole.time, whole.energy)
            np.testing.assert_array_equal(resumed.q, whole.q)
            np.testing.assert_array_equal(fields(resumed), fields(whole))
