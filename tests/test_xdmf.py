"""snapshots.xdmf as ParaView sees it, through VTK's own reader."""

import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

from prsav.parallel import Team
from prsav.space import Block, Grid
from prsav.storage import Checkpoint, RunFolder

WEIGHTS = np.array([1.0, 10.0, 100.0])


def write_ramp(folder, grid, time, names=("phi",), **options):
    points = np.meshgrid(*map(grid.coordinates, range(grid.ndim)), indexing="ij")
    ramp = np.ascontiguousarray(sum(weight * axis for weight, axis in zip(WEIGHTS, points, strict=False)).T)
    fields = {name: ramp + time + place for place, name in enumerate(names)}
    folder.write_snapshot(grid, Block.whole(ramp.shape), fields, time, 0, **options)


def read_series(path, name="phi"):
    """Each time's points and values."""
    reader = vtkXdmfReader()
    reader.SetFileName(str(path / "snapshots.xdmf"))
    reader.UpdateInformation()
    series = {}
    for time in reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS()):
        reader.UpdateTimeStep(time)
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
