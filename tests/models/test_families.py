"""A family is its members written out, at a cost that grows only in proportion to their number."""

import numpy as np
import pytest
from running import assert_ranks_and_restarts_change_nothing

import prsav
from prsav.expressions import Evaluator
from prsav.models import Split
from prsav.models.curvature import curvature_of, least_linear
from prsav.models.equation import describe

GRAINS = "sum(g^4/4 - g^2/2 + grad2(g)/2) + 0.75*(sum(g^2)^2 - sum(g^4))"
GRID = prsav.Grid((26, 23), 16)
WAVES = "0.4*cos(pi*x/8 + index)*cos(pi*y/8 + 2*index) + 0.2"


def grains(count, energy=GRAINS, **keys):
    return prsav.Custom(energy, {"g": prsav.Field("nonconserved", count=count, **keys)})


def each(text, count=3):
    return [text.replace("@", f"g_{i}").replace("index", str(i)) for i in range(1, count + 1)]


def added(text):
    return f"({' + '.join(each(text))})"


@pytest.mark.parametrize("steps", [{}, {"dt": 0.05}], ids=["adaptive", "fixed"])
def test_a_family_gives_the_result_of_its_fields_written_out(steps):
    """With a conserved field beside it, a definition, and `index` in the energy, the mobility and the source."""
    energy = "{} + ({})^2*0.75 + (c - {}/2)^2 + grad2(c)"
    terms, source = ["-@^4/2 - @^2/2 + (1 + index/10)*grad2(@)", "@^2", "@^2*(3 - 2*@)"], "0.02*index*({} - @^2)"
    c = {"c": prsav.Field("conserved")}
    family = prsav.Custom(
        energy.format(f"sum({terms[0]})", f"sum({terms[1]})", "sum(h)").replace("@", "g"),
        c | {"g": prsav.Field("nonconserved", "1/index", None, source.format("sum(g^2)").replace("@", "g"), 3)},
        definitions={"h": terms[2].replace("@", "g")},
    )
    members = zip(each("@"), each("1/index"), each(source.format(added("@^2"))), strict=True)
    written = prsav.Custom(
        energy.format(*map(added, terms)), c | {g: prsav.Field("nonconserved", m, source=f) for g, m, f in members}
    )
    start = f"{WAVES} + 1e-4*rand()"
    with (
        prsav.Simulation(family, GRID, {"c": 0.3, "g": start}, **steps) as one,
        prsav.Simulation(written, GRID, {"c": 0.3, **dict(zip(each("@"), each(start), strict=True))}, **steps) as other,
    ):
        assert one.fields == other.fields == ["c", "g_1", "g_2", "g_3"]
        assert one.run(1).step == other.run(1).step
        np.testing.assert_allclose(one.field("g"), [other.field(g) for g in each("@")], atol=1e-9)
        assert one.energy == pytest.approx(other.energy, rel=1e-10)


def by_runge_kutta(g, end, steps):
    k2 = sum(np.meshgrid(*((2 * np.pi * np.fft.fftfreq(n, 16 / n)) ** 2 for n in GRID.shape), indexing="ij"))

    def rate(g):
        return g - g**3 - 3 * g * ((g**2).sum(axis=0) - g**2) - np.fft.ifft2(k2 * np.fft.fft2(g)).real

    for dt in [end / steps] * steps:
        first = rate(g)
        second = rate(g + dt / 2 * first)
        third = rate(g + dt / 2 * second)
        g = g + dt / 6 * (first + 2 * second + 2 * third + rate(g + dt * third))
    return g


def test_a_large_family_matches_an_independent_solve_and_keeps_its_columns_few():
    with prsav.Simulation(grains(14), GRID, WAVES) as sim:
        expected = by_runge_kutta(sim.field(), 3, 300)
        table = sim.run(3).diagnostics
        np.testing.assert_allclose(found := sim.field(), expected, atol=3e-4)
    assert [name for name in table if name.endswith("_g") or "_g_" in name] == ["mean_g", "std_g", "min_g", "max_g"]
    last = [table[f"{name}_g"][-1] for name in ("mean", "std", "min", "max")]
    assert last == pytest.approx([found.mean(), found.std(), found.min(), found.max()], rel=1e-12)


def test_more_members_need_no_more_machine_code():
    def instructions(count):
        setup = prsav.simulation.setup.Setup.of({"model": grains(count), "grid": GRID, "initial": {"g": 0}}, None)
        return len(setup.routines.kernels.program.text)

    assert instructions(28) < 1.1 * instructions(14)


def test_the_bound_on_a_large_familys_curvature_outweighs_its_hessian():
    energy = f"{GRAINS} + (c - sum(g^3))^2 + c*g_2*g_5"
    model = prsav.Custom(energy, {"c": prsav.Field("conserved"), "g": prsav.Field("nonconserved", count=13)})
    split = Split(model, [True])
    curvature, names = curvature_of(split, False), [each.field for each in split.stabilisers]
    chance = np.random.default_rng(1)
    values = {name: chance.uniform(0, 0.5, 50) for name in names}
    values |= {least_linear(each).name: 0.0 for each in split.stabilisers}
    slopes = [curvature.slope(0, each.channels[0]) for each in split.stabilisers]
    entries = Evaluator([slope.diff(each.channels[0].symbol) for slope in slopes for each in split.stabilisers])(values)
    hessians = np.stack(np.broadcast_arrays(*entries), -1).reshape(50, 14, 14)
    bounds = np.stack(np.broadcast_arrays(*Evaluator(list(curvature.bound.values()))(values)), -1)
    assert np.linalg.eigvalsh(bounds[:, :, None] * np.eye(14) - hessians).min() > 0
    assert np.median(bounds[:, 1:].max(axis=1) / np.linalg.eigvalsh(hessians).max(axis=1)) < 2


@pytest.mark.parametrize(
    "pairs", ["sum(g^2*(sum(g^2) - g^2))", "sum(g^2*where(1, sum(g^2) - g^2, 0))"], ids=["factored", "nested"]
)
def test_a_sum_may_hold_another(pairs):
    nested = grains(3, f"sum(g^4/4 - g^2/2 + grad2(g)/2) + 0.75*{pairs}")
    with prsav.Simulation(nested, GRID, WAVES, dt=0.01, gamma={"g": 2}) as sim:
        expected = by_runge_kutta(sim.field(), 0.5, 50)
        sim.run(0.5)
        np.testing.assert_allclose(sim.field(), expected, atol=1e-4)
        assert sim.gamma == {"g_1": 2, "g_2": 2, "g_3": 2}


def test_two_families_of_one_count_go_in_pairs_and_may_share_a_matrix():
    fields = {name: prsav.Field("conserved", {name: 2, other: 1}, count=2) for name, other in ("ab", "ba")}
    model = prsav.Custom("sum(a^2 + index*b^2)/2", fields)
    with prsav.Simulation(
        model, prsav.Grid(16, "2*pi"), {"a": "cos(x)", "b": 0, "b_2": "cos(x)"}, tolerance=1e-8
    ) as sim:
        sim.run(0.3)
        for i, start in ((1, [1, 0]), (2, [1, 1])):
            rates, vectors = np.linalg.eig(np.array([[2, i], [1, 2 * i]]))
            exact = vectors @ (np.exp(-0.3 * rates) * np.linalg.solve(vectors, start))
            assert [sim.field(f"{name}_{i}")[0] for name in "ab"] == pytest.approx(exact, abs=1e-6)


def test_a_familys_own_name_gives_the_diagonal_of_its_matrix():
    row = {"g": "g*(1 - g)", "g_1": "-g*g_1", "g_2": "-g*g_2"}
    matrix = Split(prsav.Custom("sum(g^2)", {"g": prsav.Field("conserved", row, count=2)}), [True]).mobility_matrix
    found = dict(zip(matrix, Evaluator(list(matrix.values()))({"g_1": 0.2, "g_2": 0.5}), strict=True))
    assert found == pytest.approx(
        {("g_1", "g_1"): 0.16, ("g_1", "g_2"): -0.1, ("g_2", "g_1"): -0.1, ("g_2", "g_2"): 0.25}
    )


@pytest.mark.every_rank_count
def test_ranks_and_restarts_change_nothing(shared_path):
    def build(**comm):
        return prsav.Simulation(grains(5), GRID, prsav.Voronoi(7, width=2), dt=0.05, **comm)

    assert_ranks_and_restarts_change_nothing(build, shared_path)


def test_a_users_own_sum_and_index_win():
    fields = {"g": prsav.Field("nonconserved", count=2), "count": prsav.Field("nonconserved")}
    model = prsav.Custom("sum*sum(index*g^2) + count^2", fields, {"sum": 3, "index": 5})
    with prsav.Simulation(model, prsav.Grid(4, 1), {"g": "index", "count": 1}, dt=1) as sim:
        assert sim.energy == pytest.approx(3 * 2 * 5 * 25 + 1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"energy": "g^2"}, r"energy: g is a family, .* sum\(g\^2\), or name one, as g_1"),
        ({"energy": "index*sum(g^2)"}, "index is the number of a family's member"),
        ({"energy": "sum(g*h)"}, "whether to go over g or h, which have different counts"),
        ({"energy": "g_4^2"}, "unknown name 'g_4'"),
        ({"energy": "sum(sqrt(g + sum(sqrt(g + sum(g)))))"}, "nested more than 2 deep"),
        ({"parameters": {"g_2": 1}}, "'g_2' names both a parameter and a family's member"),
        ({"fields": {"g": {"dynamics": "conserved", "count": 257}}}, "fields.g.count: must be at most 256"),
        ({"fields": {"g": {"dynamics": "conserved", "count": 0}}}, "fields.g.count: must be at least 1"),
        ({"fields": {"g": {"dynamics": "conserved"}}}, "need a family, which is a field with a count"),
        ({"fields": {n: {"dynamics": "conserved", "count": 200} for n in "gh"}}, "use at most 256 in all"),
    ],
)
def test_a_fault_names_its_remedy_once(keys, message):
    fields = {"g": prsav.Field("nonconserved", count=3), "h": prsav.Field("nonconserved", count=2)}
    with pytest.raises(prsav.InputError, match=message) as caught:
        prsav.Custom(**{"energy": "sum(g^2)", "fields": fields} | keys)
    assert "\n" not in str(caught.value)


def test_the_equation_shows_one_member_and_any_that_is_named():
    text = describe(Split(grains(20, f"{GRAINS} + 0.1*g_7"), [True, True]))
    assert [line.split()[0] for line in text.splitlines() if "∂t" in line] == ["∂g_1/∂t", "∂g_7/∂t"]
    assert "3*g_1*sum(g**2)" in text and "the other 18 of the family g" in text
