"""What MATLAB, netCDF and HDF5 files say about their arrays, and tables that are no matrix."""

import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import xarray
from test_field_files import asymmetric, error_in, save_hdf5
from test_field_files_input import read

from prsav.errors import InputError
from prsav.parallel import Team
from prsav.space import Grid
from prsav.storage.field_files import FieldFile

MATLAB_SAMPLES = Path(scipy.io.matlab.__file__).parent / "tests/data"
FIELD = asymmetric((6, 4))


@pytest.mark.parametrize(
    "name", ["testhdf5_7.4_GLNX86", "testdouble_4.2c_SOL2", "testdouble_6.1_SOL2", "testdouble_7.4_GLNX86"]
)
def test_files_that_matlab_wrote_in_every_version(name):
    field = read(FieldFile(MATLAB_SAMPLES / f"{name}.mat"), (9,))
    np.testing.assert_allclose(field, np.arange(9) * np.pi / 4, rtol=1e-15)


@pytest.mark.parametrize("name", ["testsparse_4.2c_SOL2", "testsparse_7.4_GLNX86"])
def test_a_sparse_matrix_is_read_with_no_warning(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        field = read(FieldFile(MATLAB_SAMPLES / f"{name}.mat"), (3, 5))
    assert field.tolist() == [[1, 2, 3, 4, 5], [2, 0, 0, 0, 0], [3, 0, 0, 0, 0]]


def save_netcdf(path, values, dims=("x", "y"), encoding=None, **coordinates):
    xarray.Dataset({"phi": (dims, values)}, coordinates).to_netcdf(
        path, engine="h5netcdf", encoding={"phi": encoding or {}}
    )
    return FieldFile(path)


def test_packed_values_are_unpacked(tmp_path):
    packing = {"dtype": "i2", "scale_factor": 0.25, "add_offset": 100.0, "_FillValue": -32768}
    np.testing.assert_array_equal(read(save_netcdf(tmp_path / "a.nc", FIELD, encoding=packing), (6, 4)), FIELD)
    with h5py.File(tmp_path / "b.nc", "w") as file:
        file["phi"] = FIELD.astype("u1").view("i1")
        file["phi"].attrs["_Unsigned"] = np.bytes_("true")
    np.testing.assert_array_equal(read(FieldFile(tmp_path / "b.nc"), (6, 4)), FIELD)


@pytest.mark.parametrize("encoding", [{"_FillValue": -999, "dtype": "i2"}, {"_FillValue": 1e20, "dtype": "f4"}])
def test_a_value_that_is_marked_as_missing_is_refused(tmp_path, encoding):
    source = save_netcdf(tmp_path / "a.nc", np.where(FIELD[2, 1] == FIELD, np.nan, FIELD), encoding=encoding)
    with pytest.raises(InputError, match=r"value at \[x, y\] = \[2, 1\] is nan"):
        read(source, (6, 4))


def test_a_mark_is_compared_at_the_precision_of_the_values(tmp_path):
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file["phi"] = np.where(FIELD[2, 1] == FIELD, 1e20, FIELD).astype("f4")
        file["phi"].attrs["missing_value"] = 1e20
    with pytest.raises(InputError, match=r"\[2, 1\] is nan; .* none marked as missing"):
        read(FieldFile(tmp_path / "a.nc"), (6, 4))


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_values_that_netcdf_never_wrote_are_refused(tmp_path, dtype):
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file.create_dataset("phi", (6, 4), dtype, fillvalue=9.969209968386869e36)[:5] = FIELD[:5]
    with pytest.raises(InputError, match=r"\[5, 0\] is nan"):
        read(FieldFile(tmp_path / "a.nc"), (6, 4))


def test_zero_is_a_value_even_if_it_is_the_mark_of_a_missing_one(tmp_path):
    mask = 1 * (FIELD > 99)
    np.testing.assert_array_equal(read(save_netcdf(tmp_path / "a.nc", mask, encoding={"_FillValue": 0}), (6, 4)), mask)


@pytest.mark.every_rank_count
def test_an_axis_whose_coordinates_fall_is_turned_round(shared_path):
    field = np.random.default_rng(0).random((12, 9))
    source = Team().on_root(
        lambda: save_netcdf(
            shared_path / "a.nc", field.T[::-1], ("y", "x"), x=np.round(np.arange(12) / 12, 2), y=-np.arange(9.0)
        )
    )
    assert error_in(source, Grid((12, 9), 1), field) == 0


def test_uneven_coordinates_are_refused(tmp_path):
    with pytest.raises(InputError, match="its y coordinates are not evenly spaced"):
        read(save_netcdf(tmp_path / "a.nc", FIELD, y=[1, 2, 4, 8]), (6, 4))


def test_an_axis_is_never_taken_for_another_than_its_label_says(tmp_path):
    cube, path = asymmetric((4, 4, 4)), tmp_path / "a.h5"
    save_hdf5(path, cube.T, ["depth", "y", "x"])
    with pytest.raises(InputError, match="its axes are depth, y, x, but the grid's are xyz; set the key axes"):
        read(FieldFile(path), (4, 4, 4))
    np.testing.assert_array_equal(read(FieldFile(path, axes="zyx"), (4, 4, 4)), cube)
    save_hdf5(path, cube, ["x", "y", "depth"])
    np.testing.assert_array_equal(read(FieldFile(path), (4, 4, 4)), cube)


def test_a_virtual_dataset_needs_all_its_files(tmp_path):
    layout = h5py.VirtualLayout((6, 4), float)
    for start in (0, 3):
        save_hdf5(tmp_path / f"part{start}.h5", FIELD[start : start + 3])
        layout[start : start + 3] = h5py.VirtualSource(f"part{start}.h5", "phi", (3, 4))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_virtual_dataset("phi", layout)
    np.testing.assert_array_equal(read(FieldFile(tmp_path / "a.h5"), (6, 4)), FIELD)
    (tmp_path / "part3.h5").unlink()
    with pytest.raises(InputError, match=r"kept in part3\.h5, which is missing"):
        read(FieldFile(tmp_path / "a.h5"), (6, 4))


@pytest.mark.parametrize("columns", ["xyu", "uyx", "xy0u"])
def test_a_list_of_points_is_not_resampled_as_if_it_were_a_matrix(tmp_path, columns):
    x, y = np.indices((6, 4)) / 10
    table = np.column_stack([{"x": x, "y": y, "u": FIELD, "0": 0 * x}[name].ravel() for name in columns])
    np.savetxt(tmp_path / "a.csv", table, delimiter=",")
    with pytest.raises(InputError, match="it lists points"):
        read(FieldFile(tmp_path / "a.csv", resample=True), (6, 4))
    np.testing.assert_array_equal(read(FieldFile(tmp_path / "a.csv"), table.shape), table)
