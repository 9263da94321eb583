"""rsav-adaptive against converged values, exact solutions and its own promises."""

import math
from itertools import pairwise

import numpy as np
import pytest
from launching import ROOT
from test_fixed_steps import mixture
from test_reference_values import simulation

import prsav
from prsav.schemes.adaptive import AdaptiveSteps
from prsav.schemes.estimate import Estimate
from prsav.schemes.formulas import backward_differences
from prsav.schemes.orders import Orders


def example(name, **overrides):
    return prsav.Case(ROOT / "examples" / f"{name}.toml", {key.replace("_", ".", 1): v for key, v in overrides.items()})


def last_sign_change(table, column):
    times, values = table["time"], table[column]
    i = np.flatnonzero(np.diff(np.sign(values)))[-1]
    return times[i] - values[i] * (times[i + 1] - times[i]) / (values[i + 1] - values[i])


def assert_energy_never_rises(table):
    steps = table["energy"][:-1]  # the last row is interpolated
    assert np.diff(steps).max() <= 1e-13 * max(abs(steps).max(), table["q"].max() ** 2)
    assert (table["xi"] == 0).all()
    np.testing.assert_array_equal(table["modified_energy"], table["energy"])


@pytest.mark.every_rank_count
def test_church_1():
    table = example("church-1").run().diagnostics
    assert last_sign_change(table, "probe_centre_phi") == pytest.approx(48.161, rel=2e-3)
    assert_energy_never_rises(table)


def test_church_2():
    table = example("church-2").run().diagnostics
    assert last_sign_change(table, "probe_first_phi") == pytest.approx(6.338, rel=2e-3)
    assert last_sign_change(table, "probe_second_phi") == pytest.approx(26.009, rel=2e-3)
    assert_energy_never_rises(table)


def test_mbe_energy_and_roughness():
    with simulation("mbe", None, gamma=None, dt=None) as sim:
        table = sim.run(30, diagnostics=[0.05, 5.5, 8]).diagnostics
    assert table["time"].tolist() == [0, 0.05, 5.5, 8, 30]
    assert table["energy"][1:] == pytest.approx([9.9978911, 9.5035571, 7.9997778, 4.5826947], rel=5e-3)
    assert table["std_phi"][1:] == pytest.approx([0.0398738, 0.0922589, 0.2929753, 0.5807346], rel=5e-3)


@pytest.mark.parametrize(
    ("tolerance", "end", "energy", "error", "transforms"),
    [(4e-6, 2, 2.829145, 2e-5, 1400), (1e-5, 20, 1.496122, 1e-4, 8000)],
)
def test_spinodal_within_its_budget(tolerance, end, energy, error, transforms):
    with example("spinodal", time_tolerance=tolerance).simulation() as sim:
        table = sim.run(end).diagnostics
        assert sim.energy == pytest.approx(energy, rel=error)
        assert sim.transforms == 2 * (table["step"][-1] + table["rejections"][-1]) <= transforms
    assert {1, 2, 3, 4} <= set(table["order"])
    assert_energy_never_rises(table)


class UnevenSteps(AdaptiveSteps):
    """Steps of a given order that swing by ±30 % about a given length, after a start too fine to matter."""

    def follow(self, order, length, end):
        self.wanted, self.length, self.end = order, length, end

    def propose(self, history):
        now = history[0]
        dt = min(
            self.length * (1 + 0.3 * math.sin(1.7 * now.step)), 1.1 * now.dt + 1e-9 if now.time < 5 * self.length else 1
        )
        order = min(self.wanted, len(history))
        return backward_differences(np.cumsum([dt, *(report.dt for report in history[: order - 1])]).tolist(), order)

    def judge(self, *arguments):
        return None


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
def test_each_order_on_uneven_steps(order):
    end, errors = 4.0, []
    model = prsav.AllenCahn(epsilon=0.5, mobility=0.5)

    def solve(length, order):
        with prsav.Simulation(model, prsav.Grid(32, "2*pi"), "0.2 + 0.3*cos(x)", max_order=5, gamma=1) as sim:
            controller = sim._trajectory.integrator.controller
            controller.__class__ = UnevenSteps
            controller.follow(order, length, end)
            sim.run(end, diagnostics=[])
            return sim.field()

    reference = solve(0.002, 5)
    errors = [abs(solve(length, order) - reference).max() for length in (0.04, 0.02, 0.01)]
    assert math.log2(errors[1] / errors[2]) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
def test_formulas_are_exact_for_polynomials(order):
    distances = np.cumsum([0.3, 0.1, 0.7, 0.2, 0.5, 0.4])[: order + 1]
    formula = backward_differences(distances.tolist(), order)
    polynomial = np.polynomial.Polynomial([0.3, -1.0, 2.0, 0.5, -0.7, 1.1][: order + 1])

    def mixed(polynomial, weights):
        levels = polynomial(-distances)
        return levels[0] + np.dot(weights, levels[1 : len(weights) + 1] - levels[0])

    assert (polynomial(0) - mixed(polynomial, formula.base)) / formula.h == pytest.approx(polynomial.deriv()(0))
    assert mixed(polynomial.deriv(), formula.extrapolation) == pytest.approx(polynomial.deriv()(0))
    assert mixed(polynomial, formula.gaps[-1]) == pytest.approx(polynomial(0))


def test_an_order_that_is_always_given_up_at_once_is_seldom_tried_again():
    """Otherwise each try stirs up a mode that keeps order 2's steps short, for as long as the run lasts."""
    orders, used = Orders(highest=3, order=2), []
    for _ in range(1000):
        orders.after_step(0.1, [1, 0.1, 0.01, 0.001], lambda order: 2.0 if order == 5 - orders.order else 1.0)
        used.append(orders.order)
    assert list(pairwise(used)).count((2, 3)) == 6  # with waits of 16, 32, … 256 steps between them


def test_errors_fall_steadily_with_the_tolerance():
    fields = []
    for tolerance in (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-10):
        with mixture(1, shape=(32, 32), tolerance=tolerance) as sim:
            sim.run(20, diagnostics=[])
            fields.append(sim.field())
    errors = [np.std(field - fields[-1]) for field in fields[:-1]]
    assert all(fine < coarse / 2.5 for coarse, fine in pairwise(errors))


@pytest.mark.parametrize("amplitude", [1e-3, 1e-6])
def test_a_small_perturbation_on_a_large_mean_is_followed(amplitude):
    # About a mean of 0.5 the mode k = 1 grows at the rate 1 − 3/4 − ε².
    with prsav.Simulation(prsav.CahnHilliard(epsilon=0.1), prsav.Grid(32, "2*pi"), f"0.5 + {amplitude}*cos(x)") as sim:
        sim.run(0.5)
        assert 2 * np.fft.rfft(sim.field(), norm="forward")[1].real == pytest.approx(
            amplitude * math.exp(0.12), rel=1e-4
        )


def test_a_uniform_field_follows_its_ordinary_differential_equation():
    with prsav.Simulation(prsav.AllenCahn(epsilon=0.1), prsav.Grid((9, 10), 1), 0.1) as sim:
        sim.run(3)
        assert sim.field() == pytest.approx(1 / math.sqrt(1 + 99 * math.exp(-6)), rel=5e-4)
        assert sim.steps < 150


@pytest.mark.every_rank_count
@pytest.mark.parametrize(
    ("initial", "most_steps"),
    [("0", 30), ("1", 30), ("0.7", 30), ("0.7 + 0.01*rand()", 900), ("rand()", 3000), ("where(x < 2, 1, -1)", 1500)],
)
def test_hard_starts_do_not_stall(initial, most_steps):
    with mixture(1, initial, shape=(33, 31)) as sim:
        result = sim.run(1e5, max_steps=most_steps)
    assert result.finished
    assert_energy_never_rises(result.diagnostics)
    assert np.ptp(result.diagnostics["mean_phi"]) < 1e-14


def test_the_guard_rejects_steps_that_the_error_estimate_lets_through(monkeypatch):
    def rises(guard):
        with simulation("ch", None, dt=None, gamma=0, tolerance=0.1) as sim, monkeypatch.context() as patch:
            patch.setattr(sim._trajectory.integrator.controller, "_guard_energy", guard)
            patch.setattr(Estimate, "errors", lambda *given, errors=Estimate.errors: [errors(*given)[0] / 4])
            patch.setattr(sim._trajectory.watchdog, "check_resolution", lambda **_: None)
            return np.diff(sim.run(1, max_steps=300).diagnostics["energy"][:-1]).max()

    assert rises(guard=False) > 1e-7
    assert rises(guard=True) < 1e-14


@pytest.mark.every_rank_count
def test_output_never_changes_the_steps():
    with mixture(1) as quiet, mixture(1) as busy, mixture(1, tolerance=1e-9) as converged:
        quiet.run(5, diagnostics=[])
        busy.run(1.234, diagnostics={"every": 0.001})
        table = busy.run(5, diagnostics={"every": 0.1}).diagnostics
        assert busy.steps == quiet.steps
        np.testing.assert_array_equal(busy.field(), quiet.field())
        assert table["time"][-38:].tolist() == [tenths / 10 for tenths in range(13, 51)]
        truth = converged.run(5, diagnostics={"every": 0.1}).diagnostics
        assert table["energy"][-38:] == pytest.approx(truth["energy"][-38:], rel=1e-4)


def test_steps_keep_within_their_bounds():
    with mixture(1, dt_min=1e-4, dt_max=0.02) as sim:
        steps = sim.run(2).diagnostics["dt"][1:]
    assert (steps.min(), steps.max()) == (1e-4, 0.02)


@pytest.mark.every_rank_count
def test_a_collapse_names_its_cause():
    with mixture(1, "rand()", dt_min=0.5) as sim, pytest.raises(prsav.SolutionError, match=r"collapsed to time.dt_min"):
        sim.run(10)


def test_a_steady_field_ends_the_run():
    model, grid = prsav.AllenCahn(epsilon=0.2), prsav.Grid(128, "2*pi")
    with prsav.Simulation(model, grid, "0.5*cos(x)") as sim:
        result = sim.run(1e9, steady=1e-6)
    assert result.reason == "steady"
    assert result.time < 100
    assert result.energy == pytest.approx(2 * 2 * math.sqrt(2) / 3 * 0.2, rel=1e-6)  # two flat interfaces


@pytest.mark.parametrize("shape", [(4096,), (30_000,), (4096, 4), (4, 4096), (128, 128), (32, 32, 32)])
@pytest.mark.parametrize(
    ("density", "at_rest"),
    [("(u**2 - 1)**2/4", 1), ("1e3*(1 - cos(u))", 0), ("1e3*cosh(u) - 1e3", 0), ("100*exp(u) - 100*exp(1)*u", 1)],
)
def test_rounding_is_not_taken_for_a_rise_in_energy(shape, density, at_rest):
    """Long sums, and terms that cancel, round by more than the energy falls near its minimum."""
    model = prsav.Custom(energy=f"{density} + 0.01*grad2(u)", fields={"u": prsav.Field("nonconserved")})
    with prsav.Simulation(model, prsav.Grid(shape, 1), f"0.5 + 0.1*cos(2*pi*{'xyz'[np.argmax(shape)]})") as sim:
        result = sim.run(1e4, max_steps=600)
        assert result.time == 1e4
        assert result.diagnostics["rejections"][-1] <= 5
        assert sim.field() == pytest.approx(at_rest, abs=1e-6)
