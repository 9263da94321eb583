"""Columns of the diagnostics against time, for one run or several."""

import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from prsav.analysis.drawing import DASHES, draw_curve
from prsav.analysis.figures import new_figure, plain
from prsav.errors import InputError, suggestion

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Table = dict[str, np.ndarray]
#: The columns that are always drawn, and their axis labels.
HISTORIES = {"energy": "energy", "q_gap": "q − Q", "xi": r"$\xi_0$", "dt": "δt"}
_MEASURED = re.compile(r"(?:integral|count|size)_\w+|(?:bulk|gradient|nonlocal|elastic|wall|penalty)_energy")
_MOST_IN_LEGEND = 12


def history_figures(
    tables: dict[str, Table], columns: Sequence[str] | None, log: str
) -> Iterator[tuple[str, "Figure"]]:
    """By default, those above and whatever was measured. A family's numbered columns are drawn together."""
    known = list(dict.fromkeys(name for table in tables.values() for name in table))
    stems = {name: name[:-2] for name in known if name.endswith("_1") and name[:-2] not in known}
    measured = (stems.get(re.sub(r"_\d+$", "_1", name), name) for name in known if _MEASURED.fullmatch(name))
    for column in dict.fromkeys([*HISTORIES, *measured] if columns is None else columns):
        having = {
            label: table for label, table in tables.items() if len(table.get(column, table.get(f"{column}_1", ())))
        }
        if having:
            yield column, history_figure(having, column, log)
        elif columns is not None:
            raise InputError(f"the diagnostics have no column named '{column}'; {suggestion(column, known)}")


def history_figure(tables: dict[str, Table], column: str, log: str = "none") -> "Figure":
    """One column of each labelled run's diagnostics against time, with the columns that belong beside it."""
    log_y = {"dt": True, "q_gap": False, "xi": False}.get(column, "y" in log)
    figure = new_figure(6.4, 4.2)
    axes, lines, names = figure.add_subplot(), [], []
    for number, (label, table) in enumerate(tables.items()):
        companions = _companions(table, column)
        if log_y and column != "dt" and not any((table[name] > 0).any() for name in companions):
            raise InputError(f"the {column} of {label} is never positive, so it has no logarithm; use log x or none")
        # The first row is the initial state, which no step led to.
        rows = table["step"] > 0 if column in ("dt", "xi") else slice(None)
        for place, (name, remark) in enumerate(companions.items()):
            style = {"color": f"C{number % 10}", "linestyle": DASHES[place % len(DASHES)]}
            if column not in table and len(tables) == 1:
                style = {"color": f"C{place % 10}"}
            times, values = table["time"][rows], table[name][rows]
            lines.append(draw_curve(axes, times, values, log_x="x" in log, log_y=log_y, **style))
            names.append(", ".join(filter(None, (plain(label) * (len(tables) > 1), remark))))
    axes.set_ylabel(HISTORIES.get(column, plain(column)))
    if len(lines) > 1 and (column in HISTORIES or len(lines) <= _MOST_IN_LEGEND):
        axes.legend(lines, names, frameon=False)
    return figure


def _companions(table: Table, column: str) -> dict[str, str]:
    """The columns to draw together, and what the legend calls each."""
    if column == "energy" and "modified_energy" in table:
        return {"energy": "original", "modified_energy": "modified"}
    further = [name for name in table if re.fullmatch(rf"{re.escape(column)}_\d+", name)]
    if column not in table:
        return {name: f"member {name.rpartition('_')[2]}" for name in further}
    further *= column in ("q", "q_gap")
    return {name: f"variable {number}" if further else "" for number, name in enumerate([column, *further], 1)}
