"""One picture of a run: each field, and the energy."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from prsav.analysis.drawing import draw_curve, draw_image, panel_size, set_caption
from prsav.analysis.figures import PICTURE_SUFFIXES, checked_path, new_figure, save_figure
from prsav.analysis.images import FieldImage, snapshot_image
from prsav.parallel import Team
from prsav.storage import Run
from prsav.storage.snapshot import gathered_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SIDE = 3.6
_MOST_COLUMNS = 3
# Inches around a panel, for its labels and its colour bar.
_GAP_ACROSS, _GAP_DOWN = 1.9, 1.1


def draw_summary(
    path: str | os.PathLike[str],
    images: Sequence[FieldImage],
    diagnostics: Mapping[str, np.ndarray],
    time: float,
) -> Path:
    """Write a picture of the fields at one time, and of the energy if there are rows. Not collective."""
    target = checked_path(path, PICTURE_SUFFIXES)
    return save_figure(summary_figure(images, diagnostics, time), target)


def summary(team: Team, path: str | os.PathLike[str] | None, draw: Callable[[], "Figure"]) -> "Figure | Path":
    """A figure on each rank, or else the file that rank 0 has written it to."""
    if path is None:
        return draw()
    target = checked_path(path, PICTURE_SUFFIXES)
    return team.on_root(lambda: save_figure(draw(), target))


def run_figure(run: Run) -> "Figure":
    if not run.snapshots:
        return summary_figure([], run.diagnostics, 0.0)
    last = run.snapshots[-1]
    images = [snapshot_image(last, name) for name in gathered_names(last.fields, last.families)]
    return summary_figure(images, run.diagnostics, last.time)


def summary_figure(images: Sequence[FieldImage], diagnostics: Mapping[str, np.ndarray], time: float) -> "Figure":
    energies = diagnostics.get("energy", ())
    has_energy = len(energies) > 0 and (any(energies) or not images)  # driven fields may have none
    sizes = [panel_size(image, _SIDE) for image in images]
    if has_energy:
        sizes.append((1.25 * _SIDE, sizes[0][1] if sizes else _SIDE))
    figure, panels = _panels(sizes)
    for axes, image in zip(panels, images, strict=False):
        draw_image(axes, image)
        set_caption(axes, image, time)
    if has_energy:
        _draw_energy(panels[-1], diagnostics)
    return figure


def _panels(sizes: list[tuple[float, float]]) -> tuple["Figure", list["Axes"]]:
    """Axes of given inches, in rows. Placing them by hand keeps them level, and is faster than a layout."""
    columns = 2 if len(sizes) == 4 else _MOST_COLUMNS
    pitch = max((width for width, _ in sizes), default=_SIDE) + _GAP_ACROSS
    drop = max((height for _, height in sizes), default=_SIDE) + _GAP_DOWN
    rows = max(1, -(-len(sizes) // columns))
    figure = new_figure(columns * pitch, rows * drop, layout=None)
    panels, left = [], 0.0
    for number, (width, height) in enumerate(sizes):
        row, column = divmod(number, columns)
        left = left if column else _GAP_ACROSS / 2
        bottom = (rows - 1 - row) * drop + _GAP_DOWN / 2
        box = np.array([[left, bottom], [width, height]]) / figure.get_size_inches()
        panels.append(figure.add_axes(tuple(box.ravel())))
        left += pitch if rows > 1 else width + _GAP_ACROSS
    return figure, panels


def _draw_energy(axes: "Axes", diagnostics: Mapping[str, np.ndarray]) -> None:
    times = diagnostics["time"]
    draw_curve(axes, times, diagnostics["energy"], color="#31688e", linewidth=2.2, label="original")
    if "modified_energy" in diagnostics:
        modified = diagnostics["modified_energy"]
        draw_curve(axes, times, modified, color="#f28e2b", linewidth=1.2, linestyle="--", label="modified")
        axes.legend(frameon=False, loc="upper right")
    axes.set(title="Energy", ylabel="E")
