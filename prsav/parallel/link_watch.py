"""Ending a job whose hosts can no longer reach each other, where MPI itself would wait for ever.

A thread on each rank exchanges heartbeats over MPI, whatever the run is doing. So a slow step or a slow checkpoint
is not silence. Silence is counted in that thread's own beats rather than by the clock, so a suspended job counts none.
"""

import atexit
import math
import os
import signal
import sys
import threading
import time
import warnings
from contextlib import suppress
from functools import cache
from typing import Any

from prsav.errors import InputError, PrsavWarning
from prsav.parallel.stuck_launcher import end_launcher_if_it_sticks
from prsav.parallel.team import Team, named_hosts

#: EX_UNAVAILABLE: run the same command again, on hosts that work.
LINK_LOST = 69
#: Longer than a parallel file system takes to fail over.
DEFAULT_SECONDS = 1800.0

_BEATS_IN_LIMIT = 20
#: Rank 0 acts first, and the first ranks of other hosts next, so that one message is written.
_DEFERENCE_SECONDS = 8
_ALIVE, _LEAVING = 0, 1
_ABORT_SECONDS = 10


def link_timeout() -> float:
    """The seconds of silence that end a job, or 0 for no limit."""
    text = os.environ.get("PRSAV_LINK_TIMEOUT") or str(DEFAULT_SECONDS)
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not (seconds == 0 or 1 <= seconds <= 1e9):
        raise InputError(f"PRSAV_LINK_TIMEOUT is {text!r}; give a number of seconds from 1 to 1e9, or 0 for no limit")
    return seconds


class LinkWatch:
    """Watches from its making, which is collective, until every rank has closed it. One host needs no watching."""

    def __init__(self, team: Team) -> None:
        self._closed = threading.Event()
        self._limit = team.on_root(link_timeout)  # a launcher may not pass the variable to other hosts
        if len(set(team.hosts)) == 1 or not self._limit or not _allows_threads(team):
            return
        self._hosts, self._comm = team.hosts, team.comm.Dup()
        # The first ranks of all hosts hear each other, and each hears the rest of its own host.
        first = team.hosts.index(team.hosts[team.rank])
        mates = [rank for rank, host in enumerate(team.hosts) if host == team.hosts[team.rank]]
        self._peers = sorted({*team.first_ranks, *mates} - {team.rank}) if team.rank == first else [first]
        self._interval = self._limit / _BEATS_IN_LIMIT
        deference = 2 + math.ceil(_DEFERENCE_SECONDS / self._interval)
        self._patience = _BEATS_IN_LIMIT + deference * ((not team.is_root) + (team.rank != first))
        self._thread = threading.Thread(target=self._watch, name="prsav-links", daemon=True)
        _running_watches().add(self)
        self._thread.start()

    def close(self) -> None:
        """It does not wait for the other ranks, since an exception may have brought this one here alone."""
        self._closed.set()

    def join(self) -> None:
        self._thread.join()

    def _watch(self) -> None:
        self._missed = dict.fromkeys(self._peers, 0)
        self._sending: list[Any] = []
        while not self._closed.is_set():
            self._send(_ALIVE)
            self._closed.wait(self._interval)
            self._count_silence()
        self._send(_LEAVING)
        next_beat = time.monotonic() + self._interval
        while self._missed or self._sending:
            time.sleep(0.01)
            self._listen()
            if time.monotonic() > next_beat:
                self._count_silence()
                next_beat = time.monotonic() + self._interval
        self._comm.Free()
        _running_watches().discard(self)

    def _send(self, tag: int) -> None:
        for peer in self._peers:
            with suppress(RuntimeError):  # MPI has given the link up, which the silence will show
                self._sending.append(self._comm.Isend(b"", peer, tag))

    def _listen(self) -> None:
        from mpi4py import MPI

        status = MPI.Status()
        # MPI moves messages only while it is called, and one call may not bring in all that has come.
        for _ in range(50):
            while message := self._comm.Improbe(status=status):
                message.Recv(bytearray())
                self._missed[status.source] = 0
                if status.tag == _LEAVING:
                    del self._missed[status.source]
        self._sending = [request for request in self._sending if not _is_over(request)]

    def _count_silence(self) -> None:
        self._missed = {peer: beats + 1 for peer, beats in self._missed.items()}
        self._listen()
        if max(self._missed.values(), default=0) >= self._patience:
            self._end_job([peer for peer, beats in self._missed.items() if beats > _BEATS_IN_LIMIT // 2])

    def _end_job(self, silent: list[int]) -> None:
        message = (
            f"prsav: error: {self._hosts[self._comm.rank]} has heard nothing from "
            f"{named_hosts(self._hosts[peer] for peer in silent)} for {self._limit:g} s, so a link or a host is down. "
            "The last checkpoint is still valid: run the same command on hosts that work. "
            "PRSAV_LINK_TIMEOUT sets this limit."
        )
        signal.alarm(_ABORT_SECONDS)  # ends this rank, should the log or MPI's abort need the dead link
        end_launcher_if_it_sticks()
        with suppress(OSError, ValueError):
            print(message, file=sys.stderr, flush=True)
        self._comm.Abort(LINK_LOST)


def _is_over(request: Any) -> bool:
    try:
        return request.Test()
    except RuntimeError:
        return True


@cache
def _running_watches() -> set[LinkWatch]:
    """They are ended before MPI is, whether Python's exit or a script's own MPI.Finalize() comes first."""
    from mpi4py import MPI

    running: set[LinkWatch] = set()

    def end_all(*_: Any) -> None:
        watches = running.copy()
        for watch in watches:
            watch.close()
        for watch in watches:
            watch.join()

    atexit.register(end_all)
    MPI.COMM_SELF.Set_attr(MPI.Comm.Create_keyval(delete_fn=end_all), True)  # MPI_Finalize deletes these first
    return running


def _allows_threads(team: Team) -> bool:
    from mpi4py import MPI

    allowed = all(team.collect(MPI.Query_thread() == MPI.THREAD_MULTIPLE))
    if team.is_root and not allowed:
        warnings.warn(
            "this MPI was started without MPI_THREAD_MULTIPLE, so a dead link would hang the job. Start it with that, "
            "as mpi4py does by default, or set PRSAV_LINK_TIMEOUT=0 to turn the check for dead links off.",
            PrsavWarning,
            stacklevel=2,
        )
    return allowed
