"""Checkpoints, snapshots, the diagnostics table, the output folder, and reading a run back.

Whatever takes a Team is collective, and raises the same error on every rank.
"""

from prsav.storage.checkpoint import Checkpoint, write_checkpoint
from prsav.storage.checksums import checksum
from prsav.storage.files import FORMAT_VERSION, DamagedFileError
from prsav.storage.folder import RunFolder
from prsav.storage.lazy_field import LazyField
from prsav.storage.lock import FolderInUseError
from prsav.storage.run import Run, load
from prsav.storage.snapshot import Snapshot, write_snapshot

__all__ = [
    "FORMAT_VERSION",
    "Checkpoint",
    "DamagedFileError",
    "FolderInUseError",
    "LazyField",
    "Run",
    "RunFolder",
    "Snapshot",
    "checksum",
    "load",
    "write_checkpoint",
    "write_snapshot",
]
