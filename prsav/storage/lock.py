"""One run at a time in a folder.

The holder takes the system's lock on a file, which ends with its process. Some file systems have no locks,
and on others they reach only one node, so the holder also keeps a lease: it rewrites the file every second.
A file that its holder's host finds unlocked is free at once. Any other is free when it stops changing.
"""

import errno
import fcntl
import json
import logging
import os
import secrets
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from prsav.errors import StorageError
from prsav.spelling import spelt
from prsav.storage.files import FORMAT_VERSION, discard, writing

LOCK_NAME = ".prsav-lock"

#: How long a holder that still shows life is given to die.
PATIENCE_SECONDS = 3.0
#: How long a lease outlasts its last heartbeat.
LEASE_SECONDS = 15.0
HEARTBEAT_SECONDS = 1.0

_POLL_SECONDS = 0.05
_CLAIM_BYTES = 512  # every claim is padded to this, so one write replaces another


class FolderInUseError(StorageError):
    """Another run holds the folder."""


def live_holder(folder: Path) -> dict[str, Any] | None:
    """The claim of the run that is keeping a folder's lease, if any. It takes no lock, so it hinders no run."""
    path = folder / LOCK_NAME
    with suppress(OSError):
        first, ends = _read_claim(path), time.monotonic() + 3 * HEARTBEAT_SECONDS
        if first is None:
            return {}
        while time.monotonic() < ends:
            time.sleep(_POLL_SECONDS)
            if (latest := _read_claim(path)) != first:
                return latest or {}
    return None


def _read_claim(path: Path) -> dict[str, Any] | None:
    """None if the file is locked where locks are mandatory, as on SMB. Only the locked descriptor can read it then."""
    # Opened afresh, because only then does NFS look for another node's changes.
    with path.open("rb") as file:
        try:
            return _parsed(file.read())
        except (PermissionError, BlockingIOError):
            return None


def _parsed(content: bytes) -> dict[str, Any]:
    try:
        claim = json.loads(content)
    except ValueError:
        return {}
    return claim if isinstance(claim, dict) else {}


class FolderLock:
    """One process's hold on a folder."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._path = folder, folder / LOCK_NAME
        self._claim: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "host": socket.gethostname(),
            "process": os.getpid(),
            "token": secrets.token_hex(8),
            "has_lock": False,
            "beat": 0,
        }
        self._descriptor = -1
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._keep_lease, name="prsav-lease", daemon=True)

    def acquire(self) -> None:
        """Take the folder, or raise StorageError."""
        patience_ends = time.monotonic() + PATIENCE_SECONDS
        try:
            with writing(self._folder):
                while not self._try_to_take(patience_ends):
                    self._close()
                    if time.monotonic() > patience_ends + LEASE_SECONDS:
                        raise self._in_use()
                    time.sleep(_POLL_SECONDS)
        except BaseException:
            self._close()
            raise
        self._heart.start()

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        with suppress(OSError):
            if self._is_ours():
                self._path.unlink()
        self._close()

    def is_lost(self) -> bool:
        """Whether another run took the folder while this one was suspended for longer than the lease."""
        try:
            return self._holder().get("token") not in (None, self._claim["token"])
        except OSError:
            return False

    def _try_to_take(self, patience_ends: float) -> bool:
        try:
            self._descriptor, is_new = os.open(self._path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666), True
        except FileExistsError:
            is_new = False
        try:
            if not is_new:
                self._descriptor = os.open(self._path, os.O_RDWR)
            if not self._take_system_lock(patience_ends):
                return False
            return self._take_new() if is_new else self._take_over(patience_ends)
        except FileNotFoundError:
            return False  # the holder has just left

    def _take_system_lock(self, patience_ends: float) -> bool:
        """Lock the open file where that is possible, and say whether it is still the folder's lock file."""
        while True:
            try:
                fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                self._claim["has_lock"] = True
            except OSError as error:
                if error.errno in (errno.EAGAIN, errno.EACCES):
                    if time.monotonic() > patience_ends:
                        raise self._in_use() from None
                    time.sleep(_POLL_SECONDS)
                    continue
                self._claim["has_lock"] = False
            return os.path.samestat(os.fstat(self._descriptor), self._path.stat())

    def _take_new(self) -> bool:
        try:
            self._write_claim()
        except OSError:
            discard(self._path)
            raise
        return True

    def _take_over(self, patience_ends: float) -> bool:
        holder = self._holder()
        if self._claim["has_lock"] and holder.get("has_lock") and holder.get("host") == self._claim["host"]:
            self._write_claim()
            return True
        self._wait_for_lease(holder, patience_ends)
        # Several runs may have waited for the same lease. The last to write has it.
        self._write_claim()
        time.sleep(HEARTBEAT_SECONDS)
        if not self._is_ours():
            raise self._in_use()
        return True

    def _wait_for_lease(self, holder: dict[str, Any], patience_ends: float) -> None:
        logging.getLogger("prsav").warning(
            "Waiting about %g s to see whether the run that last held %s is alive.",
            LEASE_SECONDS,
            self._folder,
        )
        last_beat = time.monotonic()
        while time.monotonic() < last_beat + LEASE_SECONDS:
            time.sleep(_POLL_SECONDS)
            if (latest := self._holder()) != holder:
                holder, last_beat = latest, time.monotonic()
                if last_beat > patience_ends:
                    raise self._in_use()

    def _keep_lease(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS) and not self.is_lost():
            with suppress(OSError):  # the run's own writes will report a failing disk
                self._write_claim()

    def _write_claim(self) -> None:
        self._claim["beat"] += 1
        os.pwrite(self._descriptor, json.dumps(self._claim).encode().ljust(_CLAIM_BYTES), 0)
        os.fsync(self._descriptor)  # other nodes must see it

    def _holder(self) -> dict[str, Any]:
        claim = _read_claim(self._path)
        return _parsed(os.pread(self._descriptor, _CLAIM_BYTES, 0)) if claim is None else claim

    def _is_ours(self) -> bool:
        return self._holder().get("token") == self._claim["token"]

    def _in_use(self) -> StorageError:
        who = ""
        with suppress(OSError, KeyError):
            who = " (process {process} on {host})".format_map(self._holder())
        return FolderInUseError(
            f"{self._folder} is in use by another run{who}. Let that run end, "
            f"or choose another folder with {spelt('--out')}."
        )

    def _close(self) -> None:
        if self._descriptor >= 0:
            with suppress(OSError):
                os.close(self._descriptor)
            self._descriptor = -1
