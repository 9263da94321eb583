"""The process grid for ranks on several hosts, and the transposes that are cut in pieces between them."""

import itertools
import socket

import numpy as np
import pytest
from running import MODELS, write_case
from typer.testing import CliRunner

import prsav
from prsav.cli.app import app
from prsav.parallel import Team
from prsav.space import Grid, Layout, overlap, space


def test_slabs_are_chosen_wherever_they_fit_evenly():
    cube = Grid((512, 512, 512), 1)
    assert Layout(Grid((24, 20, 16), 1), 4).process_grid == (4, 1, 1)
    assert Layout(cube, 512).process_grid == (512, 1, 1)
    assert Layout(Grid((64, 64, 2), 1), 16).process_grid == (1, 16, 1)
    assert Layout(cube, 1024).process_grid == (32, 32, 1)
    assert len(Layout(cube, 384).transposes) == 2  # a third of the slabs would be twice as thick as the rest
    assert Layout(Grid((16, 16, 16), 1, process_grid=(2, 2)), 4).process_grid == (2, 2, 1)


@pytest.mark.parametrize(("nodes", "each"), [(16, 64), (64, 16), (32, 48), (128, 128)])
@pytest.mark.parametrize("order", ["in blocks", "dealt in turn"])
def test_pencils_keep_one_transpose_inside_a_node(nodes, each, order):
    hosts = [rank // each if order == "in blocks" else rank % nodes for rank in range(nodes * each)]
    layout = Layout(Grid((766, 768, 768), 1), len(hosts), hosts)
    assert sorted(layout.ranks_in_order) == list(range(len(hosts)))
    places = np.array(hosts)[layout.ranks_in_order].reshape(layout.process_grid[:2])
    assert min(places.shape) > 1 and ((places == places[:1]).all() or (places == places[:, :1]).all())
    assert layout.link_share == pytest.approx(1 - 1 / nodes)


def test_the_share_on_the_links_is_that_of_following_each_block():
    hosts = list("aaaaabbbbccc")
    layout = Layout(Grid((24, 24, 24), 1, process_grid=(4, 3)), 12, hosts)
    places = np.array(hosts)[layout.ranks_in_order].reshape(4, 3)
    paths = itertools.product(range(4), range(3), range(3), range(4))
    crossings = [int(places[z, y] != places[z, x]) + int(places[z, x] != places[k, x]) for z, y, x, k in paths]
    assert layout.link_share == pytest.approx(np.mean(crossings))


def test_check_plans_for_nodes(tmp_path):
    case = str(write_case(tmp_path, grid={"shape": [256, 256, 256], "size": 1}))
    done = CliRunner().invoke(app, ["check", case, "--ranks=1024", "--nodes=16", f"--out={tmp_path / 'run'}"])
    assert "a transform sends 94% of a field between nodes" in done.output
    for wrong, message in (("--ranks=4", "more than --ranks 4"), ("--ranks=10000000", "at most 1,000,000")):
        assert message in str(CliRunner().invoke(app, ["check", case, wrong, "--nodes=8"]).exception)


def field_after_steps(model, grid, dt):
    with prsav.Simulation(MODELS[model], grid, "0.3*sin(x)*cos(y) + 0.01*rand()", dt=dt) as sim:
        sim.step(4)
        return sim.field()


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize(
    ("model", "shape", "boundary", "dt"),
    [
        ("cahn-hilliard", (22, 37), "periodic", None),
        ("mbe", (12, 11, 19), "periodic", 0.01),
        ("mbe", (12, 11, 19), "no-flux", 0.01),
    ],
)
def test_a_transpose_in_pieces_gives_the_same_bits(monkeypatch, model, shape, boundary, dt):
    team = Team()
    pencils = (2, 2) if team.size == 4 and len(shape) == 3 else None
    grid = prsav.Grid(shape, "2*pi", boundary=boundary, process_grid=pencils)
    monkeypatch.setattr(socket, "gethostname", lambda: f"host{team.rank}")
    monkeypatch.setattr(space, "SLAB_POINTS", 60)
    waits, wait = [], overlap._wait
    monkeypatch.setattr(overlap, "_wait", lambda requests: waits.append(len(requests)) or wait(requests))
    whole = field_after_steps(model, grid, dt)
    assert not waits
    monkeypatch.setattr(overlap, "SMALLEST_MESSAGE_BYTES", 1)
    monkeypatch.setattr(overlap, "MOST_PIECES", 3)
    assert np.array_equal(field_after_steps(model, grid, dt), whole)
    assert max(waits) >= 3


@pytest.mark.every_rank_count
def test_a_whole_field_is_gathered_in_bounded_messages(monkeypatch):
    sizes, share = [], Team.share
    monkeypatch.setattr(
        Team, "share", lambda team, values, owner: sizes.append(values.size) or share(team, values, owner)
    )
    monkeypatch.setattr(space, "GATHERED_POINTS", 25)
    values = np.random.default_rng(0).random((22, 19)) / 10
    with prsav.Simulation(MODELS["cahn-hilliard"], prsav.Grid(values.shape, "2*pi"), values, dt=0.01) as sim:
        assert np.array_equal(sim.field(), values)
    assert max(sizes) <= 25 and sum(sizes) == values.size
