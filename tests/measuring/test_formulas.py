"""Outputs and `evaluate`, against exact values, the energy's own variation, and the motion of a run."""

import numpy as np
import pytest
from running import GRID, INITIAL, MODELS, write_case

import prsav
from prsav.parallel import OneProcess

CUBIC = {"c11": 250, "c12": 150, "c44": 100}
MISFIT = {"xx": "0.01*c", "yy": "-0.02*c", "zz": "0.005*c"}
WELL = "(c^2 - 1)^2/4 + 0.2*grad2(c)"
EVEN = "0.1 + 0.4*cos(x)*cos(y) + 0.2*cos(2*x) + 0.1*cos(x)*cos(3*y)"


def simulation(energy=WELL, grid=None, start=EVEN, field=None, dt=1e-4, **tables):
    model = prsav.Custom(energy, {"c": field or prsav.Field("conserved")}, **tables)
    return prsav.Simulation(model, grid or prsav.Grid((32, 30), "2*pi"), start, dt=dt)


def points(sim):
    return np.meshgrid(*map(sim.grid.coordinates, sim.grid.axes), indexing="ij")


@pytest.mark.parametrize("boundary", ["periodic", "no-flux", ("periodic", "no-flux")], ids=str)
def test_derivatives_of_any_order_are_exact(boundary):
    with simulation(grid=prsav.Grid((24, 20), "2*pi", boundary=boundary), start="cos(x)*cos(2*y)") as sim:
        x, y = points(sim)
        c, c_x, c_y = np.cos(x) * np.cos(2 * y), -np.sin(x) * np.cos(2 * y), -2 * np.cos(x) * np.sin(2 * y)
        exact = {
            "potential(c)": c**3 - c + 0.4 * 5 * c,
            "x*dx(c) + t + 1": x * c_x + 1,
            "dx(dy(c))": 2 * np.sin(x) * np.sin(2 * y),
            "lap(lap(c))": 25 * c,
            "div(c^2*grad(c))": 2 * c * (c_x**2 + c_y**2) - 5 * c**3,
            "dy(potential(c))": (3 * c**2 + 1) * c_y,
            "gradient_energy": 0.2 * (c_x**2 + c_y**2),
            "2": 2 + 0 * c,
        }
        for formula, values in exact.items():
            np.testing.assert_allclose(sim.evaluate(formula), values, atol=2e-11, err_msg=formula)


EVERYTHING = {
    "energy": [f"{WELL} + 0.05*dx(c)^4", "0.01*(1 + c^2)*lap(c)^2 + c*cos(y)/10"],
    "field": prsav.Field("nonconserved", linear="0.3/(1 + k2)"),
    "penalties": [prsav.Penalty("c^2", 0.2, 1)],
}
KINDS = {
    "walls": {"walls": [prsav.Wall("y-", "c^2/5")], "elasticity": prsav.Elasticity(CUBIC, MISFIT, stress={"xx": 0.5})},
    "varying": {"elasticity": prsav.Elasticity(CUBIC | {"c44": "100 + 40*c"}, MISFIT, strain={"xy": 0.004})},
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_potential_is_the_variation_of_the_energy_and_the_parts_add_up(kind):
    grid = prsav.Grid((33, 31), "2*pi", boundary=("periodic", "no-flux" if kind == "walls" else "periodic"))
    with simulation(grid=grid, **EVERYTHING, **KINDS[kind]) as sim:
        (x, y), c, mu, parts = points(sim), sim.field(), sim.evaluate("potential(c)"), sim.energy_parts()
        cell, nudge, energies = grid.volume / grid.points, np.cos(x) * np.cos(y) + 0.3 * np.cos(2 * x) + 0.2, []
        assert len(parts) == 5 + (kind == "walls")
        for name, part in {**parts, "energy_density": sim.energy}.items():
            assert sim.evaluate(name).sum() * cell == pytest.approx(part, rel=1e-6), name
        row = sim.run(0, energy_parts=True).diagnostics
        assert {name: row[name][0] for name in parts} == pytest.approx(parts, rel=1e-6)
        for sign in (1, -1):
            sim.set_field("c", c + sign * 1e-4 * nudge)
            energies.append(sim.energy)
        assert (mu * nudge).sum() * cell == pytest.approx((energies[0] - energies[1]) / 2e-4, rel=1e-6)


def test_a_laminate_has_its_exact_stress():
    with simulation(start="cos(x)", elasticity=prsav.Elasticity(CUBIC, MISFIT, stress={"xx": 2, "xy": 1})) as sim:
        c, load = sim.field(), np.linalg.solve([[250, 150], [150, 250]], [2, 0])
        along = (250 * 0.01 + 150 * (-0.02 + 0.005)) / 250 * c
        stretch = along - 0.01 * c, 0.02 * c, -0.005 * c
        exact = {
            "stress_xx": 2,
            "stress_yx": 1,
            "strain_xy": 1 / 200,
            "strain_xx": load[0] + along,
            "strain_yy": load[1],
            "stress_yy": 250 * stretch[1] + 150 * (stretch[0] + stretch[2]),
            "stress_zz": 250 * stretch[2] + 150 * (stretch[0] + stretch[1] + load.sum()),
        }
        for name, values in exact.items():
            np.testing.assert_allclose(sim.evaluate(name), values + 0 * c, atol=1e-12, err_msg=name)


@pytest.mark.parametrize("boundary", ["no-flux", ("no-flux", "periodic")], ids=str)
def test_walls_give_the_stress_and_the_velocity_of_the_mirrored_box(boundary):
    tables = {"elasticity": prsav.Elasticity(CUBIC, MISFIT), "flow": prsav.Flow(0.5, 0.1)}
    high = np.pi if boundary == "no-flux" else 2 * np.pi
    mirrored = prsav.Grid((40, 40), "2*pi", origin=(np.pi / 40, np.pi / 40 * (high == np.pi)))
    walled = prsav.Grid((20, round(20 * high / np.pi)), (np.pi, high), boundary=boundary)
    formulas = ["stress_xx", "strain_xy", "velocity_x", "velocity_y", "dx(velocity_y) - dy(velocity_x)"]
    nested = [f"lap({formulas[-1]})", f"grad2({formulas[-1]})", "div(c*grad(velocity_x))", "dy(lap(stress_xy*c))"]
    with simulation(grid=mirrored, **tables) as whole, simulation(grid=walled, **tables) as part:
        for formula in [*formulas, "dx(velocity_x)", "lap(c*velocity_x)", "dx(dx(stress_xy))", *nested]:
            expected = whole.evaluate(formula)[:20, : walled.shape[1]]
            np.testing.assert_allclose(
                part.evaluate(formula), expected, atol=1e-9 * abs(expected).max(), err_msg=formula
            )
        assert abs(part.evaluate("dx(stress_xx) + dy(stress_xy)")).max() < 1e-11


def test_a_stiffness_that_hardly_varies_gives_the_uniform_stress():
    kinds = (
        prsav.Elasticity(CUBIC | c11, MISFIT | {"xy": "0.01*c^2"}, stress={"yy": 1})
        for c11 in ({}, {"c11": "250 + 1e-6*c"})
    )
    with simulation(elasticity=next(kinds)) as uniform, simulation(elasticity=next(kinds)) as varying:
        for name in ("stress_xx", "stress_xy", "strain_yy", "stress_zz"):
            np.testing.assert_allclose(varying.evaluate(name), uniform.evaluate(name), atol=1e-6, err_msg=name)


def test_the_velocity_is_the_one_that_carries_the_field():
    flow = prsav.Flow(0.05, velocity=["sin(y)", 0])
    with simulation(flow=flow, field=prsav.Field("conserved", 0.01), dt=1e-6) as sim:
        before, rate = sim.field(), sim.evaluate("0.01*lap(potential(c)) - velocity_x*dx(c) - velocity_y*dy(c)")
        assert abs(sim.evaluate("velocity_y")).max() > 0.05
        sim.step()
        np.testing.assert_allclose((sim.field() - before) / 1e-6, rate, atol=2e-5)


@pytest.mark.every_rank_count
def test_outputs_are_saved_at_their_own_times_on_any_ranks(shared_path):
    outputs = {
        "fields": {"mu": "potential(phi)", "twice": "2*mu"},
        "integrals": {"mass": "phi", "loss": "0.1*grad2(mu)", "time": "t"},
        "domains": {"rich": "phi > 0.2"},
    }
    with prsav.Simulation(MODELS["cahn-hilliard"], GRID, INITIAL, tolerance=1e-8) as sim:
        result = sim.run(0.3, out=shared_path / "run", snapshots=[0.1], diagnostics={"every": 0.002}, **outputs)
    with prsav.Simulation(MODELS["cahn-hilliard"], GRID, INITIAL, tolerance=1e-8, comm=OneProcess()) as alone:
        row = {name: column[-1] for name, column in alone.run(0.1, **outputs).diagnostics.items()}
        mu = alone.evaluate("potential(phi)")
    run, table = prsav.load(shared_path / "run"), result.diagnostics
    assert run.fields == ("phi", "mu", "twice")
    np.testing.assert_allclose(run.field("twice", time=0.1), 2 * mu, atol=1e-9)
    assert np.array_equal(result.field("mu"), run.field("mu"))
    assert {name: table[name][50] for name in row if "_rich" in name} == {
        "count_rich": row["count_rich"],
        "size_rich": row["size_rich"],
    }
    np.testing.assert_allclose(table["integral_mass"], 0.1 * GRID.volume, rtol=1e-12)
    np.testing.assert_allclose(table["integral_time"], table["time"] * GRID.volume, rtol=1e-12)
    lost = np.trapezoid(table["integral_loss"], table["time"])
    assert lost == pytest.approx(table["energy"][0] - table["energy"][-1], rel=1e-4)


def test_a_formula_in_a_family_is_about_each_member(tmp_path):
    model = prsav.Custom("sum(index*g^2)/2", {"g": prsav.Field("nonconserved", count=3)})
    with prsav.Simulation(model, prsav.Grid(8, 2), "index", dt=1) as sim:
        result = sim.run(
            0, out=tmp_path, fields={"mu": "potential(g)"}, integrals={"each": "g", "all": "sum(mu) + mu_2 - 4"}
        )
    assert result.field("mu")[:, 0] == pytest.approx([1, 4, 9])
    assert prsav.load(tmp_path).field("mu")[:, 0] == pytest.approx([1, 4, 9])
    found = {name: column[0] for name, column in result.diagnostics.items() if name.startswith("integral")}
    assert found == pytest.approx(
        {"integral_each_1": 2, "integral_each_2": 4, "integral_each_3": 6, "integral_all": 28}
    )


def test_a_users_own_name_wins():
    with simulation(parameters={"velocity_x": 7, "bulk_energy": 2}, flow=prsav.Flow(1)) as sim:
        assert (sim.evaluate("velocity_x*bulk_energy") == 14).all()


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ({"fields": {"mu": "potental(phi)"}}, "output.fields.mu: .*did you mean 'potential'"),
        ({"fields": {"s": "stress_xx"}}, "output.fields.s: .*unknown name 'stress_xx'"),
        ({"fields": {"phi": "phi^2"}}, "'phi' is the name of a field, a coordinate or another output"),
        ({"fields": {"x": "phi^2"}}, "'x' is the name of a field, a coordinate"),
        ({"fields": {"epsilon": "phi"}}, "'epsilon' is the name of a parameter or a definition"),
        ({"fields": {"a/b": "phi"}}, "is not a usable name"),
        ({"fields": ["phi^2"]}, 'write NAME = "formula"'),
        ({"fields": {"v": "grad(phi)"}}, "is a vector"),
        ({"fields": {"v": "potential(bulk_energy)"}}, "potential takes one of the model's fields"),
        ({"integrals": {"r": "rate(phi)"}}, "output.integrals.r: rate can be used only in a source"),
        ({"integrals": {"k": "k2*phi"}}, "cannot depend on k2: an output is a formula in"),
        ({"domains": {"d": "phi > z"}}, "output.domains.d: cannot depend on z: the grid is 2-D"),
        ({"domains": {"d": "dz(phi) > 0"}}, "it has dz, but the grid is 2-D"),
        ({"domains": {"d": True}}, "output.domains.d: must be a number"),
    ],
)
def test_a_bad_formula_is_refused_as_the_case_is_read(output, message, tmp_path):
    with pytest.raises(prsav.InputError, match=message):
        prsav.Case(write_case(tmp_path, output=output))


def test_a_bad_formula_from_python_leaves_no_folder(tmp_path):
    with simulation() as sim:
        with pytest.raises(prsav.InputError, match=r"^fields.mu: cannot read 'potential\(u\)'"):
            sim.run(1, out=tmp_path / "run", fields={"mu": "potential(u)"})
        with pytest.raises(prsav.InputError, match=r"^formula: cannot read 'c \+'"):
            sim.evaluate("c +")
        assert sim.steps == 0 and not (tmp_path / "run").exists()
