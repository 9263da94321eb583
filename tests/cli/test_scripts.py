"""What a Python script must not get away with: a setting that does nothing, or going on after a signal."""

import copy
import sys

import pytest
from launching import launch
from running import GRID, simulation, write_case

import prsav


@pytest.mark.parametrize("name", ["dt", "tolerance", "tolerence", "scheme", "epsilon", "phi", "gamma", "time", "end"])
def test_a_setting_cannot_be_assigned(name, tmp_path):
    with simulation() as sim:
        for owner in (sim, prsav.Case(write_case(tmp_path))):
            with pytest.raises(prsav.InputError, match=f"{name}: cannot be changed") as caught:
                setattr(owner, name, 0.1)
            assert isinstance(caught.value, AttributeError)


def test_a_script_may_keep_notes_of_its_own_on_a_simulation():
    class Mine(prsav.Simulation):
        pass

    with simulation() as sim, Mine(prsav.Heat(), GRID, 0) as mine:
        sim.label, mine.dt = "first", 0.1
        assert (sim.label, mine.dt) == ("first", 0.1)


def test_a_running_model_cannot_be_changed_through_its_tables():
    model = prsav.Custom("k*u^2/2", {"u": prsav.Field("nonconserved")}, {"k": 1})
    with prsav.Simulation(model, GRID, 1) as sim:
        with pytest.raises(prsav.InputError, match="cannot be changed"):
            sim.model.parameters["k"] = 2
        assert sim.model == model
        model.parameters["k"] = copy.deepcopy(sim.model).parameters["k"] = 3
        assert sim.model.parameters == {"k": 1}


LOOP = """
import signal, sys, prsav
for name in "ab":
    with prsav.Case(sys.argv[1]).simulation() as sim:
        def send(sim):
            if sim.rank == 0 and name == "a":
                signal.raise_signal(signal.{signal})
        print(sim.run(0.2, out=sys.argv[2] + "/" + name, callbacks=[(send, [{time}])]).reason)
"""


@pytest.mark.parametrize(
    ("name", "time", "ranks"), [("SIGTERM", 0.05, 1), ("SIGUSR1", 0.05, 2), ("SIGTERM", 0.2, 1), ("SIGINT", 0.2, 1)]
)
def test_a_loop_over_cases_ends_at_a_signal(name, time, ranks, tmp_path):
    """A signal in the last step counts too."""
    script = LOOP.format(signal=name, time=time)
    done = launch([sys.executable, "-c", script, write_case(tmp_path), tmp_path], ranks)
    assert done.returncode != 0 if name == "SIGINT" else done.returncode == 75
    assert name == "SIGINT" or done.stderr.count("Start the script again") == 1
    assert (tmp_path / "a/checkpoints").exists() and not (tmp_path / "b").exists()


@pytest.mark.parametrize(
    ("formula", "hint"),
    [("rand()*u", "only in an initial field"), ("tnah(u)", "did you mean 'tanh'"), ("band(u)", "use one of")],
)
def test_a_hint_is_a_likely_one(formula, hint):
    with pytest.raises(prsav.InputError, match=hint):
        prsav.Custom(formula, {"u": prsav.Field("nonconserved")})
