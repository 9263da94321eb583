"""Thermal noise: the Gibbs distribution, the mass, and the same bits on any ranks."""

import numpy as np
import pytest

import prsav
from prsav import Custom, Field, Grid, InputError, Simulation, SolutionError
from prsav.parallel import OneProcess


def samples(sim, count, steps):
    found = []
    for _ in range(count + 20):
        sim.step(steps)
        found.append([sim.field(name) for name in sim.fields])
    return np.moveaxis(found[20:], 1, 0)


@pytest.mark.parametrize("dt", [0.1, 0.5])
def test_the_double_well_has_the_averages_of_hamiltonian_monte_carlo(dt):
    with Simulation(prsav.AllenCahn(epsilon=1, noise=0.2), Grid((16, 16), 16), 1, dt=dt) as sim:
        (phi,) = samples(sim, 3000, 8)
    k2 = np.add.outer(*[(2 * np.pi * np.fft.fftfreq(16)) ** 2] * 2)
    gradient_energy = (k2 * abs(np.fft.fft2(phi) / 256) ** 2).sum(axis=(1, 2)).mean() / 2
    assert (np.mean(phi**2), gradient_energy) == pytest.approx((0.9342, 0.0714), rel=0.01)


@pytest.mark.parametrize(("boundary", "dt"), [("periodic", 50), ("no-flux", 0.3)])
def test_each_mode_of_a_quadratic_energy_holds_half_of_kt(boundary, dt):
    """The fields are coupled in F, and one is conserved, with a mobility that is a symbol."""
    fields = {"u": Field("conserved", "2/(1 + k2)"), "v": Field("nonconserved", 0.7)}
    model = Custom("u^2 + grad2(u)/2 + (v - 1)^2 + u*v + grad2(v)/4", fields, {"T": 3}, noise="T/100")
    with Simulation(model, Grid((6, 5), (5, 3), boundary=boundary), {"u": 0, "v": 1}, dt=dt, seed=3) as sim:
        least = sim.energy
        table = sim.run(15_000 * dt, diagnostics={"steps": 5}).diagnostics
    assert np.mean(table["energy"][20:] - least) == pytest.approx((2 * 30 - 1) * 0.03 / 2, rel=0.015)
    assert abs(table["mean_u"]).max() < 1e-15


def test_a_free_field_diffuses_at_einsteins_rate_while_it_cools():
    model = Custom("0", {"u": Field("nonconserved", 3)}, noise="0.5*(1 - t/2)")
    with Simulation(model, Grid((128, 128), 64), 0, dt=0.005) as sim:
        sim.run(2, diagnostics=[])
        assert sim.field().var() == pytest.approx(2 * 3 * 0.5 / 0.25, rel=0.03)
        with pytest.raises(SolutionError, match=r"t = 2\.005: model\.noise: is -0\.00125"):
            sim.step()


@pytest.mark.every_rank_count
@pytest.mark.parametrize(
    "grid",
    [Grid((150, 70), 60), Grid((10, 9, 8), 6, boundary=("no-flux", "periodic", "no-flux")), Grid((600, 15, 2), 99)],
)
def test_ranks_and_restarts_change_nothing(grid, shared_path):
    def simulation(**options):
        return Simulation(prsav.CahnHilliard(epsilon=1, noise=0.05), grid, 0.1, dt=0.1, **options)

    with simulation(seed=7) as whole, simulation(seed=7, comm=OneProcess()) as alone, simulation(seed=8) as other:
        whole.step(21)
        whole.save(shared_path / "saved.h5")
        whole.step(19)
        alone.step(40)
        other.step(40)
        np.testing.assert_allclose(whole.field(), alone.field(), atol=1e-11)
        assert np.std(whole.field() - other.field()) > whole.field().std()
        with Simulation.resume(shared_path / "saved.h5") as resumed:
            resumed.step(19)
            assert resumed.field().tobytes() == whole.field().tobytes()


def test_no_two_rows_or_fields_share_their_noise():
    model = Custom("0", {name: Field("nonconserved") for name in "uv"}, noise=1)
    with Simulation(model, Grid((2048, 8), 1), {"u": 0, "v": 0}, dt=1) as sim:
        sim.step()
        correlations = np.corrcoef(np.hstack([sim.field("u"), sim.field("v")]).T)
    assert abs(correlations - np.eye(16)).max() < 0.1


def test_a_noise_of_zero_is_none():
    fields = []
    for noise in (0, None):
        with Simulation(prsav.Heat(noise=noise), Grid(8, "2*pi"), "sin(x)") as sim:
            sim.run(1)
            fields.append(sim.field().tobytes())
    assert fields[0] == fields[1]


@pytest.mark.parametrize(
    ("model", "steps", "message"),
    [
        (lambda: prsav.PFC(b0=0.3, noise=0.1), {}, r"^dt: is missing, and noise needs a fixed step; add it$"),
        (
            lambda: prsav.Heat(noise=1),
            {"scheme": "rsav-adaptive"},
            r"noise needs a fixed step; add it, and remove scheme",
        ),
        (lambda: prsav.Heat(noise=-1), {"dt": 1}, r"noise: must be at least 0"),
        (
            lambda: Custom("u^2", {"u": Field("conserved")}, {"a": 1}, noise="-a"),
            {"dt": 1},
            r"noise: must be at least 0",
        ),
        (lambda: Custom("u^2", {"u": Field("conserved")}, noise="u"), {"dt": 1}, r"noise: cannot depend on u: kT is"),
        (lambda: prsav.CahnHilliard(1, "1 - phi^2", 0.1), {"dt": 1}, r"noise: needs each mobility to be a number"),
        (
            lambda: Custom("u^3", {"u": Field("reversible")}, noise=1),
            {"dt": 1},
            r"noise: cannot be combined with a reversible",
        ),
        (lambda: Custom("0", {"u": Field("driven")}, noise=1), {"dt": 1}, r"noise: acts through a mobility"),
    ],
)
def test_a_fault(model, steps, message):
    with pytest.raises(InputError, match=message):
        Simulation(model(), Grid(8, 1), 0, **steps)
