"""What the samples of a TIFF page mean: grey, a palette, RGB or CMYK, with or without alpha."""

from typing import Any

import numpy as np
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from prsav.errors import InputError
from prsav.storage.field_files.grey import Grey, grey_of
from prsav.storage.field_files.stored import check_dtype

COLOUR_CHANNELS = {
    PHOTOMETRIC.MINISWHITE: 1,
    PHOTOMETRIC.MINISBLACK: 1,
    PHOTOMETRIC.PALETTE: 1,
    PHOTOMETRIC.RGB: 3,
    PHOTOMETRIC.SEPARATED: 4,
}
_CMYK_INKS = 1


def grey_of_samples(samples: np.ndarray, page: Any) -> Grey:
    """From the [row, column, sample] of a tifffile page."""
    check_dtype(samples.dtype)
    samples = samples.astype(np.uint8) if samples.dtype == bool else samples
    white = _white(samples, page)
    colour, alpha = _colour_and_alpha(samples, page)
    if page.photometric == PHOTOMETRIC.PALETTE:
        return _from_palette(colour[..., 0], alpha, white, page.colormap)
    if alpha is not None and page.extrasamples[:1] == (EXTRASAMPLE.ASSOCALPHA,):
        colour = _divided_by_alpha(colour, alpha, white)
    if page.photometric == PHOTOMETRIC.SEPARATED:
        colour = _from_inks(colour, white, page)
    elif white is not None and _is_white_zero(page):
        colour = white - colour
    return grey_of(colour if alpha is None else np.dstack([colour, alpha]), white)


def _white(samples: np.ndarray, page: Any) -> int | None:
    if isinstance(page.bitspersample, tuple):  # tifffile stretches the channels of 5-6-5 colour to whole bytes
        return int(np.iinfo(samples.dtype).max)
    return 2**page.bitspersample - 1 if samples.dtype.kind == "u" and page.bitspersample <= 16 else None


def _is_white_zero(page: Any) -> bool:
    """With no tag to say, only a two-level picture is taken for ink on paper, as in libtiff."""
    is_stated = "PhotometricInterpretation" in page.tags
    return page.photometric == PHOTOMETRIC.MINISWHITE and (is_stated or page.bitspersample == 1)


def _colour_and_alpha(samples: np.ndarray, page: Any) -> tuple[np.ndarray, np.ndarray | None]:
    count, present = COLOUR_CHANNELS[page.photometric], samples.shape[-1]
    if present < count:
        raise ValueError(f"its pixels have {present} of their {count} samples")
    # Some programs write RGBA and do not say that the fourth sample is alpha.
    kind = page.extrasamples[0] if page.extrasamples else None
    has_alpha = (count, present) == (3, 4) if kind is None else present > count and kind != EXTRASAMPLE.UNSPECIFIED
    if page.photometric in (PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MINISBLACK) and present > 1 + has_alpha:
        raise InputError(f"it has {present} channels that are not colours; save the one that is the field")
    return samples[..., :count], samples[..., count] if has_alpha else None


def _from_palette(indices: np.ndarray, alpha: np.ndarray | None, opaque: int | None, colormap: Any) -> Grey:
    if colormap is None or opaque is None:
        raise ValueError("its palette is missing or does not fit its samples")
    palette = np.asarray(colormap, np.uint16).reshape(3, -1).T
    high, low = np.divmod(palette, 256)
    # Programs put an 8-bit colour in the high byte of an entry, in the low one, or in both.
    if not low.any() or not high.any() or np.array_equal(high, low):
        palette = (high | low).astype(np.uint8)
    white, colour = int(np.iinfo(palette.dtype).max), palette[indices]
    if alpha is not None:
        colour = np.dstack([colour, (alpha.astype(np.uint32) * white // opaque).astype(palette.dtype)])
    return grey_of(colour, white)


def _divided_by_alpha(colour: np.ndarray, alpha: np.ndarray, white: int | None) -> np.ndarray:
    """Undo the multiplication that an associated alpha stands for."""
    divisor = np.where(alpha == 0, 1, alpha)[..., None]
    if white is None:
        return colour / divisor.astype(float)
    return np.minimum(colour.astype(np.uint32) * white // divisor, white).astype(colour.dtype)


def _from_inks(inks: np.ndarray, white: int | None, page: Any) -> np.ndarray:
    """Red, green and blue to the nearest level, with no colour profile."""
    if white is None or page.tags.valueof("InkSet", _CMYK_INKS) != _CMYK_INKS:
        raise InputError("its inks are not CMYK of up to 16 bits; save it as grey or RGB")
    unblackened = white - inks[..., 3:].astype(np.uint32)
    return (unblackened - (inks[..., :3] * unblackened + white // 2) // white).astype(inks.dtype)
