"""What makes a step fast, counted rather than timed."""

import tracemalloc
from collections import Counter

import numpy as np
import pytest
from ducc0 import fft
from threadpoolctl import threadpool_info, threadpool_limits

import prsav
from prsav.parallel import Team
from prsav.space import memory, space

CAHN_HILLIARD, MBE = prsav.CahnHilliard(epsilon=0.3), prsav.MBE(epsilon=0.3)
STEPS = [{"dt": 1e-4}, {"dt": 1e-4, "scheme": "rsav-bdf2"}, {}]


@pytest.mark.parametrize("options", STEPS)
@pytest.mark.parametrize(
    ("model", "shape", "each"), [(CAHN_HILLIARD, (16, 12), 2), (CAHN_HILLIARD, (8, 9, 10), 2), (MBE, (16, 12), 4)]
)
def test_transforms_in_a_step(monkeypatch, model, shape, each, options):
    points = []

    def counting(function, real):
        return lambda *arguments: points.append(arguments[real].size) or function(*arguments)

    monkeypatch.setattr(fft, "r2c", counting(fft.r2c, 0))
    monkeypatch.setattr(fft, "c2r", counting(fft.c2r, 5))
    with prsav.Simulation(model, prsav.Grid(shape, "2*pi"), "0.1*cos(x)*sin(y)", **options) as sim:
        sim.step(3)
        points.clear()
        before = sim.transforms
        sim.step(10)
        assert sum(points) / sim.grid.points == sim.transforms - before == 10 * each


class CountingCommunicator:
    def __init__(self, comm):
        self._comm, self.calls = comm, Counter()

    def __getattr__(self, name):
        self.calls[name] += 1
        return getattr(self._comm, name)


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("options", STEPS)
def test_two_reductions_in_a_fixed_step_and_one_in_an_adaptive_step(options, surveys):
    comm = CountingCommunicator(Team().comm)
    with prsav.Simulation(
        CAHN_HILLIARD, prsav.Grid((16, 12), "2*pi"), "0.1*cos(x)", comm=comm, gamma=4, **options
    ) as sim:
        sim.step(30)  # the resolution is checked at steps 28 and 60
        comm.calls.clear()
        surveys.clear()
        before = sim.transforms
        sim.step(20)
        tries = (sim.transforms - before) // 2
        assert comm.calls == {"Allreduce": 2 * tries if options.get("dt") else tries + len(surveys)}
        assert len(surveys) <= 4


@pytest.mark.every_rank_count
@pytest.mark.parametrize("options", STEPS)
@pytest.mark.parametrize(("model", "boundary"), [(CAHN_HILLIARD, "periodic"), (MBE, "no-flux")])
def test_a_step_allocates_nothing_the_size_of_a_field(model, boundary, options):
    with prsav.Simulation(model, prsav.Grid((1024, 768), 100, boundary=boundary), "0.1*cos(x)", **options) as sim:
        block = sim.local_field().nbytes
        tracemalloc.start()
        sim.step(5)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    assert peak < block / 3


@pytest.mark.every_rank_count
@pytest.mark.parametrize("boundary", ["periodic", "no-flux"])
def test_padding_changes_no_bit(monkeypatch, boundary):
    def solve():
        with prsav.Simulation(MBE, prsav.Grid((1536, 8), [300, 2], boundary=boundary), "0.01*rand()") as sim:
            sim.step(8)
            solver = sim._live.integrator.solver
            return solver.engine.transform(solver.routines.buffers.work).spectra.memory.size, sim.field()

    size, padded = solve()
    monkeypatch.setattr(memory, "_MOST_PADDING", 0)
    packed_size, packed = solve()
    assert packed_size < size
    np.testing.assert_array_equal(padded, packed)


@pytest.mark.every_rank_count
@pytest.mark.parametrize("options", [{"dt": 1e-4}, {}])
@pytest.mark.parametrize(
    ("shape", "boundary"), [((24, 22), "periodic"), ((12, 10, 14), ["no-flux", "periodic", "no-flux"])]
)
def test_slabs_and_threads_change_only_the_rounding(monkeypatch, shape, boundary, options):
    def solve(threads):
        grid = prsav.Grid(shape, "2*pi", boundary=boundary)
        with prsav.Simulation(MBE, grid, "0.01*rand()", threads=threads, **options) as sim:
            sim.step(12)
            return len(sim._trajectory.space.slabs), sim.field()

    count, whole = solve(1)
    assert count == 1
    monkeypatch.setattr(space, "SLAB_POINTS", 50)
    for threads in (1, 3):
        count, cut = solve(threads)
        assert count > 1
        np.testing.assert_allclose(cut, whole, atol=1e-13)


@pytest.mark.parametrize("threads", [1, 2])
def test_blas_is_held_to_the_ranks_threads_during_a_run(threads):
    def blas_threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    seen = []
    grid = prsav.Grid((8, 8), "2*pi")
    with threadpool_limits(3), prsav.Simulation(prsav.Heat(), grid, "cos(x)", dt=0.1, threads=threads) as sim:
        sim.run(0.2, callbacks=[(lambda _: seen.extend(blas_threads()), {"steps": 1})])
        assert blas_threads() == {3}
    assert set(seen) == {threads}
