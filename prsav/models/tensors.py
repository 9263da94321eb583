"""Symmetric tensors and cubic stiffness. The entries may be formulas, or a kernel's values."""

import operator
from collections.abc import Iterable
from functools import reduce
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

#: By (i, j), with i ≤ j. An entry that is left out is zero.
Tensor = dict[tuple[int, int], Any]


def components(ndim: int) -> list[tuple[int, int]]:
    return sorted(combinations_with_replacement(range(ndim), 2), key=lambda pair: pair[0] != pair[1])


def name_of(pair: tuple[int, int]) -> str:
    return "xyz"[pair[0]] + "xyz"[pair[1]]


def added(terms: Iterable[Any]) -> Any:
    """Unlike sum(), it records no addition of zero."""
    found = list(terms)
    return reduce(operator.add, found) if found else 0


def contracted(a: Tensor, b: Tensor) -> Any:
    """a : b."""
    return added(a[i, j] * b[i, j] * (1 if i == j else 2) for i, j in a if (i, j) in b)


def difference(a: Tensor, b: Tensor) -> Tensor:
    return {pair: -entry for pair, entry in b.items()} | a | {pair: a[pair] - b[pair] for pair in a if pair in b}


class Stiffness(NamedTuple):
    """That of a cubic crystal whose axes are the grid's. It is isotropic if c11 − c12 = 2 c44."""

    c11: Any
    c12: Any
    c44: Any

    @property
    def eigenvalues(self) -> list[Any]:
        return [self.c11 - self.c12, self.c11 + 2 * self.c12, 2 * self.c44]

    def stress(self, strain: Tensor, ndim: int = 3) -> Tensor:
        """Its components within some dimensions."""
        pressure = self.c12 * added(entry for (i, j), entry in strain.items() if i == j)
        stress: Tensor = {(i, i): pressure for i in range(ndim)}
        for (i, j), entry in strain.items():
            if j < ndim:
                stress[i, j] = pressure + (self.c11 - self.c12) * entry if i == j else 2 * self.c44 * entry
        return stress

    def strain(self, stress: Tensor, ndim: int) -> Tensor:
        """The inverse, with no strain beyond those dimensions."""
        trace = added(entry for (i, j), entry in stress.items() if i == j)
        shared, softness = trace * (self.c12 / (self.c11 + (ndim - 1) * self.c12)), 1 / (self.c11 - self.c12)
        strain: Tensor = {(i, i): (stress.get((i, i), 0) - shared) * softness for i in range(ndim)}
        return strain | {(i, j): entry * (1 / (2 * self.c44)) for (i, j), entry in stress.items() if i != j}
