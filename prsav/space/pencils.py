"""The blocks that this rank holds at each stage of a transform, on mpi4py-fft's pencils."""

from typing import Any

from prsav.parallel import Team
from prsav.space.block import Block
from prsav.space.layout import Layout
from prsav.space.memory import PaddedArray
from prsav.space.transpose import Transpose


class Pencils:
    """A process grid's communicators. One process has none, and holds every array whole."""

    def __init__(self, team: Team, layout: Layout) -> None:
        self.process_grid = layout.process_grid
        self._subcomm = None
        if team.size > 1:
            from mpi4py_fft.pencil import Subcomm

            self._subcomm = Subcomm(team.comm, self.process_grid, reorder=False)

    def _pencil(self, shape: tuple[int, ...], aligned: int, slots: int = 1) -> Any:
        """The pencil, with a leading axis of slots, that holds all of one storage axis."""
        from mpi4py_fft.pencil import Pencil

        assert self._subcomm is not None
        *split, alone = self._subcomm
        return Pencil((alone, *split[:aligned], alone, *split[aligned:]), (slots, *shape), aligned + 1)

    def block(self, shape: tuple[int, ...], aligned: int) -> Block:
        """This rank's part of an array, when every rank holds all of the aligned storage axis."""
        if self._subcomm is None:
            return Block.whole(shape)
        pencil = self._pencil(shape, aligned)
        return Block(shape, pencil.substart[1:], pencil.subshape[1:])

    def transpose(self, shape: tuple[int, ...], aligned: int, source: PaddedArray, target: PaddedArray) -> Transpose:
        """Of all the slots in one message, from alignment on the next axis to this one."""
        slots = len(source.values)
        pencils = self._pencil(shape, aligned + 1, slots), self._pencil(shape, aligned, slots)
        return Transpose(pencils, (source, target))

    def close(self) -> None:
        if self._subcomm is not None:
            self._subcomm.destroy()
