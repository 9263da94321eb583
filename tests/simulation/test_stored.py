"""Folders that earlier releases wrote, in stored/VERSION/. Each is a run that was stopped early."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from running import hard_case

import prsav
from prsav.parallel import Team
from prsav.storage import FORMAT_VERSION

STORED = Path(__file__).resolve().parents[1] / "stored"
RUNS = sorted(path.relative_to(STORED).as_posix() for path in STORED.glob("*/*"))


def test_every_format_version_has_its_runs():
    assert {name.partition("/")[0] for name in RUNS} == {str(version + 1) for version in range(FORMAT_VERSION)}


def test_version_1_with_a_fixed_step_reads_whole():
    run = prsav.load(STORED / "1/fixed")
    x, y = np.meshgrid(*run.snapshots[0].coordinates, indexing="ij")
    assert run.times.tolist() == [0, 0.05]
    np.testing.assert_allclose(run.field(time=0), 0.1 + 0.3 * np.sin(x) * np.cos(y), atol=1e-15)
    assert run.diagnostics["step"].tolist() == list(range(10))
    assert run.diagnostics["energy"][-1] == 9.472734055498236
    assert run.diagnostics["probe_p_phi"][0] == pytest.approx(0.1 + 0.3 * np.sin(1) * np.cos(2))
    assert run.case["scheme"]["name"] == "rsav-bdf2"


def test_version_1_with_walls_and_a_stride_reads_whole():
    run = prsav.load(STORED / "1/adaptive")
    x, y, z = np.meshgrid(*run.snapshots[0].coordinates, indexing="ij")
    assert run.times.tolist() == [0, 0.01] and x.shape == (4, 3, 5)
    np.testing.assert_allclose(run.field("c", time=0), 0.2 + 0.05 * np.sin(x) * np.cos(y), atol=1e-7)
    np.testing.assert_allclose(run.field("u", time=0), 0.1 * np.cos(y) + 0.02 * np.sin(z), atol=1e-7)
    assert run.diagnostics["energy"][-1] == 0.4054713955571993


def copy_of(name, place):
    return Team().on_root(lambda: shutil.copytree(STORED / name, place / "copy"))


SPARSE = {"output_diagnostics": {"steps": 1000}, "output_snapshots": [0]}


def test_gamma_follows_a_run_that_version_1_could_not_finish(tmp_path):
    result = hard_case("quench", **SPARSE).run(copy_of("1/quench", tmp_path))
    assert result.step - result.steps_taken == 150
    np.testing.assert_allclose(prsav.load(result.folder).field("phi"), 0.99747, atol=1e-5)
    with prsav.Simulation.resume(STORED / "1/quench") as sim:
        sim.run(120)
        assert sim.energy == result.energy


def test_a_checkerboard_of_version_1_resumes_with_a_warning(tmp_path):
    case = hard_case("checkerboard", grid_shape=[16, 16], grid_size=10, **SPARSE)
    with pytest.warns(prsav.PrsavWarning, match="100% of the variation of u .* start the run again"):
        assert case.run(copy_of("1/checkerboard", tmp_path)).finished


@pytest.mark.every_rank_count
@pytest.mark.parametrize("name", sorted(set(RUNS) - {"1/quench", "1/checkerboard"}))
def test_a_stored_run_goes_on_to_the_answer_of_a_fresh_one(name, shared_path):
    folder, case = copy_of(name, shared_path), prsav.Case(STORED / name / "case.toml")
    stored, resumed = prsav.load(STORED / name).diagnostics, case.run(folder)
    assert resumed.finished and resumed.step - resumed.steps_taken == stored["step"][-1]
    for column, values in stored.items():
        np.testing.assert_array_equal(resumed.diagnostics[column][: len(values)], values)
    with prsav.Simulation.resume(folder) as old, case.simulation() as fresh:
        fresh.run(case.goal.end)
        for field in fresh.fields:
            np.testing.assert_allclose(old.field(field), fresh.field(field), atol=1e-6 if "adaptive" in name else 1e-13)


def test_a_later_version_is_refused_and_left_alone(tmp_path):
    folder = copy_of("1/fixed", tmp_path)
    for path in folder.rglob("*.h5"):
        with h5py.File(path, "r+") as file:
            file.attrs["format_version"] = FORMAT_VERSION + 1
    before = {path: path.read_bytes() for path in folder.rglob("*.h5")}
    for action in (lambda: prsav.Case(folder / "case.toml").run(folder), lambda: prsav.load(folder).field()):
        with pytest.raises(
            prsav.InputError, match=f"has format version {FORMAT_VERSION + 1}, but this prsav reads only"
        ):
            action()
    assert {path: path.read_bytes() for path in folder.rglob("*.h5")} == before
