"""The output folder through restarts and overwrites, and reading it back."""

import csv
import shutil
import sys
import tomllib
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

from prsav.errors import InputError, PrsavWarning, StorageError
from prsav.parallel import Team
from prsav.space import Block, Grid
from prsav.storage import Checkpoint, RunFolder, Snapshot, diagnostics, load, write_snapshot

GRID = Grid((4, 6, 5), (1, 2, 3))
BLOCK = Block.whole((5, 6, 4))
FIELD = np.random.default_rng(0).random(GRID.shape)
STORED = FIELD.T.copy()


@pytest.fixture
def folder(tmp_path):
    folder = RunFolder(tmp_path / "out", Team())
    folder.open()
    yield folder
    folder.close()


def advance(folder, steps, checkpoints=(), **options):
    """A row and a snapshot at each step."""
    folder.write_case({"grid": GRID.as_table()})
    for step in steps:
        folder.append_row({"step": step, "time": step / 3, "mean_phi": np.float64(0.1) * step})
        folder.write_snapshot(GRID, BLOCK, {"phi": STORED + step, "c": -STORED}, step / 3, step, **options)
        if step in checkpoints:
            folder.write_checkpoint({"step": step}, {"phi": (BLOCK, STORED + step)})
    folder.flush()


def restart(folder, passing_over=0):
    folder.close()
    folder.open()
    folder.resume_from(Checkpoint(folder.checkpoints()[passing_over], Team()))


def files(path):
    found = (file for file in path.rglob("*") if file.is_file() and file.name != ".prsav-lock")
    return {file.relative_to(path).as_posix(): file.read_bytes() for file in found}


def checkpoint_steps(folder):
    return [Checkpoint(path, Team()).record["step"] for path in folder.checkpoints()]


def test_restart_ends_with_the_files_of_one_run(folder, tmp_path):
    unbroken = RunFolder(tmp_path / "unbroken", Team())
    unbroken.open()
    advance(unbroken, range(6), checkpoints={0, 2, 5})
    unbroken.close()

    advance(folder, range(5), checkpoints={0, 2})
    with (folder.path / "diagnostics.csv").open("a") as table:
        table.write("5,1.66")
    (folder.path / "snapshots" / ".000005.h5.1a2b.prsav-tmp").touch()
    folder.summary_path.touch()
    assert list(load(folder.path).diagnostics["step"]) == [0, 1, 2, 3, 4]
    restart(folder)
    advance(folder, range(3, 6), checkpoints={5})
    assert files(folder.path) == files(unbroken.path)
    assert checkpoint_steps(folder) == [5, 2]


def test_fallback_survives_a_second_kill_and_keeps_the_good_checkpoint(folder):
    advance(folder, range(5), checkpoints={1, 4})
    folder.checkpoints()[0].write_bytes(b"damaged")
    restart(folder, passing_over=1)
    advance(folder, [2])
    restart(folder)
    advance(folder, [2, 3], checkpoints={3})
    assert checkpoint_steps(folder) == [3, 1]
    run = load(folder.path)
    assert list(run.steps) == list(run.diagnostics["step"]) == [0, 1, 2, 3]


def test_run_goes_on_without_deleted_output_and_repeats_none(folder):
    advance(folder, range(4), checkpoints={3})
    (folder.path / "diagnostics.csv").unlink()
    shutil.rmtree(folder.path / "snapshots")
    for _ in range(2):
        with pytest.warns(PrsavWarning, match="lacks 4 of the 4 rows"):
            restart(folder)
        advance(folder, [4, 5])
    run = load(folder.path)
    assert list(run.diagnostics["step"]) == [4, 5]
    assert [snapshot.path.name for snapshot in run.snapshots] == ["000004.h5", "000005.h5"]


def test_folder_that_is_opened_again_goes_on_where_it_was(folder):
    advance(folder, [0, 1])
    folder.close()
    folder.open()
    written = Checkpoint(folder.write_checkpoint({}, {}), Team()).record["written"]
    assert written == {"rows": 2, "snapshots": 2, "last_row_step": 1}


def test_opening_a_finished_run_changes_nothing(folder):
    def state():
        return files(folder.path), {path: path.stat().st_mtime_ns for path in folder.path.rglob("*")}

    advance(folder, range(2), checkpoints={1})
    folder.close()
    before = state()
    folder.open()
    folder.write_case({"grid": GRID.as_table()})
    folder.flush()
    folder.close()
    assert state() == before
    assert tomllib.loads(before[0]["case.toml"].decode()) == {"format_version": 2, "grid": GRID.as_table()}


def test_rows_keep_full_precision_and_columns_may_change(folder):
    odd = 'probe "a", φ\n'
    folder.append_row({"step": 0, "e": 0.1 + 0.2, "gone": 5e-324})
    folder.write_checkpoint({}, {})
    restart(folder)
    folder.append_row({"step": 1, odd: -np.inf, "new": 1, "e": np.float64(1) / 3})
    folder.append_row({"step": 2})
    folder.flush()
    with (folder.path / "diagnostics.csv").open(newline="", encoding="utf-8") as table:
        assert list(csv.reader(table)) == [
            ["step", "e", "gone", odd, "new", "format_version"],
            ["0", "0.30000000000000004", "5e-324", "", "", "2"],
            ["1", "0.3333333333333333", "", "-inf", "1", "2"],
            ["2", "", "", "", "", "2"],
        ]
    folder.write_case({})
    found = load(folder.path).diagnostics
    assert list(found) == ["step", "e", "gone", odd, "new"]
    np.testing.assert_array_equal(found["e"], [0.1 + 0.2, 1 / 3, np.nan])
    np.testing.assert_array_equal(found[odd], [np.nan, -np.inf, np.nan])


def test_rows_reach_the_file_once_a_second(folder, monkeypatch):
    lines = []
    for now in (10.0, 10.4, 10.8, 11.2, 11.6):
        monkeypatch.setattr(diagnostics.time, "monotonic", lambda now=now: now)
        folder.append_row({"time": now})
        lines.append((folder.path / "diagnostics.csv").read_text().count("\n"))
    assert lines == [2, 2, 2, 5, 5]


def test_overwrite_deletes_only_what_prsav_wrote(folder):
    mine = {"notes.txt": b"1", "snapshots/best.h5": b"2", "checkpoints/000001.h5.keep": b"3"}
    for name, content in mine.items():
        (folder.path / name).parent.mkdir(exist_ok=True)
        (folder.path / name).write_bytes(content)
    folder.require_empty()
    advance(folder, range(3), checkpoints={0, 2})
    write_snapshot(folder.initial_path, Team(), GRID, BLOCK, {"phi": STORED}, 0, 0)
    folder.summary_path.touch()
    folder.checkpoints()[0].write_bytes(b"damaged")
    with pytest.raises(InputError, match=r"--overwrite.*--out"):
        folder.require_empty()
    folder.clear()
    assert files(folder.path) == mine
    advance(folder, [7])
    assert list(load(folder.path).diagnostics["step"]) == [7]


@pytest.mark.parametrize("deletions", range(1, 9))
def test_interrupted_overwrite_leaves_a_whole_run_or_no_checkpoint(folder, monkeypatch, deletions):
    advance(folder, range(2), checkpoints={0, 1})
    folder.summary_path.touch()
    allowed, unlink = iter(range(deletions - 1)), Path.unlink
    with monkeypatch.context() as patch, pytest.raises(StopIteration):
        patch.setattr(Path, "unlink", lambda path, **options: (next(allowed), unlink(path, **options)))
        folder.clear()
    if folder.checkpoints():
        run = load(folder.path)
        assert (checkpoint_steps(folder)[0], list(run.steps), len(run.diagnostics["step"])) == (1, [0, 1], 2)
    folder.clear()
    assert files(folder.path) == {}


@pytest.mark.parametrize("name", ["case.toml", "diagnostics.csv", "summary.png", "snapshots.xdmf", "initial.h5"])
def test_users_file_with_one_of_our_names_is_refused_and_kept(folder, name):
    (folder.path / name).write_text("mine\n")
    actions = [folder.require_empty, folder.clear] + [lambda: folder.write_case({})] * (name == "case.toml")
    for action in actions:
        with pytest.raises(InputError, match=f"{name} was not written by prsav.*--out"):
            action()
    assert files(folder.path) == {name: b"mine\n"}


@pytest.mark.parametrize("path", ["file", "file/out"])
def test_folder_that_cannot_be_made_is_reported(tmp_path, path):
    (tmp_path / "file").touch()
    folder = RunFolder(tmp_path / path, Team())
    assert folder.checkpoints() == []
    with pytest.raises(StorageError, match="Not a directory"):
        folder.open()
    folder.close()


def test_load_gives_the_run_as_written(folder, monkeypatch):
    advance(folder, [0, 3, 9])
    monkeypatch.setenv("HOME", str(folder.path.parent))
    run = load("~/out")
    assert (run.case, run.grid, run.fields) == ({"grid": GRID.as_table()}, GRID, ("phi", "c"))
    assert (list(run.times), list(run.steps)) == ([0, 1, 3], [0, 3, 9])
    np.testing.assert_array_equal(run.diagnostics["step"], np.array([0, 3, 9]), strict=True)
    np.testing.assert_array_equal(run.field(), FIELD + 9)
    np.testing.assert_array_equal(run.field("phi", time=1.4), FIELD + 3)
    np.testing.assert_array_equal(run.field("c", 0), -FIELD)
    with pytest.raises(InputError, match="did you mean 'phi'"):
        run.field("Phi")
    with pytest.raises(InputError, match="from -3 to 2"):
        run.field(index=3)


def test_load_explains_what_it_cannot_read(folder):
    for path, cause in [
        (folder.path, "no output"),
        (folder.path / "x", "not exist"),
        (__file__, "is a file"),
    ]:
        with pytest.raises(InputError, match=cause):
            load(path)
    advance(folder, [])
    assert (load(folder.path).grid, load(folder.path).diagnostics) == (GRID, {})
    with pytest.raises(InputError, match="no snapshot yet"):
        load(folder.path).field()
    advance(folder, [0, 1])
    (folder.path / "snapshots" / "000000.h5").write_bytes(b"")
    with pytest.warns(PrsavWarning, match="000000.h5 is damaged"):
        assert list(load(folder.path).steps) == [1]


@pytest.mark.parametrize("name", ["case.toml", "diagnostics.csv", "snapshots/000000.h5"])
def test_load_refuses_a_later_format(folder, name):
    advance(folder, [0])
    path = folder.path / name
    if path.suffix == ".h5":
        with h5py.File(path, "r+") as file:
            file.attrs["format_version"] = 3
    else:
        path.write_text(path.read_text().replace("version = 2", "version = 3").replace(",2\n", ",3\n"))
    with pytest.raises(InputError, match="format version 3"):
        _ = load(folder.path).diagnostics


def test_lazy_field_is_indexed_like_an_array(folder):
    advance(folder, [0])
    field, s = load(folder.path).field(), np.s_
    keys = [s[1], s[-1, 2, 3], s[..., 2], s[:, ::-2], s[1:3, None, ..., 4:0:-3], s[2:2], s[:, 9:], s[()]]
    keys += [s[[3, 0, 0]], s[1, :, [4, -5]], s[[0, 1], [5, 2]], s[FIELD > 0.5], s[:, FIELD[0] > 2]]
    for key in keys:
        np.testing.assert_array_equal(field[key], FIELD[key], strict=True)
    for key in (s[4], s[0, 0, 0, 0], s[0.5]):
        with pytest.raises(IndexError):
            field[key]


def test_lazy_field_reads_only_its_selection(tmp_path):
    values = np.ones((64, 64, 64))
    write_snapshot(tmp_path / "s.h5", Team(), Grid(values.shape, 1), Block.whole(values.shape), {"c": values}, 0, 0)
    tracemalloc.start()
    total = Snapshot(tmp_path / "s.h5")["c"][3].sum()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == 64**2
    assert peak < values.nbytes / 10


def test_xarray_opens_a_snapshot_with_named_axes(folder):
    advance(folder, [3], extras={"structure_factor/k": np.arange(3.0)})
    with xarray.open_dataset(folder.path / "snapshots" / "000000.h5", engine="h5netcdf") as data:
        assert (data.phi.dims, data.attrs["time"]) == (("z", "y", "x"), 1)
        assert data.phi.sel(x=0.75, y=1, z=0.6) == FIELD[3, 3, 1] + 3


def test_to_xarray_joins_the_snapshots_on_their_shared_points(folder, monkeypatch):
    advance(folder, [0, 3])
    assert load(folder.path).to_xarray().phi.sel(time=1, x=0.75, y=1, z=0.6) == FIELD[3, 3, 1] + 3
    advance(folder, [6], stride=2, dtype="float32")
    data = load(folder.path).to_xarray()
    expected = np.array([FIELD[::2, ::2, ::2] + step for step in (0, 3, 6)])
    assert (data.phi.dims, list(data.step), list(data.x)) == (("time", "x", "y", "z"), [0, 3, 6], [0, 0.5])
    for key in (np.s_[::-1, 1, ::-2], np.s_[[2, 0], :, 1:], np.s_[:0], np.s_[...]):
        np.testing.assert_allclose(data.phi[key].values, expected[key], rtol=1e-7, strict=True)
    monkeypatch.setitem(sys.modules, "xarray", None)
    monkeypatch.delitem(sys.modules, "prsav.storage.xarray_series")
    with pytest.raises(InputError, match="pip install xarray"):
        load(folder.path).to_xarray()
