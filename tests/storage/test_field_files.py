"""One asymmetric array through every format, and resampling, on however many ranks run this file."""

import math
from contextlib import closing

import h5py
import numpy as np
import pytest
import scipy.io
from PIL import Image

from prsav.errors import InputError
from prsav.parallel import Team
from prsav.space import Grid, Space
from prsav.storage import RunFolder
from prsav.storage.field_files import FieldFile, read_field
from prsav.storage.field_files.stored import Stored

pytestmark = pytest.mark.every_rank_count

SHAPES = [(8, 5), (6, 6), (6, 5, 4), *([(7,)] if Team().size == 1 else [])]


def asymmetric(shape):
    return np.random.default_rng(0).permutation(256)[: math.prod(shape)].reshape(shape).astype(float)


def mesh(grid):
    return np.meshgrid(*map(grid.coordinates, range(grid.ndim)), indexing="ij")


def error_in(source, grid, expected):
    """The largest difference on any rank between the field that is read and one indexed [x, y, z]."""
    with closing(Space(grid, Team())) as space:
        out = np.full(space.physical.shape, 1e9)
        read_field(source, "phi", space, out)
        return max(space.team.collect(np.abs(out - expected.T[space.physical.slices]).max()))


def save_hdf5(path, array, labels="", name="phi", **options):
    with h5py.File(path, "w") as file:
        dataset = file.create_dataset(name, data=array, **options)
        for dimension, label in zip(dataset.dims, labels, strict=False):
            dimension.label = label


def save_netcdf(path, array):
    with h5py.File(path, "w") as file:
        file["u"] = array.T
        for dimension, name in zip(file["u"].dims, "xyz"[: array.ndim][::-1], strict=True):
            file[name] = np.arange(array.shape["xyz".index(name)])
            file[name].make_scale()
            dimension.attach_scale(file[name])


def save_matlab_73(path, array):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["u"], file["title"] = np.atleast_2d(array).T, np.arange(9, dtype="u2")
        file["u"].attrs["MATLAB_class"] = np.bytes_("double")
        file["title"].attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def save_picture(path, array, convert=lambda page: Image.fromarray(page.astype("u1"))):
    pages = array.reshape(*array.shape, *[1] * (3 - array.ndim)).T
    first, *rest = (convert(np.ascontiguousarray(page[::-1])) for page in pages)
    first.save(path, save_all=True, append_images=rest)


def in_mode(mode):
    return lambda path, a: save_picture(path, a, lambda page: Image.fromarray(page.astype("u1")).convert(mode))


def of_type(dtype, scale):
    return lambda path, a: save_picture(path, a, lambda page: Image.fromarray((page * scale).astype(dtype)))


LEVELS = {"range": (0, 255)}
WRITERS = {
    "plain.npy": (np.save, {}),
    "big-endian.npy": (lambda path, a: np.save(path, np.asfortranarray(a.astype(">f4"))), {}),
    "bytes.npy": (lambda path, a: np.save(path, a.astype("u1")[None]), {}),
    "named.npz": (lambda path, a: np.savez_compressed(path, other=-a, phi=np.asfortranarray(a)), {}),
    "only.npz": (lambda path, a: np.savez(path, a.astype("f2"), time=1.0), {}),
    "chosen.npz": (lambda path, a: np.savez(path, phi=-a, u=a), {"dataset": "u"}),
    "v5.mat": (lambda path, a: scipy.io.savemat(path, {"u": a, "note": "text", "t": 1}), {}),
    "v73.mat": (save_matlab_73, {}),
    "plain.h5": (lambda path, a: save_hdf5(path, a.astype(">i4"), compression="gzip"), {}),
    "nested.h5": (lambda path, a: save_hdf5(path, a, name="a/b"), {"dataset": "/a/b"}),
    "labelled.h5": (lambda path, a: save_hdf5(path, a.T, "XYZ"[: a.ndim][::-1]), {}),
    "scales.nc": (save_netcdf, {}),
    "spaces.dat": (np.savetxt, {}),
    "commas.csv": (lambda path, a: np.savetxt(path, a, delimiter=",", header="start"), {}),
    "grey.png": (save_picture, LEVELS),
    "deep.png": (of_type("u2", 257), LEVELS),
    "colour.png": (in_mode("RGBA"), LEVELS),
    "grey.tif": (save_picture, LEVELS),
    "palette.tif": (in_mode("P"), LEVELS),
    "deep.tiff": (of_type(">u2", 257), LEVELS),
    "float.tif": (of_type("f4", 1), {}),
}
FLAT_ONLY = (".dat", ".csv", ".png")


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_every_format_gives_the_same_field(shared_path, shape):
    array = asymmetric(shape)
    names = [name for name in WRITERS if len(shape) < 3 or not name.endswith(FLAT_ONLY)]
    Team().on_root(lambda: [WRITERS[name][0](shared_path / name, array) for name in names])
    for name in names:
        assert error_in(FieldFile(shared_path / name, **WRITERS[name][1]), Grid(shape, 1), array) < 1e-13, name


@pytest.mark.parametrize("name", ["plain.npy", "big-endian.npy", "v5.mat", "v73.mat", "plain.h5"])
def test_axes_names_the_order_that_the_author_saw(shared_path, name):
    array = asymmetric((6, 5, 4))
    Team().on_root(lambda: WRITERS[name][0](shared_path / name, array.transpose(1, 2, 0)))
    assert error_in(FieldFile(shared_path / name, axes="yzx"), Grid(array.shape, 1), array) == 0


@pytest.mark.parametrize("name", ["plain.npy", "big-endian.npy", "plain.h5", "v73.mat"])
def test_a_rank_reads_only_its_own_block_in_small_pieces(shared_path, monkeypatch, name):
    array, sizes, read = np.random.default_rng(1).integers(0, 99, (70, 60, 50)), [], Stored.read
    Team().on_root(lambda: WRITERS[name][0](shared_path / name, array))
    monkeypatch.setattr(Stored, "read", lambda *key: sizes.append(read(*key).size) or read(*key))
    assert error_in(FieldFile(shared_path / name), Grid(array.shape, 1), array) == 0
    assert sum(Team().collect(sum(sizes))) == array.size
    assert max(sizes) <= 1 << 16


def test_a_fault_in_one_block_stops_every_rank(shared_path):
    array = asymmetric((8, 5))
    array[2, 4] = np.inf
    Team().on_root(lambda: np.save(shared_path / "a.npy", array))
    with pytest.raises(InputError, match=r"a\.npy: its value at \[x, y\] = \[2, 4\] is inf"):
        error_in(FieldFile(shared_path / "a.npy"), Grid(array.shape, 1), array)


def smooth(grid, shift=0.7):
    """Even about the walls, and with no symmetry on a periodic axis."""
    value = 1.0
    for points, length, periodic in zip(mesh(grid), grid.size, grid.periodic, strict=True):
        angle = math.pi * points / length
        value = value * (0.5 + (np.cos(2 * angle + shift) if periodic else np.cos(angle) + np.cos(2 * angle) / 3))
    return value


@pytest.mark.parametrize(
    "saved, wanted, boundary",
    [
        ((16, 18), (300, 37), ["periodic", "no-flux"]),
        ((700, 301), (9, 8), ["no-flux", "periodic"]),
        ((16, 17, 20), (51, 17, 12), ["no-flux", "periodic", "periodic"]),
    ],
)
def test_resampling_a_smooth_field_is_accurate(shared_path, saved, wanted, boundary):
    size = [1, 2, 3][: len(saved)]
    Team().on_root(lambda: np.save(shared_path / "a.npy", smooth(Grid(saved, size, boundary=boundary))))
    grid = Grid(wanted, size, boundary=boundary)
    assert error_in(FieldFile(shared_path / "a.npy", resample=True), grid, smooth(grid)) < 1e-10


def write_run(path, grid, fields, **options):
    with closing(Space(grid, Team())) as space, closing(RunFolder(path, space.team)) as folder:
        folder.open()
        for step, whole in enumerate(fields):
            own = whole.T[space.physical.slices].copy()
            folder.write_snapshot(grid, space.physical, {"c": -own, "phi": own}, 0.1 * step, step, **options)


def test_a_run_folder_gives_its_last_snapshot_or_the_one_at_a_time(shared_path):
    array, grid = asymmetric((6, 6)), Grid((6, 6), 1)
    write_run(shared_path, grid, [step * array for step in range(5)])
    assert error_in(FieldFile(shared_path), grid, 4 * array) == 0
    assert error_in(FieldFile(shared_path, time=0.3, dataset="c"), grid, -3 * array) == 0
    assert error_in(FieldFile(shared_path / "snapshots" / "000001.h5", resample=True), grid, array) == 0
    with pytest.raises(InputError, match=r"no snapshot at time 0\.24; the nearest is at 0\.2 or 0\.3"):
        error_in(FieldFile(shared_path, time=0.24), grid, array)


@pytest.mark.parametrize("stride, wanted", [(1, (32, 35)), (2, (50, 64))])
def test_a_snapshot_is_resampled_from_its_own_points_and_walls(shared_path, stride, wanted):
    coarse, fine = Grid((32, 35), 2, boundary=["no-flux", "periodic"]), Grid(wanted, 2)
    field = {grid: np.cos(math.pi * x / 2) * np.sin(math.pi * y) for grid in (coarse, fine) for x, y in [mesh(grid)]}
    write_run(shared_path, coarse, [field[coarse]], stride=stride)
    assert error_in(FieldFile(shared_path, resample=True), fine, field[fine]) < 1e-10


def test_a_resampled_image_stays_in_its_range_and_averages_fine_detail(shared_path):
    checks = 255 * (np.indices((64, 64)).sum(axis=0) % 2)
    Team().on_root(lambda: save_picture(shared_path / "a.png", checks))
    Team().on_root(lambda: save_picture(shared_path / "b.png", 255 * (asymmetric((8, 8)) > 99)))
    assert error_in(FieldFile(shared_path / "a.png", resample=True), Grid((8, 8), 1), np.zeros((8, 8))) < 1e-14
    largest = error_in(FieldFile(shared_path / "b.png", resample=True), Grid((32, 32), 1), np.zeros((32, 32)))
    assert largest == pytest.approx(1)
