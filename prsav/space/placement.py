"""Which rank takes which place in a process grid, so that the least crosses the links between hosts."""

from collections.abc import Hashable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np


class Placement(NamedTuple):
    #: The fields that one transform sends from host to host, if all blocks are equal.
    link_share: Fraction
    #: The rank at each place, in C order.
    ranks: list[int]


def place(hosts: Sequence[Hashable], split: tuple[int, ...]) -> Placement:
    """Pencils have the ranks of either transpose on one host, as far as that goes. Slabs have nothing to choose."""
    numbers: dict[Hashable, int] = {}
    host_of = np.array([numbers.setdefault(host, len(numbers)) for host in hosts])
    grids = [np.arange(len(hosts)).reshape(split)]
    if len(split) == 2 and min(split) > 1:
        # On a tie the first wins. It gives the links the transpose that work on the slabs can hide.
        grids = [_in_rows(host_of, split[0]).T, _in_rows(host_of, split[1])]
    best = min(grids, key=lambda grid: _link_share(host_of[grid]))
    return Placement(_link_share(host_of[best]), best.ravel().tolist())


def _in_rows(host_of: np.ndarray, size: int) -> np.ndarray:
    """The ranks in rows of some size: first the rows that a single host can fill, then the ranks left over."""
    by_host = np.split(np.argsort(host_of, kind="stable"), np.cumsum(np.bincount(host_of))[:-1])
    whole, rest = zip(*(np.split(ranks, [len(ranks) - len(ranks) % size]) for ranks in by_host), strict=True)
    return np.concatenate(whole + rest).reshape(-1, size)


def _link_share(hosts: np.ndarray) -> Fraction:
    """From the host at each place. In a transpose, each rank sends an equal part to every rank in its line."""
    share = Fraction(0)
    for axis, length in enumerate(hosts.shape):
        lines = np.moveaxis(hosts, axis, -1).reshape(-1, length)
        _, together = np.unique(lines + hosts.size * np.arange(len(lines))[:, None], return_counts=True)
        share += 1 - Fraction(int((together**2).sum()), hosts.size * length)
    return share
