"""How a grid is shared among a number of ranks. This needs no MPI, so it can plan a run of any size."""

import math
from collections.abc import Hashable, Sequence
from fractions import Fraction

from prsav.errors import InputError
from prsav.settings import fault_in
from prsav.space.grid import Grid
from prsav.space.modes import spectral_shape
from prsav.space.placement import place

# A process grid that sends less is worth this much imbalance.
_IMBALANCE_ALLOWED = 1.25


class Layout:
    """The process grid: the ranks across each storage axis of a field in physical space.

    The last axis, x, is never split. A transform works from x outwards, and each transpose hands the split
    of the next axis to the one just transformed. Without each rank's host, they are taken to share one.
    """

    def __init__(self, grid: Grid, ranks: int, hosts: Sequence[Hashable] | None = None) -> None:
        self.grid, self.ranks = grid, ranks
        self._hosts = hosts if hosts is not None and len(set(hosts)) > 1 else None
        self._physical, self._spectral = grid.shape[::-1], spectral_shape(grid)
        self._limits = [min(self._physical[axis], self._spectral[axis + 1]) for axis in range(grid.ndim - 1)]
        self.process_grid: tuple[int, ...] = (*self._choose(), 1)

    def _fitting(self, ranks: int) -> list[tuple[int, ...]]:
        options: list[tuple[int, ...]] = [()] if ranks == 1 else []
        if self.grid.ndim == 2:
            options = [(ranks,)]
        elif self.grid.ndim == 3:
            divisors = (across for across in range(1, min(ranks, self._limits[1]) + 1) if ranks % across == 0)
            options = [(ranks // across, across) for across in divisors]
        return [option for option in options if all(map(int.__le__, option, self._limits))]

    def _choose(self) -> tuple[int, ...]:
        options = self._fitting(self.ranks)
        wanted = self.grid.process_grid
        if wanted is not None:
            if wanted not in options:
                raise fault_in(
                    "grid.process_grid",
                    f"{list(wanted)} does not suit {self.ranks} ranks: its product must be "
                    f"the rank count, and its entries at most {self._limits}. Correct it or leave it out.",
                )
            return wanted
        if not options:
            raise InputError(self._why_nothing_fits())
        load = {option: max(map(math.prod, self._largest_blocks(option))) for option in options}
        balanced = [option for option in options if load[option] <= _IMBALANCE_ALLOWED * min(load.values())]
        slabs = [option for option in balanced if self.ranks in option]
        # Squarer pencils send fewer, larger messages. On a tie the first wins, which splits the outer axis more.
        return slabs[0] if slabs else min(balanced, key=lambda option: (self._link_share(option), sum(option)))

    def _link_share(self, split: tuple[int, ...]) -> Fraction:
        return Fraction(0) if self._hosts is None else place(self._hosts, split).link_share

    @property
    def link_share(self) -> float:
        """The fields that one transform sends from host to host."""
        return float(self._link_share(self.process_grid[:-1]))

    @property
    def ranks_in_order(self) -> Sequence[int]:
        """The rank at each place of the process grid, in C order."""
        return range(self.ranks) if self._hosts is None else place(self._hosts, self.process_grid[:-1]).ranks

    def _why_nothing_fits(self) -> str:
        shape, most = "×".join(map(str, self.grid.shape)), math.prod(self._limits)
        if self.ranks > most:
            remedy = "a 1-D case runs on one process" if self.grid.ndim == 1 else "use fewer, or a finer grid"
            return f"{self.ranks} ranks are too many for a {shape} grid: at most {most} would fit; {remedy}."
        nearest = next(ranks for ranks in range(self.ranks, 0, -1) if self._fitting(ranks))
        return (
            f"{self.ranks} ranks do not form a process grid within {self._limits[0]}×{self._limits[1]}, as a "
            f"{shape} grid needs: use {nearest}, or another such product; at most {most} would fit."
        )

    def _largest_blocks(self, split: tuple[int, ...]) -> list[tuple[int, ...]]:
        blocks = []
        for aligned in reversed(range(self.grid.ndim)):
            shape = (*self._physical[:aligned], *self._spectral[aligned:])
            ranks = (*split[:aligned], 1, *split[aligned:])
            blocks.append(tuple(-(-length // count) for length, count in zip(shape, ranks, strict=True)))
        return blocks

    @property
    def largest_spectral_blocks(self) -> list[tuple[int, ...]]:
        """The fullest rank's block after each axis is transformed, from x outwards."""
        return self._largest_blocks(self.process_grid[:-1])

    @property
    def largest_physical_block(self) -> tuple[int, ...]:
        return tuple(-(-length // count) for length, count in zip(self._physical, self.process_grid, strict=True))

    @property
    def transposes(self) -> list[int]:
        """The ranks that take part in each transpose of one transform."""
        return [count for count in reversed(self.process_grid) if count > 1]
