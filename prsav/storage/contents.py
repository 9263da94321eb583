"""The names in an output folder, and telling prsav's files from a user's that have the same names."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from prsav.errors import InputError
from prsav.settings import checked, to_path
from prsav.spelling import spelt
from prsav.storage import xdmf
from prsav.storage.diagnostics import is_diagnostics
from prsav.storage.files import (
    FORMAT_VERSION,
    TEMPORARY_PATTERN,
    DamagedFileError,
    cause_of,
    replace_text,
    require_known_version,
)
from prsav.storage.hdf5_reading import HDF5_ERRORS, open_to_read

CASE_MARKER = "# Written by prsav"
_CASE_HEADING = f"{CASE_MARKER}, with every default filled in. A restart rewrites this file: edit a copy.\n"
_NUMBERED = re.compile(r"([0-9]{6}|[1-9][0-9]{6,})\.h5")


def numbered_path(folder: Path, number: int) -> Path:
    return folder / f"{number:06d}.h5"


def numbered_files(folder: Path) -> list[Path]:
    """The files 000000.h5, 000001.h5, … of a folder, in order."""
    try:
        found = [path for path in folder.iterdir() if _NUMBERED.fullmatch(path.name)]
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise InputError(f"cannot read {folder}: {cause_of(error)}. Check its permissions.") from None
    return sorted(found, key=number_of)


def number_of(path: Path) -> int:
    return int(path.stem)


def next_number(folder: Path) -> int:
    return max(map(number_of, numbered_files(folder)), default=-1) + 1


class Contents:
    """One process's view of an output folder."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = checked("path", to_path, folder)
        # Absolute, so that a script may change its working folder while it runs.
        root = self.root = self.folder.absolute()
        self.case = root / "case.toml"
        self.diagnostics = root / "diagnostics.csv"
        self.snapshots = root / "snapshots"
        self.xdmf = root / "snapshots.xdmf"
        self.checkpoints = root / "checkpoints"
        self.summary = root / "summary.png"
        self.initial = root / "initial.h5"

    def present(self) -> list[Path]:
        """Whatever has one of prsav's names, in the order in which it can safely be deleted.

        The newest checkpoint goes before anything that a restart from it needs, and the case goes last.
        """
        checkpoints, snapshots = numbered_files(self.checkpoints), numbered_files(self.snapshots)
        paths = [self.summary, *checkpoints, self.xdmf, *snapshots, self.diagnostics, self.initial, self.case]
        return [path for path in paths if os.path.lexists(path)]

    def temporaries(self) -> list[Path]:
        folders = (self.root, self.snapshots, self.checkpoints)
        return [path for folder in folders for path in folder.glob(TEMPORARY_PATTERN)]

    def is_ours(self, path: Path) -> bool:
        """Whether prsav wrote a file that has one of its names."""
        try:
            if not path.is_file():
                return False
            if path == self.case:
                return _start_of(path).startswith(CASE_MARKER)
            if path == self.xdmf:
                return xdmf.MARKER in _start_of(path)
            if path == self.diagnostics:
                return is_diagnostics(path) or (path.stat().st_size == 0 and self._holds_a_run())
        except OSError:
            return False
        if path == self.summary:
            return self._holds_a_run()
        try:
            with open_to_read(path) as file:
                return "format_version" in file.attrs
        except HDF5_ERRORS:
            return path != self.initial or self._holds_a_run()  # damaged, so only its place can tell

    def refuse_users_files(self, paths: list[Path]) -> None:
        for path in paths:
            if os.path.lexists(path) and not self.is_ours(path):
                raise InputError(
                    f"{path} was not written by prsav, which needs that name and will not replace the file, "
                    f"even with {spelt('--overwrite')}. Move or rename it, "
                    f"or choose another folder with {spelt('--out')}."
                )

    def write_case(self, table: dict[str, Any]) -> None:
        self.refuse_users_files([self.case])
        replace_text(self.case, _CASE_HEADING + tomli_w.dumps({**table, "format_version": FORMAT_VERSION}))

    def read_case(self) -> dict[str, Any]:
        """The case, without its format version."""
        try:
            table = tomllib.loads(self.case.read_text("utf-8-sig"))
            version = int(table.pop("format_version", FORMAT_VERSION))
        except (OSError, ValueError, TypeError) as error:
            raise DamagedFileError.at(self.case, cause_of(error)) from None
        require_known_version(self.case, version)
        return table

    def _holds_a_run(self) -> bool:
        return self.is_ours(self.case) or bool(numbered_files(self.checkpoints))


def _start_of(path: Path) -> str:
    with path.open("rb") as file:
        return file.read(256).decode("utf-8-sig", "replace")
