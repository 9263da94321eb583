"""A picture's samples as grey levels, the right way up.

Levels stay whole numbers, so that level / white is rounded once, and is the same at every bit depth.
"""

from dataclasses import dataclass

import numpy as np

from prsav.errors import InputError

# ITU-R BT.601, in thousandths.
_LUMA = (299, 587, 114)
# By the orientation tag of TIFF and EXIF: whether rows and columns swap, then the step down and the step across.
_TURNS = {
    2: (False, 1, -1),
    3: (False, -1, -1),
    4: (False, -1, 1),
    5: (True, 1, 1),
    6: (True, 1, -1),
    7: (True, -1, -1),
    8: (True, -1, 1),
}
ORIENTATION_TAG = 274
#: Where Pillow stops. A few bytes can declare a picture of any size, so TIFF is held to it too.
MOST_PIXELS = 178_956_970
TOO_MANY_PIXELS = f"it declares more than {MOST_PIXELS:,} pixels on a page; reduce it, or save it as .npy or HDF5"


@dataclass(frozen=True)
class Grey:
    """One page. Its levels are [row, column] from the top left. With no white, they are the field's values."""

    levels: np.ndarray
    white: int | None

    def upright(self, orientation: int | None) -> "Grey":
        swapped, down, across = _TURNS.get(orientation or 1, (False, 1, 1))
        return Grey((self.levels.T if swapped else self.levels)[::down, ::across], self.white)


def grey_of(samples: np.ndarray, white: int | None) -> Grey:
    """From [row, column, channel], where the channels are grey or red, green and blue, and then perhaps alpha."""
    channels = list(np.moveaxis(samples, -1, 0))
    alpha = channels.pop() if len(channels) in (2, 4) else None
    if white is None:
        return Grey(_values(channels, alpha), None)
    grey = Grey(channels[0], white)
    if len(channels) == 3:
        luma = sum(weight * channel.astype(np.uint32) for weight, channel in zip(_LUMA, channels, strict=True))
        grey = Grey(np.asarray(luma), sum(_LUMA) * white)
    return grey if alpha is None else _over_white(grey, alpha, opaque=white)


def _over_white(grey: Grey, alpha: np.ndarray, opaque: int) -> Grey:
    assert grey.white is not None
    white = grey.white * opaque
    darkness = grey.white - grey.levels.astype(np.min_scalar_type(white))
    return Grey(white - darkness * alpha, white)


def _values(channels: list[np.ndarray], alpha: np.ndarray | None) -> np.ndarray:
    """The same for samples with no bounds. For alpha's sake, a float's white is 1."""
    if alpha is not None and alpha.dtype.kind != "f":
        raise InputError("it has alpha, but signed or 32-bit integers have no white to show through; drop the alpha")
    if alpha is not None and (alpha.min() < 0 or alpha.max() > 1):
        raise InputError("its last channel is alpha, but is not between 0 and 1; save it as grey pages, with no alpha")
    values = channels[0]
    with np.errstate(all="ignore"):  # what is not finite is reported later, with its place
        if len(channels) == 3:
            red, green, blue = (channel.astype(float) for channel in channels)
            values = green + (_LUMA[0] * (red - green) + _LUMA[2] * (blue - green)) / sum(_LUMA)
        return values if alpha is None else values.astype(float) * alpha + (1 - alpha.astype(float))
