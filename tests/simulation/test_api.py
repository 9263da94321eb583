"""The Python interface, as a script would use and misuse it."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
import scipy.stats
from mpi4py import MPI

import prsav
from prsav import CahnHilliard, Grid, InputError, Simulation
from prsav.parallel import Team

MODEL, GRID, WAVE = CahnHilliard(0.5), Grid((16, 12), "2*pi"), "0.1*cos(x + 2*y)"
X, Y = np.meshgrid(GRID.coordinates("x"), GRID.coordinates("y"), indexing="ij")


def build(**arguments):
    return Simulation(**{"model": MODEL, "grid": GRID, "initial": WAVE, "dt": 1e-3} | arguments)


def start_of(**arguments):
    with build(**arguments) as simulation:
        return simulation.field()


@pytest.mark.every_rank_count
def test_every_kind_of_initial_field_is_indexed_x_y(shared_path, monkeypatch):
    wanted = 0.1 * np.cos(X + 2 * Y)
    monkeypatch.chdir(shared_path)
    Team().on_root(lambda: (np.save("a.npy", wanted), np.save("b.npy", wanted.T)))
    arrays = wanted, wanted.tolist(), np.asfortranarray(wanted).astype(">f8")
    files = shared_path / "a.npy", {"file": "a.npy"}, prsav.FieldFile("b.npy", axes="yx")
    for initial in (WAVE, {"phi": WAVE}, lambda x, y: 0.1 * np.cos(x + 2 * y), *arrays, *files):
        np.testing.assert_allclose(start_of(initial=initial), wanted, atol=1e-16)
    assert (start_of(initial=np.float32(0.25)) == 0.25).all()


def test_a_labelled_array_follows_its_labels():
    import xarray

    assert np.array_equal(start_of(initial=xarray.DataArray(0.1 * X.T, dims=("y", "x"))), 0.1 * X)


@pytest.mark.every_rank_count
@pytest.mark.parametrize("shape", [(11, 9), (7, 5, 6), (300, 251)])
def test_a_random_field_is_one_stream_whatever_the_ranks(shape):
    first, second = np.random.default_rng(7).uniform(-1, 1, (2, *shape[::-1]))
    field = start_of(grid=Grid(shape, 1), initial="rand() - 2*rand()", seed=7)
    assert np.array_equal(field, (first - 2 * second).T)


def test_a_random_field_is_uniform():
    one, other = (start_of(grid=Grid((200, 200), 1), initial="rand()", seed=seed).ravel() for seed in (0, 1))
    assert scipy.stats.kstest(one, "uniform", (-1, 2)).pvalue > 0.01
    assert -1 <= one.min() < -0.999 and 0.999 < one.max() <= 1
    assert abs(np.corrcoef([one, other, np.roll(one, 1), np.roll(one, 200)])[0, 1:]).max() < 0.02


def test_numpy_values_serve_as_python_ones_do(tmp_path):
    model = CahnHilliard(np.float32(0.5), Fraction(1))
    grid = Grid(np.array([16.0, 12.0]), np.array(2 * np.pi), boundary=np.array(["periodic"] * 2))
    assert (model, grid) == (MODEL, GRID)
    with build(model=model, grid=grid, seed=np.uint8(1), gamma=np.array([2]), c0=np.int64(1)) as simulation:
        simulation.step(np.int32(1))
        times = np.linspace(0.001, 0.003, 3)
        simulation.run(np.float64(1), out=tmp_path, max_steps=np.int64(2), snapshots=times, snapshot_dtype=np.float32)
        assert (simulation.steps, simulation.gamma) == (3, 2)
    assert prsav.load(tmp_path).times == pytest.approx(times)


def test_settings_print_as_they_are_written():
    custom = prsav.Custom("c^4", {"c": prsav.Field("conserved", 2)}, {"a": 1}, [prsav.Penalty("c", 10)])
    assert str(MODEL) == "CahnHilliard(epsilon=0.5, mobility=1.0)"
    assert repr(prsav.Schedule(every=2)) == "Schedule(every=2.0)"
    for settings in (MODEL, GRID, custom, prsav.FieldFile("a.npy", resample=True), prsav.Schedule([1, 2])):
        assert eval(repr(settings), {name: getattr(prsav, name) for name in prsav.__all__}) == settings
        assert pickle.loads(pickle.dumps(settings)) == settings
    with build() as simulation:
        simulation.step(2)
    assert repr(simulation) == "<Simulation of cahn-hilliard on 16×12 points with rsav-cn: step 2, t = 0.002, closed>"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: CahnHilliard(), "^epsilon: is missing"),
        (lambda: CahnHilliard(*range(1, 8)), "takes only these arguments: epsilon, mobility"),
        (lambda: CahnHilliard(1, epsilon=2), "^epsilon: is given twice"),
        (lambda: CahnHilliard(epsilom=1), "^epsilom: unknown key; did you mean 'epsilon'\\?$"),
        (lambda: CahnHilliard(np.array([1, 2])), "^epsilon: must be a number"),
        (lambda: CahnHilliard(1j, np.nan), "^epsilon: must be a number, not 1j\nmobility: must be a finite"),
        (lambda: CahnHilliard(10**5000), "^epsilon: must be a finite number"),
        (lambda: setattr(MODEL, "epsilon", 1), "^epsilon: cannot be changed"),
        (lambda: Grid((8, 8)), "^size: is missing"),
        (lambda: Grid(np.ones((2, 2)), 1), r"^shape\[0\]: must be a number"),
        (lambda: Grid(range(10**12), 1), "^shape: has more than"),
        (lambda: GRID.coordinates("z"), "^axis: must be one of x, y"),
        (lambda: Simulation(MODEL, GRID), "missing a required argument: 'initial'"),
        (lambda: Simulation(MODEL, GRID, WAVE, 1e-3), "too many positional"),
        (lambda: Simulation(GRID, MODEL, WAVE), "^model: must be a model such as .*\ngrid: must be a grid such as"),
        (lambda: Simulation.resume(3), "^path: must be a path"),
        (lambda: prsav.Case(None), "^path: must be a path"),
        (lambda: prsav.Case("a.toml", ["time.end=1"]), "^overrides: must be a table"),
    ],
)
def test_a_bad_call_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": CahnHilliard}, "^model: .* not the class CahnHilliard"),
        ({"tolerence": 1}, "^tolerence: unknown argument; did you mean 'tolerance'"),
        (
            {"dt": -1, "eta": 2, "seed": 0.5},
            "^dt: must be greater than 0.*\neta: must be at most 1.*\nseed: must be a whole",
        ),
        ({"scheme": "cn"}, "^scheme: unknown name 'cn'"),
        ({"scheme": "rsav-adaptive"}, "^dt: rsav-adaptive chooses its own steps; remove it, or"),
        ({"tolerance": 1e-3}, "^tolerance: is for rsav-adaptive, but dt fixes"),
        ({"gamma": np.ones((1, 2))}, "^gamma: must be a number"),
        ({"threads": 0}, "^threads: must be at least 1"),
        ({"comm": 4}, "^comm"),
        ({"initial": None}, "^initial.phi: must be an expression, a number, a file"),
        ({"initial": "start.npy"}, r'write prsav.FieldFile\("..."\)'),
        ({"initial": {"c": 0}}, "^initial.c: unknown key"),
        ({"initial": X.T}, r"\(12, 16\), but the grid's is \(16, 12\); it looks transposed"),
        ({"initial": np.zeros((17, 13))}, "leave out the end point"),
        ({"initial": X + 0j}, "must be real numbers"),
        ({"initial": [[1, 2], [3]]}, "must be real numbers"),
        ({"initial": np.ma.masked_less(X, 1)}, "masked"),
        ({"initial": np.where(Y > 6 * 11 / 12, np.nan, X)}, "not finite at x = 0, y = 5.75959"),
        ({"initial": np.sin}, r"must take the coordinates \(x, y\)"),
        ({"initial": lambda x: x}, r"must take the coordinates \(x, y\)"),
        ({"initial": lambda x, y: x[0]}, "the function returned shape"),
        ({"initial": lambda x, y: None}, "must be real numbers, not None"),
    ],
)
def test_a_bad_argument_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        build(**arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"until": None, "steady": 0, "max_steps": -1}, "^until: must be a number.*\nsteady: .*\nmax_steps: "),
        ({"until": 0.001}, "^until: is before the present time"),
        ({"snapshot": [1]}, "^snapshot: unknown argument; did you mean 'snapshots'"),
        ({"snapshots": [1]}, "^snapshots: needs a folder"),
        ({"diagnostics": {"evry": 1}}, "^diagnostics.evry: unknown key; did you mean 'every'"),
        ({"probes": [[1, 2, 3]]}, "^probes.1: "),
        ({"out": 3}, "^out: must be a path"),
        ({"overwrite": "no"}, "^overwrite: must be true or false"),
        ({"walltime": np.timedelta64(1, "h")}, "^walltime: "),
        ({"callbacks": [print]}, "^callbacks: must be pairs"),
        ({"callbacks": [print, print]}, "^callbacks: must be pairs"),
        ({"callbacks": [(lambda: None, [1])]}, "^callbacks: each function must take one argument"),
    ],
)
def test_a_bad_run_is_refused_and_harms_nothing(arguments, message):
    with build() as simulation:
        simulation.step(2)
        with pytest.raises(InputError, match=message):
            simulation.run(**{"until": 1} | arguments)
        assert simulation.run(0.004).step == 4


@pytest.mark.every_rank_count
def test_callbacks_see_the_simulation_and_can_stop_it():
    seen = []
    with build() as simulation:
        simulation.run(0.004, callbacks=(lambda sim: seen.append(sim.steps), {"steps": 2}))
        result = simulation.run(1, callbacks=[(lambda sim: sim.rank == 0 and sim.stop(), [0.006])])
        assert (seen, result.reason, result.step) == ([0, 2, 4], "requested", 7)
        assert np.array_equal(simulation.field()[simulation.local_slices], simulation.local_field("phi"))
        with pytest.raises(InputError, match="name: there is no field 'psi'; did you mean 'phi'"):
            simulation.field("psi")
        with pytest.raises(InputError, match="a callback cannot run, step or change"):
            simulation.run(1, callbacks=(Simulation.step, {"steps": 1}))
    with pytest.raises(prsav.PrsavError, match="closed"):
        simulation.step()


def test_models_that_differ_do_not_share_their_derivation():
    def energy(**parameters):
        model = prsav.Custom("a*phi^2", {"phi": prsav.Field("conserved")}, parameters)
        with build(model=model, initial=1) as simulation:
            return simulation.energy / GRID.volume

    assert [energy(a=a) for a in (1, 1 + 1e-12, 1)] == pytest.approx([1, 1 + 1e-12, 1], rel=1e-14, abs=0)


def free_communicator_handles(count=512):
    """The handles that MPI would give out next. A communicator that is left behind keeps one of the first few."""
    MPI.COMM_WORLD.allreduce(0)  # for which mpi4py makes one communicator of its own, once
    probes = [MPI.COMM_SELF.Dup() for _ in range(count)]
    handles = {probe.py2f() for probe in probes}
    for probe in reversed(probes):
        probe.Free()
    return handles


@pytest.mark.every_rank_count
def test_a_failed_or_closed_simulation_frees_its_communicators():
    before = free_communicator_handles(32)
    for options in ({}, {"fft": "fftw"}):
        with build(grid=Grid((8, 8, 8), 6, **options)) as simulation:
            simulation.step()
            assert before - free_communicator_handles() or MPI.COMM_WORLD.size == 1
        simulation.close()
    with pytest.raises(InputError):
        build(initial=lambda x, y: np.where(y > 5, np.nan, x))
    assert before <= free_communicator_handles()
