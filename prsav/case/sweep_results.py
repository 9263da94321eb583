"""The results of a sweep: a table, and sheets of pictures."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from prsav.analysis.figures import file_names, new_file, save_figure
from prsav.analysis.formulas import Imager
from prsav.analysis.sheets import sheet_figure
from prsav.case.variants import Variant, short_keys, shown
from prsav.settings import to_tuple
from prsav.storage import FORMAT_VERSION, load
from prsav.storage.contents import Contents
from prsav.storage.diagnostics import read_last_row

_PRINTED = re.compile(r"status|time|step|energy|(integral|count|size|length)_.*")
_MOST_PRINTED = 8


@dataclass(frozen=True, eq=False)
class Sweep:
    """The outcome of a sweep, the same on every rank. Print it to read its table; a notebook shows its first picture.

    Attributes:
        keys: those that were varied.
        table: columns by name, with an entry for each run: its value of each key, its "status" and its "folder", and
            then the last row of its diagnostics. The status is "finished", "failed", "unfinished" or "not started".
        failures: the message of each run that failed, by its folder's name.
        path: the table, as a CSV file.
        pictures: the sheets of the runs' last snapshots.
    """

    keys: list[str]
    table: dict[str, Any]
    failures: dict[str, str]
    path: Path
    pictures: list[Path]

    @property
    def finished(self) -> bool:
        return set(self.table["status"]) == {"finished"}

    def __str__(self) -> str:
        names = [*self.keys, *[name for name in self.table if _PRINTED.fullmatch(name)][:_MOST_PRINTED]]
        headings = [*short_keys(self.keys), *names[len(self.keys) :]]
        columns = [[heading, *map(_printed, self.table[name])] for heading, name in zip(headings, names, strict=True)]
        aligned = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
        return "\n".join("  ".join(row) for row in zip(*aligned, strict=True))

    __repr__ = __str__

    def _repr_png_(self) -> bytes | None:
        return self.pictures[0].read_bytes() if self.pictures else None


def _printed(cell: Any) -> str:
    return shown(cell) if not isinstance(cell, float) else "-" if math.isnan(cell) else f"{cell:.7g}"


def gather(
    folder: Path,
    lists: Mapping[str, list[Any]],
    variants: Sequence[Variant],
    is_finished: Callable[[Variant], bool],
    failures: Mapping[str, str],
    fields: Any,
) -> Sweep:
    """Write the table and the pictures. For one process."""
    rows = [read_last_row(Contents(folder / each.name).diagnostics) for each in variants]
    table: dict[str, Any] = {key: [each.values[key] for each in variants] for key in lists}
    table["status"] = [
        "failed"
        if each.name in failures
        else "finished"
        if is_finished(each)
        else "unfinished"
        if row
        else "not started"
        for each, row in zip(variants, rows, strict=True)
    ]
    table["folder"] = [folder / each.name for each in variants]
    for name in dict.fromkeys(name for row in rows for name in row):
        table[name] = np.array([row.get(name, math.nan) for row in rows])
    path = _write_table(folder / "sweep.csv", table | {"folder": [each.name for each in variants]})
    return Sweep(list(lists), table, dict(failures), path, list(_draw(folder, lists, table, fields)))


def _write_table(path: Path, table: Mapping[str, Any]) -> Path:
    def cell(value: Any) -> Any:
        if isinstance(value, float):
            return "" if math.isnan(value) else int(value) if value.is_integer() and abs(value) < 1e15 else float(value)
        is_formula = isinstance(value, str) and value.lstrip().startswith(tuple("=+-@"))  # to a spreadsheet
        return "'" * is_formula + shown(value)

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*map(cell, table), "format_version"])
    writer.writerows([*map(cell, row), FORMAT_VERSION] for row in zip(*table.values(), strict=True))
    with new_file(path) as file:
        file.write(text.getvalue().encode(errors="replace"))
    return path


def _draw(folder: Path, lists: Mapping[str, list[Any]], table: Mapping[str, Any], fields: Any) -> Iterator[Path]:
    """A sheet for each field, and for each combination of the keys beyond the first two."""
    states = zip(table["folder"], table["status"], strict=True)
    runs = {i: load(place) for i, (place, status) in enumerate(states) if status == "finished"}
    imagers = {i: Imager(run, "z", None) for i, run in runs.items() if run.snapshots}
    known = list(dict.fromkeys(name for imager in imagers.values() for name in imager.names()))
    texts = known if fields is None else list(map(str, to_tuple(fields)))
    sides = [
        (label, list(map(shown, values))) for label, values in zip(short_keys(list(lists)), lists.values(), strict=True)
    ]
    places = np.arange(len(table["status"])).reshape(list(map(len, lists.values())))
    for rest, (text, name) in product(np.ndindex(places.shape[2:]), zip(texts, file_names(texts), strict=True)):
        own = places[(..., *rest)]
        panels = [
            imagers[i](runs[i].snapshots[-1], text).thinned(own.size)
            if i in imagers and (text not in known or text in runs[i].snapshots[-1])
            else table["status"][i]
            for i in own.ravel().tolist()
        ]
        ending = table["folder"][own.flat[0]].name.split(",")[2:]
        if not all(isinstance(panel, str) for panel in panels):
            title = ",  ".join(f"{label} = {values[i]}" for (label, values), i in zip(sides[2:], rest, strict=True))
            yield save_figure(
                sheet_figure(panels, sides[:2], title), folder / f"{','.join([f'sweep_{name}', *ending])}.png"
            )
