"""snapshots.xdmf as ParaView sees it, through VTK's own reader."""

import itertools
import shutil
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

import prsav
from prsav.parallel import Team
from prsav.space import Block, Grid
from prsav.storage import Checkpoint, RunFolder

WEIGHTS = np.array([1.0, 10.0, 100.0])


def write_ramp(folder, grid, time, names=("phi",), **options):
    points = np.meshgrid(*map(grid.coordinates, range(grid.ndim)), indexing="ij")
    ramp = np.ascontiguousarray(sum(weight * axis for weight, axis in zip(WEIGHTS, points, strict=False)).T)
    fields = {name: ramp + time + place for place, name in enumerate(names)}
    folder.write_snapshot(grid, Block.whole(ramp.shape), fields, time, 0, **options)


def read_series(path, name="phi", piece=0, pieces=1, stride=(1, 1, 1)):
    """Each time's points and values."""
    reader = vtkXdmfReader()
    reader.SetStride(*stride)
    reader.SetFileName(str(path / "snapshots.xdmf"))
    reader.UpdateInformation()
    series = {}
    for time in reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS()):
        reader.UpdateTimeStep(time, piece, pieces)
        mesh = reader.GetOutputDataObject(0)
        while mesh.IsA("vtkMultiBlockDataSet"):
            mesh = mesh.GetBlock(0)
        points = np.array([mesh.GetPoint(i) for i in range(mesh.GetNumberOfPoints())])
        series[time] = points, vtk_to_numpy(mesh.GetPointData().GetArray(name)).copy()
    return series


@pytest.fixture
def folder(tmp_path):
    folder = RunFolder(tmp_path / "out", Team())
    folder.open()
    yield folder
    folder.close()


@pytest.mark.parametrize("ndim", [1, 2, 3])
@pytest.mark.parametrize("boundary", ["periodic", "no-flux"])
@pytest.mark.parametrize("strides", [(1, 1, 1), (2, 2, 2), (2, 1, 3)])
def test_each_value_sits_at_its_own_coordinates(folder, tmp_path, capfd, ndim, boundary, strides):
    shape, size, origin = np.array([[4, 6, 8], [1, 3, 7], [-1, 2, 0.5]])[:, :ndim]
    grid = Grid(shape, size, origin=origin, boundary=boundary)
    kinds = {0.0: (strides[0], "float64"), 0.1 + 0.2: (strides[1], "float32"), 7.0: (strides[2], "float64")}
    for time, (stride, dtype) in kinds.items():
        write_ramp(folder, grid, time, stride=stride, dtype=dtype)
    folder.close()
    series = read_series(folder.path.rename(tmp_path / "moved é & co"))
    assert list(series) == list(kinds)
    assert capfd.readouterr().err == ""
    for time, (stride, dtype) in kinds.items():
        points, values = series[time]
        assert (values.dtype, len(values)) == (dtype, np.prod(np.ceil(shape / stride)))
        np.testing.assert_allclose(values, points @ WEIGHTS + time, rtol=4 * np.finfo(dtype).eps, atol=1e-13)
        np.testing.assert_allclose(points[0, :ndim], origin + (boundary == "no-flux") * size / shape / 2)


def test_series_is_valid_after_each_snapshot_and_after_a_restart(folder):
    grid, names = Grid((4, 6), (1, 3)), ("c", "φ_2")
    for count in range(1, 4):
        write_ramp(folder, grid, float(count), names)
        assert list(read_series(folder.path, "c")) == [1, 2, 3][:count]
        if count == 2:
            checkpoint = Checkpoint(folder.write_checkpoint({}, {}), Team())
    folder.resume_from(checkpoint)
    assert list(read_series(folder.path, "c")) == [1, 2]
    write_ramp(folder, grid, 2.5, names)
    points, values = read_series(folder.path, "φ_2")[2.5]
    np.testing.assert_allclose(values, points @ WEIGHTS + 3.5)


@pytest.mark.parametrize("shape", [(12,), (9, 7), (5, 6, 7)], ids=str)
@pytest.mark.parametrize("pieces, stride, dtype", [(5, 1, "float64"), (1, 2, "float32"), (2, 3, "float64")])
def test_pieces_and_strides_cover_the_mesh_as_in_parallel_paraview(folder, capfd, shape, pieces, stride, dtype):
    grid = Grid(shape, [1, 3, 7][: len(shape)])
    write_ramp(folder, grid, 1.0, ("c", "φ"), dtype=dtype)
    parts = [read_series(folder.path, "φ", piece, pieces, (stride,) * 3)[1] for piece in range(pieces)]
    assert capfd.readouterr().err == ""
    kept = np.prod(np.ceil(np.array(shape) / stride))
    assert len(np.unique(np.concatenate([points for points, _ in parts]), axis=0)) == kept
    for points, values in parts:
        assert (len(points) < kept or pieces == 1) and values.dtype == dtype
        np.testing.assert_allclose(values, points @ WEIGHTS + 2, rtol=4 * np.finfo(dtype).eps)


@pytest.mark.parametrize("shape", [(4,), (4, 6), (4, 6, 5)], ids=str)
def test_each_name_shows_its_own_field(folder, capfd, shape):
    names = ("c", "cα", "cβ", "φ", "αc", "é", "浓度")
    write_ramp(folder, Grid(shape, 1), 0.0, names)
    for place, name in enumerate(names):
        points, values = read_series(folder.path, name)[0]
        np.testing.assert_allclose(values, points @ WEIGHTS + place)
    assert capfd.readouterr().err == ""


def test_the_mesh_lists_its_points_from_x_which_visit_reads_as_vtk_does(folder):
    grid = Grid((4, 6, 5), (1, 3, 7), origin=(-1, 2, 0.5))
    write_ramp(folder, grid, 0.0)
    index = ElementTree.parse(folder.path / "snapshots.xdmf")
    assert index.find(".//Topology").attrib == {"TopologyType": "3DRectMesh", "Dimensions": "5 6 4"}
    for axis, item in zip(range(3), index.find(".//Geometry[@GeometryType='VXVYVZ']"), strict=True):
        source, dataset = item.text.split(":")
        with h5py.File(folder.path / source) as file:
            np.testing.assert_array_equal(file[dataset], grid.coordinates(axis))


def test_the_domain_comes_first_as_the_xdmf_3_reader_needs(folder):
    write_ramp(folder, Grid((4, 6), 1), 0.0)
    assert [child.tag for child in ElementTree.parse(folder.path / "snapshots.xdmf").getroot()] == ["Domain"]


def test_a_restart_gives_the_snapshots_of_an_earlier_release_a_right_index(tmp_path, capfd):
    path = shutil.copytree(Path(__file__).parents[1] / "stored/1/greek", tmp_path / "run")
    before = {file: file.read_bytes() for file in (path / "snapshots").iterdir()}
    prsav.Case(path / "case.toml").run(path)
    run = prsav.load(path)
    assert len(run.snapshots) > len(before) and all(file.read_bytes() == data for file, data in before.items())
    capfd.readouterr()
    for name in run.snapshots[0].fields:
        halves = [read_series(path, name, piece, 2) for piece in range(2)]
        for snapshot, half in itertools.product(run.snapshots, halves):
            points, values = half[snapshot.time]
            index = tuple(map(np.searchsorted, snapshot.coordinates, points.T))
            np.testing.assert_array_equal(values, np.asarray(snapshot[name])[index])
    assert capfd.readouterr().err == ""
