"""Where a run stands, from a glance at its folder: no array is read, and only the end of the diagnostics."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from prsav.errors import InputError
from prsav.parallel import Team
from prsav.storage.checkpoint import Checkpoint
from prsav.storage.contents import Contents, numbered_files
from prsav.storage.diagnostics import read_last_row
from prsav.storage.files import DamagedFileError
from prsav.storage.lock import LOCK_NAME, live_holder
from prsav.storage.run import why_no_run
from prsav.storage.snapshot import Snapshot


@dataclass(frozen=True)
class Standing:
    case: dict[str, Any]
    #: The claim of the run that is alive in the folder.
    holder: dict[str, Any] | None
    was_killed: bool
    #: A run draws its summary last, and deletes it when it goes on.
    is_finished: bool
    #: Each checkpoint's record, newest first. A damaged one has none.
    records: dict[Path, dict[str, Any] | None]
    written_at: dict[Path, float]
    last_row: dict[str, float]
    snapshots: int
    #: The time of the latest snapshot.
    last_snapshot: float | None

    @property
    def end(self) -> float | None:
        with suppress(KeyError, TypeError, ValueError):
            return float(self.case["time"]["end"])
        return None


def standing_of(path: str | os.PathLike[str], team: Team) -> Standing:
    """For a team of one process."""
    contents = Contents(path)
    if not numbered_files(contents.checkpoints) and not contents.is_ours(contents.case):
        raise InputError(why_no_run(contents))
    holder = live_holder(contents.root)
    records, written_at = _read_checkpoints(contents, team)
    case: dict[str, Any] = next((record["case"] for record in records.values() if record), {})
    with suppress(DamagedFileError):
        case = contents.read_case()
    snapshots, last_snapshot = numbered_files(contents.snapshots), None
    with suppress(InputError, IndexError):
        last_snapshot = Snapshot(snapshots[-1]).time
    was_killed = holder is None and (contents.root / LOCK_NAME).exists()
    finished, last_row = contents.summary.exists(), read_last_row(contents.diagnostics)
    return Standing(case, holder, was_killed, finished, records, written_at, last_row, len(snapshots), last_snapshot)


def _read_checkpoints(contents: Contents, team: Team) -> tuple[dict[Path, dict[str, Any] | None], dict[Path, float]]:
    records: dict[Path, dict[str, Any] | None] = {}
    written_at = {}
    for path in reversed(numbered_files(contents.checkpoints)):
        try:
            written_at[path] = path.stat().st_mtime
            records[path] = Checkpoint(path, team).record
        except (InputError, FileNotFoundError) as error:
            if not path.exists():
                continue  # a live run has just replaced it
            if not isinstance(error, DamagedFileError):
                raise
            records[path] = None
    return records, written_at
