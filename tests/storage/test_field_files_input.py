"""Files as people bring them: text in any dress, images, faults, and fingerprints."""

import pickle
import shutil
from contextlib import closing, suppress
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from test_field_files import WRITERS, asymmetric, error_in, save_hdf5, write_run

from prsav.errors import InputError
from prsav.parallel import Team
from prsav.space import Block, Grid, Space
from prsav.storage import write_checkpoint
from prsav.storage.field_files import FieldFile, fingerprint, read_field
from prsav.storage.field_files.matrix import parse_matrix
from prsav.storage.field_files.stored import Stored
from prsav.storage.text import decode_text

MATRIX = [[0.5, -1, 2], [3, 4.25, -5e-3]]


def read(source, shape, **options):
    with closing(Space(Grid(shape, 1, **options), Team())) as space:
        out = np.empty(space.physical.shape)
        read_field(source, "phi", space, out)
    return out.T


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_text_is_decoded_with_or_without_a_mark(mark, encoding):
    assert decode_text(f"{mark}π = 3\r\n# é\rx\n".encode(encoding)) == "π = 3\n# é\nx\n"
    assert decode_text(f"{mark}1".encode(encoding)) == "1"


def test_legacy_bytes_spoil_no_other_line():
    assert decode_text("# é – €\n".encode("cp1252") + b"\x81" + "π".encode()) == "# é – €\n\x81π"


@pytest.mark.parametrize(
    "text",
    [
        "0.5,-1,2\n3,4.25,-5e-3",
        "0.5, -1, 2,\n\n3, 4.25, -5e-3,\n,,,\n",
        "0,5;-1;2\n3;4,25;-5,0E-03\n",
        "sep=;\nStart; run 5\n\na;b;c\n0,5;−1;+2\n3;4,25;-0,005\n",
        "0,5\t-1\t2\n3\t4,25\t-0,005\n",
        "  0,5  -1  2\n  3  4,25  -0,005\n",
        "# made by hand\n% 2 3\n .5\t-1  2.  # first\n3 4.25 -5D-3\n",
        '"0,5","-1","2"\n"3","4,25","-0,005"\n',
        "Run 5\nx1 x2 x3\n0.5 -1 2\n3 4.25 -5e-3\n",
        ",0,1,2\n0,0.5,-1,2\n1,3,4.25,-5e-3\n",
        "0,1,2\n0.5,-1,2\n3,4.25,-5e-3\n",
        '"","V1","V2","V3"\n"1",0.5,-1,2\n"2",3,4.25,-5e-3\n',
        '"V1" "V2" "V3"\n"1" 0.5 -1 2\n"2" 3 4.25 -5e-3\n',
        "row,a,b,c\nfirst,0.5,-1,2\nsecond,3,4.25,-5e-3\n",
        ";;;\n;0,5;-1;2\n;3;4,25;-0,005\n",
    ],
)
def test_a_matrix_is_read_however_it_is_written(text):
    assert parse_matrix(text, (2, 3)).tolist() == MATRIX


def test_the_grid_settles_what_a_text_leaves_open():
    assert parse_matrix("phi\n0,5\n1\n-2,25\n", (3,)).ravel().tolist() == [0.5, 1, -2.25]
    assert parse_matrix("0,1\n7,5\n", (2, 2)).tolist() == [[0, 1], [7, 5]]


@pytest.mark.parametrize(
    "text, message",
    [
        ("1 2 3\n\n4 5\n", "line 3 has 2 values, but line 1 has 3"),
        ("1,2,3\n4,,6\n", "line 2, value 2 is empty"),
        ("1\t2\t3\n4\t\t6\n", "line 2, value 2 is empty"),
        ("1,2o,3\n4,5,6\n", "line 1, value 2 is '2o'"),
        ("l,2,3\n4,5,6\n", "line 1, value 1 is 'l'"),
        ("1,2,3\n#DIV/0!,5,6\n", "line 2, value 1 is '#DIV/0!'"),
        ("nan nan nan\n4 5 6\n", "line 1, value 1 is 'nan'"),
        ("1 2 3\n4 5 1e999\n", "line 2, value 3 is '1e999'"),
        ("1 2 3\n4 5 (1+2j)\n", "line 2, value 3"),
        ("1,234;0.5;1\n1;2;3\n", "one decimal mark"),
        ("0,1,2,3\n5,1,4,2\n5,1,4,2\n", "first row counts up"),
        ("a b c\n\n", "no numbers"),
    ],
)
def test_a_faulty_matrix_is_refused_by_line(text, message):
    with pytest.raises(InputError, match=message):
        parse_matrix(text, (2, 3))


@given(st.text('01.,;|\t \n"-e#x') | st.binary().map(decode_text))
def test_any_text_gives_a_finite_matrix_or_our_own_error(text):
    with suppress(InputError):
        matrix = parse_matrix(text, (2, 2))
        assert matrix.ndim == 2 and np.isfinite(matrix).all()


def test_an_image_is_read_as_it_is_seen(tmp_path):
    black, white, red, clear = (0, 0, 0, 255), (255,) * 4, (255, 0, 0, 255), (0, 0, 0, 0)
    picture = Image.fromarray(np.array([[black, white, red], [clear, black, (0, 0, 0, 51)]], "u1"))
    picture.save(tmp_path / "a.png")
    seen = np.array([[0, 1, 0.299], [1, 0, 0.8]])
    np.testing.assert_allclose(read(FieldFile(tmp_path / "a.png"), (3, 2)), 2 * seen[::-1].T - 1)
    np.testing.assert_allclose(read(FieldFile(tmp_path / "a.png", axes="xy", range=(1, 0)), (2, 3)), 1 - seen)
    upside_down = Image.Exif()
    upside_down[274] = 3
    for name in ("b.png", "b.tif"):
        picture.rotate(180).save(tmp_path / name, exif=upside_down)
        np.testing.assert_allclose(read(FieldFile(tmp_path / name), (3, 2)), 2 * seen[::-1].T - 1)


def test_masks_and_sparse_matrices_are_numbers(tmp_path):
    mask = asymmetric((4, 3)) > 99
    np.save(tmp_path / "a.npy", mask)
    scipy.io.savemat(tmp_path / "a.mat", {"u": scipy.sparse.csc_array(1.0 * mask)})
    Image.fromarray(mask.T[::-1].copy()).save(tmp_path / "a.png")
    for name, options in [("a.npy", {}), ("a.mat", {}), ("a.png", {"range": [0, 1]})]:
        assert error_in(FieldFile(tmp_path / name, **options), Grid((4, 3), 1), mask) == 0


@pytest.mark.parametrize(
    "shape, message",
    [
        ((4, 6), r'is 4×6 \(x, y\), but the grid\'s is 6×4 .*transposed, so set axes = "yx"$'),
        ((7, 4), "periodic end point on x"),
        ((7, 5), "periodic end point on x.*walls of y"),
        ((4, 7), "transposed.*end point on x"),
        ((12, 8), "12×8.*6×4.*resample = true"),
        ((24,), "is 24, but the grid's is 6×4; give a 2-D array"),
    ],
)
def test_a_wrong_shape_is_explained(tmp_path, shape, message):
    np.save(tmp_path / "a.npy", np.zeros(shape))
    with pytest.raises(InputError, match=message):
        read(FieldFile(tmp_path / "a.npy"), (6, 4), boundary=["periodic", "no-flux"])


ONES = np.ones((6, 4))


@pytest.mark.parametrize(
    "name, write, message",
    [
        ("a.npy", lambda path: None, "no such file"),
        ("a.npy", Path.touch, "is empty"),
        ("a.npy", lambda path: np.save(path, np.zeros((0, 4))), "is empty"),
        ("a.npy", lambda path: np.save(path, 1j * ONES), "complex"),
        ("a.npy", lambda path: np.save(path, ONES.astype(object)), "pickle"),
        ("a.npy", lambda path: np.save(path, ONES.astype(str)), "not real numbers"),
        ("a.npy", lambda path: path.write_bytes(pickle.dumps(ONES)), "pickle"),
        ("a.npz", lambda path: np.savez(path, phi=ONES.astype(object)), "pickle"),
        ("a.npz", lambda path: np.savez(path, u=ONES, v=ONES), "among 'u', 'v' with the key dataset"),
        ("a.mat", lambda path: scipy.io.savemat(path, {"phi": 1j * ONES}), "complex"),
        ("a.mat", lambda path: scipy.io.savemat(path, {"phi": {"u": ONES}}), "MATLAB struct"),
        ("a.h5", lambda path: save_hdf5(path, 1j * ONES), "complex"),
        ("a.h5", lambda path: save_hdf5(path, h5py.Empty("f8")), "is empty"),
        ("a.h5", lambda path: save_hdf5(path, ONES, "zy"), "its axes are z, y"),
        (
            "a.h5",
            lambda path: write_checkpoint(path, Team(), {}, {"u": (Block.whole((6, 4)), ONES)}),
            "checkpoint",
        ),
        ("a.png", lambda path: path.write_text("<html>"), "not that of an image"),
        ("a.raw", ONES.tofile, "format is not known"),
        ("a", Path.mkdir, "no output of prsav"),
    ],
)
def test_an_unusable_file_is_named_with_its_fault(tmp_path, name, write, message):
    write(tmp_path / name)
    with pytest.raises(InputError, match=f"cannot read phi from .*{name}: .*{message}"):
        read(FieldFile(tmp_path / name), (6, 4))


@pytest.mark.parametrize("name", ["plain.npy", "named.npz", "v5.mat", "v73.mat", "plain.h5", "grey.png", "grey.tif"])
def test_a_truncated_file_is_refused(tmp_path, name):
    array, path = asymmetric((6, 5, 8) if name.endswith(".tif") else (16, 16)), tmp_path / name
    WRITERS[name][0](path, array)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match="truncated"):
        read(FieldFile(path, resample=True), array.shape)


def test_a_snapshot_of_a_later_version_is_refused(tmp_path):
    write_run(tmp_path, Grid((6, 4), 1), [ONES])
    with h5py.File(tmp_path / "snapshots" / "000000.h5", "r+") as file:
        file.attrs["format_version"] = 3
    with pytest.raises(InputError, match="format version 3"):
        read(FieldFile(tmp_path / "snapshots" / "000000.h5"), (6, 4))


@pytest.mark.parametrize(
    "file, options, message",
    [
        ("a.npy", {"dataset": "u", "time": 1}, "dataset: applies to .*\ntime: applies to run folders"),
        ("a.CSV", {"range": (0, 1)}, "range: applies to images only"),
        ("a.png", {"range": (1, 1)}, "range: must be two different"),
        ("a.npy", {"axes": "xx"}, "axes: must name each"),
        ("a.npy", {"resample": "yes"}, "true or false"),
        ("a.npy", {"resampel": True}, "did you mean 'resample'"),
        (3, {}, "file: must be a path"),
        (None, {}, "file: is missing"),
    ],
)
def test_bad_keys_are_refused(file, options, message):
    with pytest.raises(InputError, match=message):
        FieldFile(file, **options)


def test_keys_are_checked_against_the_content_when_the_name_says_nothing(tmp_path):
    (tmp_path / "start").write_text("1 2\n3 4\n")
    with pytest.raises(InputError, match="time: applies to run folders only, not to a text matrix"):
        read(FieldFile(tmp_path / "start", time=1), (2, 2))


def test_the_settings_survive_a_case_file(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    source = FieldFile(Path("~/é a.png"), axes=["Y", "x"], range=["-1/2", 1])
    table = {"file": str(tmp_path / "é a.png"), "axes": "yx", "range": [-0.5, 1], "resample": False}
    assert source.as_table() == table
    assert FieldFile(**table) == source


@pytest.mark.parametrize("name", ["plain.npy", "only.npz", "v5.mat", "plain.h5", "commas.csv", "grey.png"])
def test_a_fingerprint_follows_the_content_and_not_the_place(tmp_path, name):
    array, path = asymmetric((6, 4)), tmp_path / name
    assert fingerprint(FieldFile(path), "phi") is None
    WRITERS[name][0](path, array)
    first = fingerprint(FieldFile(path), "phi")
    assert fingerprint(FieldFile(shutil.copy(path, tmp_path / f"copy-{name}")), "phi") == first
    array[3, 2] = 255 - array[3, 2]
    WRITERS[name][0](path, array)
    assert fingerprint(FieldFile(path), "phi") != first


def test_a_fingerprint_of_a_run_covers_only_the_field_that_is_read(tmp_path):
    write_run(tmp_path / "a", Grid((6, 4), 1), [ONES])
    write_run(tmp_path / "b", Grid((6, 4), 1), [ONES, 2 * ONES])
    first = fingerprint(FieldFile(tmp_path / "a"), "phi")
    assert fingerprint(FieldFile(tmp_path / "b", time=0), "phi") == first
    assert first not in (
        fingerprint(FieldFile(tmp_path / "b"), "phi"),
        fingerprint(FieldFile(tmp_path / "a"), "c"),
    )


def test_a_fingerprint_samples_a_huge_array(tmp_path, monkeypatch):
    sizes = []

    def read_corner(stored, index, read=Stored.read):
        values = read(stored, index)
        sizes.append(values.size)
        return values[..., -1]

    monkeypatch.setattr(Stored, "read", read_corner)
    prints = []
    for last in (1, 2):
        with h5py.File(tmp_path / "a.h5", "w") as file:
            file.create_dataset("phi", (2400,) * 3, float, chunks=(1, 27, 2400))[-1, -1, -1] = last
        prints.append(fingerprint(FieldFile(tmp_path / "a.h5"), "phi"))
    assert prints[0] != prints[1]
    assert sum(sizes) <= 2 * 2**25
