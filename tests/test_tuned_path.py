"""What makes a step fast, counted rather than timed."""

import subprocess
import sys
import tracemalloc
from collections import Counter

import numpy as np
import pytest
from ducc0 import fft
from launching import environment, launch

import prsav
from prsav.parallel import Team
from prsav.space import space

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
def test_two_reductions_in_a_step(options):
    comm = CountingCommunicator(Team().comm)
    with prsav.Simulation(CAHN_HILLIARD, prsav.Grid((16, 12), "2*pi"), "0.1*cos(x)", comm=comm, **options) as sim:
        sim.step(30)  # the resolution is checked at steps 28 and 60
        comm.calls.clear()
        before = sim.transforms
        sim.step(20)
        assert comm.calls == {"Allreduce": sim.transforms - before}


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


HEAT = """
import prsav
with prsav.Simulation(prsav.Heat(), prsav.Grid((8, 8), "2*pi"), "cos(x)", dt=1e-3) as sim:
    sim.step(100)
    print(round(sim.field().max(), 6))
"""


def test_the_kernel_cache_survives_a_race_damage_and_no_folder(tmp_path):
    cache, command = tmp_path / "cache", [sys.executable, "-c", HEAT]
    expected = f"{np.exp(-0.1):.6f}\n"
    racers = [
        subprocess.Popen(command, env=environment(PRSAV_CACHE_DIR=cache), stdout=subprocess.PIPE, text=True)
        for _ in range(2)
    ]
    assert [racer.communicate(timeout=120)[0] for racer in racers] == [expected] * 2
    assert [path.suffix for path in cache.iterdir()] == [".kernel"] * 4

    def stamps():
        return {path: path.stat().st_mtime_ns for path in cache.iterdir()}

    published = stamps()
    damaged = next(iter(published))
    damaged.write_bytes(damaged.read_bytes()[:-100])
    assert launch(command, PRSAV_CACHE_DIR=cache).stdout == expected
    assert {path for path, stamp in stamps().items() if stamp != published[path]} == {damaged}

    assert launch(command, PRSAV_CACHE_DIR=damaged / "no folder can be here").stdout == expected


EVERY_FUNCTION = """
import sys, prsav
from prsav.expressions.functions import FUNCTIONS

calls = (f"{name}({', '.join(['u + 1' if 'cosh' in name else 'u', '0.4', 'u'][:count])})" for name, (count, _) in
         FUNCTIONS.items())
energy = " + ".join(["grad2(u)", "u**1.7", "u**-13", *calls])
model = prsav.Custom(energy=energy, fields={"u": {"dynamics": "conserved"}})
with prsav.Simulation(model, prsav.Grid(8, "2*pi"), "0.7 + 0.01*cos(x)", dt=1e-9, gamma=1, c0=1e9) as sim:
    sim.step(2)
    print(sim.energy.hex(), "numba" in sys.modules)
"""


def test_cached_kernels_give_the_same_bits_without_numba(tmp_path):
    fresh, cached = (launch([sys.executable, "-c", EVERY_FUNCTION], PRSAV_CACHE_DIR=tmp_path) for _ in range(2))
    assert fresh.stdout.endswith(" True\n"), fresh.stderr
    assert cached.stdout == fresh.stdout.replace("True", "False")
