"""γ and the shift follow the run."""

import numpy as np
import pytest
from running import hard_case, one_field, solved
from scipy.optimize import brentq

import prsav

FIXED = ["rsav-cn", "rsav-bdf2", "sav-cn", "sav-bdf2"]


def test_a_film_dewets():
    result, h = solved(hard_case("film-dewets"), max_steps=6000)
    assert result.energy == pytest.approx(-20.33, abs=0.005)
    assert np.count_nonzero((h > 3) & (np.roll(h, 1) <= 3)) == 1


@pytest.mark.parametrize("scheme", [None, *FIXED])
def test_a_quench(scheme):
    steps = {"time_dt": 0.02, "scheme_name": scheme} if scheme else {}
    np.testing.assert_allclose(solved(hard_case("quench", **steps))[1], 0.99747, atol=1e-4 if scheme else 1e-5)


def test_a_field_in_metres():
    assert solved(hard_case("field-in-metres"))[0].energy == pytest.approx(92.276, abs=1e-3)


@pytest.mark.parametrize("steps", [{}, {"time_dt": 5e-5}])
def test_far_off_wells_do_not_set_gamma(steps):
    """The one mode grows at its linear rate."""
    _, c = solved(hard_case("gamma-from-the-start", **steps), max_steps=45)
    k2 = 4 * np.pi**2
    assert np.ptp(c) / 2 == pytest.approx(1e-3 * np.exp(0.002 * k2 * (20 - 0.05 * k2)), rel=2e-3)


def test_a_deep_logarithmic_well_is_reached():
    energy = "u*log(u) + (1 - u)*log(1 - u) + 7*u*(1 - u) + 0.02*grad2(u)"
    with one_field(energy, "0.5 + 0.3*cos(pi*x)", 128, 1, "conserved", "no-flux") as sim:
        assert sim.run(10, max_steps=6000).finished
        binodal = brentq(lambda c: np.log(c / (1 - c)) + 7 * (1 - 2 * c), 1e-9, 0.1)
        assert sim.field().min() == pytest.approx(binodal, rel=1e-3)
        assert sim.gamma > 0.75 / binodal - 14


@pytest.mark.parametrize("dt", [None, 0.02])
def test_a_gamma_that_is_given_is_kept(dt):
    with hard_case("quench", scheme_gamma={"phi": 7}, **({"time_dt": dt} if dt else {})).simulation() as sim:
        sim.run(120)
        assert sim.gamma["phi"] == 7


@pytest.mark.filterwarnings("ignore:q has left Q")
@pytest.mark.parametrize("scheme", FIXED)
def test_the_modified_energy_never_rises_as_the_constants_change(scheme):
    with one_field("u^8/8 - u^2/2 + grad2(u)/2 - 30*u", "0.01*cos(x*pi/5)", dt=0.01, scheme=scheme) as sim:
        first = sim.gamma
        table = sim.run(1).diagnostics
        assert sim.gamma > first + 30
    assert np.diff(table["modified_energy"][1:]).max() < 1e-10


@pytest.mark.parametrize("scheme", FIXED)
def test_a_change_of_the_constants_costs_no_order(scheme):
    def solve(dt):
        with one_field("u^4/4 - 8*u + grad2(u)/2", "0.01*cos(x*pi/5)", dt=dt, scheme=scheme) as sim:
            follower, sim_history = sim._trajectory.integrator.follower, sim._trajectory.integrator.history
            sim.run(0.1)
            follower._lift(sim_history, 0, 500.0)
            follower._rule.revised = lambda *_: dict.fromkeys(follower._rule.free, 20.0)
            follower.survey_soon()
            sim.run(0.3)
            assert sim.gamma == 20
            return sim.field().mean()

    coarse, middle, fine = map(solve, (1e-3, 5e-4, 2.5e-4))
    assert np.log2((coarse - middle) / (middle - fine)) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("c0", [None, 1e-3])
def test_a_density_with_no_least_value_near_the_start(c0):
    """The mean of u falls at the rate 1 for ever, and Q² with it."""
    with one_field("u + grad2(u)/2", "cos(x*pi/5)", dt=0.01, c0=c0) as sim:
        sim.run(50)
        assert sim.field().mean() == pytest.approx(-50, rel=1e-3)


@pytest.mark.every_rank_count
@pytest.mark.parametrize("steps", [{}, {"time_dt": 0.5}, {"time_dt": 0.5, "scheme_name": "rsav-bdf2"}])
def test_restarts_are_bit_identical_while_the_constants_change(steps, shared_path):
    case, path = (
        hard_case("quench", grid_shape=[24, 12], initial_phi="0.1 + 0.01*cos(pi*x/20)", **steps),
        shared_path / "saved.h5",
    )
    constants = []
    with case.simulation() as whole:
        whole.save(path)
        whole.step(240)
        for _ in range(16):
            with prsav.Simulation.resume(path) as sim:
                sim.step(15)
                sim.save(path)
                constants.append(repr(sim._trajectory.integrator.constants))
                field, q = sim.field("phi"), sim.q
        np.testing.assert_array_equal(field, whole.field("phi"))
        np.testing.assert_array_equal(q, whole.q)
    assert len(set(constants)) > 3


def test_the_folders_case_runs_the_same_way_until_its_gamma_is_edited(tmp_path):
    first = hard_case("quench").run(tmp_path / "run")
    assert prsav.Case(tmp_path / "run/case.toml").run().energy == first.energy
    with prsav.Case(tmp_path / "run/case.toml", {"scheme.gamma.phi": 3}).simulation() as sim:
        sim.run(120)
        assert sim.gamma["phi"] == 3
