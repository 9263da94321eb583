"""TIFF in its many forms. Each is read to the right values, or refused."""

import itertools
import logging

import numpy as np
import pytest
import tifffile
from PIL import Image
from test_field_files_input import read

from prsav.errors import InputError
from prsav.storage.field_files import FieldFile

RANDOM = np.random.default_rng(0)
STACK = RANDOM.integers(0, 256, (5, 18, 20)).astype("u1")
PAGE = STACK[0]
COLOUR = RANDOM.integers(0, 65536, (18, 20, 4)).astype("u2")
LUMA = np.array([0.299, 0.587, 0.114])
# How a picture is stored so that each value of the orientation tag shows it upright.
STORED = {
    1: np.asarray,
    2: np.fliplr,
    3: lambda seen: np.rot90(seen, 2),
    4: np.flipud,
    5: lambda seen: seen.swapaxes(0, 1),
    6: np.rot90,
    7: lambda seen: np.rot90(seen, 2).swapaxes(0, 1),
    8: lambda seen: np.rot90(seen, -1),
}


def assert_seen(path, seen, atol=1e-15):
    """A picture gives these values, indexed [page,] row, column from the top left, with black as 0 and white as 1."""
    field = seen[..., ::-1, :].T
    np.testing.assert_allclose(read(FieldFile(path, range=(0, 1)), field.shape), field, rtol=1e-15, atol=atol)


def assert_refused(path, message):
    with pytest.raises(InputError, match=f"cannot read phi from .*{path.name}: .*{message}"):
        read(FieldFile(path, resample=True), (8, 8, 8))


@pytest.fixture
def path(tmp_path, capfd):
    yield tmp_path / "a.tif"
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("dtype", ["u1", "u2", "u4", "u8", "i1", "i2", "i4", "i8", "f2", "f4", "f8"])
def test_every_sample_type_in_either_byte_order_and_any_compression(path, dtype):
    if dtype[0] == "f":
        samples = np.random.default_rng(1).normal(size=PAGE.shape).astype(dtype)
    else:
        samples = np.random.default_rng(1).integers(np.iinfo(dtype).min, np.iinfo(dtype).max, PAGE.shape, dtype)
    white = {"u1": 255, "u2": 65535}.get(dtype, 1)
    layouts = [{"compression": name, "rowsperstrip": 7} for name in (None, "lzw", "zlib", "packbits", "zstd", "lzma")]
    layouts += [{"compression": "zlib", "tile": (16, 16), "predictor": dtype not in ("u8", "i8")}, {"bigtiff": True}]
    for byteorder, layout in itertools.product("<>", layouts):
        tifffile.imwrite(path, samples, byteorder=byteorder, **layout)
        assert_seen(path, samples.astype(float) / white, atol=0)


def test_samples_with_no_white_are_the_values_by_default(path):
    samples = PAGE.view("i1")
    tifffile.imwrite(path, samples)
    np.testing.assert_array_equal(read(FieldFile(path), (20, 18)), samples[::-1].T)


def test_white_is_the_top_of_the_bit_depth(path):
    """Pairs of 4-bit samples are written as bytes, and the tags then changed to say so."""
    tifffile.imwrite(path, PAGE, metadata=None)
    with tifffile.TiffFile(path, mode="r+b") as tiff:
        tiff.pages.first.tags["BitsPerSample"].overwrite(4)
        tiff.pages.first.tags["ImageWidth"].overwrite(40)
    assert_seen(path, np.dstack(np.divmod(PAGE, 16)).reshape(18, 40) / 15)


@pytest.mark.parametrize("orientation", STORED)
def test_every_orientation(path, orientation):
    turn, tag = STORED[orientation], [(274, "H", 1, orientation)]
    for dtype, white, compression in [("u1", 255, None), ("u1", 255, "lzw"), ("u2", 65535, None), ("f4", 1, None)]:
        with tifffile.TiffWriter(path) as writer:
            for page in STACK:
                writer.write(turn(page).astype(dtype), compression=compression, extratags=tag, metadata=None)
        assert_seen(path, STACK / white)
    Image.fromarray(turn(PAGE > 99).copy()).save(path, compression="group4", tiffinfo={274: orientation})
    assert_seen(path, 1.0 * (PAGE > 99))


@pytest.mark.parametrize("samples, white", [(PAGE > 99, 1), (PAGE, 255), (COLOUR[..., 0], 65535)], ids=["1", "8", "16"])
@pytest.mark.parametrize("byteorder", "<>")
def test_zero_may_stand_for_white(path, samples, white, byteorder):
    tifffile.imwrite(path, samples, photometric="miniswhite", byteorder=byteorder)
    assert_seen(path, 1 - samples / white)


@pytest.mark.parametrize("factor, white", [(1, 255), (256, 255), (257, 255), (1, 65535)])
def test_a_palette_of_any_depth(path, factor, white):
    palette = np.random.default_rng(2).integers(0, white + 1, (3, 256)).astype("u2")
    tifffile.imwrite(path, PAGE, colormap=palette * np.uint16(factor))
    assert_seen(path, palette.T[PAGE] @ LUMA / white)


@pytest.mark.parametrize("dtype, white", [("u1", 255), ("u2", 65535), ("f8", 1)])
def test_colour_and_alpha_keep_all_their_bits(path, dtype, white):
    samples = (COLOUR / 65535 * white).astype(dtype)
    grey, alpha = samples[..., :3] @ LUMA / white, samples[..., 3] / white
    tifffile.imwrite(path, np.moveaxis(samples[..., :3], -1, 0), photometric="rgb", planarconfig="separate")
    assert_seen(path, grey)
    for extra, seen in [("unassalpha", grey * alpha + 1 - alpha), ("unspecified", grey)]:
        tifffile.imwrite(path, samples, photometric="rgb", extrasamples=[extra])
        assert_seen(path, seen)
    multiplied = np.dstack([samples[..., :3] * alpha[..., None], samples[..., 3]]).astype(dtype)
    tifffile.imwrite(path, multiplied, photometric="rgb", extrasamples=["assocalpha"])
    assert_seen(path, multiplied[..., :3] @ LUMA / white + 1 - alpha, atol=1e-15 if white == 1 else 1 / white)


@pytest.mark.parametrize("mode, compression", [("CMYK", "raw"), ("YCbCr", "tiff_lzw"), ("YCbCr", "jpeg")])
def test_other_colour_spaces(path, mode, compression):
    colour = (np.indices((18, 20)).transpose(1, 2, 0) @ [[3, 5, 1], [4, 2, 6]]).astype("u1")
    Image.fromarray(colour).convert(mode).save(path, compression=compression)
    assert_seen(path, colour @ LUMA / 255, atol=4 / 255)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"truncate": True},
        {"imagej": True},
        {"imagej": True, "byteorder": ">", "truncate": True, "metadata": {"axes": "ZYX"}},
        {"ome": True, "metadata": {"axes": "ZYX"}},
        {"volumetric": True, "tile": (16, 16, 16)},
    ],
    ids=str,
)
def test_a_stack_has_all_its_pages(path, options):
    tifffile.imwrite(path, STACK, **options)
    assert_seen(path, STACK / 255)


@pytest.mark.parametrize("options", [{}, {"imagej": True}, {"ome": True}], ids=str)
def test_a_page_copied_from_a_stack_is_one_page_whatever_its_description_says(path, options):
    tifffile.imwrite(path, STACK, **options)
    with tifffile.TiffFile(path) as tiff:
        description = tiff.pages.first.description
    for compression in ("raw", "tiff_lzw"):
        Image.fromarray(PAGE).save(path, description=description, compression=compression)
        assert_seen(path, PAGE / 255)


@pytest.mark.parametrize("full", [PAGE, STACK], ids=["page", "stack"])
@pytest.mark.parametrize("place", ["before", "after", "inside"])
def test_overviews_and_thumbnails_are_left_out(path, full, place):
    parts = [(full, {"subifds": 1} if place == "inside" else {}), (full[..., ::2, ::2], {"subfiletype": 1})]
    with tifffile.TiffWriter(path) as writer:
        for samples, options in parts[:: -1 if place == "before" else 1]:
            writer.write(samples, metadata=None, **options)
    assert_seen(path, full / 255)


@pytest.mark.parametrize(
    "samples, options, message",
    [
        (STACK[:4].reshape(2, 2, 18, 20), {"imagej": True}, r"several axes \(2×2\)"),
        (STACK[:4].reshape(2, 2, 18, 20), {"ome": True}, "several axes"),
        (STACK[:4].reshape(2, 2, 18, 20), {}, "several axes"),
        (STACK, {"imagej": True, "metadata": {"mode": "composite"}}, "5 colour channels"),
        (STACK, {"photometric": "minisblack", "planarconfig": "separate"}, "5 channels that are not colours"),
        (1.0 * STACK[:4], {"photometric": "rgb", "planarconfig": "separate"}, "alpha, but is not between 0 and 1"),
        (1j * PAGE, {}, "complex"),
    ],
)
def test_what_is_not_one_field_is_refused(path, samples, options, message):
    tifffile.imwrite(path, samples, **options)
    assert_refused(path, message)


def test_pages_of_unequal_size_are_refused(path):
    for samples in (PAGE, PAGE[:9]):
        tifffile.imwrite(path, samples, append=True)
    assert_refused(path, "page 2 differs from page 1")


@pytest.mark.parametrize(
    "tags, message",
    [
        ({"BitsPerSample": 24}, "24 bits; save it with"),
        ({"ImageLength": 19}, "pixels of page 1 are missing"),
        ({"ImageLength": 60000, "ImageWidth": 60000}, "more than 178,956,970 pixels"),
        ({"Compression": 9999}, "unusual kind"),
    ],
)
def test_a_header_that_cannot_be_followed_is_refused(path, tags, message):
    tifffile.imwrite(path, PAGE.astype("u4"), byteorder=">", metadata=None)
    with tifffile.TiffFile(path, mode="r+b") as tiff:
        for name, value in tags.items():
            tiff.pages.first.tags[name].overwrite(value)
    assert_refused(path, message)


@pytest.mark.parametrize("compression", ["raw", "tiff_lzw", "group4"])
@pytest.mark.parametrize("log_level", [logging.NOTSET, logging.CRITICAL])
def test_a_stack_that_is_cut_off_anywhere_is_refused(path, caplog, compression, log_level):
    caplog.set_level(log_level, "tifffile")
    first, *rest = (Image.fromarray(page > 99) for page in STACK)
    first.save(path, save_all=True, append_images=rest, compression=compression)
    whole = path.read_bytes()
    for length in range(8, len(whole) - 16, 23):  # the last bytes are padding
        path.write_bytes(whole[:length])
        assert_refused(path, "truncated")
