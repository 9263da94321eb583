"""The examples of the built-in models, against exact solutions and linear theory."""

import numpy as np
import pytest
from running import example

pytestmark = pytest.mark.validation


def test_the_disc_loses_area_at_the_rate_of_curvature_flow():
    with example("allen-cahn") as sim:
        before, after = ((1 + sim.run(time).field().mean()) / 2 for time in (10, 50))
    assert (before - after) / 40 == pytest.approx(2 * np.pi * 0.02**2, rel=0.01)


def test_the_hot_spot_spreads_as_a_gaussian():
    with example("heat") as sim:
        phi, x = sim.run(0.002).field(), sim.grid.coordinates("x") - 0.5
    widening = 1 + 800 * 0.002
    assert phi == pytest.approx(np.exp(-200 * np.add.outer(x**2, x**2) / widening) / widening, abs=1e-4)


def test_the_film_ends_with_its_converged_energy_and_roughness():
    with example("mbe") as sim:
        assert (sim.run(30).energy, sim.field().std()) == pytest.approx((4.5826947, 0.5807346), rel=1e-5)


@pytest.mark.parametrize(
    ("name", "mean", "k", "rate"),
    [
        ("cahn-hilliard", 0, 50, 0.1 * 50**2 * (1 - 0.5**2)),
        ("demo", 0, 50, 0.1 * 50**2 * (1 - 0.5**2)),
        ("spinodal-3d", 0, 25, 0.1 * 25**2 * (1 - 0.5**2)),
        ("diblock", 0.4, 50, 0.1 * (50**2 * (1 - 3 * 0.4**2 - 0.5**2) - 100)),
        ("diblock-3d", 0.35, 25, 0.1 * (25**2 * (1 - 3 * 0.35**2 - 0.5**2) - 50)),
        ("pfc", 0.2, 1, 0.325 - 3 * 0.2**2),
        ("custom", 0.5, 0.5, 5 * 0.5**2 * (4 * 5 * 0.2**2 - 2 * 0.5**2)),
    ],
)
def test_a_ripple_grows_at_the_rate_of_linear_theory(name, mean, k, rate):
    start = {"c" if name == "custom" else "phi": f"{mean} + 1e-5*cos({k}*x)"}
    with example(name, shape=[16, 4], size=2 * np.pi / k, initial=start) as sim:
        assert sim.run(1 / rate).field().std() == pytest.approx(np.e * 1e-5 / np.sqrt(2), rel=1e-3)
