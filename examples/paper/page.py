"""Where an experiment's figures and numbers go."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from prsav import Snapshot
from prsav.analysis import draw_image, new_figure, save_figure, snapshot_image
from prsav.analysis.drawing import value_range
from prsav.storage.files import replace_text


class Page:
    """Figures are written as they come, and the numbers at the end, as Markdown."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, name
        self._parts = [f"# {name}"]

    def text(self, line: str) -> None:
        self._parts.append(line)

    def table(self, rows: Iterable[Mapping[str, Any]]) -> None:
        """Rows that share their keys, which head the columns."""
        rows = list(rows)
        lines = [list(rows[0]), ["---"] * len(rows[0]), *(map(_cell, row.values()) for row in rows)]
        self._parts.append("\n".join(f"| {' | '.join(line)} |" for line in lines))

    def figure(self, figure: Figure, suffix: str = "") -> None:
        path = save_figure(figure, self._folder / f"{self._name}{suffix}.png")
        self._parts.append(f"![{path.stem}]({path.name})")

    def fields(self, rows: Sequence[Sequence[tuple[str, Snapshot]]], one_scale: bool = True) -> None:
        """A figure of titled snapshots. Faint early patterns show only if each has its own colour scale."""
        images = [[snapshot_image(snapshot) for _, snapshot in row] for row in rows]
        limits, columns = value_range(image for row in images for image in row), max(map(len, rows))
        figure = new_figure(2.5 * columns + 1 if one_scale else 3.3 * columns, 2.6 * len(rows) + 0.3)
        places = figure.add_gridspec(len(rows), columns)
        for i, row in enumerate(rows):
            for j, (title, _) in enumerate(row):
                axes = figure.add_subplot(places[i, j], title=title)
                artist = draw_image(axes, images[i][j], limits=limits if one_scale else None, colour_bar=not one_scale)
                axes.label_outer()
        if one_scale:
            figure.colorbar(artist, ax=figure.axes, label="φ", shrink=0.7, aspect=25)
        self.figure(figure, "-fields")

    def finish(self) -> str:
        text = "\n\n".join(self._parts) + "\n"
        replace_text(self._folder / f"{self._name}.md", text)
        return text


def panels(count: int) -> tuple[Figure, list[Axes]]:
    """A figure with a row of empty panels."""
    figure = new_figure(max(4.1 * count, 5.6), 3.8)
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def timed(snapshots: Iterable[Snapshot], label: str = "") -> list[tuple[str, Snapshot]]:
    """Snapshots with their times for titles."""
    return [(f"{label}{', ' * bool(label)}t = {snapshot.time:g}", snapshot) for snapshot in snapshots]


def _cell(value: Any) -> str:
    return f"{value:.3g}" if isinstance(value, float) else str(value)
