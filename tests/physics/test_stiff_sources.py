"""Sources whose errors a plain estimate does not see."""

import math

import numpy as np
import pytest
from dense_calculus import Calculus
from running import one_field
from scipy.integrate import solve_ivp

from prsav import Custom, Field, Grid, PrsavWarning, Simulation, SolutionError

#: The rate of decay varies by a factor of 20,000.
UNEVEN = "0.1*lap(u) - exp(5*cos(pi*x/10) + 2)*(u - 1)"


def uneven(**steps):
    return one_field("0", 0, 48, 20, "driven", "no-flux", source=UNEVEN, **steps)


def test_a_decay_that_varies_widely():
    with uneven() as sim:
        calculus = Calculus(sim.grid)
        exact = solve_ivp(
            lambda t, u: calculus.evaluate(UNEVEN, {"u": u, "pi": math.pi}), (0, 20), np.zeros(48), "Radau", rtol=1e-8
        ).y[:, -1]
        sim.run(20, diagnostics=[])
        assert abs(sim.field() - exact).max() < 2e-3 * np.ptp(exact)


@pytest.mark.filterwarnings("ignore:the grid does not resolve")
def test_a_fixed_step_that_is_too_long_for_it_gets_a_warning():
    with uneven(dt=0.1) as sim, pytest.warns(PrsavWarning, match="the source of u decays so much faster"):
        sim.run(20)
    with uneven(dt=1e-3) as sim:
        assert sim.run(1, diagnostics=[]).finished


@pytest.mark.parametrize("source", ["-u/(1e-6 + u)", "-u^2/(1e-12 + u^2)"])
def test_an_uptake_that_saturates_stops_at_zero(source):
    with one_field("0", 1, 8, dynamics="driven", source=source) as sim:
        sim.run(3)
        assert abs(sim.field()).max() < 1e-10
    stopped = pytest.raises(SolutionError, match=r"t = 0\.99: a source divides by .*, which falls to zero")
    with one_field("0", 1, 8, dynamics="driven", source=source, dt=0.03) as sim, stopped:
        sim.run(3)


def test_a_removable_pole_may_be_crossed():
    with one_field("0", 2, 8, dynamics="driven", source="(1 - u^2)/(u - 1)", dt=0.01) as sim:
        sim.run(1)
        assert sim.field() == pytest.approx(3 / math.e - 1, abs=1e-4)


@pytest.mark.parametrize("heat", ["p - p^3/3", "lap(p)"])
def test_a_field_that_starts_at_zero_is_not_held_up_by_the_rounding_of_a_rate(heat):
    source = "lap(rate(p))" if heat == "lap(p)" else f"rate({heat})"
    fields = {"p": Field("nonconserved"), "T": Field("driven", source=source)}
    grid = Grid(64, 30, boundary="no-flux")
    model = Custom("(p^2 - 1)^2/4 + grad2(p)/2 + 0.1*p", fields)
    with Simulation(model, grid, {"p": "tanh((x - 10)/sqrt(2))", "T": 0}) as sim:
        start = sim.field("p")
        assert sim.run(5, max_steps=400).finished
        before, after = (Calculus(grid).evaluate(heat.replace("^", "**"), {"p": p}) for p in (start, sim.field("p")))
        np.testing.assert_allclose(sim.field("T"), after - before, atol=5e-4)


def test_the_gradient_of_a_constant_is_zero():
    with one_field("0", 1, 8, dynamics="driven", source="div(grad(1) + u*grad(2*t)) - u") as sim:
        sim.run(1)
        assert sim.field() == pytest.approx(1 / math.e, rel=1e-4)
