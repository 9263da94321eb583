"""The blocks that this rank holds at each stage of a transform, on mpi4py-fft's pencils."""

from collections.abc import Sequence
from typing import Any

from prsav.parallel import Team
from prsav.space import overlap
from prsav.space.block import Block
from prsav.space.layout import Layout
from prsav.space.memory import PaddedArray
from prsav.space.transpose import Transpose


class Pencils:
    """A process grid's communicators. One process has none, and holds every array whole."""

    def __init__(self, team: Team, layout: Layout) -> None:
        self.process_grid, self._host = layout.process_grid, team.hosts[team.rank]
        #: The ranks that share each storage axis, as mpi4py-fft takes them.
        self.subcomm = None
        if team.size > 1:
            from mpi4py_fft.pencil import Subcomm

            in_order = team.comm.Split(0, layout.ranks_in_order.index(team.rank))
            self.subcomm = Subcomm(in_order, self.process_grid, reorder=False)
            in_order.Free()

    def _pencil(self, shape: tuple[int, ...], aligned: int, slots: int = 1) -> Any:
        """The pencil, with a leading axis of slots, that holds all of one storage axis."""
        from mpi4py_fft.pencil import Pencil

        assert self.subcomm is not None
        *split, alone = self.subcomm
        return Pencil((alone, *split[:aligned], alone, *split[aligned:]), (slots, *shape), aligned + 1)

    def block(self, shape: tuple[int, ...], aligned: int) -> Block:
        """This rank's part of an array, when every rank holds all of the aligned storage axis."""
        if self.subcomm is None:
            return Block.whole(shape)
        pencil = self._pencil(shape, aligned)
        return Block(shape, pencil.substart[1:], pencil.subshape[1:])

    def transpose(self, shape: tuple[int, ...], aligned: int, source: PaddedArray, target: PaddedArray) -> Transpose:
        """Of all the slots in one message, from alignment on the next axis to this one."""
        slots = len(source.values)
        pencils = self._pencil(shape, aligned + 1, slots), self._pencil(shape, aligned, slots)
        return Transpose(pencils, (source, target))

    def overlapped_transpose(
        self, shape: tuple[int, ...], aligned: int, source: PaddedArray, target: PaddedArray, slabs: Sequence[slice]
    ) -> overlap.OverlappedTranspose | None:
        """The same in pieces, if it crosses a link and is large enough to cut. Collective."""
        assert self.subcomm is not None
        comm, pencils = self.subcomm[aligned], (self._pencil(shape, aligned + 1), self._pencil(shape, aligned))
        messages = source.values[0].nbytes // (comm.size * overlap.SMALLEST_MESSAGE_BYTES)
        hosts, counts = zip(*comm.allgather((self._host, min(len(slabs), messages))), strict=True)
        pieces = min(overlap.MOST_PIECES, *counts)
        if len(set(hosts)) == 1 or pieces < 2:
            return None

        def transpose_of(slot: int, layers: slice) -> Transpose:
            return Transpose(pencils, (source.slot(slot), target.slot(slot)), layers)

        return overlap.OverlappedTranspose(transpose_of, len(source.values), slabs, pieces)

    def close(self) -> None:
        if self.subcomm is not None:
            self.subcomm.destroy()
