"""One run at a time in a folder, with the system's locks and without them."""

import errno
import fcntl
import io
import json
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from launching import environment

from prsav.errors import StorageError
from prsav.parallel import Team
from prsav.storage import RunFolder, lock

HOLDER = """
import sys, pathlib
from prsav.storage.lock import FolderLock
FolderLock(pathlib.Path(sys.argv[1])).acquire()
print("held", flush=True)
sys.stdin.read()
"""


@pytest.fixture
def opened(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "PATIENCE_SECONDS", 0.1)
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.02)
    team, folders = Team(), []

    def open_folder():
        folder = RunFolder(tmp_path, team)
        folder.open()
        folders.append(folder)
        return folder

    yield open_folder
    for folder in folders:
        folder.close()


def refuse_locks(monkeypatch, number=errno.ENOLCK):
    def refuse(descriptor, operation):
        raise OSError(number, "no locks here")

    monkeypatch.setattr(fcntl, "flock", refuse)


def suspend(folder):
    """Stop a holder's heartbeat, and leave its claim."""
    folder._lock._released.set()
    folder._lock._heart.join()


def test_live_process_holds_the_folder_and_a_killed_one_does_not(opened, tmp_path, caplog, monkeypatch):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER, tmp_path], env=environment(), **pipes) as holder:
        assert holder.stdout.readline() == b"held\n"
        with pytest.raises(StorageError, match=rf"in use by another run \(process {holder.pid} on .*--out"):
            opened()
        monkeypatch.setattr(lock, "PATIENCE_SECONDS", 60)
        threading.Timer(0.1, holder.kill).start()
        opened().close()
    assert not caplog.records  # no lease was waited for
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_lease_holds_the_folder_where_there_are_no_locks(opened, monkeypatch, number):
    refuse_locks(monkeypatch, number)
    first = opened()
    with pytest.raises(StorageError, match="in use"):
        opened()
    first.flush()
    first.close()
    opened()


def test_lease_holds_the_folder_where_locks_reach_only_one_node(opened, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", lambda descriptor, operation: None)
    opened()
    monkeypatch.setattr(socket, "gethostname", lambda: "another-node")
    with pytest.raises(StorageError, match="in use"):
        opened()


def test_lease_expires_after_a_stated_wait_and_its_old_holder_stops(opened, monkeypatch, caplog):
    refuse_locks(monkeypatch)
    monkeypatch.setattr(lock, "LEASE_SECONDS", 0.2)
    first = opened()
    first.append_row({"step": 0})
    suspend(first)
    second = opened()
    assert "Waiting about 0.2 s" in caplog.text
    with pytest.raises(StorageError, match="another run has taken"):
        first.write_checkpoint({}, {})
    first.append_row({"step": 1})
    first.close()
    assert (second.path / "diagnostics.csv").read_text() == "step,format_version\n0,2\n"
    assert (second.path / lock.LOCK_NAME).exists()
    second.write_checkpoint({}, {})


def test_only_one_of_two_successors_takes_an_expired_lease(opened, tmp_path, monkeypatch):
    refuse_locks(monkeypatch)
    monkeypatch.setattr(lock, "LEASE_SECONDS", 0.5)
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.3)
    (tmp_path / lock.LOCK_NAME).touch()  # from a run that was killed before it could write its claim
    with ThreadPoolExecutor(2) as pool:
        attempts = [pool.submit(opened) for _ in range(2)]
    assert {type(attempt.exception()) for attempt in attempts} == {type(None), lock.FolderInUseError}


def test_where_locks_are_mandatory_only_the_locked_descriptor_is_read(opened, tmp_path, monkeypatch):
    """SMB lets a locked file be opened again, but refuses to read it."""
    killed_run = {"host": socket.gethostname(), "has_lock": True}
    (tmp_path / lock.LOCK_NAME).write_text(json.dumps(killed_run))
    plain_open, flock = Path.open, fcntl.flock

    class Refusing(io.FileIO):
        def read(self, *_):
            try:
                flock(self, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                raise PermissionError(errno.EACCES, "Permission denied") from None
            return super().read()

    monkeypatch.setattr(
        Path, "open", lambda path, *a, **k: Refusing(path) if path.name == lock.LOCK_NAME else plain_open(path, *a, **k)
    )
    folder = opened()
    folder.write_checkpoint({}, {})
    assert lock.live_holder(tmp_path) is not None
    with pytest.raises(StorageError, match="in use by another run"):
        opened()
    folder.close()
    assert not (tmp_path / lock.LOCK_NAME).exists()
