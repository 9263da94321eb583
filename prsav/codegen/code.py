"""A program: kernels that find their arrays, constants and sums by name, in tables that they share."""

from collections.abc import Sequence
from functools import cached_property

from prsav.codegen.values import ONCE, Assembly, Operand, Value, vector

#: A kernel's one argument points to these. A call covers rows start to stop, and leaves its sums a stride apart.
FRAME = ("words", "sums", "stride", "scratch", "start", "stop")


class Table(dict[str, int]):
    """Gives each key the next free place."""

    def __missing__(self, key: str) -> int:
        self[key] = len(self)
        return self[key]


class Program:
    """Keys never reach the source, so no name of a user's does. Those given here come first in their tables."""

    def __init__(self, words: Sequence[str] = (), sums: Sequence[str] = ()) -> None:
        #: Words are the addresses of arrays, and counts.
        self.words = Table({key: i for i, key in enumerate(words)})
        self.sums = Table({key: i for i, key in enumerate(sums)})
        self.constants = Table()
        self._kernels: dict[str, Code] = {}

    def kernel(self, name: str) -> "Code":
        self._kernels[name] = Code(self)
        return self._kernels[name]

    @cached_property
    def source(self) -> str:
        declarations = {line: None for code in self._kernels.values() for line in code.assembly.declarations}
        return "\n".join([*declarations, *(code.source(name) for name, code in self._kernels.items())])


class Code:
    """One kernel, as it is being written: what it works out once, then its loops, then what it writes."""

    def __init__(self, program: Program) -> None:
        self.program, self.assembly = program, Assembly()

    def source(self, name: str) -> str:
        lines = [f"define void @{name}(ptr %frame) nounwind {{", *self.assembly.blocks[ONCE], "ret void", "}"]
        return "\n".join(lines)

    def _load(self, kind: str, table: str, index: int) -> str:
        place = self.assembly.emit(ONCE, f"getelementptr i64, ptr {table}, i64 {index}")
        return self.assembly.emit(ONCE, f"load {kind}, ptr {place}, align 8")

    def argument(self, key: str, kind: str = "i64") -> str:
        return self._load(kind, "%frame", FRAME.index(key))

    def count(self, key: str) -> str:
        return self._load("i64", self.argument("words", "ptr"), self.program.words[key])

    def array(self, key: str) -> str:
        if key == "scratch":
            return self.argument(key, "ptr")
        return self._load("ptr", self.argument("words", "ptr"), self.program.words[key])

    def read(self, array: str, index: int) -> Value:
        return Value(self.assembly, self._load(vector(1), self.array(array), index), 1, ONCE)

    def constant(self, key: str) -> Value:
        return self.read("constants", self.program.constants[key])

    def write(self, array: str, index: int, value: Operand) -> None:
        self._store(self.array(array), str(index), value)

    def write_sum(self, key: str, value: Value) -> None:
        index = self.assembly.emit(ONCE, f"mul i64 {self.argument('stride')}, {self.program.sums[key]}")
        self._store(self.argument("sums", "ptr"), index, value)

    def _store(self, array: str, index: str, value: Operand) -> None:
        value = value if isinstance(value, Value) else self.assembly.number(value)
        place = self.assembly.emit(ONCE, f"getelementptr double, ptr {array}, i64 {index}")
        self.assembly.blocks[ONCE].append(f"store {value.typed}, ptr {place}, align 8")
