"""A program: kernels that find their arrays, constants and sums by key, in tables that they share."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

from prsav.codegen.values import ONCE, Count, Instruction, Operand, Result, Tape, Value, record

#: A kernel's one argument points to these. A call covers rows start to stop. It leaves its sums, and its maxima, a
#: stride apart. `private` is an array that this call has to itself.
FRAME = ("words", "constants", "sums", "maxima", "stride", "private", "start", "stop")


class Table(dict[Any, int]):
    """Gives each key the next free place."""

    def __missing__(self, key: Hashable) -> int:
        self[key] = len(self)
        return self[key]


class Program:
    """Keys never reach the compiler, so no name of a user's does."""

    def __init__(self) -> None:
        #: Words are the addresses of arrays, and counts.
        self.words, self.constants, self.sums, self.maxima = Table(), Table(), Table(), Table()
        self.instructions: dict[str, list[Instruction]] = {}
        self._names: dict[str, str] = {}

    def kernel(self) -> "Code":
        code = Code(self, f"kernel{len(self.instructions)}")
        self.instructions[code.name] = code.tape.blocks[ONCE]
        return code

    def finish(self, code: "Code") -> str:
        """The name to call the latest kernel by. If an earlier one does the same, that serves in its place."""
        name = self._names.setdefault(repr(self.instructions[code.name]), code.name)
        if name != code.name:
            del self.instructions[code.name]
        return name

    @cached_property
    def text(self) -> str:
        """Two programs with the same text have the same machine code."""
        return repr(self.instructions)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Program) and self.text == other.text

    def __hash__(self) -> int:
        return hash(self.text)


class Code:
    """One kernel, as it is being written: what it works out once, then its loops, then what it writes."""

    def __init__(self, program: Program, name: str) -> None:
        self.program, self.name, self.tape = program, name, Tape()
        self._frame = Result(self.tape, self.tape.emit(ONCE, "frame", ()), ONCE)
        self._words = self.given("words")

    def given(self, key: str) -> Result:
        """An address in the frame."""
        return Result(*record("load_word", [offset(self._frame, FRAME.index(key))], True))

    def given_count(self, key: str) -> Count:
        return Count(*record("load_word", [offset(self._frame, FRAME.index(key))], False))

    def array(self, key: Hashable) -> Result:
        return Result(*record("load_word", [offset(self._words, self.program.words[key])], True))

    def count(self, key: Hashable) -> Count:
        return Count(*record("load_word", [offset(self._words, self.program.words[key])], False))

    def constant(self, key: str) -> Value:
        return load(offset(self.given("constants"), self.program.constants[key]))

    def read(self, array: Hashable, index: Count | int) -> Value:
        return load(offset(self.array(array), index))

    def write(self, array: Hashable, index: int, value: Operand) -> None:
        store(offset(self.array(array), index), value if isinstance(value, Value) else self.tape.vector(value))

    def write_result(self, table: str, key: str, value: Value) -> None:
        """Leave one of the call's "sums" or "maxima"."""
        store(offset(self.given(table), self.given_count("stride") * getattr(self.program, table)[key]), value)


def offset(address: Result, index: Count | int, doubles: int = 1) -> Result:
    """The address of an element of an array, where each element has some doubles."""
    return Result(*record("offset", [address, address.tape.whole(index)], doubles))


def load(address: Result, lanes: int = 1) -> Value:
    return Value(*record("load", [address], lanes), lanes)


def store(address: Result, value: Value) -> None:
    record("store", [value, address])
