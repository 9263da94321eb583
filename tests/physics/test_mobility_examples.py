"""The examples whose mobility varies, against linear theory, phase equilibria and published figures."""

import numpy as np
import pytest
from launching import ROOT
from scipy.linalg import expm
from scipy.optimize import brentq

import prsav

pytestmark = pytest.mark.validation
#: Small enough for linear theory.
RIPPLE = 1e-4


def example(name, overrides):
    return prsav.Case(ROOT / "examples" / f"{name}.toml", overrides).simulation()


def between_walls(name, points, length, **initial):
    """The example on a line."""
    return example(name, {"grid": {"shape": [points], "size": length, "boundary": "no-flux"}, "initial": initial})


def centres(points, length):
    return (np.arange(points) + 0.5) * length / points


def growth(name, k, time, means, ripples=None):
    """The amplitudes, in units of RIPPLE, that a cosine in each field reaches."""
    ripples = ripples or dict.fromkeys(means, 1)
    initial = {field: f"{mean} + {RIPPLE * ripples[field]}*cos({k}*x)" for field, mean in means.items()}
    with between_walls(name, 16, np.pi / k, **initial) as sim:
        sim.run(time)
        return np.array([2 * np.mean(sim.field(field) * np.cos(centres(16, np.pi))) / RIPPLE for field in means])


def quarter_of_the_cross(mobility):
    """The walls are mirrors. Returns the areas of the cross and the drop at the start and the end, and the last phi."""
    grid = {"shape": [80, 80], "size": 1, "boundary": "no-flux"}
    x, y = np.meshgrid(centres(80, 1), centres(80, 1), indexing="ij")
    near_drop = np.hypot(x - 0.65, y - 0.65) < 0.3

    def areas(phi):
        inside = np.clip(0.5 + phi / 1.6, 0, 1)  # clipped, so that a small change in either phase does not count
        return np.array([np.mean(inside * ~near_drop), np.mean(inside * near_drop)])

    with example("surface-diffusion", {"grid": grid} | ({"model.mobility": mobility} if mobility else {})) as sim:
        start = areas(sim.field())
        sim.run(8)
        return start, areas(sim.field()), sim.field()


def test_surface_diffusion_turns_the_cross_into_a_disc_of_its_area_and_spares_the_drop():
    start, end, phi = quarter_of_the_cross(mobility=None)
    assert end[0] == pytest.approx(start[0], rel=0.02)
    assert end[1] == pytest.approx(start[1], rel=0.15)  # its curvature shifts the phases off ±1, where M is not 0
    x = centres(80, 1)[:48]
    radii = [
        np.interp(0, -phi[:48, 0].clip(-0.9, 0.9), x),
        np.interp(0, -phi.diagonal()[:34].clip(-0.9, 0.9), x[:34]) * 2**0.5,
    ]
    assert radii == pytest.approx([np.sqrt(4 * start[0] / np.pi)] * 2, rel=0.02)


def test_diffusion_through_the_phases_eats_the_drop():
    start, end, _ = quarter_of_the_cross(mobility=1)
    assert start[1] > 0.05 and end[1] == 0


@pytest.mark.parametrize("c", [0.4, 0.05])
def test_a_ripple_in_the_blend_grows_or_decays_at_cahns_rate(c):
    k, chi = 0.8, 3
    rate = -(k**2) * (1 + c * (1 - c) * (k**2 - 2 * chi))
    found = growth("flory-huggins-degenerate", k, 1 / abs(rate), {"c": c})
    assert found == pytest.approx([np.exp(np.sign(rate))], rel=1e-3)


def test_the_blend_separates_into_the_phases_of_the_common_tangent():
    poor = brentq(lambda c: np.log(c / (1 - c)) + 3 * (1 - 2 * c), 0.01, 0.3)
    with between_walls("flory-huggins-degenerate", 96, 20, c="0.5 + 0.3*tanh(x - 10)") as sim:
        sim.run(2000)
        assert sim.field()[[0, -1]] == pytest.approx([poor, 1 - poor], abs=1e-5)


def test_ripples_in_the_ternary_alloy_follow_the_linearised_matrix():
    """One eigenvalue is positive here and one negative, and the ripple in b comes only from that in a."""
    fractions, k, chi, time = np.array([0.45, 0.15]), 0.5, 3.2, 10
    mobility = np.diag(fractions) - np.outer(fractions, fractions)
    hessian = np.diag(1 / fractions) + 1 / (1 - fractions.sum()) + (k**2 - chi) * np.array([[2, 1], [1, 2]])
    rates = -(k**2) * mobility @ hessian
    assert np.linalg.det(rates) < 0
    found = growth("ternary-alloy", k, time, dict(zip("ab", fractions, strict=True)), {"a": 1, "b": 0})
    assert found == pytest.approx(expm(rates * time)[:, 0], rel=1e-3)


def test_the_ternary_alloy_has_three_phases_with_equal_chemical_potentials():
    """By symmetry, each phase has the same share of its two minor species."""
    minor = brentq(lambda m: np.log((1 - 2 * m) / m) - 3.2 * (1 - 3 * m), 0.01, 0.2)
    initial = {"a": "0.45 - 0.35*tanh(x - 30)", "b": "0.45 + 0.35*tanh(x - 60)"}
    with between_walls("ternary-alloy", 192, 90, **initial) as sim:
        sim.run(1e5)
        found = np.array([sim.field(field)[[0, 96, -1]] for field in "ab"])
    assert found == pytest.approx(minor + (1 - 3 * minor) * np.array([[1, 0, 0], [0, 0, 1]]), abs=1e-4)


@pytest.mark.parametrize("h", [1, 1.5])
def test_the_film_breaks_fastest_at_the_wavelength_of_linear_theory(h):
    fastest = np.sqrt((3 / h**4 - 2 / h**5) / 2)
    rate = h**3 * fastest**4
    # The rate is a parabola in k², so these three fix its peak.
    shares = np.array([0.5, 1, 1.5])
    found = [np.log(growth("dewetting", fastest * np.sqrt(share), 1 / rate, {"h": h})[0]) for share in shares]
    assert found == pytest.approx(shares * (2 - shares), rel=1e-3)


def test_a_drop_rests_on_the_precursor_layer_that_its_pressure_sets():
    """At rest, the tangent to the potential at the layer's thickness meets the potential again at the drop's height."""

    def potential(h):
        return 1 / (6 * h**3) - 1 / (2 * h**2)

    with between_walls("dewetting", 96, 14, h="0.53 + 2*exp(-x**2/12)") as sim:
        sim.run(250, diagnostics=[])
        h = sim.field()
    top = (9 * h[0] - h[1]) / 8  # at the wall
    layer = brentq(lambda p: potential(p) + (1 / p**3 - 0.5 / p**4) * (top - p) - potential(top), 0.5, 2 / 3)
    assert top > 2
    assert h[-1] == pytest.approx(layer, rel=1e-3)


def test_a_ripple_in_iron_chromium_grows_with_the_published_mobility():
    """The tutorial gives M = 2.2841e-26 m² mol/(J s) for the alloy's own composition."""
    c, k = 0.46774, 1.5e9
    x = np.polynomial.Polynomial([0, 1])
    excess = x * (1 - x) * (12089.93 + 2568.625 * (2 * x - 1) - 2345.293 * (2 * x - 1) ** 2)
    curvature = 4167.994 / c + 7052.907 / (1 - c) + excess.deriv(2)(c)
    rate = -2.2841e-26 * k**2 * (curvature + 8.125e-16 * k**2)
    assert growth("iron-chromium", k, 1 / rate, {"c": c}) == pytest.approx([np.e], rel=1e-3)


def test_iron_chromium_separates_into_the_published_phases():
    """They do not depend on the mobility. With the true one, the rich phase takes decades to settle."""
    line = {"shape": [64], "size": 6e-9, "boundary": "no-flux"}
    changes = {"grid": line, "initial.c": "0.53 + 0.27*tanh((x - 3e-9)/5e-10)", "model.fields.c.mobility": 2e-26}
    with example("iron-chromium", changes) as sim:
        sim.run(1e10)
        assert sim.field()[[0, -1]] == pytest.approx([0.236, 0.823], abs=1e-3)


def test_a_kks_plate_grows_to_the_lever_rule_and_its_interface_holds_no_chemical_energy():
    plate = "(1 - tanh((x - 4)/sqrt(2)))/2"
    with between_walls("kks-alloy", 128, 32, eta=plate, c=f"0.35 + 0.45*{plate}") as sim:
        sim.run(2e4)
        c, eta, energy = sim.field("c"), sim.field("eta"), sim.energy
    h = eta**3 * (10 - 15 * eta + 6 * eta**2)
    # Both phases have their equilibrium compositions at every point, so the chemical potential is 0 throughout.
    assert c == pytest.approx(0.2 + 0.6 * h, abs=1e-5)
    assert h.mean() == pytest.approx((0.35 + 0.45 * 4 / 32 - 0.2) / 0.6, rel=1e-3)
    barrier = kappa = 0.25
    assert energy == pytest.approx(np.sqrt(barrier * kappa / 18), rel=1e-4)


@pytest.mark.parametrize(("eta", "c", "diffusivity"), [(0, 0.2, 1), (1, 0.8, 0.1)])
def test_solute_diffuses_in_each_kks_phase_at_that_phases_rate(eta, c, diffusivity):
    found = growth("kks-alloy", 0.5, 4 / diffusivity, {"c": c, "eta": eta}, {"c": 1, "eta": 0})
    assert found[0] == pytest.approx(np.exp(-1), rel=1e-3)
