"""Orders, energy laws and conservation for SAV and RSAV, with one auxiliary variable and with several."""

import math
import warnings
from itertools import pairwise

import numpy as np
import pytest
from test_reference_values import simulation

import prsav
from prsav.parallel import Team

SCHEMES = ["sav-cn", "rsav-cn", "sav-bdf2", "rsav-bdf2"]
# Cahn-Hilliard's double well in one, two and three densities.
WELLS = {
    1: ["(phi**2 - 1)**2/4"],
    2: ["(phi**2 - 1)**2/8", "phi**4/8 - phi**2/4"],
    3: ["(phi**2 - 1)**2/8", "phi**4/16 - phi**2/4", "phi**4/16"],
}
SMOOTH = "0.1 + 0.4*cos(x)*cos(y) + 0.2*sin(x + 0.3)"


def mixture(k, initial=SMOOTH, shape=(16, 18), **options):
    first, *others = WELLS[k]
    model = prsav.Custom(
        energy=[f"0.25*grad2(phi) + {first}", *others], fields={"phi": prsav.Field(dynamics="conserved", mobility=0.2)}
    )
    return prsav.Simulation(model, prsav.Grid(shape, "2*pi"), initial, **options)


@pytest.mark.every_rank_count
@pytest.mark.parametrize("k", WELLS)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_second_order_in_phi_and_q(scheme, k):
    fields, qs = [], []
    for steps in (80, 160, 320):
        with mixture(k, scheme=scheme, dt=0.8 / steps, gamma=4) as sim:
            table = sim.run(0.8, diagnostics={"every": 0.1}).diagnostics
            fields.append(sim.field())
            qs.append(np.array([table[column] for column in ("q", "q_2", "q_3")[:k]]))
    coarse, fine = (np.linalg.norm(a - b) for a, b in pairwise(fields))
    assert math.log2(coarse / fine) == pytest.approx(2, abs=0.1)
    coarse, fine = (abs(a - b).max(axis=1) for a, b in pairwise(qs))  # q's error changes sign in time
    assert np.log2(coarse / fine) == pytest.approx([2] * k, abs=0.1)


@pytest.mark.every_rank_count
@pytest.mark.filterwarnings("ignore::prsav.PrsavWarning")
@pytest.mark.parametrize("dt", [1e-7, 1e-3, 1.0, 1e4])
@pytest.mark.parametrize("k", [1, 3])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_energy_law_and_mass(scheme, k, dt):
    eta = 0.6
    with mixture(k, "0.2 + 0.8*rand()", scheme=scheme, dt=dt, eta=eta, gamma=0.5) as sim:
        table = sim.run(20 * dt).diagnostics
        assert sim.field().mean() == pytest.approx(table["mean_phi"][0], abs=1e-14)
    assert np.ptp(table["mean_phi"]) < 1e-15
    first = scheme.endswith("bdf2")  # BDF2's modified energy starts at step 1
    fall, drained = -np.diff(table["modified_energy"])[first:], dt * table["dissipation"][1 + first :]
    rounding = 1e-13 * max(100, abs(table["energy"]).max())
    assert drained[0] > 1000 * rounding
    assert (fall >= (1 - eta * scheme.startswith("r")) * drained - rounding).all()
    if scheme == "sav-cn":
        np.testing.assert_allclose(fall, drained, atol=rounding, rtol=1e-9)


@pytest.mark.every_rank_count
def test_modified_energy_of_bdf2_against_its_formula():
    gamma, dt = 1.0, 0.05
    with mixture(1, scheme="sav-bdf2", dt=dt, gamma=gamma, shape=(16, 16)) as sim:
        sim.step(3)
        old, old_q = sim.field(), sim.q[0]
        sim.step()
        new, q, reported = sim.field(), sim.q[0], sim.modified_energy
    k2 = np.add.outer(*[np.fft.fftfreq(16, 1 / 16) ** 2] * 2)
    area = 4 * math.pi**2

    def quadratic(phi):
        return area * ((0.5 * k2 + gamma) * abs(np.fft.fft2(phi, norm="forward")) ** 2).sum()

    constants = 1 + area * (gamma / 2 + gamma**2 / 4)
    expected = (quadratic(new) + quadratic(2 * new - old)) / 4 + (q**2 + (2 * q - old_q) ** 2) / 2 - constants
    assert reported == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("shape", [(33,), (16, 9), (8, 9, 10)])
@pytest.mark.parametrize("c0", [0, 1])
def test_heat_against_the_exact_solution(shape, c0):
    wave = " + ".join("xyz"[: len(shape)])
    with prsav.Simulation(
        prsav.Heat(diffusivity=0.5), prsav.Grid(shape, "2*pi"), f"1 + sin({wave})", dt=1e-3, c0=c0
    ) as sim:
        start = sim.field()
        sim.run(1)
        np.testing.assert_allclose(sim.field() - 1, (start - 1) * math.exp(-0.5 * len(shape)), atol=1e-7)


@pytest.mark.parametrize("scheme", ["rsav-cn", "rsav-bdf2"])
@pytest.mark.parametrize(
    ("case", "dts"),
    [("ac", (0.1, 1)), ("ch", (1e-3, 1e-2, 0.1)), ("mbe", (0.01, 0.3)), ("pfc", (0.5, 5)), ("diblock", (0.01, 1))],
)
def test_default_gamma_is_stable_and_about_as_accurate_as_the_papers(case, dts, scheme):
    for dt in dts:  # a warning would fail the test
        with simulation(case, scheme, gamma=None, dt=dt) as sim:
            start = sim.energy
            assert sim.run(100 * dt).energy < start
    end = 100 * dts[0]
    with (
        simulation(case, "rsav-adaptive", gamma=None, dt=None, tolerance=1e-6) as converged,
        simulation(case, scheme, gamma=None) as default,
        simulation(case, scheme) as papers,
    ):
        for sim in (converged, default, papers):
            sim.run(end)
        error, papers_error = (np.std(sim.field() - converged.field()) for sim in (default, papers))
    assert error < 3 * papers_error


def warnings_of(sim, end):
    with sim, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sim.run(end)
    return [str(each.message) for ranks in Team().collect(caught) for each in ranks]


@pytest.mark.every_rank_count
def test_q_leaving_its_definition_warns_once_with_the_remedy():
    (message,) = warnings_of(simulation("ch", "rsav-bdf2", gamma=1), 0.1)
    assert "q has left Q" in message
    assert "raise scheme.gamma" in message


@pytest.mark.every_rank_count
@pytest.mark.parametrize(("points", "count"), [(48, 1), (128, 0)])
def test_a_coarse_grid_warns_once_and_a_noisy_start_does_not(points, count):
    model = prsav.CahnHilliard(epsilon=0.01, mobility=0.1)
    messages = warnings_of(prsav.Simulation(model, prsav.Grid((points, points), 1), "0.05*rand()", dt=2e-4), 0.06)
    assert len(messages) == count
    assert all("does not resolve phi" in message and "Raise grid.shape" in message for message in messages)


@pytest.mark.parametrize(("scheme", "count"), [("rsav-cn", 1), ("rsav-bdf2", 0)])
def test_noise_that_crank_nicolson_does_not_damp_is_reported(scheme, count):
    sim = prsav.Simulation(prsav.PFC(b0=0.325), prsav.Grid((64, 64), 25), "0.01*rand()", dt=0.01, scheme=scheme)
    messages = warnings_of(sim, 3)
    assert len(messages) == count
    assert all("ringing" in message and "rsav-bdf2" in message for message in messages)


def test_noise_that_has_had_no_time_to_decay_is_not_reported():
    assert not warnings_of(mixture(1, "0.1*rand()", dt=1e-14), 1e-12)


@pytest.mark.every_rank_count
@pytest.mark.parametrize("options", [{"dt": 1e-3}, {}])
def test_nan_on_one_rank_stops_them_all(options):
    with mixture(1, **options) as sim:
        sim.step(2)
        if sim.rank == Team().size - 1:
            sim._trajectory.spectrum("phi").flat[-1] = np.nan
        with pytest.raises(prsav.SolutionError, match="not finite") as failure:
            sim.step()
    assert failure.value.exit_status == 3


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("options", [{"dt": 1e-3}, {"dt": 1e-3, "scheme": "rsav-bdf2"}, {}])
@pytest.mark.parametrize("shape", [(19, 14), (11, 9, 10)])
def test_ranks_agree_with_one_process(shape, options):
    from mpi4py import MPI

    with (
        mixture(2, "0.3*rand()", shape, seed=7, **options) as shared,
        mixture(2, "0.3*rand()", shape, seed=7, comm=MPI.COMM_SELF, **options) as alone,
    ):
        assert shared.local_field().size < alone.local_field().size
        np.testing.assert_array_equal(shared.field(), alone.field())
        shared.step(40)
        alone.step(40)
        np.testing.assert_allclose(shared.field(), alone.field(), atol=1e-13 if options else 1e-9)
        assert len(set(Team().collect((shared.q.tobytes(), shared.xi, shared.time)))) == 1
