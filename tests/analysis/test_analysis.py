"""Structure factors, probes and images against closed forms, on however many ranks run this file."""

import itertools
import math
from contextlib import closing

import numpy as np
import pytest

from prsav.analysis import Probes, RadialSpectrum, coarsening_length, image_of, structure_factor
from prsav.errors import InputError
from prsav.parallel import Team
from prsav.space import Grid, Space
from prsav.storage import RunFolder

pytestmark = pytest.mark.every_rank_count

SHAPES = [(8, 9), (9, 8), (8, 10, 12), *([(8,), (9,)] if Team().size == 1 else [])]
GRIDS = [
    Grid(shape, [1.0, 2.5, 0.7][: len(shape)], origin=[-0.3, 1, 2][: len(shape)], boundary=boundary)
    for shape in SHAPES
    for boundary in itertools.product(["periodic", "no-flux"], repeat=len(shape))
]
each_grid = pytest.mark.parametrize("grid", GRIDS, ids=lambda grid: f"{grid.shape}{grid.periodic}")


def mesh(grid):
    return np.meshgrid(*map(grid.coordinates, range(grid.ndim)), indexing="ij")


def block_of(space, whole):
    return whole.T[space.physical.slices].copy()


def measure(tool, grid, whole, *arguments):
    with closing(Space(grid, Team())) as space:
        spectrum = space.forward(block_of(space, whole), np.empty(space.spectral.shape, space.spectral_dtype))
        return tool(space, *arguments)(spectrum)


def wave(grid, point):
    """A field that the grid resolves, with a different wave on each axis."""
    value = 1.0
    for axis, place in enumerate(point):
        angle = math.pi * (place - grid.origin[axis]) / grid.size[axis]
        value = value * (0.3 + np.cos((axis + 1) * (2 * angle + 0.4 if grid.periodic[axis] else angle)))
    return value


@each_grid
def test_the_shells_hold_the_variance_and_every_mode(grid):
    noise = 3 + np.random.default_rng(1).standard_normal(grid.shape)
    factor = measure(RadialSpectrum, grid, noise)
    assert np.sum(factor.power * factor.modes) == pytest.approx(noise.var(), rel=1e-12)
    mirrored = [n if periodic else 2 * n - 1 for n, periodic in zip(grid.shape, grid.periodic, strict=True)]
    assert factor.modes.sum() == math.prod(mirrored) - 1
    assert np.all(np.diff(factor.k) > 0)


@each_grid
def test_stripes_give_their_wavelength(grid):
    for axis, points in enumerate(mesh(grid)):
        wavelength = grid.size[axis] / 3
        stripes = 0.4 + np.cos(2 * math.pi * (points - grid.origin[axis]) / wavelength)
        assert measure(RadialSpectrum, grid, stripes).length == pytest.approx(wavelength, rel=1e-12)


@pytest.mark.parametrize("shape, size", [((384, 384), (40, 40)), ((512, 256), (60, 30))])
def test_a_gaussian_has_its_known_structure_factor_and_first_moment(shape, size):
    grid, width = Grid(shape, size, origin=[-side / 2 for side in size]), 0.3
    x, y = mesh(grid)
    factor = measure(RadialSpectrum, grid, np.exp(-(x**2 + y**2) / (2 * width**2)))
    exact = (2 * math.pi * width**2 / grid.volume) ** 2 * np.exp(-((factor.k * width) ** 2))
    np.testing.assert_allclose(factor.power[:40], exact[:40], rtol=5e-3)
    # The mode at k = 0 is left out, which makes the sum a few percent short of the integral.
    assert factor.length == pytest.approx(2 * math.pi * width * math.sqrt(math.pi), rel=0.04)


@pytest.mark.parametrize("value", [0.0, 0.37])
def test_a_uniform_field_has_length_zero(value):
    grid = Grid((14, 11), 1)
    assert measure(RadialSpectrum, grid, np.full(grid.shape, value)).length == 0


@each_grid
def test_probes_are_exact_at_grid_points_for_any_field(grid):
    noise = np.random.default_rng(2).standard_normal(grid.shape)
    points = np.stack([each.ravel() for each in mesh(grid)], axis=1)[::7]
    np.testing.assert_allclose(measure(Probes, grid, noise, points), noise.ravel()[::7], atol=1e-13)


@each_grid
def test_probes_are_exact_between_points_and_on_the_faces(grid):
    fractions = [*np.random.default_rng(3).random((5, grid.ndim)), np.zeros(grid.ndim), np.ones(grid.ndim)]
    points = grid.origin + np.array(fractions) * grid.size
    found = measure(Probes, grid, wave(grid, mesh(grid)), points)
    np.testing.assert_allclose(found, wave(grid, points.T), atol=1e-13)


def test_probes_take_the_nyquist_modes_as_cosines():
    grid = Grid((8, 8), 8)
    x, y = mesh(grid)
    found = measure(Probes, grid, np.cos(math.pi * x) * np.cos(math.pi * y), [(0.25, 1 / 3)])
    assert found == pytest.approx([math.cos(math.pi / 4) / 2])


@pytest.mark.parametrize(
    "point, message", [((0.5,), r"give \[x, y\]"), ((0.5, 1.1), "y from 0 to 1"), ((0, math.nan), "finite")]
)
def test_a_bad_probe_is_refused(point, message):
    with closing(Space(Grid((8, 8), 1), Team())) as space, pytest.raises(InputError, match=message):
        Probes(space, [point])


@pytest.mark.parametrize(
    "shape, index",
    [
        ((9, 8), np.s_[:, :]),
        ((8, 9, 10), np.s_[:, :, 5]),
        ((1030, 6), np.s_[::2]),
        ((8, 2051), np.s_[:, ::3]),
    ],
)
def test_an_image_has_each_value_at_its_own_coordinates(shape, index):
    grid = Grid(shape, [1, 2, 3][: len(shape)], boundary="no-flux")
    whole = sum(10**axis * points for axis, points in enumerate(mesh(grid)))
    with closing(Space(grid, Team())) as space:
        image = image_of(space, block_of(space, whole), "phi")
    np.testing.assert_array_equal(image.values, whole[index])
    x, y = image.coordinates
    np.testing.assert_allclose(image.values, x[:, None] + 10 * y + (100 * image.cut[1] if image.cut else 0))
    assert (image.axes, image.limits) == ("xy", ((0, 1), (0, 2)))


def test_one_rank_alone_measures_saved_snapshots(shared_path):
    grid, team = Grid((32, 16), (4, 1), boundary=["periodic", "no-flux"]), Team()
    x, y = mesh(grid)
    with closing(Space(grid, team)) as space, closing(RunFolder(shared_path, team)) as folder:
        folder.open()
        for step, (wavelength, stride) in enumerate([(0.5, 1), (1, 2), (2, 1)]):
            fields = {"a": np.sin(2 * math.pi * x / wavelength), "b": np.cos(3 * math.pi * y)}
            blocks = {name: block_of(space, whole) for name, whole in fields.items()}
            folder.write_snapshot(grid, space.physical, blocks, step / 2, step, stride=stride)
    if team.rank == team.size - 1:
        np.testing.assert_allclose(coarsening_length(shared_path), [[0, 0.5, 1], [0.5, 1, 2]])
        assert structure_factor(shared_path, "b").length == pytest.approx(2 / 3)
        assert structure_factor(shared_path, time=0.5).length == pytest.approx(1)
