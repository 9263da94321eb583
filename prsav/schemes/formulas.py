"""Every scheme is one linear solve with different weights. These are the weights."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Generic, TypeVar

from prsav.codegen import Value

#: Some formulas serve both Python and the kernels.
Number = TypeVar("Number", float, Value)


@dataclass(frozen=True)
class Depth:
    """How far back a step reads, which fixes its kernels and its memory."""

    #: The levels in the base state φ*, and in the extrapolation φ̄.
    base: int
    extrapolation: int
    #: How many extrapolations, from 1 level upwards, the new level is compared with.
    gaps: int = 1
    #: Whether the modified energy needs that of 2φⁿ⁺¹ − φⁿ, as BDF2's does.
    leading_energy: bool = False
    #: Whether each step is known before the one before it has ended.
    looks_ahead: bool = False
    #: Whether one field's φ̄ is read after its new level is written, for another field's source.
    rereads: bool = False

    @property
    def measures_error(self) -> bool:
        return self.gaps > 1

    @cached_property
    def read(self) -> int:
        """The levels that a step reads in spectral space."""
        return max(self.base, self.gaps)

    @cached_property
    def kept(self) -> int:
        return max(self.read, self.extrapolation)

    @cached_property
    def slots(self) -> int:
        """The levels in memory. Only the extrapolation may be done with its oldest before the new one is written."""
        return max(self.read + 1, self.extrapolation + self.rereads)

    @property
    def slots_at_points(self) -> int:
        """A level that only measures the error is not needed there. A change of γ reads two."""
        return min(self.slots, max(self.extrapolation, 2) + 1)


@dataclass(slots=True, eq=False)
class Formula(Generic[Number]):
    """One step: solve (u − φ*)/h = −G μ with the forces of φ̄, then take φⁿ⁺¹ = φ* + reach (u − φ*).

    Weights are for the levels after the newest, which takes what is left of 1.
    """

    dt: Number
    order: int
    h: Number
    reach: Number
    base: Sequence[Number]
    extrapolation: Sequence[Number]
    #: The weights of the extrapolations from 2, 3, … levels that measure the error.
    gaps: Sequence[Sequence[Number]] = field(default_factory=tuple)

    @property
    def lead(self) -> Number:
        """How far past the newest level u stands, which is when a source is taken."""
        return self.dt / self.reach


def crank_nicolson(dt: float, first: bool) -> Formula[float]:
    return Formula(dt, 2, dt / 2, 2.0, (), (0.0 if first else -0.5,))


def extrapolations(distances: Sequence[float]) -> list[list[float]]:
    """Lagrange's weights for the value at a time from 1, 2, … levels, which lie at some distances before it."""
    table = [[1.0]]
    for count in range(1, len(distances)):
        added, row, weight = distances[count], table[-1].copy(), 1.0
        for j in range(count):
            between = added - distances[j]
            row[j] = row[j] * added / between
            weight *= distances[j] / -between
        row.append(weight)
        table.append(row)
    return table


def backward_differences(distances: Sequence[float], order: int) -> Formula[float]:
    """BDF of some order to a time, from levels at any distances before it, the nearest first.

    Levels beyond the order serve only to measure the error.
    """
    table = extrapolations(distances)
    h, weights = implicit_step(distances, order), table[order - 1]
    base = [h * weights[j] / distances[j] for j in range(1, order)]
    return Formula(distances[0], order, h, 1.0, base, weights[1:], [row[1:] for row in table[1:]])


def implicit_step(distances: Sequence[float], order: int) -> float:
    """BDF's h: the reciprocal of the new level's weight in the derivative."""
    weight = 0.0
    for distance in distances[:order]:  # sum() rounds differently from Python 3.12 on
        weight += 1 / distance
    return 1 / weight


def mixed(levels: Sequence[Value], weights: Sequence[Value]) -> Value:
    """A weighted mean of levels, newest first. It goes by differences, which keeps a conserved mean exact."""
    newest = value = levels[0]
    for j, weight in enumerate(weights, 1):
        value += weight * (levels[j] - newest)
    return value
