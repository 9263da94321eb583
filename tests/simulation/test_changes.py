"""Setting fields and parameters between runs, with checkpoints and the folder's record staying true."""

import numpy as np
import pytest
from running import GRID, INITIAL, MODELS, assert_same_run, skip_drawing

import prsav

DECAY = prsav.Custom("rate/2*u^2", {"u": prsav.Field("nonconserved", source="t")}, {"k": 1, "rate": "2*k"})
LINE = prsav.Grid(8, "2*pi")


@pytest.fixture(autouse=True)
def _no_pictures(monkeypatch):
    skip_drawing(monkeypatch)


def decayed(u, rate, start, end):
    """By du/dt = t − rate·u."""
    return (end - 1 / rate) / rate + (u - (start - 1 / rate) / rate) * np.exp(-rate * (end - start))


@pytest.mark.parametrize("steps", [{"tolerance": 1e-8}, {"dt": 1e-3}, {"dt": 1e-3, "scheme": "rsav-bdf2"}], ids=str)
def test_a_run_goes_on_from_its_present_time_with_the_new_values(steps):
    x = LINE.coordinates("x")
    with prsav.Simulation(DECAY, LINE, "k*cos(x)", **steps) as sim:
        first = sim.run(0.5)
        sim.set_parameters(k=2)
        assert (sim.time, sim.steps, sim.model.parameters["k"]) == (0.5, first.step, 2)
        assert sim.energy == pytest.approx(2 * first.energy)
        sim.run(0.8)
        sim.set_field("u", "2*u + t*sin(x)")
        table = sim.run(1, steady=1e-9).diagnostics
        exact = decayed(2 * decayed(decayed(np.cos(x), 2, 0, 0.5), 4, 0.5, 0.8) + 0.8 * np.sin(x), 4, 0.8, 1)
        np.testing.assert_allclose(sim.field(), exact, atol=3e-6)
    assert (np.diff(table["time"]) > 0).all() and table["time"][-1] == 1
    np.testing.assert_allclose(first.field(), decayed(np.cos(x), 2, 0, 0.5), atol=3e-6)


def script(folder, stop_after=None, epsilon=0.6, first=0.2):
    """A job's script, which may be stopped within its last part."""
    with prsav.Simulation(MODELS["cahn-hilliard"], GRID, INITIAL) as sim:
        outputs = {"out": folder, "snapshots": {"every": 0.1}, "diagnostics": {"every": 0.05}}
        sim.run(first, **outputs)
        sim.set_parameters(epsilon=epsilon)
        sim.run(0.4, **outputs)
        sim.set_field("phi", "phi + 0.1*cos(x) + 1e-5*rand()")
        return sim.run(0.6, max_steps=stop_after, **outputs)


@pytest.mark.every_rank_count
def test_a_stopped_script_goes_on_to_the_same_bits_however_it_is_started_again(shared_path):
    whole = script(shared_path / "whole")
    for way in ("script", "resume", "case"):
        folder = shared_path / way
        assert not script(folder, stop_after=12).finished
        if way == "script":
            again = script(folder)
        elif way == "resume":
            with prsav.Simulation.resume(folder) as sim:
                assert sim.model.epsilon == 0.6
                again = sim.run(0.6, out=folder, snapshots={"every": 0.1}, diagnostics={"every": 0.05})
        else:
            again = prsav.Case(folder / "case.toml").run(folder)
        assert np.array_equal(again.field(), whole.field()) and again.steps_taken == whole.steps_taken - 12
        if way != "resume":
            assert_same_run(folder, shared_path / "whole")


def test_the_record_says_what_was_changed_and_cannot_pass_for_a_plain_run(tmp_path):
    script(tmp_path / "run")
    case, path = prsav.load(tmp_path / "run").case, tmp_path / "run" / "case.toml"
    assert case["model"]["epsilon"] == 0.6
    assert case["changes"] == [
        {"time": 0.2, "parameters": {"epsilon": 0.6}, "was": {"epsilon": 0.5}},
        {"time": 0.4, "field": "phi", "value": "phi + 0.1*cos(x) + 1e-5*rand()"},
    ]
    with pytest.raises(prsav.InputError, match=r"a script has changed \(at t = 0.2, it set epsilon = 0.6\)"):
        prsav.Case(path).run(tmp_path / "other")
    with pytest.raises(prsav.InputError, match=r"say that epsilon became 0.6 at t = 0.2, but the model has 0.5"):
        prsav.Case(path, {"model.epsilon": 0.5})
    with pytest.raises(prsav.InputError, match=r"holds a run that a script has changed: at t = 0.2"):
        prsav.Case(path, {"model.epsilon": 0.5, "changes": []}).run(tmp_path / "run")
    with pytest.raises(prsav.InputError, match=r"it set epsilon = 0.6. To go on with that run, use Simulation.resume"):
        script(tmp_path / "run", epsilon=0.7)
    with pytest.raises(prsav.InputError, match=r"has changed: at t = 0.2, it set"):
        script(tmp_path / "run", first=0.1)
    with prsav.Simulation(MODELS["cahn-hilliard"], GRID, INITIAL) as sim:
        with pytest.raises(prsav.InputError, match="a script has changed"):
            sim.run(0.7, out=tmp_path / "run")
        sim.run(0.3, out=tmp_path / "plain")
    with prsav.Simulation(MODELS["cahn-hilliard"], GRID, INITIAL) as sim:
        sim.run(0.1)
        sim.set_parameters(epsilon=0.6)
        with pytest.raises(prsav.InputError, match="has gone on without this one's change"):
            sim.run(0.4, out=tmp_path / "plain")
    assert prsav.load(tmp_path / "run").case == case and not (tmp_path / "other").exists()


def test_a_change_before_the_first_step_is_just_another_start(tmp_path):
    with prsav.Simulation(DECAY, LINE, "k*cos(x)", dt=0.01) as sim:
        sim.set_parameters(k=3)
        sim.set_field("u", sim.field() + 1)
        result = sim.run(0.1, out=tmp_path)
    np.testing.assert_allclose(prsav.load(tmp_path).field(index=0), np.cos(LINE.coordinates(0)) + 1, atol=1e-15)
    assert np.array_equal(prsav.Case(tmp_path / "case.toml").run().field(), result.field())


def test_a_penalty_keeps_its_first_target_and_a_checkpoint_the_change(tmp_path):
    model = prsav.Custom("k*u^2", {"u": prsav.Field("nonconserved")}, {"k": 1}, [prsav.Penalty("u", 50)])
    with prsav.Simulation(model, LINE, 1, dt=1e-3) as sim:
        sim.step(3)
        sim.set_field("u", 0.5)
        assert sim.energy_parts()["penalty_energy"] == pytest.approx(25 * np.pi**2)
        sim.save(tmp_path / "saved.h5")
        sim.step(5)
        with prsav.Simulation.resume(tmp_path / "saved.h5") as resumed:
            resumed.step(5)
            assert (resumed.energy, resumed.time) == (sim.energy, sim.time)


def test_a_family_is_set_whole_or_by_member():
    model = prsav.Custom("sum(g^2)", {"g": prsav.Field("nonconserved", count=3)})
    with prsav.Simulation(model, LINE, "index", dt=0.1) as sim:
        sim.step()
        sim.set_field("g", "g/sum(g)")
        sim.set_field("g_3", lambda x: 0 * x)
        assert sim.field("g")[:, 0] == pytest.approx([1 / 6, 2 / 6, 0])
        sim.set_field("g", sim.field("g")[::-1])
        assert sim.field("g_3")[0] == pytest.approx(1 / 6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda sim: sim.set_parameters(kapa=2), "kapa: unknown parameter; did you mean 'kappa'"),
        (lambda sim: sim.set_parameters(), "needs a parameter and its value"),
        (lambda sim: sim.set_parameters(kappa="1/0"), "parameters.kappa: cannot read"),
        (lambda sim: sim.set_parameters(kappa=-1), "ill-posed"),
        (lambda sim: sim.set_field("v", 1), "there is no field 'v'"),
        (lambda sim: sim.set_field("u", np.ones(9)), r"value: the array's shape is \(9,\)"),
        (lambda sim: sim.set_field("u", -1), "value: .*outside the domain of a logarithm"),
        (lambda sim: sim.run(9, callbacks=[(lambda sim: sim.set_field("u", 1), {"steps": 1})]), "a callback cannot"),
    ],
)
def test_a_change_that_is_refused_leaves_the_run_as_it_was(change, message):
    model = prsav.Custom("u*log(u) + kappa*grad2(u)", {"u": prsav.Field("conserved")}, {"kappa": 1})
    with prsav.Simulation(model, LINE, "2 + cos(x)/9") as sim, prsav.Simulation(model, LINE, "2 + cos(x)/9") as other:
        sim.step(5)
        with pytest.raises(prsav.InputError, match=message):
            change(sim)
        sim.step(12 - sim.steps)
        other.step(12)
        assert np.array_equal(sim.field(), other.field()) and sim.model == model
