"""What a stage's action is given: a few numbers, or some points, or some modes."""

import operator
from collections.abc import Mapping, Sequence
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import sympy

from prsav.codegen import Array, Code, Span, Value, translate, where
from prsav.engine.buffers import Level, Record, Work
from prsav.expressions.variables import COORDINATES, K2, ODD_WAVENUMBERS, WAVENUMBERS
from prsav.space import Space

#: The layout of the values of a `Work`, which exist for one slab at a time.
SLAB = "slab"
#: Every mode within a row stands for two. The sums leave that factor to the end, and weigh only the row's ends.
INNER_WEIGHT = 2.0


def axis_tables(space: Space) -> dict[Any, np.ndarray]:
    """What the loops read along each axis."""
    tables: dict[Any, np.ndarray] = {}
    for axis, (modes, position) in enumerate(zip(space.modes, space.coordinates(space.physical).values(), strict=True)):
        copies = 1 if axis else space.spectral_dtype.itemsize // 8
        k, odd, weight = (np.repeat(array, copies) for array in vars(modes).values())
        tables |= {COORDINATES[axis]: position.ravel(), ODD_WAVENUMBERS[axis]: odd}
        tables |= {WAVENUMBERS[axis]: k, WAVENUMBERS[axis] ** 2: k**2, ("below Nyquist", axis): (k == odd) * 1.0}
        tables["weight", axis] = weight if axis else weight / INNER_WEIGHT
    return tables


class Numbers:
    """Constants, records, and the results of the latest `Sum` and `Largest`."""

    def __init__(self, code: Code) -> None:
        self._code, self.constant, self.number = code, code.constant, code.tape.vector
        self._known: dict[sympy.Expr, Value] = {}
        #: The box's volume, a cell's, and the factor that a forward transform leaves out.
        self.volume, self.cell, self.normalisation = map(code.constant, ("grid volume", "grid cell", "grid scale"))

    def total(self, key: str) -> Value:
        """A sum to which no stage adds is zero."""
        places = self._code.program.sums
        return self._code.read("totals", places[key]) if key in places else self.number(0.0)

    def largest(self, key: str) -> Value:
        return self._code.read("maxima", self._code.program.maxima[key])

    def read(self, source: Record | Level, name: str) -> Any:
        """An entry of a record: a value, or a list of them."""
        place = _places(source)[name]
        if isinstance(place, int):
            return self._code.read(source, place)
        return [self._code.read(source, i) for i in range(place.start, place.stop)]

    def read_at(self, source: Record | Level, name: str, index: int) -> Value:
        """One value of a list."""
        return self._code.read(source, _places(source)[name].start + index)

    def write(self, target: Record | Level, **entries: Any) -> None:
        for name, entry in entries.items():
            place = _places(target)[name]
            for i, value in [(place, entry)] if isinstance(place, int) else enumerate(entry, place.start):
                self._code.write(target, i, value)

    def write_at(self, target: Record | Level, index: int, **entries: Value | float) -> None:
        for name, value in entries.items():
            self._code.write(target, _places(target)[name].start + index, value)

    def evaluate(self, formula: sympy.Expr, variables: Mapping[sympy.Expr, Value] | None = None) -> Value:
        """A symbol that is not among the variables is a constant, unless it is a coordinate or a wavenumber."""
        return translate(self._code, formula, {**self._known, **(variables or {})})


def _places(record: Record | Level) -> dict[str, Any]:
    return (record if isinstance(record, Record) else record.buffer).places


class Points(Numbers):
    """Some neighbouring points of the grid."""

    def __init__(self, span: Span, ndim: int, first_spare: int) -> None:
        super().__init__(span.rows.code)
        self._first_spare = self.slots_used = first_spare
        self._span, self.add, self.keep_largest = span, span.add, span.keep_largest
        self._known = {position: span.along(position, axis) for axis, position in enumerate(COORDINATES[:ndim])}

    def load(self, source: Level | Work, slot: int) -> Value:
        return self._span.load(Array(None, SLAB) if isinstance(source, Work) else Array(source), slot)

    def store(self, target: Level | Work, slot: int, value: Value) -> None:
        self._span.store(Array(None, SLAB) if isinstance(target, Work) else Array(target), slot, value)

    def keep(self, spare: int, value: Value) -> None:
        """Leave a value for the stage's later actions, in a numbered spare array."""
        self.slots_used = max(self.slots_used, self._first_spare + spare + 1)
        self._span.store(Array(None, SLAB), self._first_spare + spare, value)

    def kept(self, spare: int) -> Value:
        return self._span.load(Array(None, SLAB), self._first_spare + spare)


class Modes(Numbers):
    """Some neighbouring modes. A coefficient's real and imaginary parts lie in neighbouring lanes.

    So the sum of a product over the modes is, by Parseval's identity, the mean of the product over the box.
    """

    def __init__(self, span: Span, periodic: Sequence[bool]) -> None:
        super().__init__(span.rows.code)
        self._span, self._periodic, self.may_hold_mean = span, periodic, span.is_left_over
        for axis, k in enumerate(WAVENUMBERS[: len(periodic)]):
            self._known |= {each: span.along(each, axis) for each in (k, ODD_WAVENUMBERS[axis], k**2)}
        self._k2 = self._known[K2] = self.evaluate(sum(k**2 for k in WAVENUMBERS[: len(periodic)]))

    def load(self, source: Level | Work, slot: int) -> Value:
        return self._span.load(Array(source, source if isinstance(source, Work) else None), slot)

    def store(self, target: Level | Work, slot: int, value: Value) -> None:
        self._span.store(Array(target, target if isinstance(target, Work) else None), slot, value)

    def table(self, name: str) -> Value:
        """An array that the engine was given, with a real number for each mode."""
        return self._span.load(Array(name), parts=1)

    def symbol(self, formula: sympy.Expr) -> Value:
        """A Fourier symbol. An isotropic one is worked out from k2, which the loop has at hand."""
        return self.evaluate(_in_k2(formula, len(self._periodic)))

    @property
    def uniform(self) -> Value:
        """The coefficients of 1."""
        parts = self._span.lanes // self._span.points
        return where(self._k2 > 0.0, 0.0, self.number(*[1, 0][:parts] * self._span.points))

    def laplacian(self, u_hat: Value) -> Value:
        return -self._k2 * u_hat

    def derivative(self, axis: int, u_hat: Value, adjoint: bool = False) -> Value:
        """The adjoint is minus the derivative, of an array that is itself a derivative along this axis."""
        k = self._known[ODD_WAVENUMBERS[axis]]
        if not self._periodic[axis]:  # cosines to sines and back are both −k
            return -k * u_hat
        return self.times_i(k, u_hat, -1 if adjoint else 1)

    def times_i(self, factor: Value, u_hat: Value, sign: int = 1) -> Value:
        signs = self.number(*[-sign, sign] * self._span.points)
        return factor * signs * u_hat.shuffled([lane ^ 1 for lane in range(u_hat.lanes)])

    def without_mean(self, u_hat: Value) -> Value:
        return where(self._k2 > 0.0, u_hat, 0.0) if self.may_hold_mean else u_hat

    def without_nyquist(self, u_hat: Value) -> Value:
        """Zero in every mode that has a Nyquist index."""
        axes = [axis for axis, periodic in enumerate(self._periodic) if periodic]
        return reduce(operator.mul, [self._span.along(("below Nyquist", axis), axis) for axis in axes[::-1]]) * u_hat

    def add(self, key: str, term: Value) -> None:
        self._span.add(key, term * self._span.along(("weight", 0)) if self._span.is_left_over else term)

    def add_but_for_the_mean(self, key: str, term: Value) -> None:
        self.add(key, self.without_mean(term))

    def add_the_mean(self, key: str, u_hat: Value) -> None:
        if self._span.is_left_over:
            self.add(key, where(self._k2 > 0.0, 0.0, u_hat * self.number(*[1, 0][: u_hat.lanes])))


@lru_cache(maxsize=256)
def _in_k2(symbol: sympy.Expr, ndim: int) -> sympy.Expr:
    if sympy.count_ops(symbol) > 30:
        return symbol
    across = sum(k**2 for k in WAVENUMBERS[1:ndim])
    isotropic = sympy.expand_mul(symbol.subs(WAVENUMBERS[0] ** 2, K2 - across))
    return symbol if isotropic.has(*WAVENUMBERS) else isotropic
