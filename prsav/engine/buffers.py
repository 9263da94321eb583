"""What stages read and write. These only describe memory: the engine makes what its stages turn out to use."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

#: The age of the time level that is being written. The newest finished one has age 0, the one before it 1, and so on.
NEW = -1


class Level(NamedTuple):
    """What a ring or a record holds for one time level."""

    buffer: Any
    age: int


@dataclass(frozen=True, eq=False)
class Ring:
    """Some arrays for each time level, either of values at the points or of coefficients of the modes."""

    over: Literal["points", "modes"]
    slots: int
    #: How many copies take turns, if it needs fewer than the engine has levels. With one, it is scratch.
    copies: int | None = None

    def places(self, levels: int) -> int:
        """Its copies, in an engine with some number of levels."""
        return self.copies or levels

    def __getitem__(self, age: int) -> Level:
        return Level(self, age)


class Record:
    """Named numbers. An entry is a list of some length, or one number if that is None.

    Use it as it is for a single copy, or with an age for a copy at each time level.
    """

    def __init__(self, **lengths: int | None) -> None:
        self.size = 0
        self.places: dict[str, Any] = {}
        for name, length in lengths.items():
            self.places[name] = self.size if length is None else slice(self.size, self.size + length)
            self.size += 1 if length is None else length

    def __getitem__(self, age: int) -> Level:
        return Level(self, age)


@dataclass(frozen=True, eq=False)
class Work:
    """Arrays on their way through Fourier transforms, which are unscaled.

    Each list has an entry for each slot: the axis along which that array is a first derivative, or None. Coefficients
    last until the next transform of this work. Values last only from an `Inverse` to the `Forward` that follows it.
    """

    forward: list[int | None] = field(default_factory=list)
    inverse: list[int | None] = field(default_factory=list)
    #: Another work whose memory it borrows, while that holds nothing of value. The memory is then more often in cache.
    lender: "Work | None" = None

    @property
    def slots(self) -> int:
        return max(len(self.forward), len(self.inverse))

    def claim_forward(self, derivative: int | None = None) -> int:
        """One more slot in the forward transform."""
        self.forward.append(derivative)
        return len(self.forward) - 1
