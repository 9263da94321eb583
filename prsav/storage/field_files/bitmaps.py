"""PNG, JPEG, BMP, GIF and WebP pictures, through Pillow."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from PIL import Image

from prsav.errors import InputError
from prsav.storage.field_files.grey import ORIENTATION_TAG, TOO_MANY_PIXELS, Grey, grey_of

_FORMATS = ["PNG", "JPEG", "BMP", "GIF", "WEBP"]
_PNG_BIT_DEPTH_BYTE = 24
_AS_TIFF = "save one frame, or save a 3-D field as a multi-page TIFF"


@contextmanager
def open_with_pillow(path: Path, formats: list[str]) -> Iterator[Any]:
    # Given a name and not a file, Pillow maps the pixels into memory, and then misplaces those of a turned TIFF.
    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.simplefilter("ignore")
        # Pillow only warns of some damage, and then leaves that part out.
        warnings.filterwarnings("error", "(?i).*(truncated|corrupt|invalid APNG)")
        try:
            with Image.open(file, formats=formats) as image:
                yield image
        except Image.DecompressionBombError:
            raise InputError(TOO_MANY_PIXELS) from None
        except Image.UnidentifiedImageError:
            raise ValueError("its header cannot be read") from None


def grey_at_8_bits(image: Any) -> Grey:
    mode = "L" if image.mode in ("1", "L") and not image.has_transparency_data else "RGBA"
    return grey_of(np.atleast_3d(image.convert(mode)), 255)


def bitmap_pages(path: Path) -> list[Grey]:
    with open_with_pillow(path, _FORMATS) as image:
        # A camera's JPEG (MPO) holds previews after the picture.
        is_animated = getattr(image, "is_animated", False) and image.format != "MPO"
        if image.format == "PNG":
            pages = list(_png_frames(image, path)) if is_animated else [_still_png(path)]
        elif is_animated:
            raise InputError(f"it is an animation; {_AS_TIFF}")
        else:
            pages = [grey_at_8_bits(image)]
        return [page.upright(image.getexif().get(ORIENTATION_TAG)) for page in pages]


def _still_png(path: Path) -> Grey:
    """Through libpng: Pillow cuts 16-bit colour to 8 bits, and takes missing rows for black."""
    samples = np.atleast_3d(imagecodecs.png_decode(path.read_bytes()))
    return grey_of(samples, np.iinfo(samples.dtype).max)


def _png_frames(image: Any, path: Path) -> Iterator[Grey]:
    is_deep = path.read_bytes()[_PNG_BIT_DEPTH_BYTE] == 16
    if is_deep and (image.mode != "I;16" or image.has_transparency_data):
        raise InputError(f"it is an animation with 16-bit colour or transparency; {_AS_TIFF}")
    # A default image is a stand-in for viewers that cannot animate.
    for number in range(int(image.default_image), image.n_frames):
        image.seek(number)
        if number and image.info.get("blend") and _is_translucent(image):  # Pillow blends these wrongly
            raise InputError(f"it is an animation whose translucent frames are laid over each other; {_AS_TIFF}")
        yield Grey(np.asarray(image), 2**16 - 1) if is_deep else grey_at_8_bits(image)


def _is_translucent(image: Any) -> bool:
    return any(image.convert("RGBA").getchannel("A").histogram()[1:255])
