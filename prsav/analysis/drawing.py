"""Fields and curves on axes that the caller provides."""

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from prsav.analysis.figures import plain
from prsav.analysis.images import FieldImage
from prsav.errors import InputError, suggestion

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLOUR_MAP = "viridis"
DASHES = ("-", "--", "-.", ":")
# Far more than a picture has columns of pixels.
_CURVE_BINS = 2000
# Matplotlib's arithmetic on limits overflows beyond this, as it may for a run that blew up.
_LARGEST = 1e150


def draw_image(
    axes: "Axes",
    image: FieldImage,
    *,
    limits: tuple[float, float] | None = None,
    cmap: str = COLOUR_MAP,
    colour_bar: bool = True,
    **style: Any,
) -> Any:
    """Draw a line, or a plane at its true aspect, and return Matplotlib's artist.

    `limits` are the values at the ends of the colour map, or of a line's vertical axis. `style` goes to
    Matplotlib's `plot` or `imshow`.
    """
    axes.set(xlabel=image.axes[0], xlim=image.limits[0])
    values = _drawable(image.values)
    if values.ndim == 1:
        axes.set_ylabel(plain(image.name))
        _soften(axes)
        if limits is not None:
            margin = 0.05 * (limits[1] - limits[0])
            axes.set_ylim(limits[0] - margin, limits[1] + margin)
        return axes.plot(image.coordinates[0], values, **style)[0]
    low, high = limits or value_range([image])
    across, up = map(_pixel_edges, image.coordinates, image.limits)
    style |= {"cmap": _colour_map(cmap), "origin": "lower", "extent": (*across, *up)}
    if image.members is None:
        artist = axes.imshow(values.T, vmin=low, vmax=high, **style)
    else:
        artist = axes.imshow(_grain_colours(values.T, image.members.T, max(-low, high)), **style)
    # A periodic axis's pixels are centred on its points, so they lie half a cell below the box.
    axes.set(ylabel=image.axes[1], xlim=across, ylim=up, aspect="equal")
    for name, share in (("x", 1 / aspect_of(image)), ("y", aspect_of(image))):
        axes.locator_params(name, nbins=5 if share > 0.3 else 2 if share > 0.1 else 1, min_n_ticks=1)  # type: ignore[arg-type]
    if colour_bar:
        add_colour_bar(axes, artist, image)
    return artist


def _grain_colours(values: np.ndarray, members: np.ndarray, largest: float) -> np.ndarray:
    """Each member has a colour for each sign. It is dark where no member is strong, as on a boundary."""
    from matplotlib.colors import hsv_to_rgb

    hue = (0.58 + 0.618034 * members + 0.27 * (values < 0)) % 1  # the golden ratio keeps any few well apart
    brightness = (1.0 - 0.12 * (members // 3 % 2)) * np.nan_to_num(np.minimum(abs(values) / largest, 1)) ** 2
    return hsv_to_rgb(np.stack([hue, 0.35 + 0.17 * (members % 3), brightness], axis=-1))


def add_colour_bar(axes: "Axes", artist: Any, image: FieldImage) -> None:
    """A bar beside a plane, as tall as the plane unless that is very flat. A map of grains gets only its name."""
    if image.members is not None:
        axes.text(1.03, 0.5, f"members of {plain(image.name)}", rotation=90, va="center", transform=axes.transAxes)
        return
    flatness = 1 / aspect_of(image)
    height, width = max(1.0, flatness / 3), max(1.0, 1 / flatness)
    place = axes.inset_axes((1 + 0.04 * width, (1 - height) / 2, 0.045 * width, height))
    axes.figure.colorbar(artist, cax=place, label=plain(image.name))


def aspect_of(image: FieldImage) -> float:
    """A panel's height over its width."""
    if len(image.axes) == 1:
        return 0.7
    (left, right), (bottom, top) = image.limits
    return (top - bottom) / (right - left)


def panel_size(image: FieldImage, side: float) -> tuple[float, float]:
    """The inches to give an image, without its labels, where a square one would get `side`."""
    stretch = math.sqrt(min(max(aspect_of(image), 1 / 4), 4))
    return side / stretch, side * stretch


def caption(image: FieldImage, time: float) -> str:
    """When an image was taken, and where it was cut."""
    if image.cut is None:
        return f"t = {time:.6g}"
    axis, position = image.cut
    is_rounding = abs(position) < 1e-12 * max(abs(end) for ends in image.limits for end in ends)
    return f"t = {time:.6g},  {axis} = {0 if is_rounding else position:.4g}"


def set_caption(axes: "Axes", image: FieldImage, time: float, label: str = "") -> None:
    # At a fixed height, or a colour bar taller than a flat plane would push it up.
    axes.set_title("\n".join(filter(None, (plain(label), caption(image, time)))), y=1)


def value_range(images: Iterable[FieldImage]) -> tuple[float, float]:
    """Limits that hold every finite value, and are apart even if the field is uniform."""
    low, high = math.inf, -math.inf
    for image in images:
        finite = image.values[np.abs(image.values) < _LARGEST]
        low, high = min(low, finite.min(initial=math.inf)), max(high, finite.max(initial=-math.inf))
    if low > high:
        return -1.0, 1.0
    margin = (0.05 * abs(high) or 1.0) if high - low <= 1e-13 * abs(high) else 0.0
    return float(low - margin), float(high + margin)


def draw_curve(
    axes: "Axes",
    times: np.ndarray,
    values: np.ndarray,
    *,
    log_x: bool = False,
    log_y: bool = False,
    **style: Any,
) -> Any:
    """Draw a history of any length with its spikes kept, leaving out what a logarithmic axis cannot show."""
    times, values = np.asarray(times, dtype=float), np.asarray(values, dtype=float)
    shown = np.abs(values) < _LARGEST
    if log_x:
        shown &= times > 0
    if log_y:
        shown &= values > 0
    times, values = times[shown], values[shown]
    kept = _outline(np.log(times) if log_x else times, values)
    if len(kept):
        axes.set(xscale="log" if log_x else "linear", yscale="log" if log_y else "linear")
    axes.set_xlabel("t")
    axes.margins(x=0.02)
    _soften(axes)
    if len(kept) == 1:
        style.setdefault("marker", "o")
    return axes.plot(times[kept], values[kept], **style)[0]


def _outline(positions: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The rows that decide how a curve looks: the first, lowest, highest and last in each narrow bin."""
    if len(values) <= 4 * _CURVE_BINS:
        return np.arange(len(values))
    starts = np.searchsorted(positions, np.linspace(positions[0], positions[-1], _CURVE_BINS, endpoint=False))
    edges = np.unique([0, *starts, len(values)])
    rows = [
        (start, start + values[start:stop].argmin(), start + values[start:stop].argmax(), stop - 1)
        for start, stop in pairwise(edges)
    ]
    return np.unique(rows)


def _drawable(values: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values) < _LARGEST, values, np.nan)


def _pixel_edges(points: np.ndarray, box: tuple[float, float]) -> tuple[float, float]:
    if len(points) == 1:
        return box
    half = (points[1] - points[0]) / 2
    return points[0] - half, points[-1] + half


def _colour_map(name: str) -> Any:
    from matplotlib import colormaps

    if not isinstance(name, str) or name not in colormaps:
        hint = suggestion(str(name), colormaps)
        hint = hint if len(hint) < 80 else "use one of Matplotlib's, such as viridis, magma or RdBu_r"
        raise InputError(f"there is no colour map {name!r}; {hint}")
    return colormaps[name]


def _soften(axes: "Axes") -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(True, color="0.9", linewidth=0.7)
    axes.set_axisbelow(True)
