"""diagnostics.csv: appended to in whole lines, cut back on a restart, and read at any moment."""

import csv
import io
import itertools
import math
import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np

from prsav.errors import InputError, StorageError
from prsav.storage.files import (
    FORMAT_VERSION,
    DamagedFileError,
    cause_of,
    replacing,
    require_known_version,
    sync_file,
    write_all,
    writing,
)

FLUSH_SECONDS = 1.0

_VERSION_COLUMN = "format_version"
_WIDEST_CELL = 32
_LINE_END = f",{FORMAT_VERSION}\n"


class DiagnosticsWriter:
    """One process's writer of the table. It remembers its first failure, and then writes no more.

    Args:
        require_hold: raises StorageError if the table is no longer this run's to write.

    Attributes:
        rows: the rows in the table, with those that wait to be written.
        last_step: the step of the last of them.
    """

    def __init__(self, path: Path, require_hold: Callable[[], None]) -> None:
        self.path, self._require_hold = path, require_hold
        self.rows = 0
        self.last_step: float | None = None
        self.failure: StorageError | None = None
        self._columns: tuple[str, ...] = ()
        self._keys: tuple[str, ...] = ()
        self._waiting: list[str] = []
        self._flush_at = -math.inf

    def append(self, row: Mapping[str, float | int]) -> None:
        keys = tuple(row)
        if keys != self._keys:
            self._make_columns_for(keys)
        if self.failure is not None:
            return
        cells = row.values() if keys == self._columns else (row.get(name, "") for name in self._columns)
        # For Python's floats str is repr, and for NumPy's it leaves out the name of the type.
        self._waiting.append(",".join(map(str, cells)) + _LINE_END)
        self.rows += 1
        self.last_step = row.get("step")
        if time.monotonic() >= self._flush_at:
            self.write_waiting()

    def write_waiting(self) -> None:
        lines, self._waiting = "".join(self._waiting).encode(), []
        if lines and self.failure is None:
            self._flush_at = time.monotonic() + FLUSH_SECONDS
            try:
                self._require_hold()
                with writing(self.path):
                    _append_whole(self.path, lines)
            except StorageError as error:
                self.failure = error

    def flush(self, *, sync: bool = False) -> None:
        """Write the rows that wait, and raise any failure so far."""
        self.write_waiting()
        if self.failure is not None:
            raise self.failure
        if sync:
            with writing(self.path), suppress(FileNotFoundError):
                sync_file(self.path)

    def cut_back(self, rows: int | None = None, last_step: float | None = None) -> None:
        """Go on from the file's whole rows, but no more than `rows` of them, and none after `last_step`.

        The count alone would not do once earlier rows have gone missing.
        """
        self.rows, self.last_step = 0, last_step
        with writing(self.path), suppress(FileNotFoundError), self.path.open("r+b") as file:
            self._columns = _read_header(file)
            end = file.tell() if self._columns else 0
            step_column = self._columns.index("step") if "step" in self._columns else None
            for line in itertools.islice(_whole_lines(file), rows if self._columns else 0):
                if last_step is not None and step_column is not None and _is_after(line, step_column, last_step):
                    break
                end += len(line)
                self.rows += 1
            if end != file.seek(0, os.SEEK_END):
                file.truncate(end)
                os.fsync(file.fileno())

    def _make_columns_for(self, keys: tuple[str, ...]) -> None:
        self._keys = keys
        try:
            if not self._columns:
                self.cut_back()
            added = tuple(key for key in keys if key not in self._columns)
            if added:
                self.flush()
                self._widen(added)
        except StorageError as error:
            self.failure = error

    def _widen(self, added: tuple[str, ...]) -> None:
        header = io.StringIO()
        csv.writer(header).writerow([*self._columns, *added, _VERSION_COLUMN])
        with replacing(self.path) as new:
            new.write(header.getvalue().removesuffix("\r\n").encode() + b"\n")
            if self._columns:
                with self.path.open("rb") as old:
                    _read_header(old)
                    for line in _whole_lines(old):
                        cells, comma, version = line.rpartition(b",")
                        new.write(cells + b"," * len(added) + comma + version)
        self._columns += added


def _append_whole(path: Path, lines: bytes) -> None:
    descriptor = os.open(path, os.O_WRONLY | os.O_APPEND)
    try:
        end = os.fstat(descriptor).st_size
        try:
            write_all(descriptor, lines)
        except OSError:
            os.ftruncate(descriptor, end)  # a full disk may have taken half a line
            raise
    finally:
        os.close(descriptor)


def _whole_lines(file: BinaryIO) -> Iterator[bytes]:
    return itertools.takewhile(lambda line: line.endswith(b"\n"), file)


def _read_header(file: BinaryIO) -> tuple[str, ...]:
    """The columns before the version's. There are none if this is not prsav's header."""
    lines = (line.decode("utf-8-sig", "replace") for line in _whole_lines(file))
    try:
        names = next(csv.reader(lines), [])
    except csv.Error:
        return ()
    return tuple(names[:-1]) if names[-1:] == [_VERSION_COLUMN] else ()


def _is_after(line: bytes, step_column: int, step: float) -> bool:
    try:
        return float(line.split(b",", step_column + 1)[step_column]) > step
    except (ValueError, IndexError):
        return False


def is_diagnostics(path: Path) -> bool:
    """Whether a file starts with a header that prsav wrote."""
    with path.open("rb") as file:
        return bool(_read_header(file))


def read_diagnostics(path: Path) -> dict[str, np.ndarray]:
    """Each column by name, with NaN for an empty cell. A half line at the end is left out."""
    try:
        with path.open("rb") as file:
            columns = _read_header(file)
            lines = [line for line in _whole_lines(file) if line.strip()]
    except FileNotFoundError:
        return {}
    except OSError as error:
        raise InputError(f"cannot read {path}: {cause_of(error)}") from None
    try:
        if lines and not columns:
            raise ValueError(f"its header does not end with {_VERSION_COLUMN}")
        version = int(lines[-1].rpartition(b",")[2]) if lines else FORMAT_VERSION
    except ValueError as error:
        raise DamagedFileError.at(path, error) from None
    require_known_version(path, version)
    table = dict(zip(columns, _parse(path, lines, len(columns)).T.copy(), strict=True))
    if "step" in table and np.isfinite(table["step"]).all():
        table["step"] = table["step"].astype(np.int64)
    return table


def read_last_row(path: Path) -> dict[str, float]:
    """The last whole row, without reading those before it. It is empty if there is none that can be read."""
    with suppress(OSError, DamagedFileError, IndexError), path.open("rb") as file:
        columns, start = _read_header(file), file.tell()
        file.seek(max(start, file.seek(0, os.SEEK_END) - 2 * _WIDEST_CELL * (len(columns) + 1)))
        return dict(zip(columns, _parse(path, list(_whole_lines(file))[-1:], len(columns))[0].tolist(), strict=True))
    return {}


def _parse(path: Path, lines: list[bytes], width: int) -> np.ndarray:
    if not lines:
        return np.empty((0, width))
    # Twice, because the matches in ",,," overlap. The leading comma lets the first cell match.
    filled = ((b"," + line).replace(b",,", b",nan,").replace(b",,", b",nan,") for line in lines)
    try:
        return np.loadtxt(filled, delimiter=",", usecols=range(1, width + 1), ndmin=2)
    except ValueError as error:
        raise DamagedFileError.at(path, error) from None
