"""For each example, three snapshots in a row, and one of them alone as a thumbnail."""

import io
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D
from PIL import Image

import prsav
from prsav.analysis.drawing import aspect_of, draw_image, value_range
from prsav.analysis.images import snapshot_image

from .entries import PAGES, ROOT

IMAGES = PAGES / "images"
FRAME, THUMBNAIL = 232, 160  # pixels
IN_THE_README = "snowflake", "cahn-hilliard", "grain-growth", "martensite", "pfc", "spinodal-3d"
#: Where each axis of a box points in a picture of it.
_TOWARDS = {"x": (-0.866, -0.5), "y": (0.866, -0.5), "z": (0.0, 1.0)}


def draw(entry):
    IMAGES.mkdir(parents=True, exist_ok=True)
    if entry.is_sweep:
        row = single = Image.open(next(entry.folder.glob("sweep_*.png"))).convert("RGB")
        row.thumbnail((3 * FRAME, 3 * FRAME))
    else:
        snapshots = _chosen(entry, prsav.load(entry.folder).snapshots)
        views = [_views(entry, snapshot) for snapshot in snapshots]
        limits = value_range(image for view in views for image in view)
        row = _figure(entry, views, limits, [f"t = {float(f'{each.time:.4g}'):g}" for each in snapshots])
        single = _figure(entry, [views[entry.thumbnail]], value_range(views[entry.thumbnail]), None)
    row.save(IMAGES / f"{entry.stem}.webp", quality=70, method=6)
    single.thumbnail((THUMBNAIL, THUMBNAIL), Image.Resampling.LANCZOS)
    square = Image.new("RGBA", (THUMBNAIL, THUMBNAIL))
    square.paste(single, ((THUMBNAIL - single.width) // 2, (THUMBNAIL - single.height) // 2))
    square.save(IMAGES / f"{entry.stem}-small.webp", quality=75, method=6)


def draw_strip():
    strip = Image.new("RGBA", ((THUMBNAIL + 6) * len(IN_THE_README) - 6, THUMBNAIL))
    for place, stem in enumerate(IN_THE_README):
        strip.paste(Image.open(IMAGES / f"{stem}-small.webp"), ((THUMBNAIL + 6) * place, 0))
    strip.save(ROOT / "docs/images/strip.webp", quality=90, method=6)


def _chosen(entry, snapshots):
    if entry.times:
        return [min(snapshots, key=lambda each: abs(each.time - time)) for time in entry.times]
    return [snapshots[place] for place in sorted({0, len(snapshots) // 2, len(snapshots) - 1})]


def _views(entry, snapshot):
    """One line or plane, or the three upper faces of a box."""
    grid = snapshot.grid
    if grid.ndim < 3 or entry.plane is not None:
        return [_mirrored(snapshot_image(snapshot, entry.field, position=entry.plane), entry.mirror)]
    ends = zip(grid.axes, snapshot.coordinates, strict=True)
    return [snapshot_image(snapshot, entry.field, axis=axis, position=points[-1]) for axis, points in ends]


def _mirrored(image, axes):
    for axis in map(image.axes.index, axes):
        (low, high), points = image.limits[axis], image.coordinates[axis]
        coordinates, limits = list(image.coordinates), list(image.limits)
        coordinates[axis], limits[axis] = np.append(2 * low - points[::-1], points), (2 * low - high, high)
        values = np.concatenate([np.flip(image.values, axis), image.values], axis)
        image = replace(image, values=values, coordinates=tuple(coordinates), limits=tuple(limits))
    return image


def _figure(entry, views, limits, captions):
    height = min(aspect_of(views[0][0]), 1.4)
    above, gap = (0.11, 0.03) if captions else (0.0, 0.0)
    figure = Figure((len(views) * (1 + gap) - gap, height + above), dpi=FRAME)
    for place, view in enumerate(views):
        box = np.array([[place * (1 + gap), 0], [1, height]]) / figure.get_size_inches()
        axes = figure.add_axes(tuple(box.ravel()))
        style = {"linewidth": 0.8} if view[0].values.ndim == 1 else {"interpolation": "bicubic"}
        for image in view:
            artist = draw_image(axes, image, limits=limits, cmap=entry.colours, colour_bar=False, **style)
            if len(view) == 3:
                _lay_on_box(axes, artist, image)
        if entry.window:
            axes.axis(entry.window)
        axes.set_axis_off()
        if captions:
            figure.text(box[0, 0] + box[1, 0] / 2, box[1, 1] + 0.02, captions[place], size=5, ha="center", color="0.45")
    figure.savefig(file := io.BytesIO(), format="png", transparent=True)
    return Image.open(file)


def _lay_on_box(axes, artist, face):
    across, up, corner = (_TOWARDS[axis] for axis in (*face.axes, face.cut[0]))
    artist.set_extent((0, 1, 0, 1))
    artist.set_transform(Affine2D.from_values(*across, *up, *corner) + axes.transData)
    artist.set_alpha({"x": 0.85, "y": 0.7, "z": 1.0}[face.cut[0]])
    axes.set(xlim=(-1, 1), ylim=(-1, 1))
