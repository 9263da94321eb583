"""A checksum of a distributed array that does not depend on how it is shared among the ranks."""

import math

import numpy as np

from prsav.parallel import Team
from prsav.space import Block, pieces

_PLACE_FACTOR = np.uint64(0x9E3779B97F4A7C15)
_MIX_FACTORS = (np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB))
_PIECE_POINTS = 1 << 13  # small enough for every pass over a piece to stay in cache


def checksum(team: Team, block: Block, array: np.ndarray) -> int:
    """The sum, modulo 2⁶⁴, of a hash of each 64-bit word and its place in the global array.

    The hash is one-to-one, so a change to any one word always changes the sum.
    """
    total = sum(_piece_sum(block.part(index), array[index]) for index in pieces(block.shape, _PIECE_POINTS))
    return sum(team.collect(total)) % 2**64


def _piece_sum(part: Block, values: np.ndarray) -> int:
    words = np.ascontiguousarray(values).view(np.uint64)
    hashed = _scaled_places(part, values.itemsize // 8)
    hashed += words
    # The finaliser of SplitMix64 (Steele, Lea and Flood; the constants are Stafford's).
    for shift, factor in zip((30, 27), _MIX_FACTORS, strict=True):
        hashed ^= hashed >> shift
        hashed *= factor
    hashed ^= hashed >> 31
    return int(hashed.sum())


def _scaled_places(part: Block, words_per_value: int) -> np.ndarray:
    """Each word's place in the global array, counted from 1, times the place factor."""
    *outer, last = part.slices
    row_starts = np.zeros((), np.uint64)
    for axis, cut in enumerate(outer):
        stride = words_per_value * math.prod(part.global_shape[axis + 1 :])
        row_starts = row_starts[..., None] + np.arange(cut.start, cut.stop, dtype=np.uint64) * stride
    in_row = np.arange(words_per_value * last.start, words_per_value * last.stop, dtype=np.uint64) + 1
    return row_starts[..., None] * _PLACE_FACTOR + in_row * _PLACE_FACTOR
