"""Arithmetic that records itself, so that it can be compiled.

Nothing is reordered afterwards, so a formula rounds as it is written. Only in an innermost loop may a product and
a sum be fused: what is worked out once has the same bits on every kind of processor.
"""

import operator
import struct
from collections.abc import Hashable, Iterable, Sequence
from functools import reduce
from itertools import count
from typing import Any

#: How often an instruction runs. Each is put as far out as its operands allow.
ONCE, EACH_ROW, EACH_POINT = range(3)

#: The number of its result, a method of `lowering.Function`, its operands' numbers, and that method's other arguments.
Instruction = tuple[int, str, tuple[int, ...], tuple[Any, ...]]
_NUMBER, _LEVEL = operator.attrgetter("number"), operator.attrgetter("level")


class Tape:
    """The instructions of one function, in a block for each level. One that repeats an earlier one is left out."""

    def __init__(self) -> None:
        self.blocks: list[list[Instruction]] = [[], [], []]
        self.numbers = count()
        self.may_fuse = True
        self._known: list[dict[Hashable, int]] = [{}, {}, {}]

    def emit(self, level: int, operation: str, operands: Sequence["Result"], *details: Hashable) -> int:
        """A load is such a repeat too, so never load what the block has stored."""
        key, known = (operation, tuple(map(_NUMBER, operands)), details), self._known[level]
        if (number := known.get(key)) is None:
            number = known[key] = next(self.numbers)
            self.blocks[level].append((number, *key))
        return number

    def take(self, level: int) -> tuple[Instruction, ...]:
        """End a block, and give its instructions."""
        block, self.blocks[level], self._known[level] = self.blocks[level], [], {}
        return tuple(block)

    def vector(self, *lanes: float) -> "Value":
        digits = map(float.hex, map(float, lanes))
        return Value(self, self.emit(ONCE, "vector", (), *digits), ONCE, len(lanes))

    def whole(self, number: "Count | int") -> "Count":
        return number if isinstance(number, Count) else Count(self, self.emit(ONCE, "whole", (), number), ONCE)


class Result:
    """What an instruction gives. A plain one is an address."""

    __slots__ = ("level", "number", "tape")

    def __init__(self, tape: Tape, number: int, level: int) -> None:
        self.tape, self.number, self.level = tape, number, level

    def __bool__(self) -> bool:
        raise TypeError("a kernel's value is not known as it is written; use where()")


def record(operation: str, operands: Sequence[Result], *details: Hashable) -> tuple[Tape, int, int]:
    """Add an instruction to its operands' tape, and give what makes its `Result`."""
    tape, level = operands[0].tape, max(map(_LEVEL, operands))
    return tape, tape.emit(level, operation, operands, *details), level


class Count(Result):
    """A whole number. Division rounds towards zero."""

    __slots__ = ()

    def _arithmetic(self, operation: str, other: "Count | int") -> "Count":
        return Count(*record("arithmetic", [self, self.tape.whole(other)], operation))

    def __add__(self, other: "Count | int") -> "Count":
        return self._arithmetic("add", other)

    def __sub__(self, other: "Count | int") -> "Count":
        return self._arithmetic("sub", other)

    def __mul__(self, other: "Count | int") -> "Count":
        return self._arithmetic("mul", other)

    def __floordiv__(self, other: "Count | int") -> "Count":
        return self._arithmetic("sdiv", other)

    def __mod__(self, other: "Count | int") -> "Count":
        return self._arithmetic("srem", other)

    def if_below(self, limit: "Count | int", chosen: "Count | int", otherwise: "Count | int") -> "Count":
        return Count(*record("select", [self, *map(self.tape.whole, (limit, chosen, otherwise))], "icmp_signed", "<"))


class Value(Result):
    """A vector of doubles. Where it meets a wider one, each of its lanes is repeated. A comparison gives a mask."""

    __slots__ = ("lanes",)

    def __init__(self, tape: Tape, number: int, level: int, lanes: int) -> None:
        self.tape, self.number, self.level, self.lanes = tape, number, level, lanes

    def shuffled(self, lanes: Sequence[int]) -> "Value":
        return Value(*record("shuffle", [self], *lanes), len(lanes))

    def widened(self, lanes: int) -> "Value":
        return self if lanes == self.lanes else self.shuffled([lane * self.lanes // lanes for lane in range(lanes)])

    def __add__(self, other: "Operand") -> "Value":
        return self if _is(other, 0) else _arithmetic("fadd", self, other)

    def __mul__(self, other: "Operand") -> "Value":
        return self if _is(other, 1) else -self if _is(other, -1) else _arithmetic("fmul", self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: "Operand") -> "Value":
        return _arithmetic("fsub", self, other)

    def __rsub__(self, other: float) -> "Value":
        return _arithmetic("fsub", other, self)

    def __truediv__(self, other: "Operand") -> "Value":
        return _arithmetic("fdiv", self, other)

    def __rtruediv__(self, other: float) -> "Value":
        return _arithmetic("fdiv", other, self)

    def __neg__(self) -> "Value":
        return _value("arithmetic", [self], "fneg")

    def __abs__(self) -> "Value":
        return intrinsic("fabs", self)

    def __lt__(self, other: "Operand") -> "Mask":
        return Mask(self, other, "fcmp_ordered", "<")

    def __gt__(self, other: "Operand") -> "Mask":
        return Mask(self, other, "fcmp_ordered", ">")

    def __le__(self, other: "Operand") -> "Mask":
        return Mask(self, other, "fcmp_ordered", "<=")

    def is_not_zero(self) -> "Mask":
        """True of NaN too, unlike the other comparisons."""
        return Mask(self, 0.0, "fcmp_unordered", "!=")


Operand = Value | float


class Mask:
    """A comparison, for `where`."""

    def __init__(self, left: Value, right: Operand, *test: str) -> None:
        self.left, self.right, self.test = left, right, test

    __bool__ = Result.__bool__


def _is(operand: Operand, number: float) -> bool:
    return not isinstance(operand, Value) and operand == number


def _alike(operands: Sequence[Operand]) -> list[Value]:
    values = [each for each in operands if isinstance(each, Value)]
    tape, lanes = values[0].tape, max([value.lanes for value in values])
    return [each.widened(lanes) if isinstance(each, Value) else tape.vector(*[each] * lanes) for each in operands]


def _value(operation: str, operands: Sequence[Operand], *details: Hashable) -> Value:
    values = _alike(operands)
    return Value(*record(operation, values, *details), values[0].lanes)


def _arithmetic(operation: str, left: Any, right: Any) -> Value:
    if not (type(left) is type(right) and left.lanes == right.lanes):
        left, right = _alike((left, right))
    kind = "fusable" if left.tape.may_fuse and EACH_POINT in (left.level, right.level) else "arithmetic"
    return Value(*record(kind, (left, right), operation), left.lanes)


def where(mask: Mask, chosen: Operand, other: Operand) -> Value:
    """Both are worked out, but a NaN in the one that is not taken does no harm."""
    return _value("select", [mask.left, mask.right, chosen, other], *mask.test)


def intrinsic(name: str, argument: Value) -> Value:
    """A function that processors have an instruction for."""
    return _value("intrinsic", [argument], name)


def call(name: str, *arguments: Operand) -> Value:
    """A function of C's mathematics library, lane by lane."""
    return _value("call", arguments, name)


def rarely_called(name: str, value: Value, is_usual: Mask, *arguments: Operand) -> Value:
    """A value, or else C's function. That is called only for a vector with some lane that is not usual."""
    return _value("call_unless", [is_usual.left, is_usual.right, value, *arguments], name, *is_usual.test)


def fma(factor: Value, other: Operand, term: Operand) -> Value:
    """With a single rounding."""
    return _value("intrinsic", [factor, other, term], "fma")


def on_bits(operation: str, value: Value, other: Value | int) -> Value:
    """An operation of LLVM's on the 64 bits of each lane."""
    if isinstance(other, Value):
        return _value("on_bits", [value, other], operation)
    return _value("on_bits", [value], operation, other)


def bits_of(number: float) -> int:
    return struct.unpack("Q", struct.pack("d", number))[0]


def total(terms: Iterable[Value]) -> Value:
    return reduce(operator.add, terms)


def sqrt(value: Value) -> Value:
    return intrinsic("sqrt", value)


def larger(first: Value, second: Operand) -> Value:
    """The first, unless the second is greater."""
    return where(first < second, second, first)


def smaller(first: Value, second: Operand) -> Value:
    """The first, unless the second is less."""
    return where(first > second, second, first)


def hypot(first: Value, second: Value) -> Value:
    """With no overflow. Unlike C's, it has the same bits everywhere."""
    scale = larger(abs(first), abs(second))
    a, b = first / scale, second / scale
    return where((abs(first) + abs(second)).is_not_zero(), scale * sqrt(a * a + b * b), 0.0)
