"""PNG and TIFF images, and stacks of them."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from prsav.errors import InputError
from prsav.storage.field_files.source import FieldFile
from prsav.storage.field_files.stored import Stored

_DEFAULT_RANGE = (-1.0, 1.0)
# ITU-R BT.601, in thousandths. Whole numbers keep a grey pixel's level exact.
_LUMA = np.array([299, 587, 114], dtype=np.uint32)
_BITS_TAG, _PHOTOMETRIC_TAG, _WHITE_IS_ZERO = 258, 262, 0


def open_image(path: Path, source: FieldFile) -> Stored:
    from PIL import Image

    with warnings.catch_warnings():
        # Pillow only warns of a stack whose later pages are cut off, and then leaves them out.
        warnings.filterwarnings("error", "(?i).*(truncated|corrupt)")
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)
        with Image.open(path, formats=["PNG", "TIFF"]) as image:
            pixels, white = _stack(image)
    if not _rows_are_x(source.axes, pixels.shape):
        pixels = pixels[:, ::-1]
    # Samples with no white of their own are the field's values, unless a range says otherwise.
    ends = source.range or ((0.0, 1.0) if white is None else _DEFAULT_RANGE)
    labels = ("z", "y", "x") if pixels.shape[0] > 1 or pixels.shape[2] > 1 else ("z", "x", "y")
    return Stored(pixels, labels, levels=(white or 1, *ends))


def _rows_are_x(axes: str | None, shape: tuple[int, ...]) -> bool:
    """Rows are stored from the top, and only x counts that way."""
    return axes[-2] == "x" if axes is not None and len(axes) > 1 else shape[2] == 1


def _stack(image: Any) -> tuple[np.ndarray, int | None]:
    """Grey levels as [page, row, column], and the level of white."""
    pages = getattr(image, "n_frames", 1)
    first, white = _grey_levels(image)
    pixels = np.empty((pages, *first.shape), first.dtype)
    pixels[0] = first
    for number in range(1, pages):
        image.seek(number)
        page, its_white = _grey_levels(image)
        if (page.shape, page.dtype, its_white) != (first.shape, first.dtype, white):
            raise InputError(f"page {number + 1} differs from page 1 in size or depth; save them all alike")
        pixels[number] = page
    return pixels, white


def _grey_levels(image: Any) -> tuple[np.ndarray, int | None]:
    from PIL import ImageOps

    tags = getattr(image, "tag_v2", {})
    page = ImageOps.exif_transpose(image)
    if page.mode in ("F", "I"):
        return np.asarray(page), None
    if page.mode.startswith("I;16"):
        levels, white = np.asarray(page), 2 ** tags.get(_BITS_TAG, (16,))[0] - 1
        if "transparency" in page.info:
            levels = np.where(levels == page.info["transparency"], white, levels)
        return (white - levels if tags.get(_PHOTOMETRIC_TAG) == _WHITE_IS_ZERO else levels), white
    if page.mode in ("1", "L") and not page.has_transparency_data:
        return np.asarray(page.convert("L")), 255
    colour = np.asarray(page.convert("RGBA"))
    luma, alpha, white = colour[..., :3] @ _LUMA, colour[..., 3].astype(np.uint32), 255 * 1000
    return luma * alpha + white * (255 - alpha), white * 255
