"""A matrix of numbers as text: CSV, or columns between tabs or spaces."""

import csv
import re
from dataclasses import dataclass

import numpy as np

from prsav.errors import InputError
from prsav.settings import brief

_NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)([ed][+-]?\d+)?|nan|inf|infinity)", re.I | re.A)
_BEGINS_LIKE_NUMBER = re.compile(r"[+-]?([.,]?\d|(nan|inf|infinity)$)|#[a-z/0]+[!?]?$|n/?a$", re.I)
_COMMENT = re.compile(r"(^\s*(%|//|#(?![A-Z/0]+[!?]|N/A))|\s#\s).*")
_DECIMAL_COMMA = re.compile(r"\s*[+-]?\d+(,\d+)?([eE][+-]?\d+)?\s*")
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " "} | dict.fromkeys("\x1a\u200b\ufeff"))


@dataclass(frozen=True)
class _Row:
    line: int
    cells: list[str]


def parse_matrix(text: str, grid_shape: tuple[int, ...]) -> np.ndarray:
    """The numbers in a text, as [row, column].

    The grid's shape settles only what the text leaves open: whether a row or column that counts 0, 1, 2, …
    is a heading, and whether the commas in a single column are decimal ones.
    """
    if "\0" in text:
        raise InputError("its format is not known; use .npy, .npz, .mat, HDF5, PNG, TIFF, JPEG or a text matrix")
    if len(grid_shape) == 3:
        raise InputError("a text matrix has at most two axes, but the grid has three; use .npy or HDF5")
    lines = _content_lines(text)
    separator = _separator([line for _, line in lines], len(grid_shape))
    rows = [_Row(number, cells) for number, line in lines if (cells := _split(line, separator))]
    rows = _without_headings(_without_margin(rows))
    _check_widths(rows)
    _check_decimal_marks(rows)
    matrix = _without_counters(np.array([_numbers(row) for row in rows]), grid_shape)
    if sorted(matrix.shape) != sorted(grid_shape) and _lists_points(matrix):
        raise InputError("it lists points, with their coordinates on each line; save the values alone, as a matrix")
    return matrix


def _content_lines(text: str) -> list[tuple[int, str]]:
    lines = text.translate(_TYPOGRAPHY).split("\n")
    bare = (_COMMENT.sub("", line) if any(mark in line for mark in "#%/") else line for line in lines)
    return [(number, line) for number, line in enumerate(bare, 1) if line.strip(' \t,;|"')]


def _separator(lines: list[str], ndim: int) -> str | None:
    """What stands between the numbers, judged by the lines of numbers. None stands for blanks."""
    numeric = [line.strip() for line in lines[-50:] if not re.search(r"[a-cf-z]", line, re.I)] or lines[-1:]
    sample = "\n".join(numeric[len(numeric) // 2 :])
    for mark in ";|":
        if mark in sample:
            return mark
    if re.search(r'[\d."][ \t]+["+\-.\d]', sample) or "," not in sample:
        # Between tabs a cell may be empty, but tabs may also be mixed with spaces to line columns up.
        return "\t" if "\t" in sample and not re.search(r"\d +[+\-.\d]", sample) else None
    is_column = ndim == 1 and len(numeric) > 1 and all(map(_DECIMAL_COMMA.fullmatch, numeric))
    return None if is_column else ","


def _split(line: str, separator: str | None) -> list[str]:
    if '"' in line:
        spaced = line if separator else " ".join(line.split())
        cells = next(csv.reader([spaced], delimiter=separator or " ", skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _without_margin(rows: list[_Row]) -> list[_Row]:
    """Drop the empty columns on the left of a table that does not start in a sheet's first column."""
    margin = min((next(i for i, cell in enumerate(row.cells) if cell) for row in rows), default=0)
    return [_Row(row.line, row.cells[margin:]) for row in rows] if margin else rows


def _is_data(row: _Row) -> bool:
    """A row with a mistyped number is still data, so that it is reported and not passed over."""
    cells = [cell for cell in row.cells if cell]
    numeric = [_BEGINS_LIKE_NUMBER.match(cell) is not None for cell in cells]
    if not numeric[0]:
        return len(cells) > 1 and all(numeric[1:])
    return 2 * sum(numeric) >= len(cells)


def _without_headings(rows: list[_Row]) -> list[_Row]:
    """Drop the titles above the numbers, and the labels on their left."""
    start = next((place for place, row in enumerate(rows) if _is_data(row)), None)
    if start is None:
        raise InputError("it holds no numbers; write one row of the matrix on each line")
    above, rows = rows[:start], rows[start:]
    while len(rows) > 1 and _is_title(rows[0], rows[-1]):
        above, rows = [*above, rows[0]], rows[1:]
    if len(rows) > 1 and _has_corner(rows[0], rows[1]):
        return [_Row(row.line, row.cells[1:]) for row in rows[1:]]
    under_corner = above and not above[-1].cells[0] and len(above[-1].cells) == len(rows[0].cells)
    if under_corner or not any(_BEGINS_LIKE_NUMBER.match(row.cells[0]) for row in rows):
        return [_Row(row.line, row.cells[1:]) for row in rows]
    return rows


def _is_title(row: _Row, last: _Row) -> bool:
    """Words, or words and numbers such as "Run 5", in fewer or more cells than the matrix has."""
    has_words = any(re.search(r"[^\W\d]{2}", cell) and not _NUMBER.fullmatch(cell) for cell in row.cells)
    return not _is_data(row) or (has_words and len(row.cells) != len(last.cells))


def _has_corner(first: _Row, second: _Row) -> bool:
    """Whether the first row numbers the columns 0, 1, 2, … after an empty cell, as pandas writes it."""
    counts = [str(count) for count in range(len(second.cells) - 1)]
    return first.cells == ["", *counts] and bool(counts)


def _check_widths(rows: list[_Row]) -> None:
    first = rows[0]
    for row in rows:
        if len(row.cells) != len(first.cells):
            raise InputError(
                f"line {row.line} has {len(row.cells)} values, but line {first.line} has {len(first.cells)}; "
                "give every row as many, and begin any remark with #"
            )


def _check_decimal_marks(rows: list[_Row]) -> None:
    """With both marks in use, one of them may be grouping thousands."""
    point, comma = (
        next(((row.line, cell) for row in rows for cell in row.cells if mark in cell), None) for mark in ".,"
    )
    if point and comma:
        raise InputError(
            f"line {point[0]} has {brief(point[1])} and line {comma[0]} has {brief(comma[1])}; "
            "use one decimal mark throughout, and do not group thousands"
        )


def _numbers(row: _Row) -> np.ndarray:
    values = np.empty(len(row.cells))
    for column, cell in enumerate(row.cells):
        is_number = _NUMBER.fullmatch(cell)
        values[column] = float(cell.lower().replace(",", ".").replace("d", "e")) if is_number else np.nan
    for column in np.flatnonzero(~np.isfinite(values))[:1]:
        found = f"is {brief(row.cells[column])}" if row.cells[column] else "is empty"
        raise InputError(f"line {row.line}, value {column + 1} {found}; write a finite number there")
    return values


def _without_counters(matrix: np.ndarray, grid_shape: tuple[int, ...]) -> np.ndarray:
    """Drop a first row or column that only counts, if the rest has the grid's shape."""
    for top, left in ((0, 0), (1, 0), (0, 1), (1, 1)):
        rest = matrix[top:, left:]
        fits = sorted(count for count in rest.shape if count != 1) == sorted(grid_shape)
        if fits and (not top or _counts(matrix[0, left:])) and (not left or _counts(matrix[top:, 0])):
            return rest
    # Resampling would blend such a heading into the field.
    for lines, name in ((matrix, "row"), (matrix.T, "column")):
        if len(lines) > 1 and lines.shape[1] > 3 and _counts(lines[0]) and np.ptp(np.diff(lines[1])) > 1e-9:
            raise InputError(f"its first {name} counts up like a heading; delete it, or save the field as .npy")
    return matrix


def _counts(line: np.ndarray) -> bool:
    return line[0] in (0, 1) and bool(np.all(np.diff(line) == 1))


def _lists_points(matrix: np.ndarray) -> bool:
    """Whether two neighbouring columns hold each pairing of an x and a y once. Resampling would make a field of it."""
    rows, columns = matrix.shape
    for first in range(columns - 1 if 2 < columns < rows else 0):
        pairs = matrix[:, first : first + 2]
        counts = [len(np.unique(column)) for column in pairs.T]
        if min(counts) > 2 and counts[0] * counts[1] == rows == len(np.unique(pairs, axis=0)):
            return True
    return False
