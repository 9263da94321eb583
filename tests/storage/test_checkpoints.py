"""Checksums, checkpoints and snapshots, on however many ranks run this file."""

import errno
import itertools
import math
import os
import resource
from contextlib import contextmanager

import h5py
import numpy as np
import pytest

from prsav.errors import InputError, StorageError
from prsav.parallel import Team
from prsav.space import Block, Grid
from prsav.storage import (
    Checkpoint,
    DamagedFileError,
    RunFolder,
    Snapshot,
    checksum,
    hdf5_reading,
    hdf5_writing,
    load,
    write_checkpoint,
    write_snapshot,
)

pytestmark = pytest.mark.every_rank_count

TEAM = Team()
RANDOM = np.random.default_rng(1)
REAL = RANDOM.standard_normal((7, 5, 6))
COMPLEX = RANDOM.standard_normal((5, 11)) + 1j * RANDOM.standard_normal((5, 11))
RECORD = {"q": [0.1 + 0.2, 5e-324, math.inf], "step": 2**62 + 1, "name": 'φ "<&>"\n', "none": None}


def share(whole, axis=0):
    """This rank's block of an array, cut unevenly, so that the ranks need different numbers of pieces."""
    low, high = (whole.shape[axis] * rank**2 // TEAM.size**2 for rank in (TEAM.rank, TEAM.rank + 1))
    index = tuple(slice(low, high) if i == axis else slice(0, n) for i, n in enumerate(whole.shape))
    return Block.whole(whole.shape).part(index), whole[index].copy()


def assert_holds(checkpoint, name, whole, axis=0):
    block, expected = share(whole, axis)
    found = np.empty_like(expected)
    checkpoint.read_into(name, block, found)
    assert found.tobytes() == expected.tobytes()


def on_root(action):
    TEAM.barrier()
    return TEAM.on_root(action)


@pytest.fixture(params=["mpio", "turns"] if TEAM.size > 1 else ["turns"])
def tiny_pieces(request, monkeypatch):
    monkeypatch.setattr(hdf5_reading, "PIECE_BYTES", 100)
    if request.param == "turns":
        monkeypatch.setattr(hdf5_writing, "_can_use_mpio", lambda team, path: False)


def documented_checksum(whole):
    total, mask = 0, 2**64 - 1
    for place, word in enumerate(whole.reshape(-1).view(np.uint64).tolist(), start=1):
        h = (word + place * 0x9E3779B97F4A7C15) & mask
        h = ((h ^ h >> 30) * 0xBF58476D1CE4E5B9) & mask
        h = ((h ^ h >> 27) * 0x94D049BB133111EB) & mask
        total += h ^ h >> 31
    return total & mask


@pytest.mark.parametrize("whole", [REAL, COMPLEX, RANDOM.random(20000), RANDOM.random((3, 50, 70)) + 0j])
def test_checksum_is_the_documented_one_however_the_array_is_shared(whole):
    expected = documented_checksum(whole)
    assert [checksum(TEAM, *share(whole, axis)) for axis in range(whole.ndim)] == [expected] * whole.ndim


def test_checksum_sees_order_and_pairs_of_signs():
    variants = [REAL, REAL[::-1], np.roll(REAL, 1), -REAL, 0 * abs(REAL), -0.0 * abs(REAL)]
    assert len({checksum(TEAM, *share(variant)) for variant in variants}) == len(variants)


@pytest.mark.usefixtures("tiny_pieces")
def test_checkpoint_comes_back_exactly_on_another_decomposition(shared_path):
    path = shared_path / "état 1.h5"
    write_checkpoint(path, TEAM, RECORD, {"φ": share(REAL), "φ/previous": share(COMPLEX, 1)})
    checkpoint = Checkpoint(path, TEAM)
    assert checkpoint.record == RECORD
    assert_holds(checkpoint, "φ", REAL, axis=2)
    assert_holds(checkpoint, "φ/previous", COMPLEX)
    assert list(shared_path.iterdir()) == [path]


def test_collective_writes_and_turns_give_the_same_bytes(shared_path, monkeypatch):
    grid, (block, values) = Grid((6, 5, 7), 1), share(REAL, 1)
    drivers, write_piece = [], hdf5_writing._write_piece
    monkeypatch.setattr(hdf5_writing, "_write_piece", lambda *a: drivers.append(a[0].file.driver) or write_piece(*a))
    for folder in (shared_path / "plain", shared_path / "a:colon"):
        folder.mkdir(exist_ok=True)
        write_checkpoint(folder / "c.h5", TEAM, RECORD, {"phi": (block, values)})
        write_snapshot(folder / "s.h5", TEAM, grid, block, {"phi": values}, 0.5, 3)
    assert drivers.count("mpio") == (2 if TEAM.size > 1 and h5py.get_config().mpi else 0)
    for name in ("c.h5", "s.h5"):
        assert (shared_path / "plain" / name).read_bytes() == (shared_path / "a:colon" / name).read_bytes()


@pytest.mark.usefixtures("tiny_pieces")
@pytest.mark.parametrize(("stride", "dtype"), [(1, "float64"), (2, "float32"), (3, "float64"), (9, "float32")])
def test_snapshot_holds_the_points_of_its_stride(shared_path, stride, dtype):
    grid, path = Grid((6, 5, 7), (1, 2, 3), origin=(-1, 0, 1)), shared_path / "s.h5"
    block, values = share(REAL)
    fields, extras = {"φ": values, "b": 2 * values}, {"structure_factor/k": np.arange(3.0)}
    write_snapshot(path, TEAM, grid, block, fields, 0.1 + 0.2, 7, dtype=dtype, stride=stride, extras=extras)
    snapshot, expected = Snapshot(path), REAL[::stride, ::stride, ::stride].astype(dtype)
    assert (snapshot.time, snapshot.step, snapshot.fields, snapshot.grid) == (0.1 + 0.2, 7, ("φ", "b"), grid)
    np.testing.assert_array_equal(np.asarray(snapshot["b"]), 2 * expected.T, strict=True)
    np.testing.assert_allclose(snapshot.coordinates[2], 1 + np.arange(0, 7, stride) * 3 / 7)
    with hdf5_reading.open_to_read(path) as file:
        np.testing.assert_array_equal(file["φ"][...], expected, strict=True)
        assert [axis.label for axis in file["φ"].dims] == ["z", "y", "x"]
        assert list(file["structure_factor/k"]) == [0, 1, 2]


def flip(data, place):
    return data[:place] + bytes([data[place] ^ 0x10]) + data[place + 1 :]


def test_damage_anywhere_is_found_by_every_rank(shared_path):
    path, small = shared_path / "c.h5", REAL[:4, 0, :2].copy()
    names = [f"level/{i}" for i in range(9)]  # enough for HDF5 to index them in a tree, with unused bytes
    write_checkpoint(path, TEAM, RECORD, dict.fromkeys(names, share(small)))
    sound = path.read_bytes()
    flipped = (flip(sound, place) for place in range(0, len(sound), 7 if TEAM.size == 1 else 211))
    for content in itertools.chain([b"", b"text", sound[:-1], sound[:999], sound + b"\0"], flipped):
        on_root(lambda content=content: path.write_bytes(content))
        with pytest.raises(DamagedFileError, match=r"c\.h5 is damaged"):
            checkpoint = Checkpoint(path, TEAM)
            for name in names:
                assert_holds(checkpoint, name, small)


def test_missing_and_misshapen_arrays_are_damage(shared_path):
    write_checkpoint(shared_path / "c.h5", TEAM, {}, {"phi": share(REAL)})
    checkpoint = Checkpoint(shared_path / "c.h5", TEAM)
    with pytest.raises(DamagedFileError, match="no array 'psi'"):
        assert_holds(checkpoint, "psi", REAL)
    with pytest.raises(DamagedFileError, match=r"\(7, 5, 6\), not float64 \(6, 5, 7\)"):
        assert_holds(checkpoint, "phi", REAL.T)


def test_missing_and_later_files_are_not_damage(shared_path):
    path = shared_path / "c.h5"
    with pytest.raises(InputError, match="No such file") as missing:
        Checkpoint(path, TEAM)
    write_checkpoint(path, TEAM, {}, {})
    assert Checkpoint(path, TEAM).record == {}

    def make_later():
        with h5py.File(path, "r+") as file:
            file.attrs["format_version"] = 3

    on_root(make_later)
    with pytest.raises(InputError, match=r"version 3.*Upgrade") as later:
        Checkpoint(path, TEAM)
    assert missing.type is later.type is InputError


@contextmanager
def files_limited_to(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("limit", [0, 300, 100_000])
def test_full_disk_leaves_the_last_checkpoint(shared_path, limit):
    path = shared_path / "c.h5"
    write_checkpoint(path, TEAM, RECORD, {"phi": share(REAL)})
    with pytest.raises(StorageError, match=r"c\.h5: File too large. Make room"), files_limited_to(limit):
        write_checkpoint(path, TEAM, {}, {"phi": share(np.ones((200, 200)))})
    assert list(shared_path.iterdir()) == [path]
    assert_holds(Checkpoint(path, TEAM), "phi", REAL)


@pytest.mark.usefixtures("tiny_pieces")
@pytest.mark.parametrize("fault", ["wrong bytes", "failed sync"])
def test_fault_on_the_last_rank_alone_fails_on_all(shared_path, monkeypatch, fault):
    write_piece = hdf5_writing._write_piece

    def write_wrongly(dataset, array, *rest):
        write_piece(dataset, hdf5_writing.SharedArray(array.name, array.block, -array.values, array.dtype), *rest)

    def fail(descriptor):
        raise OSError(errno.EDQUOT, "quota")

    if TEAM.rank == TEAM.size - 1 and fault == "wrong bytes":
        monkeypatch.setattr(hdf5_writing, "_write_piece", write_wrongly)
    elif TEAM.rank == TEAM.size - 1:
        monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(StorageError, match="reads back" if fault == "wrong bytes" else "quota exceeded"):
        write_checkpoint(shared_path / "c.h5", TEAM, {}, {"phi": share(REAL)})
    assert not list(shared_path.iterdir())


def test_folder_resumes_and_reports_a_failed_row_on_every_rank(shared_path):
    grid, (block, values) = Grid((6, 5, 7), 1), share(REAL)
    folder = RunFolder(shared_path / "out", TEAM)
    folder.open()
    folder.require_empty()
    folder.write_case({"grid": grid.as_table()})
    for step in range(4):
        folder.append_row({"step": step})
        folder.write_snapshot(grid, block, {"phi": values + step}, step / 2, step)
        if step == 1:
            folder.write_checkpoint({"step": step}, {"phi": (block, values)})
    folder.flush()
    folder.resume_from(Checkpoint(folder.checkpoints()[0], TEAM))
    run = load(folder.path)
    assert list(run.steps) == list(run.diagnostics["step"]) == [0, 1]
    np.testing.assert_array_equal(run.field(), REAL.T + 1)

    table = (folder.path / "diagnostics.csv").read_bytes()
    TEAM.barrier()
    with files_limited_to(len(table) + 2):
        folder.append_row({"step": 2})
    for action in (folder.flush, lambda: folder.write_checkpoint({}, {})):
        with pytest.raises(StorageError, match=r"diagnostics\.csv: File too large"):
            action()
    folder.close()
    assert (folder.path / "diagnostics.csv").read_bytes() == table
    assert len(folder.checkpoints()) == 1
