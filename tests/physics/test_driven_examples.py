"""The driven examples, against reference values, linear theory and what each is meant to show."""

import numpy as np
import pytest
from dendrite_tip import tip_along_x
from launching import ROOT
from running import example
from scipy import ndimage
from scipy.linalg import expm

import prsav

pytestmark = pytest.mark.validation


@pytest.mark.every_rank_count
def test_the_small_dendrite_meets_its_converged_values():
    """They are from a separate solver, with no auxiliary variable."""
    with example("dendrite") as sim:
        result, phi = sim.run(100), sim.field("phi")
    found = tip_along_x(phi, 100), (1 + phi).mean() / 2 * 100**2, result.energy
    assert found == pytest.approx((36.42, 811.43, 16593.7), rel=1e-3)
    assert result.step < 650
    assert np.ptp(result.diagnostics["mean_U"] - result.diagnostics["mean_phi"] / 2) < 1e-13


def test_pfhub_3a_is_the_small_dendrite_in_a_larger_box():
    small, large = (prsav.Case(ROOT / "examples" / f"{name}.toml").setup for name in ("dendrite", "pfhub-3a"))
    assert (large.model, large.initial.as_table()) == (small.model, small.initial.as_table())


def test_the_cubic_dendrite_grows_fastest_along_the_axes():
    with example("dendrite-3d", shape=[32] * 3, size=28) as sim:
        table, phi = sim.run(25).diagnostics, sim.field("phi")
    np.testing.assert_allclose(phi, phi.transpose(1, 2, 0), atol=1e-6)
    i = np.arange(32)
    axis, face, body = (
        np.sum(1 + line) * n**0.5 for n, line in enumerate([phi[i, 0, 0], phi[i, i, 0], phi[i, i, i]], 1)
    )
    assert axis > 1.1 * face > 1.13 * body
    assert np.ptp(table["mean_U"] - table["mean_phi"] / 2) < 1e-13


def test_a_cylinder_in_the_cubic_model_is_the_plane_dendrite():
    start, fields = {"phi": "-tanh((hypot(x, y) - 6)/sqrt(2))", "U": -0.55}, []
    for name, shape in (("dendrite-3d", [32, 32, 2]), ("dendrite", [32, 32])):
        with example(name, shape=shape, size=24, initial=start, model_parameters_D=2) as sim:
            sim.run(15)
            fields.append(sim.field("phi").reshape(32, 32, -1)[..., 0])
    np.testing.assert_allclose(*fields, atol=2e-3)


def test_the_snowflake_has_six_equal_arms_with_side_branches():
    with example("snowflake", shape=[160, 160], size=1.8) as sim:
        sim.run(0.12)
        p = sim.field("p")

    def solid(radii, angles):
        places = [radii * np.cos(angles) * 160 / 1.8 - 0.5, radii * np.sin(angles) * 160 / 1.8 - 0.5]
        return ndimage.map_coordinates(p, places, order=1, mode="reflect") > 0.5

    radii = np.linspace(0, 1.8, 721)
    first, between, second = (radii[solid(radii, np.radians(angle))].max() for angle in (0, 30, 60))
    assert first == pytest.approx(second, rel=0.02)
    assert between < 0.8 * first
    # A line beside an arm crosses its branches.
    assert np.count_nonzero(np.diff(p[:, 12:30] > 0.5, axis=0), axis=0).max() >= 5


def test_fluctuations_grow_in_the_quench_as_linear_theory_says():
    """Each mode's variance obeys v′ = −2 (1 + k² − t/τ) v + 2 kT."""
    tau, time, k2 = 50, 58, np.add.outer(*[(2 * np.pi * np.fft.fftfreq(128)) ** 2] * 2)
    earlier = np.linspace(0, time, 2901)[:-1, None] + 0.01
    values = np.unique(k2)
    variances = 2e-4 * 0.02 * np.exp(-2 * (1 + values) * (time - earlier) + (time**2 - earlier**2) / tau).sum(axis=0)
    with example("quench", shape=[128, 128], size=128) as sim:
        sim.run(time, diagnostics=[])
        power = abs(np.fft.fft2(sim.field())) ** 2 / 128**2
        expected = variances[np.searchsorted(values, k2)]
        assert np.mean(power / expected) == pytest.approx(1, abs=0.04)
        assert np.mean((power / expected)[k2 < 0.2]) == pytest.approx(1, abs=0.25)
        sim.run(100, diagnostics=[])
        assert np.quantile(abs(sim.field()), 0.75) == pytest.approx(1, abs=0.03)


def test_nuclei_form_only_with_enough_noise():
    with example("nucleation", shape=[128, 128], size=128, model_noise=0.03) as cold:
        cold.run(30, diagnostics=[])
        assert cold.field().max() < 0
    with example("nucleation", shape=[128, 128], size=128) as sim:
        sim.run(13, diagnostics=[])
        stable = ndimage.gaussian_filter(sim.field(), 1, mode="wrap") > 0.5
        assert ndimage.label(stable)[1] >= 5 and stable.mean() < 0.5
        sim.run(40, diagnostics=[])
        assert sim.field().mean() > 0.85


def test_the_reaction_stops_the_coarsening():
    counts = {}
    for k in (0.01, 0):
        with example("active-emulsion", shape=[80, 80], size=64, model_parameters_k=k) as sim:
            counts[k] = []
            for time in (6000, 20_000):
                sim.run(time, diagnostics=[])
                drops = (
                    ndimage.label(np.tile(sim.field() > 0, (2, 2)))[1]
                    - ndimage.label(np.tile(sim.field() > 0, (2, 1)))[1]
                )
                counts[k].append(drops)
    assert counts[0.01][0] == counts[0.01][1] > 3 * counts[0][1]


def test_the_turing_pattern_grows_at_its_linear_rate_and_keeps_that_wavelength():
    k, ripple = 0.55, np.cos(np.arange(16) * np.pi / 8)
    jacobian = np.array([[0.8, 1], [-1.8, -1]])
    rates = {q: np.linalg.eigvals(jacobian - q**2 * np.diag([1, 20])).real.max() for q in np.linspace(0, 1, 101)}
    start = {"u": f"1 + 1e-7*cos({k}*x)", "v": 0.9}
    with example("turing", shape=[16], size=2 * np.pi / k, initial=start) as sim:
        sim.run(15)
        found = [2e7 * np.mean(sim.field(name) * ripple) for name in "uv"]
    assert found == pytest.approx(expm(15 * (jacobian - k**2 * np.diag([1, 20])))[:, 0], rel=1e-3)
    with example("turing", shape=[96, 96], size=60) as sim:
        sim.run(150, diagnostics=[])
        power = abs(np.fft.fft2(sim.field("u") - sim.field("u").mean()))
    wavenumbers = np.hypot(*np.meshgrid(*[2 * np.pi * np.fft.fftfreq(96, 60 / 96)] * 2))
    assert wavenumbers.flat[power.argmax()] == pytest.approx(max(rates, key=rates.get), rel=0.2)
