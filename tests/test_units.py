"""Units change nothing: not the result, the number of steps or the warnings."""

import random
import tomllib
import warnings

import numpy as np
import pytest
from launching import ROOT
from rescaling import Units, in_units

import prsav

pytestmark = pytest.mark.validation
EXAMPLES = sorted(path.relative_to(ROOT).as_posix() for path in (ROOT / "examples").rglob("*.toml"))
HARD_CASES = [f"tests/hard_cases/{name}.toml" for name in ("film-dewets", "quench", "pulse-skipped", "power-at-zero")]
#: As far apart as SI has them.
EXPONENTS = {"length": (-10, 3), "time": (-15, 9), "energy": (-21, 9), "field": (-12, 28)}
MOST_POINTS = {1: 256, 2: 48, 3: 16}
STEPS = 120


def drawn_units(seed, fields):
    """Each unit is at one end of its range or the other, or anywhere between."""
    chance = random.Random(seed)

    def unit(kind):
        return 10.0 ** chance.choice([*EXPONENTS[kind], chance.randint(*EXPONENTS[kind])])

    return Units(unit("length"), unit("time"), unit("energy"), {name: unit("field") for name in fields})


def fields_of(sim):
    """A family's members share their unit."""
    return {name: sim.field(name) for name in sim.model.declaration().fields}


def outcome(build, until, max_steps):
    """The result, the fields, and the first words of each warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with build() as sim:
            result = sim.run(until, max_steps=max_steps, diagnostics=[])
            return result, fields_of(sim), [str(w.message)[:12] for w in caught]


def assert_units_change_nothing(path, seed, **changes):
    """The example runs on a coarse grid, with the default γ and C."""
    tables = tomllib.loads((ROOT / path).read_text("utf-8"))
    shape = [min(n, MOST_POINTS[len(tables["grid"]["shape"])]) for n in tables["grid"]["shape"]]
    overrides = {"grid.shape": shape} | {
        f"scheme.{key}": None for key in ("gamma", "c0") if key in tables.get("scheme", {})
    }
    case = prsav.Case(ROOT / path, overrides | changes)
    # A coarse grid's warnings are compared below.
    with warnings.catch_warnings(action="ignore"), case.simulation() as start:
        model, grid, initial = start.model, start.grid, fields_of(start)
    steps, units = {"scheme": case.setup.method.name, **case.setup.method.steps.as_table()}, drawn_units(seed, initial)

    steps["seed"] = case.setup.initial.seed

    end = outcome(case.simulation, case.goal.end, 3 * STEPS if path in HARD_CASES else STEPS)[0].time
    first, fields, warned = outcome(case.simulation, end, 5 * STEPS)
    other, other_fields, other_warned = outcome(
        lambda: in_units(model, grid, initial, steps, units), units.time * end, 5 * STEPS
    )
    assert other.finished and other_warned == warned, units
    assert other.step == pytest.approx(first.step, rel=0.1, abs=1), units
    assert other.energy / units.energy == pytest.approx(first.energy, rel=1e-3, abs=1e-9), units
    for name, field in fields.items():
        assert np.std(other_fields[name] / units.fields[name] - field) <= 1e-3 * field.std() + 1e-9 * abs(field).max()
        assert other_fields[name].mean() / units.fields[name] == pytest.approx(
            field.mean(), abs=1e-3 * abs(field).max()
        )


@pytest.mark.parametrize("path", EXAMPLES + HARD_CASES)
def test_a_case_in_other_units(path):
    assert_units_change_nothing(path, seed=path)


@pytest.mark.parametrize("scheme", ["rsav-cn", "rsav-bdf2"])
@pytest.mark.parametrize(("name", "dt"), [("flory-huggins", 1e-3), ("pfhub-2b", 1e-2), ("spinodal", 1e-3)])
def test_fixed_steps_in_other_units(name, dt, scheme):
    assert_units_change_nothing(f"examples/{name}.toml", name + scheme, **{"time.dt": dt, "scheme.name": scheme})


def sharp_start(length, energy, **options):
    model = prsav.Custom(
        f"{energy / length}*((u^2 - 1)^2/4 + {1e-4 * length**2}*grad2(u)/2)",
        {"u": prsav.Field("nonconserved", length / energy)},
    )
    return prsav.Simulation(
        model, prsav.Grid(256, length), f"0.1*cos(2*pi*x/{length})", dt=1, scheme="sav-cn", **options
    )


@pytest.mark.parametrize(("length", "energy", "c0"), [(1, 1, None), (1e-9, 1e-20, None), (1, 1e-6, 1)])
def test_the_check_that_q_follows_its_integral_is_not_hidden_by_c(length, energy, c0):
    with sharp_start(length, energy, c0=c0) as sim, pytest.warns(prsav.PrsavWarning, match="q has left Q"):
        sim.run(10)


def test_a_c_that_drowns_the_energy_gets_a_warning():
    with pytest.warns(prsav.PrsavWarning, match="Leave scheme.c0 out"):
        sharp_start(1e-9, 1e-20, c0=1).close()


def test_a_high_power_of_a_ratio_does_not_overflow():
    model = prsav.Custom("(n/n0)^12/12", {"n": prsav.Field("nonconserved", "n0^2")}, {"n0": 1e28})
    with prsav.Simulation(model, prsav.Grid(8, 1), 1e28) as sim:
        sim.run(1)
        assert sim.field() == pytest.approx(1e28 * 11**-0.1, rel=1e-3)
