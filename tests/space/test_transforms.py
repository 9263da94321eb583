"""Both engines against NumPy and SciPy, on however many ranks run this file."""

import itertools

import numpy as np
import pytest
import scipy.fft

from prsav.errors import InputError
from prsav.parallel import Team
from prsav.space import Grid, Layout, Space
from prsav.space.space import along

pytestmark = pytest.mark.every_rank_count

SHAPES = [(8, 9), (10, 11), (11, 8), (9, 10), (8, 9, 10), (11, 10, 9), (9, 11, 8), (10, 8, 11)]
if Team().size == 1:
    SHAPES += [(8,), (9,), (10,), (11,)]
WALLED = [
    (shape, boundary) for shape in SHAPES for boundary in itertools.product(["periodic", "no-flux"], repeat=len(shape))
]


@pytest.fixture
def space_of():
    spaces = []

    def build(shape, **options):
        if len(shape) == 3 and Team().size == 4:
            options["process_grid"] = (2, 2)  # fewer ranks have slabs
        spaces.append(Space(Grid(shape, [1.0, 2.5, 0.7][: len(shape)], **options), Team()))
        return spaces[-1]

    yield build
    for space in spaces:
        space.close()


def noise(space, seed):
    return np.random.default_rng(seed).standard_normal(space.physical.global_shape)


def forward(space, whole, derivative=None):
    out = np.empty(space.spectral.shape, space.spectral_dtype)
    return space.forward(whole[space.physical.slices].copy(), out, derivative)


def inverse(space, spectrum, derivative=None):
    return space.inverse(spectrum, np.empty(space.physical.shape), derivative)


def total(space, values):
    return space.team.sum(np.array([values.sum()]))[0]


@pytest.mark.parametrize("fft", ["ducc", "fftw"])
@pytest.mark.parametrize("shape", SHAPES)
def test_engine_agrees_with_numpy(space_of, shape, fft):
    space = space_of(shape, fft=fft)
    field = noise(space, 1)
    spectrum = forward(space, field)
    np.testing.assert_allclose(spectrum, np.fft.rfftn(field, norm="forward")[space.spectral.slices], atol=1e-15)
    np.testing.assert_allclose(inverse(space, spectrum), field[space.physical.slices], atol=1e-14)


@pytest.mark.parametrize("shape", SHAPES)
def test_walls_agree_with_scipy(space_of, shape):
    space = space_of(shape, boundary="no-flux")
    field = noise(space, 2)
    expected = scipy.fft.dctn(field, norm="forward")[space.spectral.slices]
    np.testing.assert_allclose(forward(space, field), expected, atol=1e-15)


@pytest.mark.parametrize("boundary", ["periodic", "no-flux"])
@pytest.mark.parametrize("rows", [8, 384], ids=["NumPy's copy", "ducc0's copy"])
def test_padded_rows(space_of, rows, boundary):
    space = space_of((1536, rows), boundary=boundary)
    values, memory = space.new_transform(1).spectra
    assert memory.shape[-1] > values.shape[-1]
    field = noise(space, 7)
    spectrum, expected = forward(space, field), scipy.fft.rfftn if boundary == "periodic" else scipy.fft.dctn
    np.testing.assert_allclose(spectrum, expected(field, norm="forward")[space.spectral.slices], atol=1e-15)
    np.testing.assert_allclose(inverse(space, spectrum), field[space.physical.slices], atol=1e-14)


@pytest.mark.parametrize(("shape", "boundary"), WALLED)
def test_parseval_on_white_noise(space_of, shape, boundary):
    space = space_of(shape, boundary=boundary)
    f, g = noise(space, 3), noise(space, 4)
    products = (forward(space, f) * forward(space, g).conj()).real
    for axis, modes in enumerate(space.modes):
        products = products * along(axis, modes.weight)
    assert total(space, products) == pytest.approx((f * g).mean(), abs=1e-15)
    np.testing.assert_allclose(inverse(space, forward(space, f)), f[space.physical.slices], atol=1e-14)


@pytest.mark.parametrize(("shape", "boundary"), WALLED)
def test_divergence_is_minus_the_adjoint_of_gradient(space_of, shape, boundary):
    space = space_of(shape, boundary=boundary)
    f, g = noise(space, 5), noise(space, 6)
    mine = space.physical.slices
    for axis, modes in enumerate(space.modes):
        k = along(axis, modes.odd_wavenumber)
        to_gradient, to_divergence = (1j * k, 1j * k) if boundary[axis] == "periodic" else (-k, k)
        gradient = inverse(space, to_gradient * forward(space, f), axis)
        divergence = inverse(space, to_divergence * forward(space, g, axis))
        left, right = total(space, gradient * g[mine]), total(space, f[mine] * divergence)
        assert abs(left) > 1e-2
        assert left == pytest.approx(-right, abs=1e-10)


@pytest.mark.parametrize(
    ("shape", "ranks", "message"),
    [
        ((64,), 2, "at most 1 would fit"),
        ((8, 64), 6, "at most 5 would fit"),
        ((8, 8, 8), 41, "at most 40 would fit"),
        ((8, 8, 8), 11, "use 10"),
    ],
)
def test_too_many_ranks_are_told_the_most_that_fit(shape, ranks, message):
    with pytest.raises(InputError, match=message):
        Layout(Grid(shape, 1), ranks)
