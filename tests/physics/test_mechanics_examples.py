"""The examples of elasticity, flow and wetting, against reference values, theory and what each is meant to show."""

import math

import numpy as np
import pytest
from running import example

pytestmark = pytest.mark.validation


def reach(line, spacing):
    """How far along a line a precipitate falls to a half."""
    near = line[: np.argmax(line < 0.1)]
    return np.interp(-0.5, -near, np.arange(len(near))) * spacing


def test_pfhub_4a_at_rest():
    """In a quarter of the box. The values are from a separate solver, with no auxiliary variable."""
    with example("pfhub-4", shape=[256, 256], size=200, origin=0, grid_boundary="no-flux") as sim:
        table, eta = sim.run(1e5, diagnostics=[]).diagnostics, sim.field()
    assert (4 * table["energy"][-1], 4 * table["elastic_energy"][-1]) == pytest.approx((12.997, 4.41), rel=2e-3)
    dx = 200 / 256
    along = reach(eta[:, 0], dx) + dx / 2, (reach(eta.diagonal(), dx) + dx / 2) * math.sqrt(2)
    assert along == pytest.approx((23.7, 24.4), abs=0.05)


def test_pfhub_4c_at_rest():
    with example("pfhub-4", shape=[400, 400], model_parameters_contrast=0.1) as sim:
        table = sim.run(4e4, diagnostics=[]).diagnostics
    assert (table["energy"][-1], table["elastic_energy"][-1]) == pytest.approx((13.105, 4.50), rel=2e-3)


def slope_products(field):
    """The means of φx², φy² and φx φy, over the sum of the first two."""
    fx, fy = np.gradient(field)
    return np.array([(fx * fx).mean(), (fy * fy).mean(), (fx * fy).mean()]) / (fx * fx + fy * fy).mean()


@pytest.mark.parametrize(("load", "across"), [(25, 0), (-25, 1)])
def test_a_precipitate_becomes_a_cuboid_and_then_lengthens_as_the_load_says(load, across):
    """Pineau's rule, for a hard precipitate with a negative misfit."""
    start = "tanh((13 - hypot(x, y))/sqrt(2))"
    with example("rafting", shape=[48, 48], size=48, origin=-24, initial_c=start, model_parameters_load=load) as sim:
        sim.run(600, diagnostics=[])
        c = (1 + sim.field()[24:, 24:]) / 2
        assert reach(c.diagonal(), math.sqrt(2)) > 1.03 * reach(c[0], 1)
        sim.run(1500, diagnostics=[])
        assert slope_products(sim.field())[across] > 0.6


def test_martensite_ends_as_equal_twins_along_a_diagonal_with_no_stress():
    with example("martensite", shape=[96, 96], size=29) as sim:
        elastic, a, b = sim.run(60).diagnostics["elastic_energy"], sim.field("a"), sim.field("b")
    assert a.mean() == pytest.approx(b.mean(), rel=1e-3)
    assert abs(slope_products(a - b)[2]) == pytest.approx(0.5, abs=0.01)
    assert elastic[-1] < 1e-4 * elastic.max()


def test_flow_coarsens_liquids_faster_than_diffusion_does():
    """Once the phases have formed, the energy is the tension times the length of the interfaces."""
    energies = []
    for flow in ({}, {"model_flow": None}):
        with example("spinodal-flow", shape=[80, 80], size=64, **flow) as sim:
            energies.append(sim.run(100).diagnostics["energy"])
    assert np.diff(energies[0]).max() < 0
    assert energies[0][-1] < 0.5 * energies[1][-1]


def test_shear_draws_the_domains_out_along_the_flow():
    with example("spinodal-shear", shape=[80, 60], size=[64, 48], origin=[0, -24]) as sim:
        table = sim.run(200).diagnostics
        _, along_y, mixed = slope_products(sim.field())
    assert along_y > 0.7 and mixed < -0.2
    assert np.ptp(table["mean_phi"]) < 1e-15


@pytest.mark.parametrize("angle", [60, 120])
def test_the_sessile_drop_is_a_circular_cap_at_youngs_angle(angle):
    with example("sessile-drop", shape=[80, 64], size=[1.5, 1.2], origin=0, model_parameters_angle=angle) as sim:
        sim.run(200, diagnostics=[])
        phi, (x, y) = sim.field(), np.meshgrid(*map(sim.grid.coordinates, "xy"), indexing="ij")
    rim = (abs(phi) < 0.5) & (y > 0.1)
    x, y, inside = x[rim], y[rim], math.sqrt(2) * 0.025 * np.arctanh(phi[rim])
    # (radius - inside)² = x² + (y - centre)², which is linear in the centre, the radius and a constant.
    terms = np.column_stack([2 * y, -2 * inside, np.ones_like(y)])
    centre, _, constant = np.linalg.lstsq(terms, x**2 + y**2 - inside**2, rcond=None)[0]
    assert math.degrees(math.acos(-centre / math.sqrt(constant + centre**2))) == pytest.approx(angle, abs=1)


def test_layers_grow_from_each_wall_at_the_spinodal_wavelength():
    with example("surface-directed", shape=[32, 320], size=[24, 128]) as sim:
        sim.run(20, diagnostics=[])
        phi, y = sim.field(), sim.grid.coordinates("y")
    profile = phi.mean(axis=0)
    assert profile[0] > 0.5 and profile[-1] < -0.5
    assert phi[:, :32].std(axis=0).max() < 0.05 * profile[:32].std()
    zeros = y[np.flatnonzero(np.diff(np.sign(profile)))]
    assert (zeros[4] - zeros[0]) / 2 == pytest.approx(2 * math.pi * math.sqrt(2), rel=0.1)
