"""Mobilities that vary: against reference values, laws, and equations solved by other means."""

import math
from functools import cache, partial
from itertools import pairwise

import numpy as np
import pytest
from dense_calculus import Calculus
from running import assert_ranks_and_restarts_change_nothing, one_field
from scipy.integrate import solve_ivp

import prsav
from prsav import Custom, Field, Grid, Simulation

FIXED = ["sav-cn", "rsav-cn", "sav-bdf2", "rsav-bdf2"]
QUIET = pytest.mark.filterwarnings("ignore::prsav.PrsavWarning")
WELL = "0.2*grad2(u) + (u**2 - 1)**2/4"
MU = "u**3 - u - 0.4*lap(u)"
START = {"u": "0.1 + 0.4*cos(x)*cos(y) + 0.2*cos(2*y)", "v": "0.3 - 0.2*cos(x) + 0.1*cos(x)*cos(2*y)"}
PAIR, PAIR_MU = f"{WELL} + 0.1*grad2(v) + v**2 + u*v/2", {"u": f"{MU} + v/2", "v": "2*v + u/2 - 0.2*lap(v)"}
ROWS = {"u": {"u": "0.3 - 0.2*u**2", "v": "-0.1*(1 + u*v)"}, "v": "0.1 + v**2"}
#: Each has its model, and the rates of its fields as written out by hand.
PROBLEMS = {
    "conserved": (
        Custom(WELL, {"u": Field("conserved", "0.2*(1 - u**2)**2")}),
        {"u": f"div(0.2*(1 - u**2)**2*grad({MU}))"},
    ),
    "gradients, position and time": (
        Custom(WELL, {"u": Field("nonconserved", "(1 + dx(u)**2)*(2 + cos(y))*exp(-t)")}),
        {"u": f"-(1 + dx(u)**2)*(2 + cos(y))*exp(-t)*({MU})"},
    ),
    "conserved matrix": (
        Custom(PAIR, {name: Field("conserved", row) for name, row in ROWS.items()}),
        {
            "u": "div((0.3 - 0.2*u**2)*grad({u}) - 0.1*(1 + u*v)*grad({v}))".format(**PAIR_MU),
            "v": "div((0.1 + v**2)*grad({v}) - 0.1*(1 + u*v)*grad({u}))".format(**PAIR_MU),
        },
    ),
    "nonconserved matrix": (
        Custom(PAIR, {name: Field("nonconserved", row) for name, row in ROWS.items()}),
        {
            "u": "-(0.3 - 0.2*u**2)*({u}) + 0.1*(1 + u*v)*({v})".format(**PAIR_MU),
            "v": "-(0.1 + v**2)*({v}) + 0.1*(1 + u*v)*({u})".format(**PAIR_MU),
        },
    ),
    "beside a constant one, with a penalty and a source": (
        Custom(
            [WELL, "0.1*grad2(v) + v**2 + u*v/2"],
            {"u": Field("nonconserved", "1 + v**2", source="0.1*sin(t)*cos(x)"), "v": Field("conserved", 0.2)},
            penalties=[prsav.Penalty("u**2", 0.1, 2)],
        ),
        {
            "u": f"-(1 + v**2)*({PAIR_MU['u']} + 0.2*(integral(u**2) - 2)*u) + 0.1*sin(t)*cos(x)",
            "v": f"0.2*lap({PAIR_MU['v']})",
        },
    ),
}
GRID, END = Grid((17, 9), ("2*pi", "pi"), boundary=("periodic", "no-flux")), 0.5


def simulation(problem, grid=GRID, start=START, **options):
    model = PROBLEMS[problem][0]
    return Simulation(model, grid, {name: start[name] for name in model.fields}, **options)


@cache
def solved_otherwise(problem):
    calculus, rates = Calculus(GRID), PROBLEMS[problem][1]

    def rate(t, state):
        values = dict(zip(rates, state.reshape(-1, *GRID.shape), strict=True), t=t, integral=calculus.integral)
        return np.ravel([calculus.evaluate(formula, values) for formula in rates.values()])

    start = np.ravel([calculus.evaluate(START[name], {}) for name in rates])
    return solve_ivp(rate, (0, END), start, "DOP853", rtol=1e-10, atol=1e-12).y[:, -1]


def error(problem, **options):
    with simulation(problem, **options) as sim:
        sim.run(END, diagnostics=[])
        return abs(np.ravel([sim.field(name) for name in sim.fields]) - solved_otherwise(problem)).max()


@QUIET
@pytest.mark.parametrize("scheme", FIXED)
@pytest.mark.parametrize("problem", PROBLEMS)
def test_fixed_steps_converge_to_the_equation_at_second_order(problem, scheme):
    errors = [error(problem, scheme=scheme, dt=END / steps) for steps in (400, 800, 1600)]
    assert errors[-1] < 1e-5
    assert [math.log2(a / b) for a, b in pairwise(errors)] == pytest.approx([2, 2], abs=0.15)


@QUIET
@pytest.mark.parametrize("problem", PROBLEMS)
def test_adaptive_steps_converge_to_the_equation(problem):
    assert error(problem) < 2e-4
    assert error(problem, tolerance=1e-8) < 2e-6


@pytest.mark.every_rank_count
def test_the_degenerate_reference_case():
    """The values are from ETDRK4, with no auxiliary variable."""
    model = prsav.CahnHilliard(epsilon=0.15, mobility="(1 - phi^2)^2")
    start = "0.1 + 0.3*cos(2*x)*cos(y) + 0.2*sin(x + 2*y) + 0.1*cos(3*x - y)"
    with Simulation(model, Grid((96, 96), "2*pi"), start) as sim:
        result = sim.run(2)
        assert (result.energy, sim.field().std()) == pytest.approx((4.77479, 0.756375), rel=1e-4)
    assert result.step <= 600
    assert np.diff(result.diagnostics["energy"]).max() < 0
    assert np.ptp(result.diagnostics["mean_phi"]) < 1e-15


def ripple_decay_rate(mobility, k, duration):
    """The rate at which a ripple of wavenumber k fades from a flat interface between walls."""
    grid = Grid((8, 192), (math.pi / k, 8), origin=(0, -4), boundary="no-flux")
    start, heights = f"tanh((y - 0.01*cos({k}*x))/(sqrt(2)*epsilon))", []
    with Simulation(prsav.CahnHilliard(epsilon=0.08, mobility=mobility), grid, start, tolerance=1e-9) as sim:
        for time in (duration, 2 * duration):
            sim.run(time, diagnostics=[])
            heights.append(np.ptp(sim.field().sum(axis=1)))
    return math.log(heights[0] / heights[1]) / duration


@pytest.mark.parametrize("k", [0.5, 0.75])
def test_a_ripple_fades_by_bulk_diffusion_as_k_cubed_and_by_surface_diffusion_as_k_to_the_fourth(k):
    """Mullins's laws, with the tension 2√2 ε/3 and the mobility's integral across the interface."""
    tension, across = 2 * math.sqrt(2) / 3 * 0.08, 4 * math.sqrt(2) / 3 * 0.08
    bulk, surface = tension / 2 * k**3 * math.tanh(4 * k), tension * across / 4 * k**4
    assert ripple_decay_rate(1, k, 0.3 / bulk) == pytest.approx(bulk, rel=2 * 0.08 * k)  # off by O(ε k)
    assert ripple_decay_rate("(1 - phi^2)^2", k, 0.1 / surface) == pytest.approx(surface, rel=0.01)


NOISE = {"u": "0.2 + 0.5*rand()", "v": "0.3 + 0.2*rand()"}
ALWAYS_POSITIVE = {
    "degenerate": {"u": Field("conserved", "max(1 - u**2, 0)"), "v": Field("nonconserved", "u**2")},
    "singular matrix": {"u": Field("conserved", {"u": "u**2", "v": "u*v"}), "v": Field("conserved", "v**2")},
}


@pytest.mark.every_rank_count
@QUIET
@pytest.mark.parametrize("dt", [1e-6, 1e-2, 1.0, 1e4])
@pytest.mark.parametrize("scheme", FIXED)
@pytest.mark.parametrize("fields", ALWAYS_POSITIVE)
def test_energy_law_and_mass_at_any_step(fields, scheme, dt):
    model, eta = Custom(f"{WELL} + 0.1*grad2(v) + v**4/4 + u*v/2", ALWAYS_POSITIVE[fields]), 0.6
    with Simulation(model, Grid((16, 18), "2*pi"), NOISE, scheme=scheme, dt=dt, eta=eta, gamma=0.5) as sim:
        table = sim.run(20 * dt).diagnostics
    assert np.ptp(table["mean_u"]) < 1e-15
    first = scheme.endswith("bdf2")  # BDF2's modified energy starts at step 1
    fall, drained = -np.diff(table["modified_energy"])[first:], dt * table["dissipation"][1 + first :]
    rounding = 1e-12 * max(100, abs(table["energy"]).max())
    assert drained[0] > 1000 * rounding
    assert (fall >= (1 - eta * scheme.startswith("r")) * drained - rounding).all()
    if scheme == "sav-cn":
        np.testing.assert_allclose(fall, drained, atol=rounding, rtol=1e-8)


@pytest.mark.every_rank_count
@QUIET
@pytest.mark.parametrize(
    "steps", [{"dt": 0.01}, {"dt": 0.01, "scheme": "rsav-bdf2"}, {}], ids=["cn", "bdf2", "adaptive"]
)
@pytest.mark.parametrize(
    ("problem", "grid"),
    [
        ("conserved matrix", Grid((10, 9, 8), 6, boundary=("no-flux", "periodic", "no-flux"))),
        ("gradients, position and time", GRID),
    ],
)
def test_ranks_and_restarts_change_nothing(problem, grid, steps, shared_path):
    assert_ranks_and_restarts_change_nothing(partial(simulation, problem, grid, **steps), shared_path)


@pytest.mark.parametrize("dynamics", ["conserved", "nonconserved"])
def test_a_formula_that_is_constant_gives_the_constant_mobility(dynamics):
    fields = []
    for mobility in (0.3, "0.3*(u < 100)"):
        with one_field(WELL, "0.1 + 0.5*cos(pi*x/5)", 63, dynamics=dynamics, mobility=mobility, dt=0.01) as sim:
            sim.step(50)
            fields.append(sim.field())
    np.testing.assert_allclose(*fields, atol=1e-12)


@pytest.mark.parametrize(
    ("mobility", "integral"),
    [("(t > 700)*(t < 700.1)*10", 1), ("exp(-((t - 300)/0.2)^2)", 0.2 * math.sqrt(math.pi)), ("1e-9*t^2", 1 / 3)],
)
def test_adaptive_steps_see_a_pulse_of_mobility(mobility, integral):
    with one_field("u^2/2", "1 + cos(pi*x/5)", mobility=mobility) as sim:
        start = sim.field()
        assert sim.run(1000, steady=1e-6, max_steps=2000).finished
        np.testing.assert_allclose(sim.field(), start * math.exp(-integral), atol=1e-3)


@pytest.mark.parametrize("steps", [{"dt": 0.1}, {}])
@pytest.mark.filterwarnings("ignore:the mobility is zero")
def test_a_mobility_of_zero_moves_nothing(steps):
    with one_field(WELL, "0.5*cos(pi*x/5)", dynamics="conserved", mobility="(u > 2)", **steps) as sim:
        start = sim.field()
        sim.run(3)
        np.testing.assert_allclose(sim.field(), start, atol=1e-15)


def test_a_drop_spreads_by_the_porous_medium_equation():
    """Barenblatt's solution of ∂u/∂t = (u u′)′. The mobility is zero outside it."""
    with one_field("u^2/2", "max(1 - (x - 5)^2/6, 0)", 512, dynamics="conserved", mobility="u") as sim:
        sim.run(2)
        x = np.arange(512) / 51.2 - 5
        assert abs(sim.field() - np.maximum(3 ** (-1 / 3) - x**2 / 18, 0)).mean() < 1e-3
