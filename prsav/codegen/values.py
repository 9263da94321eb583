"""Arithmetic that writes itself down as LLVM's assembly language.

Nothing is reordered afterwards, so a formula rounds as it is written. Only in an innermost loop may a product and
a sum be fused: what is worked out once has the same bits on every kind of processor.
"""

import operator
import struct
from collections.abc import Iterable, Sequence
from functools import reduce

#: How often an instruction runs. Each is put as far out as its operands allow.
ONCE, EACH_ROW, EACH_POINT = range(3)


def vector(lanes: int, element: str = "double") -> str:
    return f"<{lanes} x {element}>"


class Assembly:
    """The instructions of one function, in a block for each level. One that repeats an earlier one is left out."""

    def __init__(self) -> None:
        self.declarations: dict[str, None] = {}
        self.blocks: list[list[str]] = [[], [], []]
        self._known: list[dict[str, str]] = [{}, {}, {}]
        self._names = 0

    def new_name(self) -> str:
        self._names += 1
        return f"%v{self._names}"

    def emit(self, level: int, instruction: str) -> str:
        """The name of an instruction's result. A load is such a repeat too, so never load what the block has stored."""
        if instruction not in self._known[level]:
            name = self._known[level][instruction] = self.new_name()
            self.blocks[level].append(f"{name} = {instruction}")
        return self._known[level][instruction]

    def prefetch(self, place: str) -> None:
        """Ask for a cache line in the innermost loop. A place past the end of an array does no harm."""
        self.declarations["declare void @llvm.prefetch.p0(ptr, i32, i32, i32)"] = None
        line = f"call void @llvm.prefetch.p0(ptr {place}, i32 0, i32 3, i32 1)"
        if line not in self.blocks[EACH_POINT]:
            self.blocks[EACH_POINT].append(line)

    def take(self, level: int) -> list[str]:
        """End a block, and give its instructions."""
        block, self.blocks[level], self._known[level] = self.blocks[level], [], {}
        return block

    def number(self, *lanes: float) -> "Value":
        digits = ", ".join(f"double 0x{struct.pack('>d', lane).hex().upper()}" for lane in lanes)
        return Value(self, f"<{digits}>", len(lanes), ONCE)


class Value:
    """A vector of doubles. Where it meets a wider one, each of its lanes is repeated. A comparison gives a mask."""

    __slots__ = ("assembly", "lanes", "level", "name")

    def __init__(self, assembly: Assembly, name: str, lanes: int, level: int) -> None:
        self.assembly, self.name, self.lanes, self.level = assembly, name, lanes, level

    @property
    def typed(self) -> str:
        return f"{vector(self.lanes)} {self.name}"

    def __bool__(self) -> bool:
        raise TypeError("a kernel's value is not known as it is written; use where()")

    def shuffled(self, lanes: Sequence[int]) -> "Value":
        picks = ", ".join(f"i32 {lane}" for lane in lanes)
        instruction = f"shufflevector {self.typed}, {vector(self.lanes)} poison, {vector(len(lanes), 'i32')} <{picks}>"
        return _result(instruction, [self], len(lanes))

    def widened(self, lanes: int) -> "Value":
        return self if lanes == self.lanes else self.shuffled([lane * self.lanes // lanes for lane in range(lanes)])

    def _arithmetic(self, operation: str, left: "Operand", right: "Operand") -> "Value":
        a, b = _alike(left, right)
        may_fuse = " contract" * (max(a.level, b.level) == EACH_POINT)
        return _result(f"{operation}{may_fuse} {a.typed}, {b.name}", [a, b])

    def __add__(self, other: "Operand") -> "Value":
        return self if _is(other, 0) else self._arithmetic("fadd", self, other)

    def __mul__(self, other: "Operand") -> "Value":
        return self if _is(other, 1) else -self if _is(other, -1) else self._arithmetic("fmul", self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: "Operand") -> "Value":
        return self._arithmetic("fsub", self, other)

    def __rsub__(self, other: float) -> "Value":
        return self._arithmetic("fsub", other, self)

    def __truediv__(self, other: "Operand") -> "Value":
        return self._arithmetic("fdiv", self, other)

    def __rtruediv__(self, other: float) -> "Value":
        return self._arithmetic("fdiv", other, self)

    def __neg__(self) -> "Value":
        return _result(f"fneg {self.typed}", [self])

    def __abs__(self) -> "Value":
        return intrinsic("fabs", self)

    def _compared(self, predicate: str, other: "Operand") -> "Mask":
        return Mask(predicate, self, other)

    def __lt__(self, other: "Operand") -> "Mask":
        return self._compared("olt", other)

    def __gt__(self, other: "Operand") -> "Mask":
        return self._compared("ogt", other)

    def __le__(self, other: "Operand") -> "Mask":
        return self._compared("ole", other)

    def is_not_zero(self) -> "Mask":
        """True of NaN too, unlike the other comparisons."""
        return self._compared("une", 0.0)


Operand = Value | float


class Mask:
    """A comparison, for `where`."""

    def __init__(self, predicate: str, left: Value, right: Operand) -> None:
        self.predicate, self.left, self.right = predicate, left, right

    __bool__ = Value.__bool__


def _is(operand: Operand, number: float) -> bool:
    return not isinstance(operand, Value) and operand == number


def _alike(*operands: Operand) -> list[Value]:
    widest = max((each for each in operands if isinstance(each, Value)), key=lambda value: value.lanes)
    return [
        each.widened(widest.lanes) if isinstance(each, Value) else widest.assembly.number(*[each] * widest.lanes)
        for each in operands
    ]


def _result(instruction: str, operands: Sequence[Value], lanes: int | None = None) -> Value:
    assembly, level = operands[0].assembly, max(operand.level for operand in operands)
    return Value(assembly, assembly.emit(level, instruction), lanes or operands[0].lanes, level)


def where(mask: Mask, chosen: Operand, other: Operand) -> Value:
    """Both are worked out, but a NaN in the one that is not taken does no harm."""
    left, right, first, second = operands = _alike(mask.left, mask.right, chosen, other)
    bits = _result(f"fcmp {mask.predicate} {left.typed}, {right.name}", [left, right])
    return _result(f"select {vector(left.lanes, 'i1')} {bits.name}, {first.typed}, {second.typed}", operands)


def intrinsic(name: str, argument: Value) -> Value:
    """A function that processors have an instruction for."""
    kind = vector(argument.lanes)
    function = f"{kind} @llvm.{name}.v{argument.lanes}f64"
    argument.assembly.declarations[f"declare {function}({kind})"] = None
    return _result(f"call {function}({argument.typed})", [argument])


def call(name: str, *arguments: Operand) -> Value:
    """A function of C's mathematics library, lane by lane."""
    values = _alike(*arguments)
    values[0].assembly.declarations[f"declare double @{name}({', '.join(['double'] * len(values))}) nounwind"] = None
    results = Value(values[0].assembly, "poison", values[0].lanes, ONCE)
    for lane in range(results.lanes):
        numbers = [_result(f"extractelement {value.typed}, i32 {lane}", [value]) for value in values]
        result = _result(f"call double @{name}({', '.join(f'double {number.name}' for number in numbers)})", numbers)
        results = _result(f"insertelement {results.typed}, double {result.name}, i32 {lane}", [results, result])
    return results


def total(terms: Iterable[Value]) -> Value:
    return reduce(operator.add, terms)


def sqrt(value: Value) -> Value:
    return intrinsic("sqrt", value)


def larger(first: Value, second: Operand) -> Value:
    """The first, unless the second is greater."""
    return where(first < second, second, first)


def hypot(first: Value, second: Value) -> Value:
    """With no overflow. Unlike C's, it has the same bits everywhere."""
    scale = larger(abs(first), abs(second))
    a, b = first / scale, second / scale
    return where((abs(first) + abs(second)).is_not_zero(), scale * sqrt(a * a + b * b), 0.0)
