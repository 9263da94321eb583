"""The output folder of a run. Rank 0 keeps its books, and all ranks write the fields."""

import errno
import os
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from prsav.errors import InputError, PrsavWarning, StorageError
from prsav.parallel import Team
from prsav.space import Block, Grid
from prsav.spelling import spelt
from prsav.storage.checkpoint import Checkpoint, write_checkpoint
from prsav.storage.contents import Contents, next_number, number_of, numbered_files, numbered_path
from prsav.storage.diagnostics import DiagnosticsWriter
from prsav.storage.files import discard, sync_folder, write_failure, writing
from prsav.storage.lock import FolderLock
from prsav.storage.sharing import require_shared_folder
from prsav.storage.snapshot import Snapshot, write_snapshot
from prsav.storage.xdmf import XdmfIndex

T = TypeVar("T")


class RunFolder:
    """An output folder. Every method is collective, but for `append_row` and `close`.

    A run opens it, and then calls `resume_from`, `clear` or `require_empty` before it first writes.
    """

    def __init__(self, path: str | os.PathLike[str], team: Team) -> None:
        self._team, self._contents = team, Contents(path)
        self.path = self._contents.folder
        self.summary_path = self._contents.summary
        self.initial_path = self._contents.initial
        self._lock: FolderLock | None = None
        self._forget()

    def _forget(self) -> None:
        self._table = DiagnosticsWriter(self._contents.diagnostics, self._require_hold)
        self._index = XdmfIndex(self._contents.xdmf)
        self._next_snapshot = 0
        self._last_good: Path | None = None

    def checkpoints(self) -> list[Path]:
        """The checkpoints, sound or not, newest first. The folder need not be open, or exist."""
        return self._team.on_root(lambda: numbered_files(self._contents.checkpoints)[::-1])

    def sizes(self) -> dict[Path, int]:
        """The bytes of each file that `clear` would delete, by its real path."""
        contents = self._contents
        return self._on_root(lambda: {path.resolve(): path.lstat().st_size for path in contents.present()})

    def bytes_replaced_after(self, checkpoint: Checkpoint) -> int:
        """The size of the checkpoints and snapshots that a run will replace if it goes on from a checkpoint."""
        contents, kept = self._contents, checkpoint.record["written"]["snapshots"]

        def measure() -> int:
            later = [path for path in numbered_files(contents.snapshots) if number_of(path) >= kept]
            return sum(path.lstat().st_size for path in [*numbered_files(contents.checkpoints), *later])

        return self._on_root(measure)

    def require_shared(self) -> None:
        """Refuse a folder that is not the same on every host. Either of those inside it may be a link elsewhere."""
        for folder in (self.path, self._contents.checkpoints, self._contents.snapshots):
            require_shared_folder(self._team, folder)

    def open(self) -> None:
        """Create the folder, see that it can be written, and keep other runs out of it."""
        self._on_root(self._open)

    def close(self) -> None:
        """Write the rows that wait, if that is possible, and let other runs in."""
        if self._lock is not None:
            self._table.write_waiting()
            self._lock.release()
            self._lock = None

    def require_empty(self) -> None:
        """Refuse a folder in which a fresh start would overwrite something."""
        self._on_root(self._require_empty)

    def clear(self) -> None:
        """Delete what prsav wrote here, and nothing else."""
        self._on_root(self._clear)

    def write_case(self, table: dict[str, Any]) -> None:
        self._on_root(lambda: self._contents.write_case(table))

    def append_row(self, row: Mapping[str, float | int]) -> None:
        """Add rank 0's row to diagnostics.csv. A failure waits for `flush`, which raises it on every rank."""
        if self._team.is_root:
            self._table.append(row)

    def flush(self) -> None:
        self._on_root(self._table.flush)

    def write_snapshot(
        self,
        grid: Grid,
        block: Block,
        fields: Mapping[str, np.ndarray],
        time: float,
        step: int,
        **options: Any,
    ) -> Path:
        """Write the next snapshot, and add it to snapshots.xdmf."""
        path = self._on_root(self._prepare_snapshot)
        write_snapshot(path, self._team, grid, block, fields, time, step, **options)
        self._on_root(lambda: self._enter_snapshot(path))
        return path

    def write_checkpoint(self, record: dict[str, Any], arrays: Mapping[str, tuple[Block, np.ndarray]]) -> Path:
        """Write the next checkpoint, with what has been written so far, and keep one good one before it."""
        path, written = self._on_root(self._prepare_checkpoint)
        write_checkpoint(path, self._team, {**record, "written": written}, arrays)
        self._on_root(lambda: self._drop_checkpoints_before(path))
        return path

    def resume_from(self, checkpoint: Checkpoint) -> None:
        """Put the folder back as it was at one of its checkpoints. Read all the arrays first."""
        written = checkpoint.record["written"]
        missing = self._on_root(lambda: self._rewind(checkpoint.path, written))
        if missing and self._team.is_root:
            warnings.warn(
                f"{self._contents.diagnostics} lacks {missing} of the {written['rows']} rows that it "
                "had at the checkpoint. The run goes on without them.",
                PrsavWarning,
                stacklevel=2,
            )

    def _on_root(self, action: Callable[[], T]) -> T:
        def guarded() -> T:
            self._require_hold()
            with writing(self.path):
                return action()

        return self._team.on_root(guarded)

    def _require_hold(self) -> None:
        if self._lock is not None and self._lock.is_lost():
            raise StorageError(f"another run has taken {self.path} over, so this one stops.")

    def _open(self) -> None:
        if self._lock is not None:
            return
        contents = self._contents
        for folder in (contents.root, contents.snapshots, contents.checkpoints):
            if os.path.lexists(folder) and not folder.is_dir():
                raise write_failure(folder, OSError(errno.ENOTDIR, folder))
            if folder.exists() and not os.access(folder, os.W_OK | os.X_OK):
                raise write_failure(folder, OSError(errno.EACCES, folder))
        contents.root.mkdir(parents=True, exist_ok=True)
        lock = FolderLock(contents.root)
        lock.acquire()  # this writes and syncs a file, so it tries the folder too
        self._lock = lock

    def _require_empty(self) -> None:
        present = self._contents.present()
        self._contents.refuse_users_files(present)
        if present:
            raise InputError(
                f"{self.path} already holds the output of a run ({present[-1].name}, for one). "
                f"Replace it with {spelt('--overwrite')}, or choose another folder with {spelt('--out')}."
            )
        if self._lock is not None:
            self._delete_temporaries()
        self._forget()

    def _clear(self) -> None:
        present = self._contents.present()
        self._contents.refuse_users_files(present)
        for path in present:
            path.unlink(missing_ok=True)
            if path.parent == self._contents.checkpoints:
                sync_folder(path.parent)
        self._delete_temporaries()
        self._forget()

    def _delete_temporaries(self) -> None:
        for path in self._contents.temporaries():
            discard(path)

    def _prepare_snapshot(self) -> Path:
        self._contents.snapshots.mkdir(exist_ok=True)
        while os.path.lexists(path := numbered_path(self._contents.snapshots, self._next_snapshot)):
            self._next_snapshot += 1
        return path

    def _enter_snapshot(self, path: Path) -> None:
        self._next_snapshot = number_of(path) + 1
        self._index.add(Snapshot(path))
        self._index.write()

    def _prepare_checkpoint(self) -> tuple[Path, dict[str, Any]]:
        self._table.flush(sync=True)
        folder = self._contents.checkpoints
        folder.mkdir(exist_ok=True)
        sync_folder(folder.parent)
        last_step = None if self._table.last_step is None else int(self._table.last_step)
        written = {"rows": self._table.rows, "snapshots": self._next_snapshot, "last_row_step": last_step}
        return numbered_path(folder, next_number(folder)), written

    def _drop_checkpoints_before(self, newest: Path) -> None:
        older = [path for path in numbered_files(newest.parent) if path != newest]
        kept = [self._last_good] if self._last_good in older else older[-1:]
        for path in older:
            if path not in kept and self._contents.is_ours(path):
                discard(path)
        self._last_good = newest

    def _rewind(self, checkpoint: Path, written: dict[str, Any]) -> int:
        """Undo what came after a checkpoint, and return how many rows from before it are missing."""
        contents = self._contents
        contents.refuse_users_files([contents.diagnostics, contents.xdmf])
        self._forget()
        self._drop_checkpoints_after(checkpoint)
        contents.summary.unlink(missing_ok=True)
        self._delete_temporaries()
        self._table.cut_back(written["rows"], written["last_row_step"])
        self._rewind_snapshots(written["snapshots"])
        return written["rows"] - self._table.rows

    def _drop_checkpoints_after(self, checkpoint: Path) -> None:
        """Those that were passed over go first: they count on rows and snapshots that are about to go."""
        found = numbered_files(self._contents.checkpoints)
        self._last_good = next((path for path in found if path.resolve() == checkpoint.resolve()), None)
        if self._last_good is not None:
            for path in filter(self._contents.is_ours, found[found.index(self._last_good) + 1 :]):
                path.unlink()
            sync_folder(self._contents.checkpoints)

    def _rewind_snapshots(self, count: int) -> None:
        self._next_snapshot = count
        found = numbered_files(self._contents.snapshots)
        for path in found:
            if number_of(path) < count:
                with suppress(InputError):  # a damaged snapshot is no reason to stop a run
                    self._index.add(Snapshot(path))
        self._index.write()  # first, so that it never names a file that is gone
        for path in found:
            if number_of(path) >= count and self._contents.is_ours(path):
                path.unlink()
