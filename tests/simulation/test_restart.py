"""A run that stops and goes on is the run that never stopped."""

import shutil
import warnings

import numpy as np
import pytest
from running import CASE, DT, GRID, INITIAL, MODELS, assert_same_run, files_of, simulation, skip_drawing, write_case

import prsav
from prsav.parallel import Team

SCHEMES = ["sav-cn", "rsav-cn", "sav-bdf2", "rsav-bdf2", "rsav-adaptive"]
TIMES = {"fixed": CASE["time"], "adaptive": {"end": 20 * DT}}
BUSY = {
    "snapshots": {"every": 3 * DT},
    "diagnostics": {"steps": 3},
    "checkpoints": {"steps": 5},
    "structure_factor": True,
    "probes": {"middle": [3, 3]},
}


@pytest.fixture(autouse=True)
def blank_summary(monkeypatch):
    skip_drawing(monkeypatch)


def state_of(sim):
    return sim.local_field().tobytes(), sim.q.tobytes(), sim.steps, sim.time, sim.energy, sim.modified_energy, sim.xi


def check_seven_one_twelve(model, scheme, folder):
    with simulation(model, scheme) as whole:
        whole.step(20)
        expected = state_of(whole)
    sim = simulation(model, scheme)
    for count in (7, 1):
        with sim:
            sim.step(count)
            sim.save(folder / "saved.h5")
        sim = prsav.Simulation.resume(folder / "saved.h5")
    with sim:
        sim.step(12)
        assert state_of(sim) == expected


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("model", MODELS)
def test_twenty_steps_equal_seven_and_one_and_twelve(model, scheme, tmp_path):
    check_seven_one_twelve(model, scheme, tmp_path)


@pytest.mark.every_rank_count
@pytest.mark.parametrize(("model", "scheme"), list(zip(MODELS, [*SCHEMES, "rsav-cn"], strict=True)))
def test_each_model_and_each_scheme_resumes_on_ranks(model, scheme, shared_path):
    check_seven_one_twelve(model, scheme, shared_path)


def test_adaptive_steps_resume_through_changes_of_order(tmp_path):
    def build():
        return prsav.Simulation(prsav.CahnHilliard(epsilon=0.5, mobility=1), GRID, INITIAL, tolerance=1e-3)

    with build() as whole:
        assert len(set(whole.run(1e9, max_steps=70).diagnostics["order"])) > 3
        expected = state_of(whole)
    sim = build()
    for _ in range(14):
        with sim:
            sim.step(5)
            sim.save(tmp_path / "saved.h5")
        sim = prsav.Simulation.resume(tmp_path / "saved.h5")
    with sim:
        assert state_of(sim) == expected


@pytest.mark.every_rank_count
@pytest.mark.parametrize("steps", TIMES)
def test_the_folder_ends_up_as_that_of_one_run(steps, shared_path):
    case = prsav.Case(write_case(shared_path, time=TIMES[steps], output=BUSY | {"snapshots": {"every": 8 * DT}}))
    case.run(shared_path / "whole")
    reached = 0
    for count in (7, 1):
        result, reached = case.run(shared_path / "parts", max_steps=count), reached + count
        assert (result.reason, result.exit_status, result.step) == ("max-steps", 75, reached)
        assert result.diagnostics["step"][-1] == reached
    assert case.run(shared_path / "parts").exit_status == 0
    assert_same_run(shared_path / "parts", shared_path / "whole")
    assert len(list((shared_path / "parts" / "checkpoints").iterdir())) == 2


@pytest.mark.every_rank_count
def test_another_rank_count_agrees_to_rounding(shared_path):
    path, team = write_case(shared_path, scheme={"name": "rsav-bdf2"}), Team()
    alone = prsav.Case(path, comm=team.comm and team.comm.Split(team.rank))
    team.on_root(lambda: alone.run(shared_path / "whole").step)
    team.on_root(lambda: alone.run(shared_path / "parts", max_steps=7).step)
    prsav.Case(path).run(shared_path / "parts", max_steps=6)
    team.on_root(lambda: alone.run(shared_path / "parts").step)
    parts, whole = prsav.load(shared_path / "parts"), prsav.load(shared_path / "whole")
    assert parts.diagnostics["step"].tolist() == list(range(21))
    np.testing.assert_allclose(parts.field()[...], whole.field()[...], rtol=0, atol=1e-13)


def test_no_steps_still_make_a_run_that_goes_on(tmp_path):
    case = prsav.Case(write_case(tmp_path, output=BUSY))
    case.run(tmp_path / "whole")
    for count in (0, 0, 7):
        case.run(tmp_path / "parts", max_steps=count)
    kept = files_of(tmp_path / "parts" / "checkpoints")
    assert case.run(tmp_path / "parts", max_steps=0).step == 7
    assert files_of(tmp_path / "parts" / "checkpoints") == kept
    case.run(tmp_path / "parts")
    assert_same_run(tmp_path / "parts", tmp_path / "whole")


@pytest.mark.parametrize("steps", TIMES)
@pytest.mark.parametrize("overrides", [{}, {"time.end": 0.1}, {"output.snapshots": [0.05]}])
def test_a_finished_run_changes_nothing(steps, overrides, tmp_path):
    path = write_case(tmp_path, time=TIMES[steps])
    first = prsav.Case(path).run(tmp_path / "run")
    before = files_of(tmp_path)
    again = prsav.Case(path, overrides).run(tmp_path / "run")
    assert (again.exit_status, again.steps_taken, again.time) == (0, 0, first.time)
    assert files_of(tmp_path) == before


def test_an_unfinished_run_past_its_end_is_not_called_finished(tmp_path):
    path = write_case(tmp_path)
    prsav.Case(path, {"time.end": 1}).run(tmp_path / "run", max_steps=30)
    before = files_of(tmp_path)
    with pytest.raises(prsav.InputError, match=r"time.end: is 0.2, but the unfinished run .* t = 0.3;"):
        prsav.Case(path).run(tmp_path / "run")
    assert files_of(tmp_path) == before
    assert prsav.Case(path, {"time.end": 0.3}).run(tmp_path / "run").finished
    assert prsav.load(tmp_path / "run").steps.tolist() == [0, 30]


def test_a_later_end_and_other_output_extend_a_run(tmp_path):
    path, out = write_case(tmp_path), tmp_path / "run"
    prsav.Case(path, {"time.end": 7 * DT}).run(out)
    rows, snapshots = prsav.load(out).diagnostics, files_of(out / "snapshots")
    later = {"output.snapshots": [0.02, 0.1], "output.diagnostics": {"steps": 5}, "output.probes": {"a": [1, 1]}}
    prsav.Case(path, later).run(out)
    run = prsav.load(out)
    assert run.steps.tolist() == [0, 7, 10, 20]
    assert run.diagnostics["step"].tolist() == [*range(8), 10, 15, 20]
    assert np.isnan(run.diagnostics["probe_a_phi"]).tolist() == [True] * 8 + [False] * 3
    assert all(np.array_equal(run.diagnostics[name][:8], rows[name]) for name in rows)
    assert snapshots.items() <= files_of(out / "snapshots").items()
    with simulation() as whole:
        whole.step(20)
        assert np.array_equal(run.field()[...], whole.field())


@pytest.mark.every_rank_count
def test_an_end_within_an_adaptive_step_is_extended_to_the_same_bits(shared_path):
    path = write_case(shared_path, time=TIMES["adaptive"])
    whole = prsav.Case(path).run(shared_path / "whole").diagnostics
    start, length = whole["time"][-5], whole["dt"][-4]
    ends = [float(start + length / 3), float(start + length / 2)]
    taken = [prsav.Case(path, {"time.end": end}).run(shared_path / "parts").steps_taken for end in ends]
    assert taken == [whole["step"][-4], 0]
    parts = prsav.Case(path).run(shared_path / "parts").diagnostics
    extra = np.isin(parts["time"], ends)
    assert extra.sum() == 2
    assert all(np.array_equal(parts[name][~extra], whole[name]) for name in whole)
    assert prsav.load(shared_path / "parts").times.tolist() == [0, *ends, 0.2]
    assert np.array_equal(*(prsav.load(shared_path / name).field()[...] for name in ("parts", "whole")))


@pytest.mark.parametrize(
    "changes",
    [
        {"model.epsilon": 0.6, "time.dt": 0.02},
        {"grid.shape": [24, 19]},
        {"grid.boundary": "no-flux"},
        {"initial.phi": "0.1*sin(x)"},
        {"scheme.name": "sav-cn"},
        {"scheme.gamma": 7},
    ],
    ids=str,
)
def test_changed_physics_is_refused_by_name(changes, tmp_path):
    path = write_case(tmp_path)
    prsav.Case(path).run(tmp_path / "run", max_steps=3)
    before = files_of(tmp_path)
    with pytest.raises(prsav.InputError, match=r"(?s)other physics.*--overwrite.*snapshot as the initial") as refusal:
        prsav.Case(path, changes).run(tmp_path / "run")
    assert {line.split()[0] for line in str(refusal.value).splitlines() if " was " in line} == set(changes)
    assert files_of(tmp_path) == before


def test_both_ways_on_from_changed_physics_work(tmp_path):
    path, out, changes = write_case(tmp_path), tmp_path / "run", {"model.epsilon": 0.6}
    prsav.Case(path, {"output.snapshots": {"steps": 5}}).run(out)
    onward = prsav.Case(path, changes | {"initial.phi": {"file": str(out)}})
    onward.run(tmp_path / "onward")
    assert np.array_equal(prsav.load(tmp_path / "onward").field(index=0)[...], prsav.load(out).field()[...])

    before = files_of(out)
    with pytest.raises(prsav.InputError, match="which --overwrite would delete"):
        onward.run(out, overwrite=True)
    with pytest.raises(prsav.InputError, match="not finite"):
        prsav.Case(path, {"initial.phi": "log(x)"}).run(out, overwrite=True)
    assert files_of(out) == before

    (out / "snapshots" / "notes.txt").write_text("mine")
    prsav.Case(path, changes).run(out, overwrite=True)
    (out / "snapshots" / "notes.txt").unlink()
    prsav.Case(path, changes).run(tmp_path / "fresh")
    assert_same_run(out, tmp_path / "fresh")


@pytest.mark.parametrize("steps", TIMES)
def test_the_folders_own_case_resumes_it_even_after_a_move(steps, tmp_path):
    case = prsav.Case(write_case(tmp_path, time=TIMES[steps], output=BUSY))
    case.run(tmp_path / "whole")
    case.run(tmp_path / "parts", max_steps=7)
    moved = (tmp_path / "parts").rename(tmp_path / "moved")
    prsav.Case(moved / "case.toml").run(moved)
    assert_same_run(moved, tmp_path / "whole")


def test_a_run_resumes_without_its_initial_file_but_not_with_another(tmp_path):
    values = 0.2 * np.cos(GRID.coordinates(0))[:, None] * np.ones(19)
    np.save(tmp_path / "start.npy", values)
    path = write_case(tmp_path, initial={"phi": {"file": "start.npy"}})
    prsav.Case(path).run(tmp_path / "run", max_steps=3)
    np.save(tmp_path / "start.npy", -values)
    with pytest.raises(prsav.InputError, match=r"initial.phi was data"):
        prsav.Case(path).run(tmp_path / "run")
    (tmp_path / "start.npy").unlink()
    assert prsav.Case(path).run(tmp_path / "run").steps_taken == 17


def damage(path, how):
    data = bytearray(path.read_bytes())
    if how == "flipped":
        data[len(data) // 2] ^= 1
    path.write_bytes({"flipped": data, "truncated": data[: len(data) // 2], "empty": b""}[how])


def check_fallback(how, folder):
    team, case = Team(), prsav.Case(write_case(folder, output=BUSY | {"snapshots": [0.12]}))
    case.run(folder / "whole")
    case.run(folder / "parts", max_steps=13)
    team.on_root(lambda: damage(max((folder / "parts" / "checkpoints").iterdir()), how))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", prsav.PrsavWarning)
        assert case.run(folder / "parts").steps_taken == 10
    assert ["Going on from the earlier" in str(each.message) for each in caught] == [True] * team.is_root
    assert_same_run(folder / "parts", folder / "whole")


@pytest.mark.every_rank_count
def test_a_damaged_checkpoint_falls_back_to_the_one_before(shared_path):
    check_fallback("flipped", shared_path)


@pytest.mark.parametrize("how", ["truncated", "empty"])
def test_a_short_checkpoint_falls_back_to_the_one_before(how, tmp_path):
    check_fallback(how, tmp_path)


def test_without_a_sound_checkpoint_nothing_is_deleted(tmp_path):
    case = prsav.Case(write_case(tmp_path))
    case.run(tmp_path / "run", max_steps=5)
    for path, how in zip(sorted((tmp_path / "run" / "checkpoints").iterdir()), ("truncated", "flipped"), strict=True):
        damage(path, how)
    before = files_of(tmp_path)
    with pytest.raises(prsav.InputError, match="every checkpoint is damaged") as refusal:
        case.run(tmp_path / "run")
    assert refusal.value.exit_status == 2
    assert files_of(tmp_path) == before
    shutil.rmtree(tmp_path / "run" / "checkpoints")
    with pytest.raises(prsav.InputError, match="already holds the output"):
        case.run(tmp_path / "run")


def test_a_script_goes_on_from_its_folder(tmp_path):
    def start(x, y):
        return 0.2 * np.sin(x) * np.cos(y)

    def script(out, **options):
        with prsav.Simulation(MODELS["cahn-hilliard"], GRID, start, dt=DT) as sim:
            return sim.run(0.2, out=out, **options)

    script(tmp_path / "whole")
    assert [script(tmp_path / "parts", max_steps=count).step for count in (7, 1)] == [7, 8]
    with prsav.Simulation.resume(tmp_path / "parts") as sim:
        assert sim.run(0.2, out=tmp_path / "parts", max_steps=4).step == 12
    assert script(tmp_path / "parts").steps_taken == 8
    assert np.array_equal(*(prsav.load(tmp_path / name).field()[...] for name in ("parts", "whole")))
    assert (tmp_path / "parts" / "diagnostics.csv").read_text() == (tmp_path / "whole" / "diagnostics.csv").read_text()


def test_a_new_folder_cannot_end_before_the_present(tmp_path):
    with simulation() as sim, pytest.raises(prsav.InputError, match="cannot go back"):
        sim.step(10)
        sim.run(5 * DT, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
