"""Sweeps from Python and from the command line. Those on Slurm are in tests/slurm."""

import csv
import signal

import numpy as np
import pytest
from launching import prsav as command
from running import ENDLESS, files_of, newest_checkpoint, skip_drawing, started, write_case

import prsav
from prsav.analysis.images import FieldImage
from prsav.analysis.sheets import sheet_figure
from prsav.case.reading import parse_assignment, parse_values
from prsav.case.variants import as_assigned, variants_of

HEAT = {"model": {"name": "heat"}, "initial": {"phi": "cos(x)"}, "output": {"integrals": {"square": "phi^2"}}}


@pytest.mark.every_rank_count
def test_each_combination_is_run_once_and_tabulated(shared_path, monkeypatch):
    skip_drawing(monkeypatch)
    lists = {"model.diffusivity": [1, 2], "initial": {"phi": ["cos(x)", "-cos(2*x)"]}}
    outcome = prsav.sweep(write_case(shared_path, **HEAT, sweep=lists), out=shared_path / "out")
    exact = [2 * np.pi**2 * np.exp(-0.4 * rate) for rate in (1, 4, 2, 8)]
    assert outcome.finished and outcome.table["integral_square"] == pytest.approx(exact, rel=3e-3)
    rows = list(csv.DictReader(outcome.path.read_text().splitlines()))
    assert [(row["model.diffusivity"], row["initial.phi"]) for row in rows[:2]] == [
        ("1", "cos(x)"),
        ("1", "'-cos(2*x)"),
    ]
    assert float(rows[3]["integral_square"]) == outcome.table["integral_square"][3] and rows[3]["format_version"] == "2"
    assert [path.name for path in outcome.pictures] == ["sweep_phi.png"]
    assert prsav.load(outcome.table["folder"][3]).case["initial"]["phi"] == "-cos(2*x)"


def test_finished_runs_are_left_alone_and_other_physics_is_refused(tmp_path, monkeypatch):
    skip_drawing(monkeypatch)
    case, out = write_case(tmp_path, **HEAT), tmp_path / "out"
    prsav.sweep(case, {"model.diffusivity": np.array([1.0])}, out, fields=[])
    before = files_of(out / "diffusivity=1")
    assert prsav.sweep(prsav.Case(case), {"model.diffusivity": [2, 1]}, out, fields=[]).table["step"].tolist() == [
        20,
        20,
    ]
    assert files_of(out / "diffusivity=1") == before
    longer = prsav.sweep(case, {"model.diffusivity": [1]}, out, overrides={"time.end": 0.3}, fields=[])
    assert longer.table["step"] == [30]
    with pytest.raises(prsav.InputError, match=r"in the run diffusivity=1: .* other physics:\n  time.dt was 0.01"):
        prsav.sweep(case, {"model.diffusivity": [3, 1]}, out, overrides={"time.dt": 0.02})
    for changes in ({"output.integrals.square": "9*phi^2", "time.end": 0.3}, {"time.end": 0.1}):
        with pytest.raises(
            prsav.InputError, match=r"was finished with (output.integrals|time.end) = .* no results for"
        ):
            prsav.sweep(case, {"model.diffusivity": [1]}, out, overrides=changes)
    with pytest.raises(prsav.InputError, match=r"in the run diffusivity=-1: .*must be greater than 0"):
        prsav.sweep(case, {"model.diffusivity": [3, -1]}, out)
    with pytest.raises(prsav.InputError, match="unknown name 'psi'"):
        prsav.sweep(case, {"model.diffusivity": [3]}, out, fields="psi")
    assert not (out / "diffusivity=3").exists()


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_run_that_fails_does_not_stop_the_others(jobs, tmp_path):
    model = {"name": "custom", "parameters": {"a": 0}, "fields": {"u": {"dynamics": "driven", "source": "a*u^2"}}}
    case = write_case(tmp_path, model=model, initial={"u": "2 + cos(x)/9"}, time={"end": 1, "tolerance": 1e-3})
    done = command("sweep", case, "--vary", "model.parameters.a=1,-1", "--out", tmp_path / "out", "--jobs", str(jobs))
    assert done.returncode == 3 and "1 run failed" in done.stderr and "blows up" in done.stdout + done.stderr
    rows = list(csv.DictReader((tmp_path / "out" / "sweep.csv").read_text().splitlines()))
    assert [row["status"] for row in rows] == ["failed", "finished"] and (tmp_path / "out" / "sweep_u.png").exists()
    assert float(rows[1]["max_u"]) == pytest.approx(1 / (1 + 9 / 19), rel=1e-3)


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_signal_saves_the_runs_under_way_and_starts_no_more(jobs, tmp_path):
    case, out = write_case(tmp_path, **ENDLESS), tmp_path / "out"
    arguments = "sweep", case, "--vary=initial.seed=1,2,3", f"--out={out}", f"--jobs={jobs}"
    with started(*arguments, log=tmp_path / "log") as process:
        process.until(lambda: min(newest_checkpoint(out / f"seed={seed + 1}") for seed in range(jobs)) >= 0)
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 75, process.output
    states = [row["status"] for row in csv.DictReader((out / "sweep.csv").read_text().splitlines())]
    assert states == ["unfinished"] * jobs + ["not started"] * (3 - jobs)


def test_a_sheet_has_the_first_key_across_and_the_second_upwards():
    line = np.arange(2.0)
    panels = [FieldImage("u", np.full((2, 2), n, float), "xy", (line, line), ((0, 2), (0, 2))) for n in range(6)]
    figure = sheet_figure([*panels[:5], "failed"], [("a", ["1", "2", "3"]), ("b", ["x", "y"])], "")
    specs = {axes.images[0].get_array()[0, 0]: axes.get_subplotspec() for axes in figure.axes if axes.images}
    places = {n: (spec.colspan.start, spec.rowspan.start) for n, spec in specs.items()}
    assert places == {0: (0, 1), 1: (0, 0), 2: (1, 1), 3: (1, 0), 4: (2, 1)}
    assert (figure.get_supxlabel(), figure.get_supylabel()) == ("a", "b")


def test_values_are_read_as_typed_and_make_safe_distinct_names():
    assert parse_values("a.b=0.1,0.25, 2*pi") == ("a.b", [0.1, 0.25, "2*pi"])
    assert (
        parse_values("grid.shape=[8,8],[16,16]")[1]
        == parse_values("grid.shape=[[8,8],[16,16]]")[1]
        == [[8, 8], [16, 16]]
    )
    values = ["a/b", "a*b", "../..", "$(x) 'y' \"z\"", "é", [1, "2*pi"], {"drops": 3, "radius": [1, 2.5]}, True, 1e-7]
    names = [variant.name for variant in variants_of({"t.k": values})]
    assert len(set(names)) == len(values) and not any(set(name) & set("/*$'\" ") for name in names)
    assert [parse_assignment(f"t.k={as_assigned(value)}")[1] for value in values] == values


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        (None, "there is nothing to vary"),
        ({"model.epsilon": 0.1}, "vary.model.epsilon: must be a list of values"),
        ({"model.epsilon": [1, 1.0]}, "has a value twice"),
        ({"model.epsilom": [1]}, "did you mean 'epsilon'"),
        ({"initial.seed": range(200), "time.end": range(1, 200)}, "would have 39,800 runs"),
    ],
)
def test_a_fault_is_refused_before_any_run(vary, message, tmp_path):
    with pytest.raises(prsav.InputError, match=message):
        prsav.sweep(write_case(tmp_path), vary, tmp_path / "out")
    assert not (tmp_path / "out").exists()
