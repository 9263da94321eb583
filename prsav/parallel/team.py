"""The ranks that share one run."""

import socket
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from prsav.errors import InputError, PrsavError
from prsav.parallel.launch import prepare_for_several_ranks, world_communicator

T = TypeVar("T")

_MOST_HOSTS_NAMED = 4
# Unlikely to be that of a user's own message on the same communicator.
_EXCHANGE_TAG = 32_117


def named_hosts(hosts: Iterable[str]) -> str:
    """Some hosts, for a message."""
    names = list(dict.fromkeys(hosts))
    if len(names) > _MOST_HOSTS_NAMED:
        names[_MOST_HOSTS_NAMED - 1 :] = [f"{len(names) - _MOST_HOSTS_NAMED + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


class Team:
    """An MPI communicator, or one process. Every method is collective."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = world_communicator() if comm is None else comm
        if self.comm is not None and not hasattr(self.comm, "Allreduce"):
            raise InputError(f"comm must be an mpi4py communicator, not {type(comm).__name__}")
        self.rank: int = 0 if self.comm is None else self.comm.Get_rank()
        self.size: int = 1 if self.comm is None else self.comm.Get_size()
        self.is_root = self.rank == 0
        if self.size > 1:
            from mpi4py import MPI

            self._mpi = MPI
            prepare_for_several_ranks()

    @cached_property
    def hosts(self) -> list[str]:
        """The name of each rank's host."""
        return self.collect(socket.gethostname())

    @cached_property
    def first_ranks(self) -> list[int]:
        """The lowest rank on each host."""
        return sorted({host: rank for rank, host in reversed(list(enumerate(self.hosts)))}.values())

    def sum(self, values: np.ndarray) -> np.ndarray:
        """Replace a contiguous array by its sum over the ranks, and return it."""
        if self.size > 1:
            self.comm.Allreduce(self._mpi.IN_PLACE, values, self._mpi.SUM)
        return values

    def max(self, values: np.ndarray) -> np.ndarray:
        """Replace a contiguous array by its maximum over the ranks, and return it."""
        if self.size > 1:
            self.comm.Allreduce(self._mpi.IN_PLACE, values, self._mpi.MAX)
        return values

    def collect(self, value: T) -> list[T]:
        """Every rank's value, in rank order, on every rank."""
        return self.comm.allgather(value) if self.size > 1 else [value]

    def gather(self, value: T) -> list[T]:
        """The same on rank 0 alone. The others get an empty list."""
        return (self.comm.gather(value) or []) if self.size > 1 else [value]

    def exchange(self, values: np.ndarray, to: int, source: int) -> np.ndarray:
        """Send a contiguous array to one rank, and receive one like it from another."""
        received = values.copy()
        if self.size > 1:
            self.comm.Sendrecv(values, to, _EXCHANGE_TAG, received, source, _EXCHANGE_TAG)
        return received

    def broadcast(self, value: T) -> T:
        """Rank 0's value, on every rank."""
        return self.comm.bcast(value) if self.size > 1 else value

    def share(self, values: np.ndarray, owner: int) -> np.ndarray:
        """Replace a contiguous array by that of one rank, and return it."""
        if self.size > 1:
            self.comm.Bcast(values, owner)
        return values

    def barrier(self) -> None:
        if self.size > 1:
            self.comm.Barrier()

    @contextmanager
    def agreement(self) -> Iterator[None]:
        """Raise on every rank a PrsavError that any rank raises in the block.

        The block must make no collective call: a rank that failed would not reach it.
        """
        failure = None
        try:
            yield
        except PrsavError as error:
            failure = error
        if self.size > 1 and self.comm.allreduce(failure is not None, self._mpi.LOR):
            failure = next(error for error in self.collect(failure) if error is not None)
        if failure is not None:
            raise failure

    def on_root(self, action: Callable[[], T]) -> T:
        """Run an action on rank 0 alone, and give every rank its result or its PrsavError."""
        outcome: Any = None
        if self.is_root:
            try:
                outcome = action()
            except PrsavError as error:
                outcome = error
        outcome = self.broadcast(outcome)
        if isinstance(outcome, PrsavError):
            raise outcome
        return outcome

    def abort(self, status: int) -> None:
        """End every rank at once, from one of them. With one process there is nothing else to end."""
        if self.size > 1:
            self.comm.Abort(status)
