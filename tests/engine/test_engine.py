"""The engine by itself, on routines that belong to no scheme."""

from contextlib import closing

import numpy as np
import pytest
from dense_calculus import Calculus

from prsav import Grid
from prsav.engine import (
    NEW,
    Engine,
    Forward,
    Inverse,
    Kernels,
    Largest,
    Once,
    OverModes,
    OverPoints,
    Record,
    Ring,
    Routine,
    Sum,
    Work,
)
from prsav.expressions.variables import COORDINATES
from prsav.parallel import Team
from prsav.space import Space

GRIDS = [
    Grid(15, 3),
    Grid((9, 11), (3, 4)),
    Grid((10, 9), (3, 4), boundary=("no-flux", "periodic")),
    Grid((7, 8, 9), (3, 4, 5), boundary=("periodic", "no-flux", "periodic")),
]
ON_RANKS = [GRIDS[0], *(pytest.param(grid, marks=pytest.mark.every_rank_count) for grid in GRIDS[1:])]


def own_block(space, values):
    return values.T[space.physical.slices]


@pytest.mark.parametrize("grid", ON_RANKS)
def test_two_trips_through_the_modes_with_a_sum_and_a_maximum(grid):
    """From u to ∂/∂x ((1 + x) u ∂u/∂x), with the mean of u² taken over the modes, and the largest flux."""
    levels, field, flux, found = Ring("points", 1), Work([None], [None]), Work([0], [0]), Record(mean=None, most=None)

    def differentiate(modes):
        u_hat = modes.normalisation * modes.load(field, 0)
        modes.add("square", u_hat * u_hat)
        modes.store(flux, 0, modes.derivative(0, u_hat))

    def multiply(points):
        product = points.evaluate(1 + COORDINATES[0]) * points.load(levels[0], 0) * points.load(flux, 0)
        points.keep_largest("flux", product)
        points.store(flux, 0, product)

    def diverge(modes):
        modes.store(field, 0, -modes.normalisation * modes.derivative(0, modes.load(flux, 0), adjoint=True))

    routine = Routine(
        OverPoints(lambda points: points.store(field, 0, points.load(levels[0], 0))),
        Forward(field),
        OverModes(differentiate),
        Inverse(flux),
        OverPoints(multiply),
        Forward(flux),
        OverModes(diverge),
        Inverse(field, into=levels[NEW]),
        Sum(),
        Largest(),
        Once(lambda numbers: numbers.write(found, mean=numbers.total("square"), most=numbers.largest("flux"))),
    )
    calculus, u = Calculus(grid), np.random.default_rng(0).uniform(-1, 1, grid.shape)
    expected = (1 + calculus.points["x"]) * u * calculus.slope(0, u)
    with closing(Space(grid, Team())) as space:
        engine = Engine(Kernels([routine], grid.periodic), space, levels=2, tables={})
        engine.array(levels[0])[0] = own_block(space, u)
        engine.run(routine)
        divergence = own_block(space, -calculus.slope_adjoint(0, expected))
        np.testing.assert_allclose(engine.array(levels[NEW])[0], divergence, atol=1e-11)
        assert engine.array(found).tolist() == pytest.approx([(u**2).mean(), expected.max()], rel=1e-12)


@pytest.mark.parametrize(("kept", "copies"), [(3, None), (4, 3), (5, 3)])
def test_levels_age_as_the_ring_turns(kept, copies):
    """Each new level is the sum of the last two, as in Fibonacci's numbers."""
    levels, work = Ring("points", 1, copies), Work([None], [None])

    def add(points):
        points.store(levels[NEW], 0, value := points.load(levels[0], 0) + points.load(levels[1], 0))
        points.store(work, 0, value)

    routine = Routine(OverPoints(add), Forward(work))
    with closing(Space(GRIDS[1], Team())) as space:
        engine = Engine(Kernels([routine], GRIDS[1].periodic), space, levels=kept, tables={})
        engine.array(levels[0])[:] = 1
        for _ in range(9):
            engine.run(routine)
            engine.turn()
        assert [np.unique(engine.array(levels[age])).tolist() for age in range(3)] == [[55], [34], [21]]


def test_the_newest_level_stands_in_for_one_that_is_unread():
    levels, work = Ring("points", 1), Work([None], [None])

    def add(points):
        points.store(levels[NEW], 0, value := points.load(levels[0], 0) + points.load(levels[1], 0))
        points.store(work, 0, value)

    routine, found = Routine(OverPoints(add), Forward(work)), []
    with closing(Space(GRIDS[1], Team())) as space:
        engine = Engine(Kernels([routine], GRIDS[1].periodic), space, levels=3, tables={})
        engine.array(levels[0])[:], engine.array(levels[1])[:] = 1, 10
        for unread in (frozenset([levels[1]]), frozenset()):
            engine.run(routine, unread=unread)
            found += np.unique(engine.array(levels[NEW])).tolist()
    assert found == [2, 11]
