"""PNG, JPEG, BMP, GIF and WebP, and the pictures that version 1.0 read."""

import sys

import imagecodecs
import numpy as np
import pytest
from PIL import Image
from test_field_files_tiff import COLOUR, LUMA, PAGE, STACK, STORED, assert_refused, assert_seen

from prsav.storage.field_files import FieldFile, fingerprint

RAMP = (np.indices((16, 24)).transpose(1, 2, 0) @ [[3, 9, 1], [7, 2, 6]]).astype("u1")
JPEG_ERROR = 2 / 255


@pytest.mark.parametrize("name", ["a.bmp", "a.gif", "a.webp", "a.png"])
@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB"])
def test_a_lossless_picture_is_exact(tmp_path, name, mode):
    picture = Image.fromarray(RAMP[:9, :13].copy()).convert(mode)
    picture.save(tmp_path / name, lossless=True)
    assert_seen(tmp_path / name, np.asarray(picture.convert("RGB")) @ LUMA / 255)


@pytest.mark.parametrize("mode", ["L", "RGB", "CMYK"])
@pytest.mark.parametrize("progressive", [False, True])
def test_a_jpeg_is_known_by_its_content(tmp_path, mode, progressive):
    Image.fromarray(RAMP).convert(mode).save(tmp_path / "photo", "JPEG", quality=98, progressive=progressive)
    assert_seen(tmp_path / "photo", RAMP @ LUMA / 255, atol=JPEG_ERROR)


@pytest.mark.parametrize("orientation", STORED)
def test_every_exif_orientation(tmp_path, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    for name, error in [("a.jpg", JPEG_ERROR), ("a.png", 1e-15), ("a.webp", 1e-15)]:
        Image.fromarray(STORED[orientation](RAMP).copy()).save(tmp_path / name, exif=exif, quality=98, lossless=True)
        assert_seen(tmp_path / name, RAMP @ LUMA / 255, atol=error)


def test_the_preview_in_a_photograph_is_left_out(tmp_path):
    photo = Image.fromarray(RAMP)
    photo.save(tmp_path / "a.jpg", "MPO", quality=98, save_all=True, append_images=[photo.reduce(2)])
    assert_seen(tmp_path / "a.jpg", RAMP @ LUMA / 255, atol=JPEG_ERROR)


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_a_png_keeps_16_bits_in_every_channel(tmp_path, channels):
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(COLOUR[..., :channels].copy()))
    shares = COLOUR / 65535
    grey = shares[..., 0] if channels < 3 else shares[..., :3] @ LUMA
    alpha = 1 if channels % 2 else shares[..., channels - 1]
    assert_seen(tmp_path / "a.png", grey * alpha + 1 - alpha)


@pytest.mark.parametrize("samples, white", [(PAGE, 255), (COLOUR[..., 0], 65535)], ids=["8", "16"])
def test_a_transparent_level_is_white(tmp_path, samples, white):
    Image.fromarray(samples.copy()).save(tmp_path / "a.png", transparency=int(samples[2, 3]))
    assert_seen(tmp_path / "a.png", np.where(samples == samples[2, 3], 1, samples / white))


def test_the_frames_of_a_png_are_pages_and_other_animations_are_refused(tmp_path):
    first, *rest = map(Image.fromarray, STACK)
    for name in ("a.png", "a.gif", "a.webp"):
        first.save(tmp_path / name, save_all=True, append_images=rest)
    assert_seen(tmp_path / "a.png", STACK / 255)
    for name in ("a.gif", "a.webp"):
        assert_refused(tmp_path / name, "it is an animation; save one frame")


@pytest.mark.parametrize("name", ["a.png", "a.jpg", "a.bmp", "a.gif", "a.webp"])
def test_a_picture_that_is_cut_off_is_refused(tmp_path, capfd, name):
    path = tmp_path / name
    Image.fromarray(PAGE).save(path)
    whole = path.read_bytes()
    for tenths in range(1, 10):
        path.write_bytes(whole[: len(whole) * tenths // 10])
        assert_refused(path, "truncated")
    assert capfd.readouterr().err == ""


def test_a_missing_package_is_not_blamed_on_the_file(tmp_path, monkeypatch):
    Image.fromarray(PAGE).save(tmp_path / "a.tif")
    monkeypatch.delitem(sys.modules, "prsav.storage.field_files.tiff", raising=False)
    monkeypatch.setitem(sys.modules, "tifffile", None)
    assert_refused(tmp_path / "a.tif", "package tifffile is missing; install prsav again")


@pytest.mark.parametrize(
    "name, mode, start",
    [
        ("a.png", "1", "26bcc262c025"),
        ("a.png", "L", "c58c753717ec"),
        ("a.png", "LA", "3b42a85a6cec"),
        ("a.png", "P", "c241c6a2dc54"),
        ("a.png", "RGB", "856f54504e18"),
        ("a.png", "RGBA", "d02fa6132643"),
        ("a.png", "I;16", "fa25d6cf5dbc"),
        ("a.tif", "1", "26bcc262c025"),
        ("a.tif", "L", "c58c753717ec"),
        ("a.tif", "P", "c241c6a2dc54"),
        ("a.tif", "RGBA", "d02fa6132643"),
        ("a.tif", "CMYK", "3977b9b2dbee"),
        ("a.tif", "I;16", "fa25d6cf5dbc"),
        ("a.tif", "I", "4b8fcabce1e4"),
        ("a.tif", "F", "dbcc4ccb60d4"),
    ],
)
def test_a_picture_has_its_fingerprint_of_version_1_so_that_stopped_runs_resume(tmp_path, name, mode, start):
    samples = np.arange(6 * 7 * 4).reshape(6, 7, 4) * 37 % 251
    picture = Image.frombytes(mode, (7, 6), samples.astype("f4" if mode == "F" else "u1").tobytes())
    if mode == "P":
        picture.putpalette([level * 7 % 256 for level in range(768)])
    picture.save(tmp_path / name)
    assert fingerprint(FieldFile(tmp_path / name), "phi").startswith(start)
