"""Many runs' images on one sheet, laid out by one parameter or two."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from prsav.analysis.drawing import COLOUR_MAP, draw_image, panel_size, value_range
from prsav.analysis.figures import new_figure, plain
from prsav.analysis.images import FieldImage

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# In inches: a panel, and all the panels along a side of the sheet.
_SIDE, _MOST_ACROSS = 1.9, 24.0
_LONGEST_LABEL = 22


def sheet_figure(
    panels: Sequence[FieldImage | str], sides: Sequence[tuple[str, list[str]]], title: str, cmap: str = COLOUR_MAP
) -> "Figure":
    """Each side has a parameter's name and values. The first runs across, and the second upwards, as in a diagram.

    The panels are in the order of the pairs of values. A text stands in for one that is missing.
    """
    images = [panel for panel in panels if isinstance(panel, FieldImage)]
    (across, columns), (up, rows) = sides[0], sides[1] if len(sides) > 1 else ("", [])
    wide = len(columns) if rows else min(len(columns), max(4, math.ceil(math.sqrt(len(columns)))))
    tall = len(rows) or -(-len(columns) // wide)
    width, height = panel_size(images[0], min(_SIDE, _MOST_ACROSS / max(wide, tall)))
    figure = new_figure(wide * width + 1.6, tall * (height + 0.3 * (not rows)) + 0.8)
    places, limits = figure.add_gridspec(tall, wide, wspace=0.01, hspace=0.01), value_range(images)
    for number, panel in enumerate(panels):
        column, row = divmod(number, tall) if rows else divmod(number, wide)[::-1]
        axes = figure.add_subplot(places[tall - 1 - row if rows else row, column])
        if isinstance(panel, FieldImage):
            artist = draw_image(axes, panel, limits=limits, cmap=cmap, colour_bar=False)
        else:
            axes.text(0.5, 0.5, panel, ha="center", va="center", color="0.4")
            axes.set_box_aspect(height / width)
        below = (
            f"{across} = " * bool(across) + _cut(columns[number]) if not rows else _cut(columns[column]) * (row == 0)
        )
        axes.set(
            xticks=[], yticks=[], xlabel=plain(below), ylabel=plain(_cut(rows[row])) if rows and not column else ""
        )
    if rows:
        figure.supxlabel(plain(across))
        figure.supylabel(plain(up))
    if images[-1].members is None and len(images[-1].axes) == 2:
        figure.colorbar(artist, ax=figure.axes, label=plain(images[0].name), shrink=min(1.0, 2 / tall), aspect=25)
    else:
        title = ",  ".join(filter(None, (images[0].name, title)))
    if title:
        figure.suptitle(plain(title))
    return figure


def _cut(label: str) -> str:
    return label if len(label) <= _LONGEST_LABEL else f"{label[: _LONGEST_LABEL - 1]}…"
