"""A transpose between hosts, sent in pieces so that the links are busy while the ranks work on other slabs."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from prsav.space.plan import COMMUNICATION, Plan
from prsav.space.transpose import Transpose

#: The first piece to arrive and the last to leave hide no work, so more are better until the messages get small.
MOST_PIECES = 8
SMALLEST_MESSAGE_BYTES = 1 << 16
# MPI moves data only while it is called, and a little at each call.
_CALLS_BETWEEN_SLABS = 8


class OverlappedTranspose:
    """Each piece is a run of slabs of one slot. Building one is collective, and all ranks have as many pieces.

    A sweep must visit every slab in order. It leaves nothing in flight after its last.
    """

    def __init__(
        self, transpose_of: Callable[[int, slice], Transpose], slots: int, slabs: Sequence[slice], pieces: int
    ) -> None:
        runs = [slabs[len(slabs) * i // pieces : len(slabs) * (i + 1) // pieces] for i in range(pieces)]
        layers = [slice(run[0].start, run[-1].stop) for run in runs]
        self._pieces = [[transpose_of(slot, each) for each in layers] for slot in range(slots)]
        self._starts, self._stops = [each.start for each in layers], [each.stop for each in layers]
        self._arriving: list[list[Any]] = [[] for _ in range(slots)]
        self._leaving: list[Any] = []

    def begin_inverse(self, slots: int) -> Plan:
        return [task for slot in range(slots) for task in self._fetch(slot, 0)]

    def before_inverse(self, slot: int, slab: slice) -> Plan:
        """Wait for the piece that a slab opens, and ask for the next."""
        if slab.start not in self._starts:
            return [(COMMUNICATION, self._keep_moving)]
        waiting: Plan = [(COMMUNICATION, partial(_wait, self._arriving[slot]))]
        return waiting + self._fetch(slot, self._starts.index(slab.start) + 1)

    def after_forward(self, slot: int, slab: slice) -> Plan:
        """Send the piece that a slab completes."""
        plan: Plan = []
        if slab.stop in self._stops:
            plan += self._pieces[slot][self._stops.index(slab.stop)].starting(True, self._leaving)
        is_last = slab.stop == self._stops[-1]
        return [*plan, (COMMUNICATION, partial(_wait, self._leaving) if is_last else self._keep_moving)]

    def _fetch(self, slot: int, piece: int) -> Plan:
        pieces = self._pieces[slot]
        return pieces[piece].starting(False, self._arriving[slot]) if piece < len(pieces) else []

    def _keep_moving(self) -> None:
        requests = [request for requests in (*self._arriving, self._leaving) for request in requests]
        for _ in range(_CALLS_BETWEEN_SLABS):
            if all(request.Test() for request in requests):
                return

    def close(self) -> None:
        for pieces in self._pieces:
            for piece in pieces:
                piece.close()


def _wait(requests: list[Any]) -> None:
    while requests:
        requests.pop().Wait()
