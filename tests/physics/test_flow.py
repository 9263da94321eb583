"""Creeping flow and imposed flow: against reference values, exact laws, and a dense solve for the velocity."""

import math
from functools import cache, partial
from itertools import pairwise

import numpy as np
import pytest
from dense_calculus import Calculus
from dense_mechanics import Body, Fluid
from running import assert_ranks_and_restarts_change_nothing
from scipy.integrate import solve_ivp

from prsav import CahnHilliard, Custom, Field, Flow, Grid, InputError, Simulation

QUIET = pytest.mark.filterwarnings("ignore::prsav.PrsavWarning")
WELL, MU = "0.2*grad2(u) + (u**2 - 1)**2/4", "(u**3 - u - 0.4*lap(u) + w/2)"
START = {"u": "0.1 + 0.4*cos(x)*cos(y + 1) + 0.3*sin(x + 2*y)", "w": "0.3 - 0.3*cos(x - y)"}
ELASTIC = {"stiffness": {"c11": 5, "c12": 2, "c44": 3}, "eigenstrain": {"xx": "0.2*u"}}
ENERGY, W_MU = f"{WELL} + u*w/2 + w**2", "(u/2 + 2*w)"
#: The second field, the flow, any elasticity, and the second field's rate as written out by hand.
PROBLEMS = {
    "Stokes": (Field("nonconserved", 0.3), Flow(0.1), None, f"-0.3*{W_MU}"),
    "Hele-Shaw, with no mobility": (Field("conserved", 0), Flow(friction=0.3), None, "0*w"),
    "Brinkman, with elasticity and a mobility that varies": (
        Field("nonconserved", "1 + u^2"), Flow(0.1, 0.2), ELASTIC, f"-(1 + u**2)*{W_MU}"
    ),
    "stirred, with a temperature": (
        Field("driven", source="0.2*lap(w)"), Flow(0.1, velocity=["0.5", "cos(2*t)"]), None, "0.2*lap(w)"
    ),
}  # fmt: skip
GRID, END = Grid((9, 11), "2*pi"), 0.5


def simulation(problem, grid=GRID, start=START, **options):
    field, flow, elasticity, _ = PROBLEMS[problem]
    model = Custom(ENERGY, {"u": Field("conserved", 0.05), "w": field}, flow=flow, elasticity=elasticity)
    return Simulation(model, grid, start, **options)


@cache
def solved_otherwise(problem):
    (_, flow, elasticity, rate_of_w), calculus = PROBLEMS[problem], Calculus(GRID)
    fluid, body = Fluid(calculus, flow.viscosity or 0, flow.friction or 0), elasticity and Body(calculus, elasticity)

    def rate(t, state):
        u, w = state.reshape(2, *GRID.shape)
        values = {"u": u, "w": w, "t": t}
        mu = calculus.evaluate(MU, values) + (body.force(values, "u") if body else 0)
        velocity = fluid.velocity(mu * calculus.grad(u) + calculus.evaluate(W_MU, values) * calculus.grad(w))
        velocity += np.reshape([calculus.evaluate(each, values) for each in flow.velocity or "00"], (2, 1, 1))
        rates = 0.05 * calculus.lap(mu), calculus.evaluate(rate_of_w, values)
        return np.ravel([own - (velocity * calculus.grad(f)).sum(0) for own, f in zip(rates, (u, w), strict=True)])

    start = np.ravel([calculus.evaluate(each, {}) for each in START.values()])
    return solve_ivp(rate, (0, END), start, "DOP853", rtol=1e-9, atol=1e-11).y[:, -1]


def error(problem, **options):
    with simulation(problem, **options) as sim:
        sim.run(END, diagnostics=[])
        return abs(np.ravel([sim.field(name) for name in "uw"]) - solved_otherwise(problem)).max()


@QUIET
@pytest.mark.parametrize("problem", PROBLEMS)
def test_every_scheme_converges_to_the_equation(problem):
    for scheme in ("rsav-cn", "sav-bdf2"):
        errors = [error(problem, scheme=scheme, dt=END / steps) for steps in (200, 400, 800)]
        assert [math.log2(a / b) for a, b in pairwise(errors)] == pytest.approx([2, 2], abs=0.15)
    assert error(problem) < 1e-4
    assert error(problem, tolerance=1e-8) < 1e-6


@pytest.mark.every_rank_count
def test_the_stokes_reference_case():
    """The values are from ETDRK4, with no auxiliary variable."""
    start = "0.1 + 0.3*cos(2*x)*cos(y) + 0.2*sin(x + 2*y) + 0.1*cos(3*x - y)"
    with Simulation(CahnHilliard(0.15, 0.1, flow=Flow(0.05)), Grid((96, 96), "2*pi"), start) as sim:
        early, result = sim.run(2).energy, sim.run(10)
        assert (early, result.energy, sim.field().std()) == pytest.approx((6.868969, 3.058020, 0.846748), rel=5e-5)
    assert result.step <= 400
    assert np.diff(result.diagnostics["energy"]).max() < 0
    assert np.ptp(result.diagnostics["mean_phi"]) < 1e-15


@pytest.mark.parametrize(
    ("flow", "law"), [(Flow(0.5), lambda k: k / (4 * 0.5)), (Flow(friction=2), lambda k: k**3 / (2 * 2))]
)
def test_a_ripple_on_an_interface_relaxes_at_the_capillary_rate(flow, law):
    """σk/4η in Stokes flow, and σk³/2α in a Hele-Shaw cell."""
    k, heights = 1.0, []
    rate = 2 * math.sqrt(2) / 3 * 0.04 * law(k)
    grid = Grid((6, 384), (math.pi / k, 10), origin=(0, -5), boundary="no-flux")
    with Simulation(
        CahnHilliard(0.04, 1e-3, flow=flow), grid, f"tanh((y - 0.002*cos({k}*x))/(sqrt(2)*epsilon))", tolerance=1e-7
    ) as sim:
        for time in (0.1 / rate, 0.3 / rate):
            sim.run(time, diagnostics=[])
            heights.append(np.ptp(sim.field().sum(axis=1)))
    assert math.log(heights[0] / heights[1]) / 0.2 == pytest.approx(1, rel=0.05)


@QUIET
@pytest.mark.parametrize("dt", [1e-4, 0.3, 100.0])
@pytest.mark.parametrize("scheme", ["sav-cn", "rsav-cn", "rsav-bdf2"])
@pytest.mark.parametrize("problem", list(PROBLEMS)[1:3])
def test_the_energy_law_and_the_mass_at_any_step(problem, scheme, dt):
    with simulation(
        problem, Grid((12, 14), "2*pi"), {"u": "0.2 + 0.5*rand()", "w": "rand()"}, scheme=scheme, dt=dt
    ) as sim:
        table = sim.run(20 * dt).diagnostics
    assert np.diff(table["modified_energy"][1:]).max() < 0
    assert np.ptp(table["mean_u"]) < 1e-15


@pytest.mark.every_rank_count
@QUIET
@pytest.mark.parametrize("steps", [{"dt": 0.01}, {}], ids=["fixed", "adaptive"])
def test_ranks_and_restarts_change_nothing(steps, shared_path):
    problem, grid = list(PROBLEMS)[2], Grid((8, 9, 6), "2*pi", boundary=("periodic", "periodic", "no-flux"))
    start = START | {"w": "0.3*cos(x)*cos(z/2)"}
    assert_ranks_and_restarts_change_nothing(partial(simulation, problem, grid, start, **steps), shared_path)


def test_a_uniform_velocity_moves_the_same_solution():
    fields = []
    for velocity in ([0, 0], ["pi/4", "-pi/2"]):
        with Simulation(
            CahnHilliard(0.4, 0.1, flow=Flow(0.1, velocity=velocity)), Grid((32, 32), "2*pi"), START["u"]
        ) as sim:
            sim.run(2)
            fields.append(sim.field())
    np.testing.assert_allclose(np.roll(fields[0], (8, -16), (0, 1)), fields[1], atol=5e-4)


@pytest.mark.parametrize(
    ("velocity", "boundary", "start", "end"),
    [
        (["sin(y)", 0], "periodic", "cos(x)", "cos(x - 2*sin(y))"),
        (["t*cos(y/2)", 0], ("periodic", "no-flux"), "cos(x)", "cos(x - 2*cos(y/2))"),
        (["cos(y - t)", 1], "periodic", "cos(x)", "cos(x - 2*cos(y - 2))"),
        # The field is a function of the stream function, so it is steady.
        (["dy(sin(x)*sin(y))", "-dx(sin(x)*sin(y))"], "no-flux", "(sin(x)*sin(y))**2", "(sin(x)*sin(y))**2"),
    ],
)
def test_an_imposed_flow_carries_a_tracer(velocity, boundary, start, end):
    grid = Grid((17, 33), "2*pi", boundary=boundary)
    with Simulation(Custom(fields={"u": Field("driven")}, flow={"velocity": velocity}), grid, start) as sim:
        assert sim.run(2, max_steps=500).finished
        np.testing.assert_allclose(sim.field(), Calculus(grid).evaluate(end, {}), atol=3e-4)


@pytest.mark.parametrize(
    ("flow", "boundary", "message"),
    [
        ({"velocity": ["sin(x)", 0]}, "periodic", r"velocity: has a divergence, -?1 at x = .*stream function"),
        ({"velocity": ["sin(t)*sin(x)", 0]}, "periodic", r"velocity: has a divergence, .*t = "),
        ({"velocity": ["(t > 2)*(t < 2.1)*sin(x)", 0]}, "periodic", r"velocity: has a divergence, .*t = 2"),
        ({"velocity": [0, "exp(-(t - 500)^2)"]}, "no-flux", r"velocity: crosses a wall, .*t = 500"),
        ({"velocity": ["sqrt(y - 5)", 0]}, "periodic", r"velocity: is not finite at x"),
        ({"velocity": ["x", "-y"]}, "periodic", r"velocity: jumps across the periodic sides, by -6\.28"),
        ({"velocity": ["(x > 1)*(x < 2)", 0]}, "periodic", r"velocity: jumps along x"),
        (
            {"velocity": [1, 0.1]},
            ("periodic", "no-flux"),
            r"velocity: crosses a wall, at a speed of 0\.1 .*y component",
        ),
        ({"velocity": [1]}, "periodic", r"velocity: needs a component for each axis"),
        ({"velocity": ["phi", 0]}, "periodic", r"velocity\[0\]: cannot depend on phi"),
        ({"viscosity": "1 + phi"}, "periodic", r"viscosity: cannot depend on phi: it must be the same everywhere"),
        ({"viscosity": -1}, "periodic", r"flow\.viscosity: must be at least 0"),
        ({"viscosity": 0}, "periodic", r"flow: has nothing to resist the flow"),
    ],
)
def test_a_fault(flow, boundary, message):
    with pytest.raises(InputError, match=message):
        Simulation(CahnHilliard(1, flow=flow), Grid((8, 8), "2*pi", boundary=boundary), 0)


@pytest.mark.parametrize("phase", ["x - t", "x - 1e6*t", "2*(x - 1e-3*t)", "x - t^2", "x - exp(t)", "x + sin(t)"])
def test_a_travelling_wave_is_no_fault(phase):
    stream = f"sin({phase})*sin(y)"
    model = CahnHilliard(1, flow=Flow(velocity=[f"dy({stream})", f"-dx({stream})"]))
    with Simulation(model, Grid((8, 8), "2*pi", boundary=("periodic", "no-flux")), 0.5, dt=1e-8) as sim:
        sim.step(3)
        assert sim.field() == pytest.approx(0.5)


def test_what_a_driven_flow_cannot_go_with():
    with pytest.raises(InputError, match="noise: cannot be combined with a flow that the fields drive"):
        CahnHilliard(1, noise=0.1, flow=Flow(1))
    with pytest.raises(InputError, match="flow: cannot be driven by a reversible field"):
        Custom("u^3", {"u": Field("reversible")}, flow=Flow(1))
