"""A model that cannot be solved is refused, or stopped, with its cause and a remedy."""

import numpy as np
import pytest

from prsav import Custom, Field, Grid, InputError, Penalty, Simulation, SolutionError

WELL = "grad2(u)/2 + (u**2 - 1)**2/4"
LINE, PLANE = Grid(64, 20), Grid((12, 12), 20)
STEPS = [{"dt": 0.01}, {}]


def model(energy=WELL, **field):
    return Custom(energy=energy, fields={"u": Field(**{"dynamics": "nonconserved", **field})})


@pytest.mark.filterwarnings("ignore:the grid does not resolve")
@pytest.mark.parametrize("steps", STEPS)
def test_an_energy_with_no_lower_bound(steps):
    simulation = Simulation(model("grad2(u)/2 - u**4"), LINE, "1 + 0.01*cos(pi*x/10)", **steps)
    with simulation, pytest.raises(SolutionError, match=r"heck that the energy is bounded below"):
        simulation.run(1, max_steps=5000)


def mixture(entropy, initial):
    energy = f"grad2(u)/2 + {entropy} + 5*u*(1 - u)"
    return Simulation(model(energy), LINE, initial, dt=0.2, gamma=4)


def test_leaving_the_domain_of_a_logarithm():
    entropy = "u*log(u) + (1 - u)*log(1 - u)"
    with mixture(entropy, 0.6) as simulation, pytest.raises(SolutionError, match=r"domain of a logarithm.*xlogx"):
        simulation.step(100)
    with pytest.raises(InputError, match=r"initial: .*domain of a logarithm"):
        mixture(entropy, "cos(pi*x/10)")


def test_the_regularised_logarithm_has_no_edge():
    with mixture("xlogx(u, 0.1) + xlogx(1 - u, 0.1)", 0.6) as simulation:
        simulation.step(400)
        u = simulation.field().mean()
    assert u > 1
    assert np.log(u) + 1 - (1 - u) / 0.1 - np.log(0.1) + 5 * (1 - 2 * u) == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize(
    ("declared", "message"),
    [
        ({"mobility": "k2*u**2"}, r"fields\.u\.mobility: cannot depend on k2: .*cannot be both"),
        ({"linear": "u"}, r"linear: cannot depend on u: .*model\.energy"),
        ({"energy": "k2*u**2"}, r"energy: cannot depend on k2: .*'linear'"),
        ({"energy": "lap(lap(u))*u"}, r"derivatives cannot be nested"),
        ({"energy": ["u**2", "w"]}, r"energy\[1\]: .*unknown name 'w'"),
        ({"energy": []}, r"energy: is empty"),
    ],
)
def test_formulas_that_are_refused(declared, message):
    with pytest.raises(InputError, match=message):
        model(**declared)


@pytest.mark.every_rank_count
@pytest.mark.parametrize(
    ("declared", "message"),
    [
        ({"mobility": -1}, r"mobility: is negative for some modes"),
        ({"mobility": "3 - kx**2"}, r"mobility: is negative for some modes"),  # on one rank only
        ({"energy": "u**4 - grad2(u)"}, r"ill-posed; the term with the highest derivative"),
        ({"energy": "grad2(u)**2 - u**2"}, r"negative for a mode, and no other term can balance them"),
        ({"linear": "kx"}, r"linear: must not change with the sign"),
        ({"linear": "1/kx**2"}, r"linear: is not finite for some wavenumber"),
        ({"linear": "kz**2"}, r"cannot depend on kz: the grid is 2-D"),
    ],
)
def test_symbols_that_are_refused(declared, message):
    with pytest.raises(InputError, match=message):
        Simulation(model(**declared), PLANE, 0)


def test_a_gamma_that_leaves_a_negative():
    with pytest.raises(InputError, match=r"^gamma: .*negative for some modes.*raise it above 0\.5,"):
        Simulation(model("u**4/4", linear="(1 - k2)**2 - 0.5"), Grid(64, 8 * np.pi), 0, gamma=0.4)


def test_what_walls_rule_out():
    walled = Grid((12, 12), 20, boundary="no-flux")
    with pytest.raises(InputError, match=r"a reversible field travels along x"):
        Simulation(model(dynamics="reversible"), walled, 0, dt=0.1)
    with pytest.raises(InputError, match=r"must not change with the sign of \(kx\)"):
        Simulation(model(linear="(kx + ky)**2"), walled, 0)


@pytest.mark.parametrize("name", ["x", "t", "k2", "pi", "sin", "lap", "rand", "seed", "2u", "a b", "for", ""])
def test_reserved_and_unusable_names(name):
    field, message = Field(dynamics="conserved"), r"(coordinate, a function or a key|not a usable name)"
    with pytest.raises(InputError, match=f"fields: .*{message}"):
        Custom(energy="1", fields={name: field})
    with pytest.raises(InputError, match=f"parameters: .*{message}"):
        Custom(energy="1", fields={"u": field}, parameters={name: 1})


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ({"parameters": {"u": 1}}, "names both a field and a parameter"),
        ({"parameters": {"ϵ": 1, "ε": 2}}, "cannot tell apart"),
        ({"penalties": [Penalty(density="u", weight=-1)]}, r"penalties\[0\]\.weight: must be greater than 0"),
        ({"parameters": {"a": 0}, "energy": "grad2(u)/a"}, "a coefficient that is not finite"),
    ],
)
def test_declarations_that_are_refused(extra, message):
    with pytest.raises(InputError, match=message):
        Simulation(Custom(**{"energy": WELL, "fields": {"u": Field(dynamics="conserved")}, **extra}), LINE, 0)
