"""The pictures of finished or running runs: their snapshots, and their histories overlaid."""

import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from prsav.analysis.drawing import (
    COLOUR_MAP,
    DASHES,
    add_colour_bar,
    caption,
    draw_image,
    panel_size,
    set_caption,
    value_range,
)
from prsav.analysis.figures import PICTURE_SUFFIXES, file_names, new_figure, plain, save_figure
from prsav.analysis.formulas import Imager
from prsav.analysis.histories import history_figures
from prsav.analysis.images import FieldImage
from prsav.analysis.saved import Outcome, RunOrPath, as_run
from prsav.analysis.sheets import sheet_figure
from prsav.errors import InputError, suggestion
from prsav.settings import checked, to_choice, to_number, to_path, to_tuple
from prsav.storage import Run, Snapshot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LOG_AXES = ("none", "x", "y", "xy")
_DEFAULT_TIMES = 6
_MOST_PANELS = 100
_MOST_IN_A_COLUMN = 3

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
    columns: str | Sequence[str] | None = None,
) -> list[Any]:
    """Draw one run or several, and return the files written. One process calls it.

    The files are field_NAME for each field, then energy, q_gap, xi, dt and whatever was measured. A result that has no
    folder gives Matplotlib figures instead, unless there is an `out`. A notebook shows either.

    Args:
        runs: run folders, or what `load` or `run` returns.
        out: the folder to write in. By default, plots/ in the first run.
        fields: the fields to draw, or formulas of them. By default, all.
        times: the snapshots to draw, each the nearest to a time. By default up to six, first to last.
        axis: the axis across which a 3-D field is cut.
        position: where on that axis. By default, the middle.
        log: the histories' logarithmic axes: "none", "x", "y" or "xy". Time is alike in every history.
        labels: the runs' names in legends. By default, their folders' names.
        cmap: one of Matplotlib's colour maps.
        format: "png", "pdf", "svg" or another picture format.
        columns: draw only these columns of the diagnostics, and no field unless `fields` names it.
    """
    given = [run if isinstance(run, Outcome) and run.folder is None else as_run(run) for run in to_tuple(runs)]
    labelled = dict(zip(_labels(given, labels), given, strict=True))
    suffix = to_choice(format, (suffix[1:] for suffix in PICTURE_SUFFIXES))
    log, first = to_choice(log, LOG_AXES), given[0]
    folder = (
        checked("out", to_path, out) if out is not None else first.path / "plots" if isinstance(first, Run) else None
    )
    tables = {
        label: run.diagnostics if isinstance(run, Run) else run._read_diagnostics() for label, run in labelled.items()
    }
    wanted = None if columns is None else list(map(str, to_tuple(columns)))
    figures = [
        *_field_figures(labelled, () if fields is None and wanted else fields, times, (axis, position), cmap),
        *history_figures(tables, wanted, log),
    ]
    if not figures:
        raise InputError(f"{getattr(first, 'path', 'it')} has no snapshots or diagnostics yet; let the run go on first")
    if folder is None:
        return Pictures(figure for _, figure in figures)
    names = file_names([name for name, _ in figures])
    return Pictures(
        save_figure(each, folder / f"{name}.{suffix}") for name, (_, each) in zip(names, figures, strict=True)
    )


class Pictures(list[Any]):
    """Files or figures, which a notebook shows."""

    def _ipython_display_(self) -> None:
        shown = sys.modules["IPython.display"]
        for each in self:
            is_png = isinstance(each, Path) and each.suffix == ".png"
            shown.display(shown.Image(each.read_bytes()) if is_png else each)


def _labels(runs: list[Run | Outcome], labels: Sequence[str] | None) -> list[str]:
    if not runs:
        raise InputError("there is no run to plot; give at least one run folder")
    paths = [run.path.resolve() for run in runs if isinstance(run, Run)]
    if labels is not None:
        names = [str(label) for label in to_tuple(labels)]
    elif len(paths) == len(runs):
        common = os.path.commonpath([path.parent for path in paths])
        names = [str(path.relative_to(common)) for path in paths]
    else:
        names = [f"run {number}" for number in range(1, len(runs) + 1)]
    if len(names) != len(runs) or len(set(names)) != len(runs):
        raise InputError(f"{len(runs)} runs need as many different labels, not {names}; give each run once")
    return names


def _field_figures(
    runs: dict[str, Run | Outcome], fields: Any, times: Any, cut: tuple[str, float | None], cmap: str
) -> Iterator[tuple[str, "Figure"]]:
    saved = {label: run for label, run in runs.items() if isinstance(run, Run) and run.snapshots}
    imagers = {label: Imager(run, *cut) for label, run in saved.items()}
    chosen = {label: _choose_snapshots(run, times) for label, run in saved.items()}
    at_hand = {
        label: {each.name: (run.time, each) for each in run._images}
        for label, run in runs.items()
        if not isinstance(run, Run)
    }
    if at_hand and (times is not None or cut != ("z", None)):
        raise InputError("times, axis and position choose among snapshots, which need a folder; give out=... to run")
    known = [
        *(name for each in imagers.values() for name in each.names()),
        *(n for each in at_hand.values() for n in each),
    ]
    for text in dict.fromkeys(known if fields is None else map(str, to_tuple(fields))):
        shown = {label: [images[text]] for label, images in at_hand.items() if text in images}
        for label, imager in imagers.items():
            if text not in known or text in imager.names():
                snapshots = [each for each in chosen[label] if imager.can_show(each, text)]
                shown[label] = [(each.time, imager(each, text)) for each in snapshots]
        if shown := {label: shown[label] for label in runs if shown.get(label)}:
            yield f"field_{text}", field_figure(shown, cmap)
        elif text not in known:
            hint = "; for a formula, give out=... or fields=... to run" * bool(at_hand)
            raise InputError(f"no snapshot has a field named '{text}'; {suggestion(text, set(known))}{hint}")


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
    if len(images) == len(shown) > _MOST_IN_A_COLUMN:  # one for each run
        times = {time for pairs in shown.values() for time, _ in pairs}
        return sheet_figure(images, [("", list(shown))], caption(images[0], min(times)) * (len(times) == 1), cmap)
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
            lines.append(draw_image(axes, image, color=colour, linestyle=DASHES[number % len(DASHES)]))
            names.append((f"{plain(label)}, " if len(shown) > 1 else "") + caption(image, time))
    ends = [image.limits[0] for pairs in shown.values() for _, image in pairs]
    axes.set_xlim(np.min(ends), np.max(ends))
    figure.legend(lines, names, loc="outside right upper", frameon=False)
    return figure
