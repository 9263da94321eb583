"""Adaptive steps where the motion is below the tolerance: weak instabilities, and rest."""

import numpy as np
import pytest
from launching import ROOT
from running import hard_case, one_field, solved

import prsav


@pytest.mark.parametrize("bias", [1e-6, 1e-10])
def test_two_walls_vanish_when_they_should(bias):
    def time_of_collapse(**steps):
        case = hard_case("instability-frozen", initial_phi=f"0.9*sin(2*pi*x/12) + {bias}", time_end=2000, **steps)
        table = solved(case, max_steps=50_000)[0].diagnostics
        assert table["energy"][-1] < 1e-12
        return table["time"][np.argmax(table["energy"] < 0.5)]

    assert time_of_collapse() == pytest.approx(time_of_collapse(time_dt=0.05, scheme_gamma=0), rel=0.02)


@pytest.mark.parametrize("dynamics", ["nonconserved", "conserved"])
def test_a_seed_far_below_the_tolerance_grows_at_its_rate(dynamics):
    """The mode k = 1 grows at the rate 0.01, beside one that is 1e10 times as large and decays."""
    with one_field(
        "u^4/4 - 1.01*u^2/2 + grad2(u)/2" if dynamics == "conserved" else "u^4/4 - 0.01*u^2/2 + (u + lap(u))^2/2",
        "1e-12*cos(x) + 0.01*cos(2*x)",
        size="2*pi",
        dynamics=dynamics,
    ) as sim:
        sim.run(1500)
        assert 2 * np.fft.rfft(sim.field(), norm="forward")[1].real == pytest.approx(1e-12 * np.exp(15), rel=0.1)


def test_a_wall_just_off_the_centre_leaves_the_box():
    """It starts at a speed of 1e-9, which must not pass for rest."""
    with one_field("(u^2 - 1)^2/4 + grad2(u)/2", "tanh((x - 4 - 1e-6)/sqrt(2))", 40, 8, boundary="no-flux") as sim:
        sim.run(2.5e4, diagnostics=[])
        np.testing.assert_allclose(sim.field(), -1)


def test_a_fast_mode_grows_under_a_large_slow_one():
    with one_field("0", "cos(2*x) + 1e-8*cos(x)", size="2*pi", linear="where(abs(k2 - 1) < 0.5, -1, 0.01)") as sim:
        sim.run(15)
        assert 2 * np.fft.rfft(sim.field(), norm="forward")[1].real == pytest.approx(1e-8 * np.exp(15), rel=0.05)


def test_a_field_that_dies_away_grows_back():
    """u falls to 1e-49 before r changes sign. The value is from the equation for log u."""
    fields = {"u": prsav.Field("nonconserved"), "r": prsav.Field("nonconserved", 0, source="0.01")}
    model = prsav.Custom("u^4/4 - r*u^2/2 + grad2(u)/2", fields)
    with prsav.Simulation(model, prsav.Grid(8, 20), {"u": 0.3, "r": -1.5}) as sim:
        sim.run(304)
        np.testing.assert_allclose(sim.field("u"), 1.23959, rtol=2e-3)


@pytest.mark.parametrize(
    ("energy", "dynamics", "initial", "shape"),
    [
        ("(u^2 - 1)^2/4", "conserved", "0.2 + 0.05*rand()", (64, 64)),
        ("(u^2 - 1)^2/4", "conserved", "tanh(6 - hypot(x - 12, y - 12))", (32, 32)),
        ("(u^2 - 1)^2/4", "nonconserved", "0.2 + 0.05*rand()", (32, 32)),
        ("u*log(u) + (1 - u)*log(1 - u) + 3*u*(1 - u)", "conserved", "0.4 + 0.05*cos(pi*x/12)", 128),
    ],
)
def test_at_rest_the_steps_keep_growing(energy, dynamics, initial, shape):
    with one_field(f"{energy} + grad2(u)/2", initial, shape, 24, dynamics) as sim:
        early = sim.run(1e4, diagnostics=[])
        late = sim.run(1e9, max_steps=400, diagnostics=[])
    assert late.finished
    assert late.energy == pytest.approx(early.energy, rel=1e-9, abs=1e-12)


def test_a_long_coarsening_run_keeps_within_its_budget():
    with prsav.Case(ROOT / "examples/pfhub-1b.toml", {"grid.shape": [192, 192]}).simulation() as sim:
        assert sim.run(1e5, diagnostics=[]).step <= 8300
        assert sim.run(1e6, diagnostics=[]).step <= 13_800


@pytest.mark.every_rank_count
@pytest.mark.parametrize("points", [32, 48])
def test_a_drop_that_creeps_over_the_grid_counts_as_at_rest(points):
    table = solved(hard_case("steps-stall-at-rest", grid_shape=[points] * 2), max_steps=2000)[0].diagnostics
    late = table["time"] > 1e4
    assert np.count_nonzero(late) < 400
    assert np.ptp(table["energy"][late]) < 1e-4


@pytest.mark.parametrize("points", [20, 32])
def test_creep_does_not_hide_an_instability(points):
    """On this coarse grid the two walls slide together far faster than they first attract."""
    case = hard_case(
        "instability-frozen", grid_shape=[points], initial_phi="0.9*sin(2*pi*x/12 + 0.3) + 1e-10", time_end=1e5
    )
    assert solved(case)[0].energy < 1e-12
