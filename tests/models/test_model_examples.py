"""The custom models in examples/, against published figures and exact solutions."""

from pathlib import Path

import numpy as np
import pytest
from dense_calculus import Calculus

from prsav import Case, InputError

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


def example(name, **overrides):
    overrides = {key.replace("__", "."): value for key, value in overrides.items()}
    return Case(EXAMPLES / f"{name}.toml", overrides).simulation()


@pytest.mark.parametrize(
    ("name", "points", "energies"),
    [
        ("pfhub-1b", 128, {1: 318.8378, 5: 317.0186, 10: 304.121, 20: 209.43, 50: 166.69, 100: 129.88}),
        ("pfhub-2b", 160, {0: 9023.47, 1: 3498.82, 5: 2789.31, 10: 2151.25}),
    ],
)
def test_pfhub_energies(name, points, energies):
    """The figures are converged ones, from ETDRK4 on 256² points."""
    with example(name, grid__shape=[points, points]) as simulation:
        found = {time: simulation.run(time).energy if time else simulation.energy for time in energies}
    assert found == pytest.approx(energies, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "epsilon", "grid"),
    [
        ("vesicle", 0.12, {"grid__shape": [105, 63]}),
        ("vesicle-3d", 0.15, {"grid__shape": [30, 15, 63]}),
    ],
)
def test_a_vesicle_keeps_its_volume_and_area_as_it_relaxes(name, epsilon, grid):
    with example(name, model__parameters__epsilon=epsilon, time__tolerance=1e-4, **grid) as simulation:
        calculus, states = Calculus(simulation.grid), [simulation.field()]
        for time in (0.001, 0.01, 0.1, 0.3):
            simulation.run(time)
            states.append(simulation.field())

    def integrals(density):
        return np.array([calculus.integral(calculus.evaluate(density, {"u": u, "e": epsilon})) for u in states])

    for held in map(integrals, ("(u + 1)/2", "e/2*grad2(u) + (u**2 - 1)**2/(4*e)")):
        np.testing.assert_allclose(held, held[0], rtol=0.01)
    bending = integrals("e/2*(lap(u) - (u**3 - u)/e**2)**2")
    assert (np.diff(bending) < 0).all() and bending[-1] < 0.95 * bending[0]
    assert abs(states[-1] - states[0]).max() > 0.2  # the membrane has moved


def soliton_error(dt, **overrides):
    with example("kdv-soliton", time__dt=dt, **overrides) as simulation:
        diagnostics = simulation.run(1).diagnostics
        x, u = simulation.grid.coordinates(0), simulation.field()
    np.testing.assert_allclose(diagnostics["modified_energy"], diagnostics["energy"][0], rtol=1e-12)
    np.testing.assert_allclose(diagnostics["mean_u"], 0.1, rtol=1e-12)
    return abs(u - 2 / np.cosh(x - 4) ** 2).max()


def test_a_soliton_travels_as_the_exact_one_does():
    coarse, fine = soliton_error(1e-3), soliton_error(5e-4)
    assert fine < 2e-4
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("scheme", ["rsav-cn", "sav-bdf2", "rsav-bdf2", "rsav-adaptive"])
def test_only_sav_cn_takes_a_reversible_field(scheme):
    with pytest.raises(InputError, match=r"would not conserve a reversible field's energy; use sav-cn"):
        example("kdv-soliton", scheme__name=scheme, time__dt=None if scheme == "rsav-adaptive" else 1e-3)


def manufactured_error(**overrides):
    with example("manufactured", grid__shape=[16, 16], **overrides) as simulation:
        simulation.run(np.pi)
        x, y = map(simulation.grid.coordinates, (0, 1))
        return abs(simulation.field() + np.outer(np.cos(x), np.cos(2 * y))).max()


@pytest.mark.parametrize("scheme", ["sav-cn", "rsav-cn", "sav-bdf2", "rsav-bdf2"])
def test_a_manufactured_solution_is_met_at_second_order(scheme):
    coarse, fine = (manufactured_error(scheme__name=scheme, time__dt=np.pi / steps) for steps in (400, 800))
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.1)


def test_adaptive_steps_follow_a_source_that_raises_the_energy():
    coarse, fine = (manufactured_error(time__dt=None, time__tolerance=tolerance) for tolerance in (1e-5, 1e-8))
    assert fine < 1e-6 and fine < coarse / 50


def test_flory_huggins_phases_reach_the_binodal():
    slab = {"grid__shape": [128], "grid__size": 40, "initial__c": "0.45 + 0.3*cos(pi*x/20)"}
    with example("flory-huggins", **slab) as simulation:
        simulation.run(500)
        c = simulation.field()
    for phase in (c.min(), c.max()):
        assert abs(phase - 0.5) > 0.4
        assert np.log(phase / (1 - phase)) == pytest.approx(3 * (2 * phase - 1), abs=1e-5)


def test_two_densities_agree_with_their_sum():
    small = {"grid__shape": [48, 24], "model__parameters__epsilon": 0.1, "initial__phi": "0.3*cos(pi*x)*cos(pi*y)"}
    with example("two-densities", **small) as listed:
        diagnostics = listed.run(0.2).diagnostics
        summed = {"model__energy": " + ".join(listed.model.energy), "scheme__gamma": 3.2, "scheme__c0": 1}
        with example("two-densities", **small, **summed) as single:
            single.run(0.2)
            assert (len(listed.q), len(single.q), listed.gamma) == (2, 1, [3, 0.2])
            np.testing.assert_allclose(listed.field(), single.field(), atol=1e-5)
    assert (np.diff(diagnostics["modified_energy"]) < 0).all()
