"""Refinement studies, against errors and orders that are known."""

import csv
import math

import numpy as np
import pytest

from prsav import Case, InputError
from prsav.case.convergence import converge
from prsav.parallel import Team

HEAT = """
model = { name = "heat", diffusivity = 0.5 }
grid = { shape = [12, 10], size = ["2*pi", "4*pi"] }
initial.phi = "sin(x)*cos(y)"
time = { end = 1, dt = 0.25 }
"""
ALLEN_CAHN = """
model = { name = "allen-cahn", epsilon = 0.5 }
grid = { shape = [24, 20], size = "2*pi" }
initial.phi = "0.2 + 0.5*sin(x)*cos(y)"
time = { end = 1, dt = 0.02 }
"""


@pytest.fixture
def case_of(shared_path):
    def build(text, overrides=None):
        path = shared_path / "case.toml"
        Team().on_root(lambda: path.write_text(text))
        return Case(path, overrides)

    return build


@pytest.mark.every_rank_count
@pytest.mark.parametrize("end", [1, 1.1], ids=["on a step", "between steps"])
def test_the_errors_are_those_of_crank_nicolson(case_of, shared_path, end):
    table = converge(case_of(HEAT, {"time.end": end}), levels=4)
    steps = np.array([4, 8, 16, 32])
    # The one mode decays at the rate 1, and its L² norm over the box is π√2.
    amplitudes = ((1 - 0.5 / steps) / (1 + 0.5 / steps)) ** steps
    errors = abs(np.diff(amplitudes)) * math.pi * math.sqrt(2)
    assert (table.refined, table.time, table.steps.tolist()) == ("dt", 1, [4, 8, 16])
    assert table.values.tolist() == [0.25, 0.125, 0.0625]
    assert table.errors["phi"] == pytest.approx(errors, rel=1e-9)
    assert table.errors["energy"] == pytest.approx(abs(np.diff(amplitudes**2)) * math.pi**2, rel=1e-9)
    assert table.orders["phi"] == pytest.approx([math.nan, *-np.diff(np.log2(errors))], nan_ok=True)
    assert np.isnan(table.orders["q"]).all()  # q never moves

    with table.save(shared_path / "table.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [float(row["error_phi"]) for row in rows] == table.errors["phi"].tolist()
    assert (rows[0]["order_phi"], rows[0]["format_version"]) == ("", "2")


@pytest.mark.parametrize("scheme", ["sav-cn", "rsav-cn", "sav-bdf2", "rsav-bdf2"])
def test_fixed_steps_are_of_second_order(case_of, scheme):
    table = converge(case_of(ALLEN_CAHN, {"scheme.name": scheme}), levels=4)
    assert {name: orders[-1] for name, orders in table.orders.items()} == pytest.approx(
        {"phi": 2, "q": 2, "energy": 2}, abs=0.1
    )


@pytest.mark.every_rank_count
@pytest.mark.parametrize("order", [1, 2])
def test_adaptive_steps_show_their_highest_order(case_of, order):
    overrides = {"time.dt": None, "time.tolerance": 1e-4, "scheme.max_order": order}
    table = converge(case_of(ALLEN_CAHN, overrides), levels=4)
    assert (table.refined, table.values.tolist()) == ("tolerance", [1e-4, 1e-5, 1e-6])
    assert table.orders["phi"][-1] == pytest.approx(order, abs=0.35)


def test_each_field_and_variable_has_a_column(case_of, tmp_path):
    text = """
    grid = { shape = [16], size = "2*pi" }
    initial = { u = "0.5*sin(x)", q = "0.5*cos(x)" }
    time = { end = 0.5, dt = 0.01 }
    [model]
    name = "custom"
    energy = ["grad2(u)/2 + u**4", "grad2(q)/2 + u**2*q**2"]
    fields = { u.dynamics = "nonconserved", q.dynamics = "nonconserved" }
    """
    table = converge(case_of(text), levels=3)
    assert list(table.errors) == ["u", "field_q", "q", "q_2", "energy"]
    assert [table.orders[name][-1] for name in ("u", "field_q")] == pytest.approx([2, 2], abs=0.1)


def test_a_field_at_rest_has_no_order_and_still_plots(case_of, tmp_path):
    table = converge(case_of(HEAT, {"initial.phi": 1}), levels=3)
    assert all(np.isnan(orders).all() for orders in table.orders.values())
    assert str(table).splitlines()[-1].split()[:4] == ["0.125", "8", "0.000e+00", "-"]
    assert table.plot(tmp_path / "rest.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.every_rank_count
@pytest.mark.parametrize(
    ("overrides", "levels", "message"),
    [
        ({}, 2, "levels: must be at least 3"),
        ({"time.end": 0}, 3, "no steps to refine"),
        ({"time.dt": None, "time.tolerance": 1e-10}, 4, "use fewer, or start from a larger time.tolerance"),
    ],
)
def test_a_study_that_cannot_be_made_is_refused(case_of, overrides, levels, message):
    with pytest.raises(InputError, match=message):
        converge(case_of(HEAT, overrides), levels=levels)
