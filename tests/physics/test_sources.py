"""Adaptive steps see every pulse of a source, and `steady` waits for them all."""

import math

import numpy as np
import pytest
from running import hard_case, one_field, solved
from scipy.integrate import quad

import prsav
from prsav.expressions import Evaluator, parse
from prsav.expressions.intervals import Interval, bounds

ROOT_PI = math.sqrt(math.pi)
#: Each lasts about 1/10,000 of a run to t = 1000, and has this integral over time and the box of 10.
PULSES = {
    "(t > 900)*(t < 900.1)": 1.0,
    "(t > 900) - (t > 900.000001)": 1e-5,
    "exp(-((t - 700)/0.03)^2)": 0.3 * ROOT_PI,
    "exp(-((t - 700)/0.03)^2 - ((x - 5)/0.6)^2)": 0.018 * math.pi,
    "tanh((t - 300)/0.01) - tanh((t - 300.1)/0.01)": 2.0,
    "max(0, 1 - 20*abs(t - 333))": 0.5,
    "mod(t, 400) < 0.1": 3.0,
    "exp(-(x - 100*(t - 400))^2)": 0.1 * ROOT_PI,
    "(t > 500)*(t < 500.1)*sqrt(t - 500)": 20 / 3 * 0.1**1.5,
    "exp(-t/0.01)": 0.1,
    "1e6*(abs(t - 5.3) < 1e-6)": 20,
    "1e15*(t < 1e-15)": 10,
    "exp(-((t - 700)/0.1)^2)*sin(32*pi*t)^2": 0.5 * ROOT_PI,
}


ON_A_COARSE_GRID = pytest.mark.filterwarnings("ignore:the grid does not resolve")


@ON_A_COARSE_GRID
@pytest.mark.parametrize("initial", ["0", "0.01*cos(2*pi*x/10)"])
@pytest.mark.parametrize("source", PULSES)
def test_no_pulse_is_missed(source, initial):
    with one_field("grad2(u)/2", initial, source=source) as sim:
        assert sim.run(1000, max_steps=1500, diagnostics=[]).finished
        assert 10 * sim.field().mean() == pytest.approx(PULSES[source], rel=1e-3)


@ON_A_COARSE_GRID
def test_a_spot_of_one_point_is_seen():
    with one_field("grad2(u)/2", 1, source="(abs(x - 5) < 0.1)*exp(-((t - 700)/0.03)^2)", mobility=100) as sim:
        sim.run(1000, diagnostics=[])
        assert 32 * (sim.field().mean() - 1) == pytest.approx(0.03 * ROOT_PI, rel=1e-3)


@pytest.mark.every_rank_count
def test_a_step_ends_where_a_source_switches():
    result, u = solved(hard_case("pulse-skipped", grid_shape=[16, 12]))
    assert u.mean() == pytest.approx(6, rel=1e-12)
    assert 100 in result.diagnostics["time"]


@pytest.mark.parametrize("initial", [0, 1e-6])
@pytest.mark.parametrize("gradient", ["0", "1e-19*grad2(u)"])
def test_a_pulse_is_seen_where_the_energy_hardly_acts_at_first(gradient, initial):
    """The value is from Radau."""
    with one_field(f"u^4/4 + {gradient}", initial, source="(t > 1)*(t < 2)") as sim:
        sim.run(10)
        np.testing.assert_allclose(sim.field(), 0.2392, rtol=5e-4)


@pytest.mark.parametrize(("source", "end"), [("log(1 + t)", 3), ("1 + tanh(t - 25)", 30), ("1 - exp(-t)", 5)])
def test_the_rounding_of_a_source_is_not_taken_for_error(source, end):
    forcing = Evaluator([parse(source, ["t"])])
    exact = quad(lambda t: math.exp(t - end) * forcing({"t": t})[0], 0, end)[0]
    with one_field("u^2/2 + grad2(u)/2", 0, source=f"({source})*(1 + cos(2*pi*x/10))") as sim:
        assert sim.run(end, max_steps=2000).finished
        assert sim.field().mean() == pytest.approx(exact, rel=2e-4)


def test_a_pulse_in_seconds():
    assert solved(hard_case("pulse-in-seconds"))[1].mean() == pytest.approx(1, rel=1e-3)


def test_the_end_and_restarts_change_no_step(tmp_path):
    """Among the stops is the one just before a jump."""
    options = {"source": "(t > 1)*(t < 2) + exp(-((t - 30)/0.01)^2)*cos(2*pi*x/10)"}
    with one_field("u^4/4 + grad2(u)/2", 0, **options) as whole, one_field("u^4/4 + grad2(u)/2", 0, **options) as first:
        whole.run(31)
        first.save(tmp_path / "saved.h5")
        for end in (0.5, 1, 1.5, 29.95, 31):
            with prsav.Simulation.resume(tmp_path / "saved.h5") as sim:
                sim.run(end)
                sim.save(tmp_path / "saved.h5")
                steps, field = sim.steps, sim.field()
        assert steps == whole.steps
        np.testing.assert_array_equal(field, whole.field())


@pytest.mark.parametrize("dt", [None, 0.05])
@pytest.mark.parametrize(
    ("source", "last_change"), [("t > 1", 1), ("(1 + tanh(t - 40))/2", 40), ("1 - (t > 50)*(t < 51)", 51)]
)
def test_steady_waits_for_the_source(source, last_change, dt):
    changes = {"time.end": 200, "model.fields.u.source": source} | ({"time.dt": dt} if dt else {})
    result, u = solved(hard_case("steady-too-soon", **changes))
    assert result.reason == "steady"
    assert result.time > last_change + 20
    np.testing.assert_allclose(u, 1, rtol=1e-9)


def test_steady_does_not_wait_for_a_source_that_comes_after_the_end():
    assert solved(hard_case("steady-too-soon", time_end=0.5))[0].reason == "steady"


@pytest.mark.parametrize(
    "formula",
    [
        "sin(3*x)*cos(x - t)",
        "x^2 - 1/(3 + x)",
        "abs(x)^1.5 + cosh(x*t)",
        "atan2(x, t - x) + tan(x/3)",
        "where(x > t, log(3 + x), x^3)",
        "sqrt(x) + mod(x, t)",
    ],
)
def test_interval_bounds_hold_every_value(formula):
    expression, chance = parse(formula, ["x", "t"]), np.random.default_rng(0)
    for low, high in np.sort(chance.uniform(-2, 2, (50, 2))):
        values = Evaluator([expression])({"x": np.linspace(low, high, 200), "t": 0.7})[0]
        least, most = bounds(expression, {"t": 0.7}, {"x": Interval(low, high)})
        assert all(least - 1e-12 <= value <= most + 1e-12 for value in values[np.isfinite(values)])
        assert np.isnan(values).all() or most - least < 100
