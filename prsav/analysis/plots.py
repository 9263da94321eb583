"""The pictures of finished or running runs: their snapshots, and their histories overlaid."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from prsav.analysis.drawing import (
    COLOUR_MAP,
    add_colour_bar,
    caption,
    draw_curve,
    draw_image,
    panel_size,
    set_caption,
    value_range,
)
from prsav.analysis.figures import PICTURE_SUFFIXES, new_figure, plain, save_figure
from prsav.analysis.images import FieldImage, snapshot_image
from prsav.analysis.saved import RunOrPath, as_run
from prsav.errors import InputError, suggestion
from prsav.settings import checked, to_choice, to_number, to_path, to_tuple
from prsav.storage import Run, Snapshot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Each history's column of the diagnostics, and its axis label.
HISTORIES = {"energy": "energy", "q_gap": "q − Q", "xi": r"$\xi_0$", "dt": "δt"}
LOG_AXES = ("none", "x", "y", "xy")
_DEFAULT_TIMES = 6
_MOST_PANELS = 100
_DASHES = ("-", "--", "-.", ":")

Shown = list[tuple[float, FieldImage]]


def plot(
    runs: RunOrPath | Sequence[RunOrPath],
    out: str | os.PathLike[str] | None = None,
    *,
    fields: str | Sequence[str] | None = None,
    times: float | Sequence[float] | None = None,
    axis: str = "z",
    position: float | None = None,
    log: str = "none",
    labels: Sequence[str] | None = None,
    cmap: str = COLOUR_MAP,
    format: str = "png",
) -> list[Path]:
    """Draw one run or several, and return the files written. One process calls it.

    The files are field_NAME for each field, then energy, q_gap, xi and dt, where the runs have them.

    Args:
        runs: run folders, or what `load` returns.
        out: the folder to write in. By default, plots/ in the first run.
        fields: the fields to draw. By default, all.
        times: the snapshots to draw, each the nearest to a time. By default up to six, first to last.
        axis: the axis across which a 3-D field is cut.
        position: where on that axis. By default, the middle.
        log: the energy's logarithmic axes: "none", "x", "y" or "xy". Time is alike in every history.
        labels: the runs' names in legends. By default, their folders' names.
        cmap: one of Matplotlib's colour maps.
        format: "png", "pdf", "svg" or another picture format.
    """
    loaded = [as_run(run) for run in to_tuple(runs)]
    names = _labels(loaded, labels)
    suffix = to_choice(format, (suffix[1:] for suffix in PICTURE_SUFFIXES))
    log = to_choice(log, LOG_AXES)
    folder = loaded[0].path / "plots" if out is None else checked("out", to_path, out)
    image = partial(snapshot_image, axis=axis, position=position)
    figures = [
        *_field_figures(dict(zip(names, loaded, strict=True)), fields, times, image, cmap),
        *_history_figures(dict(zip(names, loaded, strict=True)), log),
    ]
    if not figures:
        raise InputError(f"{loaded[0].path} has no snapshots or diagnostics yet; let the run go on first")
    return [save_figure(figure, folder / f"{name}.{suffix}") for name, figure in figures]


def _labels(runs: list[Run], labels: Sequence[str] | None) -> list[str]:
    if not runs:
        raise InputError("there is no run to plot; give at least one run folder")
    if labels is None:
        paths = [run.path.resolve() for run in runs]
        common = os.path.commonpath([path.parent for path in paths])
        names = [str(path.relative_to(common)) for path in paths]
    else:
        names = [str(label) for label in to_tuple(labels)]
    if len(names) != len(runs) or len(set(names)) != len(runs):
        raise InputError(f"{len(runs)} runs need as many different labels, not {names}; give each run once")
    return names


def _field_figures(
    runs: dict[str, Run], fields: Any, times: Any, image: Callable[..., FieldImage], cmap: str
) -> Iterator[tuple[str, "Figure"]]:
    chosen = {label: _choose_snapshots(run, times) for label, run in runs.items() if len(run.snapshots)}
    known = list(dict.fromkeys(name for snapshots in chosen.values() for name in snapshots[0].fields))
    for name in known if fields is None else dict.fromkeys(map(str, to_tuple(fields))):
        if name not in known:
            raise InputError(f"no snapshot has a field named '{name}'; {suggestion(name, known)}")
        shown = {
            label: [(snapshot.time, image(snapshot, name)) for snapshot in snapshots]
            for label, snapshots in chosen.items()
            if name in snapshots[0].fields
        }
        yield "field_" + re.sub(r"\W", "_", name), field_figure(shown, cmap)


def _choose_snapshots(run: Run, times: Any) -> list[Snapshot]:
    saved = np.asarray(run.times)
    if times is None:
        places = list(np.linspace(0, len(saved) - 1, _DEFAULT_TIMES).round().astype(int))
    else:
        places = [np.abs(saved - to_number(time)).argmin() for time in to_tuple(times)]
    chosen = dict.fromkeys(map(int, places))
    if not 0 < len(chosen) <= _MOST_PANELS:
        raise InputError(f"times must pick 1 to {_MOST_PANELS} snapshots, not {len(chosen)}")
    return [run.snapshots[place] for place in chosen]


def field_figure(shown: dict[str, Shown], cmap: str = COLOUR_MAP) -> "Figure":
    """One field's (time, image) pairs for each labelled run: lines overlaid, or planes on one scale."""
    images = [image for pairs in shown.values() for _, image in pairs]
    if all(len(image.axes) == 1 for image in images):
        return _line_figure(shown)
    rows = _rows(shown)
    width, height = panel_size(images[0], 3.6 if len(images) == 1 else 2.7)
    columns = max(len(pairs) for _, pairs in rows)
    figure = new_figure(columns * (width + 0.6) + 1.0, len(rows) * (height + 0.8 + 0.2 * (len(shown) > 1)))
    places, limits = figure.add_gridspec(len(rows), columns), value_range(images)
    for row, (label, pairs) in enumerate(rows):
        for column, (time, image) in enumerate(pairs):
            axes = figure.add_subplot(places[row, column])
            artist = draw_image(axes, image, limits=limits, cmap=cmap, colour_bar=False)
            set_caption(axes, image, time, label if len(shown) > 1 else "")
        if len(image.axes) == 2:
            add_colour_bar(axes, artist, image)
    return figure


def _rows(shown: dict[str, Shown]) -> list[tuple[str, Shown]]:
    """Each run starts a row of its own."""
    longest = max(map(len, shown.values()))
    most = 6 if len(shown) > 1 or longest > 12 else 4
    columns = -(-longest // -(-longest // most))
    return [
        (label, pairs[start : start + columns])
        for label, pairs in shown.items()
        for start in range(0, len(pairs), columns)
    ]


def _line_figure(shown: dict[str, Shown]) -> "Figure":
    from matplotlib import colormaps

    figure = new_figure(7.5, 4.2)
    axes, lines, names = figure.add_subplot(), [], []
    for number, (label, pairs) in enumerate(shown.items()):
        colours = colormaps[COLOUR_MAP](np.linspace(0, 0.9, len(pairs)))
        for colour, (time, image) in zip(colours, pairs, strict=True):
            lines.append(draw_image(axes, image, color=colour, linestyle=_DASHES[number % len(_DASHES)]))
            names.append((f"{plain(label)}, " if len(shown) > 1 else "") + caption(image, time))
    ends = [image.limits[0] for pairs in shown.values() for _, image in pairs]
    axes.set_xlim(np.min(ends), np.max(ends))
    figure.legend(lines, names, loc="outside right upper", frameon=False)
    return figure


def _history_figures(runs: dict[str, Run], log: str) -> Iterator[tuple[str, "Figure"]]:
    tables = {label: run.diagnostics for label, run in runs.items()}
    for column in HISTORIES:
        having = {label: table for label, table in tables.items() if len(table.get(column, ()))}
        if having:
            yield column, history_figure(having, column, log)


def history_figure(tables: dict[str, dict[str, np.ndarray]], column: str, log: str = "none") -> "Figure":
    """One column of each labelled run's diagnostics against time, with the columns that belong beside it."""
    log_y = {"energy": "y" in log, "dt": True}.get(column, False)
    figure = new_figure(6.4, 4.2)
    axes, lines, names = figure.add_subplot(), [], []
    for number, (label, table) in enumerate(tables.items()):
        if log_y and column == "energy" and not (table[column] > 0).any():
            raise InputError(f"the energy of {label} is never positive, so it has no logarithm; use log x or none")
        # The first row is the initial state, which no step led to.
        rows = table["step"] > 0 if column in ("dt", "xi") else slice(None)
        for place, (name, remark) in enumerate(_companions(table, column).items()):
            style = {"color": f"C{number % 10}", "linestyle": _DASHES[place % len(_DASHES)]}
            times, values = table["time"][rows], table[name][rows]
            lines.append(draw_curve(axes, times, values, log_x="x" in log, log_y=log_y, **style))
            names.append(", ".join(filter(None, (plain(label) * (len(tables) > 1), remark))))
    axes.set_ylabel(HISTORIES.get(column, plain(column)))
    if len(lines) > 1:
        axes.legend(lines, names, frameon=False)
    return figure


def _companions(table: dict[str, np.ndarray], column: str) -> dict[str, str]:
    """The columns to draw together, and what the legend calls each."""
    if column == "energy" and "modified_energy" in table:
        return {"energy": "original", "modified_energy": "modified"}
    further = [name for name in table if re.fullmatch(rf"{re.escape(column)}_\d+", name)]
    return {name: f"variable {number}" if further else "" for number, name in enumerate([column, *further], 1)}
