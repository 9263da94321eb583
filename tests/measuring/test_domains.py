"""Counting domains, against a search of the whole grid's graph."""

from contextlib import closing

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import prsav
from prsav.measuring import count_domains
from prsav.parallel import Team
from prsav.space import Space


def by_graph(mask, periodic):
    number, links = np.arange(mask.size).reshape(mask.shape), []
    for axis, wraps in enumerate(periodic):
        joined = mask & np.roll(mask, -1, axis)
        np.moveaxis(joined, axis, 0)[-1] &= wraps
        links.append([number[joined], np.roll(number, -1, axis)[joined]])
    ends = np.hstack(links)
    return connected_components(coo_array((np.ones(ends.shape[1]), tuple(ends)), (mask.size,) * 2))[0] - (~mask).sum()


@pytest.mark.every_rank_count
@pytest.mark.parametrize("periodic", [(1, 1), (1, 0), (0, 1), (1, 1, 1), (0, 1, 0), (1, 0, 1)], ids=str)
def test_domains_are_joined_across_ranks_and_periodic_sides(periodic):
    team, shape = Team(), (14, 11, 9)[: len(periodic)]
    pencils = (2, 2) if team.size == 4 and len(shape) == 3 else None
    grid = prsav.Grid(shape, 1, 0, ["periodic" if each else "no-flux" for each in periodic], process_grid=pencils)
    with closing(Space(grid, team)) as space:
        for share in (0, 0.1, 0.3, 0.55, 1):
            mask = np.random.default_rng(4).random(shape[::-1]) < share
            found = count_domains(space, mask[space.physical.slices])
            assert found == (by_graph(mask, list(map(bool, periodic[::-1]))), mask.sum())


@pytest.mark.parametrize(("boundary", "count"), [("periodic", 3), ("no-flux", 4)])
def test_the_columns_give_the_count_and_the_mean_size(boundary, count):
    grid = prsav.Grid(600, "2*pi", boundary=boundary)
    with prsav.Simulation(prsav.Heat(), grid, "cos(3*x)", dt=1e-3) as sim:
        table = sim.run(1e-3, domains={"crests": "phi > 1e-9", "none": "phi > 2"}).diagnostics
    assert table["count_crests"].tolist() == [count] * 2
    assert table["size_crests"] == pytest.approx(np.pi / count, rel=0.011)
    assert table["count_none"].tolist() == table["size_none"].tolist() == [0, 0]
