"""Sources that hold fields, driven fields and energies in t: against their equations, solved by other means."""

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

QUIET = pytest.mark.filterwarnings("ignore::prsav.PrsavWarning")
WELL, MU = "0.2*grad2(u) + (u**2 - 1)**2/4", "(u**3 - u - 0.4*lap(u))"
START = {"u": "0.1 + 0.4*cos(x)*cos(y) + 0.1*cos(2*y)", "v": "0.3 - 0.2*cos(x)", "w": "0.2*cos(y)"}
GRIDS = {
    "periodic": Grid((21, 21), "2*pi"),
    "walls": Grid((12, 11), "pi", boundary="no-flux"),
    "both": Grid((12, 21), ("pi", "2*pi"), boundary=("no-flux", "periodic")),
}
END = 0.4


def driven(**sources):
    return {name: Field("driven", source=source) for name, source in sources.items()}


#: Each has its model, and the rates of its fields as written out by hand. A rate may use those before it.
PROBLEMS = {
    "reaction and diffusion": (
        Custom(fields=driven(u="lap(u) + 0.1 - u + u^2*v", v="4*lap(v) + 0.9 - u^2*v")),
        {"u": "lap(u) + 0.1 - u + u**2*v", "v": "4*lap(v) + 0.9 - u**2*v"},
    ),
    "latent heat, with a capacity and a conductivity that vary": (
        Custom(
            f"{WELL} + v*u",
            {"u": Field("nonconserved", "1 + v^2"), **driven(v="(div(k*grad(v)) + rate(u^3))/(2 + u)")},
            definitions={"k": "1 + u*v"},
        ),
        {"u": f"-(1 + v**2)*({MU} + v)", "v": "(div((1 + u*v)*grad(v)) + 3*u**2*rate_u)/(2 + u)"},
    ),
    "a chain of rates, declared backwards, and a flux of one": (
        Custom(
            WELL,
            {**driven(w="div(0.3*grad(w) + rate(v)*grad(u))", v="lap(v) - rate(u)/2"), "u": Field("nonconserved")},
        ),
        {"u": f"-{MU}", "v": "lap(v) - rate_u/2", "w": "div(0.3*grad(w) + rate_v*grad(u))"},
    ),
    "a reaction in the potential": (
        Custom(WELL, {"u": Field("conserved", 0.05, source="-(1 + u^2)*sinh(potential(u)) - 0.3*(u - 0.2)")}),
        {"u": f"0.05*lap({MU}) - (1 + u**2)*(exp({MU}) - exp(-{MU}))/2 - 0.3*(u - 0.2)"},
    ),
    "nested derivatives": (
        Custom(fields=driven(u="0.05*lap(u^3 - u - 0.4*lap(u) + grad2(u)) + dx(u*dx(u))/9 + dx(dy(u))^2/9")),
        {"u": f"0.05*lap({MU} + grad2(u)) + (dx(u)**2 + u*dxx(u))/9 + dx(dy(u))**2/9"},
    ),
    "a quench, with a penalty and a reaction": (
        Custom(
            "(0.2 + t)*grad2(u) + u^4/4 + cos(3*t)*u^2/2",
            {"u": Field("nonconserved", source="-u*(2 + u*sin(t))")},
            penalties=[prsav.Penalty("u^2", 0.3, 2)],
        ),
        {"u": "2*(0.2 + t)*lap(u) - u**3 - cos(3*t)*u - 0.6*(integral(u**2) - 2)*u - u*(2 + u*sin(t))"},
    ),
}


def simulation(problem, grid=GRIDS["both"], **options):
    model = PROBLEMS[problem][0]
    return Simulation(model, grid, {name: START[name] for name in model.fields}, **options)


@cache
def solved_otherwise(problem, sides):
    calculus, rates = Calculus(GRIDS[sides]), PROBLEMS[problem][1]
    extras = {"integral": calculus.integral, "dxx": lambda u: -calculus.slope_adjoint(0, calculus.slope(0, u))}

    def rate(t, state):
        values = dict(zip(rates, state.reshape(-1, *GRIDS[sides].shape), strict=True), t=t, **extras)
        for name, formula in rates.items():
            values[f"rate_{name}"] = calculus.evaluate(formula, values)
        return np.ravel([values[f"rate_{name}"] for name in rates])

    start = np.ravel([calculus.evaluate(START[name], {}) for name in rates])
    return solve_ivp(rate, (0, END), start, "DOP853", rtol=1e-10, atol=1e-12).y[:, -1]


def error(problem, sides="both", **options):
    with simulation(problem, GRIDS[sides], **options) as sim:
        sim.run(END, diagnostics=[])
        return abs(
            np.ravel([sim.field(name) for name in PROBLEMS[problem][1]]) - solved_otherwise(problem, sides)
        ).max()


@QUIET
@pytest.mark.parametrize("scheme", ["rsav-cn", "sav-bdf2"])
@pytest.mark.parametrize("problem", PROBLEMS)
def test_fixed_steps_converge_to_the_equation_at_second_order(problem, scheme):
    errors = [error(problem, scheme=scheme, dt=END / steps) for steps in (200, 400, 800)]
    assert errors[-1] < 2e-5
    assert [math.log2(a / b) for a, b in pairwise(errors)] == pytest.approx([2, 2], abs=0.15)


@QUIET
@pytest.mark.parametrize("sides", ["periodic", "walls"])
@pytest.mark.parametrize("problem", PROBLEMS)
def test_adaptive_steps_converge_to_the_equation(problem, sides):
    assert error(problem, sides) < 1e-4
    assert error(problem, sides, tolerance=1e-8) < 1e-6


@pytest.mark.every_rank_count
@QUIET
@pytest.mark.parametrize("steps", [{"dt": 0.01}, {}], ids=["fixed", "adaptive"])
@pytest.mark.parametrize("problem", [list(PROBLEMS)[i] for i in (1, 5)])
def test_ranks_and_restarts_change_nothing(problem, steps, shared_path):
    assert_ranks_and_restarts_change_nothing(partial(simulation, problem, **steps), shared_path)


def pfhub_7a(points, **steps):
    """NIST PFHub 7a. The source is whatever the exact solution leaves over, which prsav differentiates itself."""
    model = Custom(
        "eta^2*(1 - eta)^2 + kappa/2*grad2(eta)",
        {"eta": Field("nonconserved", source="rate(exact) + 4*exact*(exact - 1)*(exact - 0.5) - kappa*lap(exact)")},
        {"kappa": 0.0004, "A1": 0.0075, "B1": "8*pi", "A2": 0.03, "B2": "22*pi", "C2": "0.0625*pi"},
        definitions={
            "height": "0.25 + A1*t*sin(B1*x) + A2*sin(B2*x + C2*t)",
            "exact": "(1 - tanh((y - height)/sqrt(2*kappa)))/2",
        },
    )
    grid = Grid((2 * points, points), (1, 0.5), boundary=("periodic", "no-flux"))
    x, y = np.meshgrid(*map(grid.coordinates, "xy"), indexing="ij")
    height = 0.25 + 0.06 * np.sin(8 * np.pi * x) + 0.03 * np.sin(22 * np.pi * x + np.pi / 2)
    with Simulation(model, grid, "exact", **steps) as sim:
        sim.run(8, diagnostics=[])
        return math.sqrt(np.mean((sim.field() - (1 - np.tanh((y - height) / math.sqrt(0.0008))) / 2) ** 2) / 2)


@pytest.mark.parametrize("scheme", ["sav-cn", "rsav-cn", "sav-bdf2", "rsav-bdf2"])
def test_pfhub_7a_at_second_order(scheme):
    errors = [pfhub_7a(120, scheme=scheme, dt=dt) for dt in (0.1, 0.05)]
    assert math.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)


@pytest.mark.validation
def test_pfhub_7a_with_adaptive_steps():
    assert pfhub_7a(120) < 5e-5


@pytest.mark.validation
@pytest.mark.parametrize(("order", "end"), [(1, 0.02), (2, 0.5), (3, 2), (4, 2)])
def test_each_adaptive_order_with_a_manufactured_pair(order, end):
    """The rates, the flux and the energy's t must all be taken at one time."""
    model = Custom(
        "grad2(u)/2 + (1 + t)*u^4/4 + u*v",
        {
            "u": Field("nonconserved", source="rate(U) - lap(U) + (1 + t)*U^3 + V"),
            **driven(v="div((2 + u)*grad(v)) + u*rate(u) + rate(V) - div((2 + U)*grad(V)) - U*rate(U)"),
        },
        definitions={"U": "cos(x)*cos(t)/4", "V": "sin(x + t)"},
    )
    x, errors, counts = np.arange(15) * 2 * np.pi / 15, [], []
    for tolerance in (1e-7, 1e-8):
        with Simulation(model, Grid(15, "2*pi"), {"u": "U", "v": "V"}, tolerance=tolerance, max_order=order) as sim:
            counts.append(sim.run(end, diagnostics=[]).step)
            errors.append(
                abs(sim.field("v") - np.sin(x + end)).max() + abs(sim.field("u") - np.cos(x) * np.cos(end) / 4).max()
            )
    assert math.log(errors[0] / errors[1]) / math.log(counts[1] / counts[0]) > order - 0.3


def test_a_linear_reaction_is_the_diblock_model():
    start, grid = "0.2 + 0.3*cos(x)*cos(2*y) + 0.2*sin(3*x)", Grid((48, 48), "2*pi")
    model = Custom("0.02*grad2(u) + (u^2 - 1)^2/4", {"u": Field("conserved", source="-2*(u - 0.2)")})
    with Simulation(model, grid, start) as sim, Simulation(prsav.Diblock(0.2, sigma=2), grid, start) as diblock:
        steps = [each.run(3).step for each in (sim, diblock)]
        np.testing.assert_allclose(sim.field(), diblock.field(), atol=1e-3)
    assert steps[0] < 2 * steps[1]


@pytest.mark.parametrize("steps", [{"dt": 0.05, "scheme": "rsav-bdf2"}, {}], ids=["fixed", "adaptive"])
@pytest.mark.parametrize("stiff", ["1e6*lap(u)", "div(1e6*(2 + sin(u))*grad(u))", "-1e6*lap(lap(u))"])
def test_stiff_diffusion_does_not_limit_the_step(stiff, steps):
    """Only the mean is left, and it follows the logistic law."""
    with one_field("0", "0.1 + 1e-3*cos(pi*x/5)", 64, dynamics="driven", source=f"{stiff} + u*(1 - u)", **steps) as sim:
        assert sim.run(5, max_steps=1500).finished
        assert sim.field() == pytest.approx(1 / (1 + 9 * math.exp(-5)), rel=1e-3)


def test_dispersion_is_implicit():
    """A soliton of Korteweg and de Vries, at 80 times the longest stable explicit step."""
    source = "-dx(3*u^2 + dx(dx(u)))"
    with one_field("0", "sech((x - 20)/2)^2/2", 256, 40, dynamics="driven", source=source, dt=0.01) as sim:
        mean = sim.field().mean()
        sim.run(3)
        assert abs(sim.field() - 0.5 / np.cosh((np.arange(256) * 40 / 256 - 23) / 2) ** 2).max() < 1e-3
        assert sim.field().mean() == pytest.approx(mean, abs=1e-15)


def test_div_lets_nothing_through_a_wall():
    """Sedimentation ends in Boltzmann's profile."""
    options = {"dynamics": "driven", "boundary": "no-flux", "source": "div(grad(u) + u*grad(x))"}
    with one_field("0", 1, 256, 1, **options) as sim:
        sim.run(3)
        profile = np.exp(-(np.arange(256) + 0.5) / 256)
        assert abs(sim.field() - profile / profile.mean()).mean() < 1e-4
        assert sim.field().mean() == pytest.approx(1, abs=1e-15)


def test_an_imposed_gradient_in_a_periodic_box():
    """The flux ends uniform, with the harmonic mean of the conductivity."""
    source = "div((2 + cos(x))*grad(u + x))"
    with one_field("0", 0, 48, 2 * math.pi, dynamics="driven", source=source) as sim:
        assert sim.run(40, max_steps=3000).finished
        slope = np.fft.irfft(1j * np.arange(25) * np.fft.rfft(sim.field()))
        assert (2 + np.cos(np.arange(48) * np.pi / 24)) * (1 + slope) == pytest.approx(math.sqrt(3), rel=1e-5)


@pytest.mark.parametrize("steps", [{"dt": 0.01}, {}], ids=["fixed", "adaptive"])
def test_latent_heat_keeps_the_enthalpy(steps):
    model = Custom(f"{WELL} + u*v", {"u": Field("nonconserved"), **driven(v="lap(v) + rate(u)/2")})
    with Simulation(model, GRIDS["walls"], {"u": START["u"], "v": 0}, **steps) as sim:
        table = sim.run(2).diagnostics
    assert np.ptp(table["mean_u"]) > 0.05
    assert np.ptp(table["mean_v"] - table["mean_u"] / 2) < 1e-14


def test_a_field_that_the_energy_does_not_hold_leaves_its_law_alone():
    alone = Custom(WELL, {"u": Field("conserved")})
    watched = Custom(WELL, {"u": Field("conserved"), **driven(v="lap(v) + rate(u)^2")})
    tables = []
    for model in (alone, watched):
        with Simulation(model, GRIDS["walls"], {f: START[f] for f in model.fields}, dt=0.5, scheme="sav-bdf2") as sim:
            tables.append(sim.run(3).diagnostics)
    assert tables[0]["q_gap"][-1] != 0
    np.testing.assert_allclose(tables[1]["modified_energy"], tables[0]["modified_energy"], rtol=1e-12)


def test_a_limit_cycle_keeps_its_phase():
    model = Custom(fields=driven(u="v", v="3*(1 - u^2)*v - u"))
    exact = solve_ivp(
        lambda t, y: [y[1], 3 * (1 - y[0] ** 2) * y[1] - y[0]], (0, 50), [1e-3, 0], rtol=1e-11, atol=1e-14
    )
    with Simulation(model, Grid(4, 1), {"u": 1e-3, "v": 0}) as sim:
        assert sim.run(50, max_steps=6000).finished
        assert [sim.field(name)[0] for name in "uv"] == pytest.approx(exact.y[:, -1], abs=0.01)  # 0.002 in time


@pytest.mark.parametrize("depth", [5, 30, 80])
def test_a_slow_quench_revives_what_has_died_away(depth):
    """The field falls by exp(−depth) before the energy turns unstable, and is back at twice that time."""
    with one_field(f"{2 * depth}*(1 - t)*u^2/2", "cos(pi*x/5)") as sim:
        start = sim.field()
        assert sim.run(2, max_steps=20_000).finished
        assert abs(math.log(sim.field()[0] / start[0])) < 1e-3 * 2 * depth


@pytest.mark.parametrize("pulse", ["(t > 700)*(t < 700.1)*10", "exp(-((t - 300)/0.2)^2)/(0.2*sqrt(pi))"])
@pytest.mark.parametrize(("energy", "source"), [("{}*u^2/2", None), ("0", "-{}*u"), ("0", "{}*(5/pi)^2*lap(u)")])
def test_adaptive_steps_see_a_pulse_that_multiplies_a_field(energy, source, pulse):
    with one_field(energy.format(pulse), "cos(pi*x/5)", source=source and source.format(pulse)) as sim:
        start = sim.field()
        assert sim.run(1000, steady=1e-6, max_steps=3000).finished
        np.testing.assert_allclose(sim.field(), start / math.e, atol=1e-3)


@pytest.mark.parametrize("steps", [{"dt": 0.1}, {"dt": 0.1, "scheme": "sav-bdf2"}, {}])
def test_the_energy_is_reported_at_the_time_of_its_row(steps):
    with one_field("(u - 1)^2 + t^2*u", 2, mobility=0, **steps) as sim:
        table = sim.run(1, diagnostics={"every": 0.2}).diagnostics
    np.testing.assert_allclose(table["energy"], 10 * (1 + 2 * table["time"] ** 2), rtol=1e-13)


@pytest.mark.parametrize("scheme", ["sav-cn", "rsav-bdf2"])
def test_a_sudden_quench_with_a_fixed_step(scheme):
    with one_field("u^4/4 + where(t < 20, -0.01, -4)*u^2/2", 0.1, scheme=scheme, dt=0.2) as sim:
        sim.run(60)
        assert sim.field() == pytest.approx(2, rel=1e-4)
