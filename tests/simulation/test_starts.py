"""Voronoi grains and random drops."""

from pathlib import Path

import numpy as np
import pytest
from scipy.ndimage import uniform_filter

import prsav
from prsav.measuring import count_domains
from prsav.parallel import OneProcess, Team
from prsav.simulation.setup import Setup
from prsav.space import Space

BOXES = {
    "2-D": prsav.Grid((61, 47), (61, 47), origin=(-30, 5)),
    "walls": prsav.Grid((61, 47), (61, 47), boundary=("periodic", "no-flux")),
    "3-D": prsav.Grid((23, 22, 21), (23, 22, 21)),
}


def started(start, grid, count=None, seed=0, comm=None, **parameters):
    """Each member's whole field in storage order, with no solver; and the space."""
    model = prsav.Custom("sum(g^2)" if count else "g^2", {"g": prsav.Field("nonconserved", count=count)}, parameters)
    setup = Setup.of({"model": model, "grid": grid, "initial": {"g": start, "seed": seed}}, Path())
    space = Space(grid, Team(comm))
    blocks = setup.initial.evaluate(space)
    space.close()
    return np.array([space.gather(block) for block in blocks]), space


@pytest.mark.every_rank_count
@pytest.mark.parametrize("box", BOXES)
@pytest.mark.parametrize("start", [{"voronoi": 30}, {"drops": 7, "radius": [2, 4], "width": 0.5}], ids=str)
def test_a_pattern_has_the_same_bits_on_any_ranks_and_follows_the_seed(start, box):
    shared, alone = (started(start, BOXES[box], 5, comm=comm)[0] for comm in (None, OneProcess()))
    assert shared.tobytes() == alone.tobytes()
    assert abs(started(start, BOXES[box], 5, seed=1)[0] - shared).max() > 0.9


@pytest.mark.parametrize(("box", "members"), [("2-D", 5), ("2-D", 12), ("walls", 6), ("3-D", 14)])
def test_grains_fill_the_box_and_no_neighbours_share_a_member(box, members):
    grid = BOXES[box]
    fine = grid.model_copy(update={"shape": tuple(n * (6 if grid.ndim == 2 else 3) for n in grid.shape)})
    g, space = started({"voronoi": 40, "width": 0.1}, fine, members)
    np.testing.assert_allclose(g.sum(axis=0), 1, rtol=1e-14)
    # A sharp corner may leave a point by itself, so the domains are counted once those are filled in.
    modes = ["wrap" if periodic else "reflect" for periodic in fine.periodic[::-1]]
    counts = [count_domains(space, uniform_filter(member, 3, mode=modes) > 0.9)[0] for member in g]
    assert sum(counts) == 40 and min(counts) > 0


def test_a_boundary_has_the_width_asked_for_even_across_periodic_sides():
    g, _ = started({"voronoi": 2, "width": "2*w"}, prsav.Grid(4000, 100), 2, seed=3, w=0.25)
    assert (g[0] * (1 - g[0])).sum() * 0.025 == pytest.approx(2 * 0.5 / 2, rel=1e-3)  # ∫ = width/2 for each of two
    assert abs(g[0] - np.roll(g[0], 1)).max() < 0.025 / (2 * 0.5) * 1.001
    for box in ("2-D", "3-D"):
        g, _ = started({"voronoi": 12, "width": 2}, BOXES[box], 12)
        assert max(abs(g - np.roll(g, 1, axis)).max() for axis in range(1, g.ndim)) < 0.36


@pytest.mark.parametrize(("box", "drops"), [("2-D", 1), ("2-D", 40), ("walls", 40), ("3-D", 24)])
def test_drops_are_whole_and_apart(box, drops):
    grid = BOXES[box].model_copy(update={"shape": tuple(3 * n for n in BOXES[box].shape)})
    (c,), space = started({"drops": drops, "radius": 3, "width": 0.5, "inside": 0.9, "outside": 0.1}, grid)
    count, points = count_domains(space, c > 0.5)
    assert (count, c.min(), c.max()) == pytest.approx((drops, 0.1, 0.9), abs=1e-4)
    assert points * grid.volume / grid.points / drops == pytest.approx((9 * np.pi, 36 * np.pi)[grid.ndim - 2], rel=0.02)
    assert count_domains(space, c > 0.2)[0] == drops
    if drops > 1:
        assert (c[0].max() > 0.5) == grid.periodic[-1] and c[..., 0].max() > 0.5


def test_a_familys_drops_are_dealt_in_turn_and_a_member_may_have_its_own_start():
    model = prsav.Custom("sum(g^2) + c^2", {"c": prsav.Field("conserved"), "g": prsav.Field("nonconserved", count=3)})
    drops = prsav.Drops(6, [2, 4], 0.5)
    with prsav.Simulation(model, BOXES["2-D"], {"c": drops, "g": drops}, dt=1e-3) as sim:
        np.testing.assert_allclose(sim.field("c"), 2 * sim.field("g").max(axis=0) - 1, atol=1e-15)
        assert sim.run(0, domains={"all": "g > 0.5", "one": "g_2 > 0.5"}).diagnostics["count_one"] == [2]
        expected = sim.field("g") * [[[1]], [[0]], [[1]]]
    with prsav.Simulation(model, BOXES["2-D"], {"c": 0, "g": drops, "g_2": 0}, dt=1e-3) as sim:
        assert np.array_equal(sim.field("g"), expected)


def test_a_run_from_a_pattern_restarts_and_its_record_runs_again(tmp_path):
    model = prsav.Custom("sum(g^2 + grad2(g))", {"g": prsav.Field("nonconserved", count=4)}, {"w": 3})
    with prsav.Simulation(model, BOXES["2-D"], {"voronoi": 9, "width": "w"}, dt=0.1) as sim:
        result = sim.run(0.3, out=tmp_path)
    assert prsav.load(tmp_path).case["initial"]["g"] == {"voronoi": 9, "width": "w"}
    assert np.array_equal(prsav.Case(tmp_path / "case.toml").run().field(), result.field())
    assert prsav.Case(tmp_path / "case.toml", {"time.end": 0.5}).run(tmp_path).steps_taken == 2
    with pytest.raises(prsav.InputError, match=r"g_1 was 'voronoi = 9, width = 3.0', and is now 'voronoi = 8"):
        prsav.Case(tmp_path / "case.toml", {"initial.g.voronoi": 8}).run(tmp_path)
    assert np.array_equal(started(tmp_path, BOXES["2-D"], 4)[0].transpose(0, 2, 1), prsav.load(tmp_path).field())


@pytest.mark.parametrize(
    ("start", "count", "message"),
    [
        ({"voronoi": 5}, None, "give this field a count"),
        ({"voronoi": 100_001}, 3, "g.voronoi: must be at most 100000"),
        ({"voronoi": 5000}, 3, "more than the grid's 2867 points"),
        ({"voronoi": 5, "width": 0}, 3, "g.width: must be greater than 0"),
        ({"vornoi": 5, "width": 1}, 3, "did you mean 'voronoi'"),
        ({"drops": 100_001, "radius": 1e-3}, None, "g.drops: must be at most 100000"),
        ({"drops": 5}, None, "g.radius: is missing"),
        ({"drops": 5, "radius": [4, 2]}, None, r"the least and the greatest, as in \[2, 4\]"),
        ({"drops": 5, "radius": "r"}, None, "g.radius: .*unknown name 'r'"),
        ({"drops": 1, "radius": 23, "width": 1}, None, "a drop is 49 across"),
        ({"drops": 90, "radius": 3, "width": 0.5}, None, "90 drops do not fit: .* would fill 139% of the box"),
        ({"drops": 2, "radius": 17.5, "width": 0.1}, None, "2 drops do not fit: .* no room was found"),
    ],
)
def test_a_fault_names_its_remedy(start, count, message):
    with pytest.raises(prsav.InputError, match=message):
        started(start, BOXES["walls"], count)
