"""Faults in sources, what `check` says of driven models, and the names that users keep."""

import numpy as np
import pytest
from launching import ROOT
from launching import prsav as command
from running import write_case

import prsav
from prsav import Custom, Field, Grid, InputError, Simulation, SolutionError
from prsav.schemes.guarantees import guarantees


def pair(u="0", v="0", energy="u^2", **keys):
    return Custom(energy, {"u": Field("nonconserved", source=u), "v": Field("driven", source=v)}, **keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"u": "rate(v)", "v": "u*rate(u)"}, r"circle: the source of \w contains rate\(\w\), and"),
        ({"v": "rate(u*v)"}, r"circle: the source of v contains rate\(v\)\."),
        ({"v": "rate(rate(u))"}, r"fields\.v\.source: .*rate takes a field"),
        ({"v": "potential(u + v)"}, r"potential takes the name of a field"),
        ({"v": "div(u)"}, r"div and dot take vectors: gradients"),
        ({"v": "div(grad(u)*grad(v))"}, r"div and dot take vectors: gradients"),
        ({"v": "grad(u)"}, r"is a vector, where a number is needed"),
        ({"v": "lap(grad(u))"}, r"only div and dot take vectors"),
        ({"v": "lap(lap(lap(lap(dx(u)))))"}, r"order above 8"),
        ({"v": "-k2*v"}, r"cannot depend on k2: .*write lap\(u\)"),
        ({"v": "dz(u)"}, r"it has dz, but the grid is 2-D"),
        ({"v": "-lap(v)"}, r"fields\.v\.source: makes v grow without bound .* the other sign"),
        ({"energy": "rate(u)^2"}, r"energy: .*only in a field's source"),
        (
            {"energy": "j", "definitions": {"j": "div(u*grad(u))"}},
            r"energy: uses j, which only a source or an output can contain",
        ),
        ({"v": "rate(u)", "penalties": [prsav.Penalty("v", 1)]}, r"penalties\[0\]\.density: cannot contain v"),
        ({"penalties": [prsav.Penalty("u*t", 1)]}, r"penalties\[0\]\.density: cannot depend on t"),
    ],
)
def test_a_fault(keys, message):
    with pytest.raises(InputError, match=message):
        Simulation(pair(**keys), Grid((8, 8), 1), {"u": 0, "v": 0})


def test_a_driven_field_has_no_mobility_and_any_other_needs_an_energy():
    with pytest.raises(InputError, match=r"fields\.u\.mobility: a driven field has none"):
        Custom(fields={"u": Field("driven", mobility=2)})
    with pytest.raises(InputError, match="energy: is missing"):
        Custom(fields={"u": Field("driven"), "v": Field("conserved")})


@pytest.mark.parametrize("steps", [{"dt": 0.01}, {}])
def test_a_blow_up_stops_the_run(steps):
    stopped = pytest.raises(SolutionError, match=r"t = (0\.99|1\.\d|1:)")
    with Simulation(pair(v="v^2"), Grid(4, 1), {"u": 0, "v": 1}, **steps) as sim, stopped:
        sim.run(2)


def test_a_source_that_is_infinite_at_the_start_stops_the_run_and_blames_no_energy():
    stopped = pytest.raises(SolutionError, match=r"t = 0: the step collapsed.*signs of the sources")
    with Simulation(Custom(fields={"u": Field("driven", source="u/t")}), Grid(4, 1), 1) as sim, stopped:
        sim.run(2)


def test_the_new_words_may_be_a_users_names():
    fields = {"rate": Field("nonconserved"), "div": Field("driven", source="noise*rate(rate) - potential*0*div")}
    model = Custom("potential*rate^2/2", fields, {"potential": 2, "noise": 3})
    with Simulation(model, Grid(4, 1), {"rate": 1, "div": 3}) as sim:
        sim.run(1)
        np.testing.assert_allclose([sim.field("rate"), sim.field("div") / 3], np.exp(-2), rtol=1e-3)


@pytest.mark.parametrize(
    ("model", "steps", "words"),
    [
        (prsav.CahnHilliard(1), {}, ["the energy never rises", "the mean of phi is conserved"]),
        (prsav.AllenCahn(1), {"dt": 1}, ["the modified energy never rises"]),
        (prsav.CahnHilliard(1, noise=1), {"dt": 1}, ["because of the noise", "right temperature", "mean of phi"]),
        (Custom("t*u^2", {"u": Field("nonconserved")}), {}, ["the energy depends on t", "error estimate alone"]),
        (Custom("u^2", {"u": Field("conserved", source="-u")}), {"dt": 1}, ["a source acts on u", "halving"]),
        (Custom(fields={"u": Field("driven", source="lap(u^3)")}), {}, ["every field is driven", "error", "mean of u"]),
    ],
)
def test_the_guarantees(model, steps, words):
    with Simulation(model, Grid(4, 1), 0, **steps) as sim:
        lines = guarantees(sim._trajectory.setup.split, sim._trajectory.setup.method)
    assert all(word in line for word, line in zip(words, lines, strict=True))


def test_check_prints_the_sources_and_the_guarantees(tmp_path):
    done = command("check", ROOT / "examples/dendrite.toml", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    for text in (
        "∂U/∂t = D*lap(U) + rate(phi)/2",
        "P_U = D*k2",
        "9 transforms each",
        "no energy law, because a source",
    ):
        assert text in done.stdout


@pytest.mark.parametrize("ranks", [1, 2])
def test_noise_with_no_step_gets_one_message(ranks, tmp_path):
    case = write_case(tmp_path, model={"name": "allen-cahn", "epsilon": 0.5, "noise": 0.1}, time={"end": 1})
    done = command("run", case, cwd=tmp_path, ranks=ranks)
    assert done.returncode == 2
    assert (
        done.stderr.count("time.dt: is missing, and noise needs a fixed step") == 1 and "Traceback" not in done.stderr
    )


def test_a_script_keeps_its_own_notes_under_the_new_keys():
    with Simulation(prsav.Heat(), Grid(4, 1), 0) as sim:
        sim.noise = sim.flow = "a note"
        assert sim.noise == "a note"


def test_a_refinement_study_refuses_noise(tmp_path):
    case = prsav.Case(write_case(tmp_path, model={"name": "allen-cahn", "epsilon": 0.5, "noise": 0.1}))
    with pytest.raises(InputError, match=r"model\.noise: each step length draws other noise"):
        prsav.converge(case)


def test_a_source_of_zero_leaves_the_energy_law():
    model = prsav.Custom("p*u^2", {"u": prsav.Field("nonconserved"), "p": prsav.Field("driven", source=0)})
    with prsav.Simulation(model, prsav.Grid(8, 1), {"u": 1, "p": 1}) as sim:
        assert not sim._live.setup.split.drives.reasons
        assert sim.run(1).field("u") == pytest.approx(0.135335, rel=1e-3)
