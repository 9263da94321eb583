"""One rank's part of a global array."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product


@dataclass(frozen=True)
class Block:
    """A box within a global array, in storage order."""

    global_shape: tuple[int, ...]
    start: tuple[int, ...]
    shape: tuple[int, ...]

    @classmethod
    def whole(cls, shape: tuple[int, ...]) -> "Block":
        return cls(shape, (0,) * len(shape), shape)

    @property
    def slices(self) -> tuple[slice, ...]:
        """The box, as an index into the global array."""
        return tuple(slice(start, start + count) for start, count in zip(self.start, self.shape, strict=True))

    def part(self, index: tuple[slice, ...]) -> "Block":
        """The smaller box that one of `pieces(self.shape, ...)` picks out."""
        start = tuple(first + cut.start for first, cut in zip(self.start, index, strict=True))
        return Block(self.global_shape, start, tuple(cut.stop - cut.start for cut in index))


def pieces(shape: tuple[int, ...], limit: int = 1 << 16) -> Iterator[tuple[slice, ...]]:
    """Cut a C-ordered array into contiguous boxes of at most `limit` elements.

    Work done piece by piece makes no temporary the size of a field.
    """
    steps = [max(1, limit // max(1, math.prod(shape[axis + 1 :]))) for axis in range(len(shape))]
    cuts = [
        [slice(start, min(start + step, length)) for start in range(0, length, step)]
        for length, step in zip(shape, steps, strict=True)
    ]
    return product(*cuts)
