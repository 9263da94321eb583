"""A program: kernels that find their arrays, constants and sums by key, in tables that they share."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, NamedTuple, TypeVar, cast

from prsav.codegen.values import ONCE, Count, Instruction, Operand, Result, Tape, Value, record

#: A kernel's one argument points to these. A call covers rows start to stop. It leaves its sums, and its maxima, a
#: stride apart. `private` is an array that this call has to itself, and `places` are those of a `Kernel`.
FRAME = ("bindings", "constants", "sums", "maxima", "stride", "private", "start", "stop", "places")
Method = TypeVar("Method", bound=Callable[..., Any])


class Kernel(NamedTuple):
    """A compiled function, and the places in tables and arrays that it is to work on, if it is movable."""

    name: str
    places: tuple[int, ...] = ()


class Table(dict[Any, int]):
    """Gives each key the next free place."""

    def __missing__(self, key: Hashable) -> int:
        self[key] = len(self)
        return self[key]


class Program:
    """Keys never reach the compiler, so no name of a user's does."""

    def __init__(self) -> None:
        #: A binding is a pointer to an array, or one of its sizes.
        self.bindings, self.constants, self.sums, self.maxima = Table(), Table(), Table(), Table()
        self.instructions: dict[str, list[Instruction]] = {}
        self._names: dict[tuple[Instruction, ...], str] = {}

    def kernel(self, movable: bool = False) -> "Code":
        """A movable one is told its places as it is called, so those that differ only in them share their code."""
        code = Code(self, f"kernel{len(self.instructions)}", movable)
        self.instructions[code.name] = code.tape.blocks[ONCE]
        return code

    def finish(self, code: "Code") -> Kernel:
        """What to call the latest kernel by. If an earlier one does the same, that serves in its place."""
        name = self._names.setdefault(tuple(self.instructions[code.name]), code.name)
        if name != code.name:
            del self.instructions[code.name]
        return Kernel(name, tuple(number for _, number in code.places))

    @cached_property
    def text(self) -> str:
        """Two programs with the same text have the same machine code."""
        return repr(self.instructions)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Program) and self.text == other.text

    def __hash__(self) -> int:
        return hash(self.text)


def remembering(method: Method) -> Method:
    """The tape would leave a repeat out too, but only after all the work of recording it."""

    def recall(owner: Any, *arguments: Hashable) -> Any:
        if (key := (method, arguments)) not in owner.remembered:
            owner.remembered[key] = method(owner, *arguments)
        return owner.remembered[key]

    return cast(Method, recall)


class Code:
    """One kernel, as it is being written: what it works out once, then its loops, then what it writes."""

    def __init__(self, program: Program, name: str, movable: bool) -> None:
        self.program, self.name, self.tape, self._movable = program, name, Tape(), movable
        self.places: dict[tuple[Hashable, int], Count] = {}
        #: The sums and maxima that it writes, and those among them to which an earlier call has given a value.
        self.results: set[tuple[str, str]] = set()
        self.begun: set[tuple[str, str]] = set()
        self.remembered: dict[Hashable, Any] = {}
        self._frame = Result(self.tape, self.tape.emit(ONCE, "frame", ()), ONCE)

    @remembering
    def given(self, key: str) -> Result:
        """An address in the frame."""
        return Result(*record("load_word", [offset(self._frame, FRAME.index(key))], True))

    @remembering
    def given_count(self, key: str) -> Count:
        return Count(*record("load_word", [offset(self._frame, FRAME.index(key))], False))

    def place(self, within: Hashable, number: int) -> Count | int:
        """A place in some table or array."""
        if self._movable and (within, number) not in self.places:
            self.places[within, number] = Count(*record("load_place", [self.given("places")], len(self.places)))
        return self.places.get((within, number), number)

    @remembering
    def array(self, key: Hashable) -> Result:
        address = offset(self.given("bindings"), self.place("bindings", self.program.bindings[key]))
        return Result(*record("load_word", [address], True))

    @remembering
    def count(self, key: Hashable) -> Count:
        return Count(*record("load_word", [offset(self.given("bindings"), self.program.bindings[key])], False))

    @remembering
    def constant(self, key: str) -> Value:
        return load(offset(self.given("constants"), self.place("constants", self.program.constants[key])))

    @remembering
    def read(self, array: Hashable, index: Count | int) -> Value:
        return load(offset(self.array(array), self.place(array, index) if isinstance(index, int) else index))

    def write(self, array: Hashable, index: int, value: Operand) -> None:
        address = offset(self.array(array), self.place(array, index))
        store(address, value if isinstance(value, Value) else self.tape.vector(value))

    def result_address(self, table: str, key: str) -> Result:
        """Where the call leaves one of its "sums" or "maxima"."""
        self.results.add((table, key))
        place = self.place(table, getattr(self.program, table)[key])
        return offset(self.given(table), self.given_count("stride") * place)


def offset(address: Result, index: Count | int, doubles: int = 1) -> Result:
    """The address of an element of an array, where each element has some doubles."""
    return Result(*record("offset", [address, address.tape.whole(index)], doubles))


def load(address: Result, lanes: int = 1) -> Value:
    return Value(*record("load", [address], lanes), lanes)


def store(address: Result, value: Value) -> None:
    record("store", [value, address])
