"""Values from a separate, literal implementation of the method, which any rank count must reproduce."""

import math

import pytest

import prsav
from prsav.parallel import Team

# Some of these runs are inaccurate on purpose.
pytestmark = [pytest.mark.every_rank_count, pytest.mark.filterwarnings("ignore:q has left Q")]

STAR = "tanh((1.5 + 1.2*cos(6*atan2(y - 0.5, x - 0.5)) - 2*pi*hypot(x - 0.5, y - 0.5))/(sqrt(2)*epsilon))"
SQUARE = {"shape": (128, 128), "size": 1}
# The model, the grid, the initial field, γ, δt and E(0).
CASES = {
    "ac": (prsav.AllenCahn(epsilon=0.01), SQUARE, STAR, 1, 0.1, 0.1905354870),
    "ch": (prsav.CahnHilliard(epsilon=0.01, mobility=0.1), SQUARE, STAR, 4, 0.001, 0.1905354870),
    "mbe": (
        prsav.MBE(epsilon=math.sqrt(0.1)),
        {"shape": (128, 128), "size": 2 * math.pi},
        "0.1*(sin(3*x)*sin(2*y) + sin(5*x)*sin(5*y))",
        *(4, 0.01, 20.2993859582),
    ),
    "pfc": (
        prsav.PFC(a0=1, b0=0.325),
        {"shape": (48, 32), "size": (48, 32)},
        "0.2 + 0.3*cos(7*pi*x/24)*cos(pi*y/8) + 0.1*sin(5*pi*y/16)",
        *(1, 0.5, 17.7374853298),
    ),
    "diblock": (
        prsav.Diblock(epsilon=0.05, mobility=0.1, sigma=10),
        {"shape": (24, 20, 16), "size": (1, 0.8, 0.6)},
        "0.4 + 0.5*cos(2*pi*x)*cos(2*pi*y/0.8) + 0.3*sin(2*pi*z/0.6)",
        *(4, 0.01, 0.0839222889),
    ),
}
# E and q after 100 steps.
AFTER = {
    ("ac", "sav-cn"): (0.0341633046, 1.1477300486),
    ("ac", "rsav-cn"): (0.0341631323, 1.1485833817),
    ("ac", "sav-bdf2"): (0.0341497486, 1.1496018497),
    ("ac", "rsav-bdf2"): (0.0341493436, 1.1485702981),
    ("ch", "sav-cn"): (0.0376532938, 2.3133331541),
    ("ch", "rsav-cn"): (0.0371912845, 2.3010430736),
    ("ch", "sav-bdf2"): (0.0392386589, 2.3292054224),
    ("ch", "rsav-bdf2"): (0.0371757722, 2.3009426402),
    ("mbe", "sav-cn"): (9.8697604994, 15.8563071978),
    ("mbe", "rsav-cn"): (9.8696640217, 15.7397304555),
    ("mbe", "sav-bdf2"): (9.8703223289, 16.0586927993),
    ("mbe", "rsav-bdf2"): (9.8696560746, 15.7397346505),
    ("pfc", "sav-cn"): (6.7123423849, 22.4245446379),
    ("pfc", "rsav-cn"): (6.7122468613, 22.4233183910),
    ("pfc", "sav-bdf2"): (6.7175607773, 22.4263871538),
    ("pfc", "rsav-bdf2"): (6.7173320092, 22.4233105075),
    ("diblock", "sav-cn"): (0.0739198146, 1.8807864230),
    ("diblock", "rsav-cn"): (0.0739197676, 1.8807452238),
    ("diblock", "sav-bdf2"): (0.0739210814, 1.8808630015),
    ("diblock", "rsav-bdf2"): (0.0739209638, 1.8807438814),
}


def simulation(case, scheme, fft="ducc", **changes):
    model, grid, initial, gamma, dt, _ = CASES[case]
    return prsav.Simulation(
        model, prsav.Grid(**grid, fft=fft), initial, scheme=scheme, **{"gamma": gamma, "dt": dt} | changes
    )


def assert_same_bits_on_every_rank(sim):
    assert len(set(Team().collect((sim.q.tobytes(), sim.xi)))) == 1


@pytest.mark.parametrize(
    ("case", "scheme", "fft"), [*((*key, "ducc") for key in AFTER), *((case, "rsav-cn", "fftw") for case in CASES)]
)
def test_energy_and_q_after_100_steps(case, scheme, fft):
    with simulation(case, scheme, fft) as sim:
        assert sim.energy == pytest.approx(CASES[case][-1], abs=1e-9)
        sim.step(100)
        assert (sim.energy, sim.q[0]) == pytest.approx(AFTER[case, scheme], abs=1e-9)
        assert sim.time == 100 * CASES[case][-2]
        assert_same_bits_on_every_rank(sim)


@pytest.mark.parametrize(
    ("scheme", "energy", "q", "xi"),
    [("rsav-cn", 0.0816231571, 1.1328932975, 0.99500554), ("rsav-bdf2", 0.0703970100, 1.1762528881, 0.99991050)],
)
def test_the_branch_where_xi_is_not_zero(scheme, energy, q, xi):
    model, grid = prsav.AllenCahn(epsilon=0.02), prsav.Grid((64, 64), 1)
    with prsav.Simulation(model, grid, "0.5*cos(2*pi*x)*cos(2*pi*y)", scheme=scheme, dt=2, gamma=1, eta=0.1) as sim:
        sim.step(20)
        assert (sim.energy, sim.q[0]) == pytest.approx((energy, q), abs=1e-9)
        assert sim.xi == pytest.approx(xi, abs=1e-7)
        assert_same_bits_on_every_rank(sim)


def test_relaxation_gives_the_accuracy_that_the_paper_claims():
    with simulation("ch", "rsav-cn") as relaxed, simulation("ch", "sav-cn") as plain:
        assert relaxed.run(0.2).energy == pytest.approx(0.035282, abs=1e-6)  # converged: 0.03529025
        assert plain.run(0.2).energy == pytest.approx(0.035757, abs=1e-6)
