"""Loops over the rows of a block, and along each row several points at a time."""

import math
import operator
from collections.abc import Callable, Container, Hashable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

from prsav.codegen.code import Code, load, offset, remembering, store
from prsav.codegen.jit import processor
from prsav.codegen.values import EACH_POINT, EACH_ROW, Count, Result, Tape, Value, larger, record

#: The doubles that a loop takes at once. The order of a sum depends on it.
LANES = 8 if "+avx512f" in processor()[1] else 4
# One point would do at a row's start, but after two complex ones vectors of four doubles are aligned.
_FIRST_APART = 2
# Doubles. The processor's own prefetching starts afresh at each page, of each of the several arrays that a loop reads.
_PREFETCH_AHEAD = 256
# A sum's rounding grows with its length, so a long row is taken in pieces of about this many turns.
_PIECE_TURNS = 128
_COMBINE: dict[str, Callable[[Value, Value], Value]] = {"sums": operator.add, "maxima": larger}


class Array(NamedTuple):
    """Blocks that lie one after another, in slots."""

    #: The key of its pointer, or None for the call's private array, which holds the call's rows alone.
    key: Hashable
    #: That of its blocks, if it is not the loop's own. Longer rows are padded ones.
    layout: Hashable = None


def layout_bindings(layout: Hashable, shape: tuple[int, ...]) -> dict[Hashable, int]:
    """The counts that describe blocks of some shape."""
    return {(layout, "nx"): shape[-1], (layout, "ny"): (1, *shape)[-2], (layout, "rows"): math.prod(shape[:-1])}


@dataclass
class _Running:
    """A sum or a maximum that a loop carries: its value as a turn begins, and as the turn ends."""

    table: str
    key: str
    before: Value
    after: Value


class _Loop:
    def __init__(self, tape: Tape, level: int) -> None:
        self._tape, self._level, self.index = tape, level, Count(tape, next(tape.numbers), level)
        self._carried: dict[Hashable, _Running] = {}

    def _running(self, table: str, key: str, lanes: int, of_errors: bool = False) -> _Running:
        before = Value(self._tape, next(self._tape.numbers), self._level, lanes)
        return self._carried.setdefault((table, key, lanes, of_errors), _Running(table, key, before, before))

    def add(self, table: str, key: str, term: Value, compensated: bool = False) -> None:
        running = self._running(table, key, term.lanes)
        before, running.after = running.after, _COMBINE[table](running.after, term)
        if compensated:  # Knuth's two-sum
            taken = running.after - before
            self._running(table, key, term.lanes, True).after += (before - (running.after - taken)) + (term - taken)

    def close(self, first: Count, end: Count, step: int) -> list[tuple[str, str, Value]]:
        """Put the loop in the block around it, and give what it has carried."""
        carried = self._carried.values()
        sums = tuple((each.before.number, each.after.number, each.before.lanes) for each in carried)
        body = self._tape.take(self._level)
        self._tape.emit(self._level - 1, "loop", [first, end], step, self.index.number, sums, body)
        for each in carried:
            each.before.level = self._level - 1
        return [(each.table, each.key, each.before) for each in carried]


class Rows:
    """A `with` block that runs for each of a call's rows, and then writes the sums and maxima.

    A point has one double or two. The rounding of a `precise` sum does not grow with the size of the block.
    """

    def __init__(self, code: Code, layout: Hashable, parts: int = 1, precise: Container[str] = ()) -> None:
        self.code, self.layout, self.parts, self._precise = code, layout, parts, precise
        self._loop, self._nx = _Loop(code.tape, EACH_ROW), code.count((layout, "nx"))
        self._piece_points = _PIECE_TURNS * LANES // parts
        nearest = (self._nx + self._piece_points // 2) // self._piece_points
        self._pieces = nearest.if_below(1, 1, nearest)
        self.index = self._loop.index // self._pieces
        #: What each row's sums count for.
        self.weight: Value | float = 1.0
        self.remembered: dict[Hashable, Any] = {}

    def __enter__(self) -> "Rows":
        return self

    def __exit__(self, *failure: object) -> None:
        lanes: dict[tuple[str, str], list[Value]] = {}
        start, stop = (self.code.given_count(end) * self._pieces for end in ("start", "stop"))
        for table, key, value in self._loop.close(start, stop, 1):
            lanes.setdefault((table, key), []).extend(value.shuffled([lane]) for lane in range(value.lanes))
        for (table, key), values in lanes.items():
            address = self.code.result_address(table, key)
            earlier = [load(address)] if (table, key) in self.code.begun else []
            store(address, reduce(_COMBINE[table], [*values, *earlier]))

    @remembering
    def start_of_row(self, array: Array, slot: int, parts: int) -> Result:
        code, layout, is_private = self.code, array.layout or self.layout, array.key is None
        start, first_row = code.given("private") if is_private else code.array(array.key), code.count((layout, "rows"))
        first_row *= code.place(("slots", array.key), slot)
        first_row = first_row - code.given_count("start") if is_private else first_row
        return offset(start, (first_row + self.index) * code.count((layout, "nx")), parts)

    @remembering
    def across(self, table: Hashable, axis: int) -> Value:
        """This row's entry of a table along y (axis 1) or z (axis 2)."""
        ny = self.code.count((self.layout, "ny"))
        return self.code.read(table, self.index % ny if axis == 1 else self.index // ny)

    def spans(self, ends_apart: bool = False) -> Iterator["Span"]:
        """Two loops along the row: one takes a vector of points at a time, and the other those that are left over.

        If asked, the row's first and last points are among those. Only a row's last piece has any left over.
        """
        tape, nx, points = self.code.tape, self._nx, LANES // self.parts
        first = nx.if_below(_FIRST_APART + 1, 1, _FIRST_APART) if ends_apart else tape.whole(0)
        middle = first + (nx - first - int(ends_apart)) // points * points
        piece, last_piece = self._loop.index % self._pieces, self._pieces - 1
        begin = first + piece * self._piece_points

        loop = _Loop(tape, EACH_POINT)
        yield Span(self, loop, loop.index, points, is_left_over=False)
        self._gather(loop.close(begin, piece.if_below(last_piece, begin + self._piece_points, middle), points))

        loop = _Loop(tape, EACH_POINT)  # it runs past the end, and so round to the first points
        yield Span(self, loop, loop.index.if_below(nx, loop.index, loop.index - nx), 1, is_left_over=True)
        self._gather(loop.close(middle, piece.if_below(last_piece, middle, nx + first), 1))

    def _gather(self, carried: list[tuple[str, str, Value]]) -> None:
        for table, key, value in carried:
            is_sum = table == "sums"
            self._loop.add(table, key, value * self.weight if is_sum else value, is_sum and key in self._precise)


class Span:
    """The points that one turn of a loop takes."""

    def __init__(self, rows: Rows, loop: _Loop, index: Count, points: int, is_left_over: bool) -> None:
        self.rows, self.points, self.lanes, self.is_left_over = rows, points, points * rows.parts, is_left_over
        self._loop, self._index, self._code = loop, index, rows.code

    def _address(self, array: Array, slot: int, parts: int) -> Result:
        address = offset(self.rows.start_of_row(array, slot, parts), self._index, parts)
        if not self.is_left_over and array.key is not None:
            record("prefetch", [offset(address, _PREFETCH_AHEAD)])  # one past the end of an array does no harm
        return address

    def load(self, array: Array, slot: int = 0, parts: int | None = None) -> Value:
        parts = parts or self.rows.parts
        return load(self._address(array, slot, parts), self.points * parts)

    def store(self, array: Array, slot: int, value: Value) -> None:
        store(self._address(array, slot, self.rows.parts), value.widened(self.lanes))

    def along(self, table: Hashable, axis: int = 0) -> Value:
        """Entries of a table along an axis. One along x has an entry for each part of each point."""
        if axis:
            return self.rows.across(table, axis)
        return load(offset(self._code.array(table), self._index, self.rows.parts), self.lanes)

    def add(self, key: str, term: Value) -> None:
        """Add every lane to a sum."""
        self._loop.add("sums", key, term.widened(self.lanes))

    def keep_largest(self, key: str, term: Value) -> None:
        """Raise a maximum, which starts at 0, to every lane that is not NaN."""
        self._loop.add("maxima", key, term.widened(self.lanes))
