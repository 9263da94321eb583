"""Ending an mpirun that waits, after an abort, for a host that it cannot reach.

Open MPI's launcher kills the ranks within reach, and then waits for the rest until the kernel gives the connection
up, a quarter of an hour later. So the rank that aborts leaves a small process behind, which runs this file.
"""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

_LAUNCHERS = ("mpirun", "mpiexec", "orterun", "prterun", "prte")
#: What an abort may take when all hosts answer.
_GRACE_SECONDS = 10


def end_launcher_if_it_sticks() -> None:
    """It does nothing unless Open MPI's launcher started this rank, on this host."""
    with suppress(OSError):  # other systems have no /proc
        if "OMPI_COMM_WORLD_SIZE" in os.environ and (launcher := _own_launcher()):
            # Unlike its id, a process's open folder can never come to mean another process.
            folder, silent = os.open(f"/proc/{launcher}", os.O_RDONLY), subprocess.DEVNULL
            command = [sys.executable, "-I", "-S", __file__, str(launcher), str(folder)]
            subprocess.Popen(
                command, stdin=silent, stdout=silent, stderr=silent, pass_fds=[folder], start_new_session=True
            )


def _own_launcher() -> int | None:
    """A rank may have a wrapper or two between it and mpirun."""
    process = os.getppid()
    while process > 1:
        head, _, tail = Path(f"/proc/{process}/stat").read_text(errors="replace").rpartition(")")
        if head.partition("(")[2].partition(".")[0] in _LAUNCHERS:
            return process
        process = int(tail.split()[1])
    return None


def _end_after_grace(launcher: int, folder: int) -> None:
    with suppress(OSError):  # it has ended
        for _ in range(10 * _GRACE_SECONDS):
            time.sleep(0.1)
            os.close(os.open("stat", os.O_RDONLY, dir_fd=folder))
        os.kill(launcher, signal.SIGKILL)  # in this state it ignores SIGTERM, or crashes on it


if __name__ == "__main__":
    _end_after_grace(*map(int, sys.argv[1:]))
