"""Loops over the rows of a block, and along each row several points at a time."""

import math
import operator
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass
from functools import reduce

from prsav.codegen.code import Code
from prsav.codegen.values import EACH_POINT, EACH_ROW, ONCE, Assembly, Value, larger, vector

#: The doubles that a loop takes at once. It is the same on every processor, and so is the order of the sums.
LANES = 4
# One point would do at a row's start, but after two complex ones the vectors are aligned.
_FIRST_APART = 2
# Bytes. The processor's own prefetching starts afresh at each page, of each of the several arrays that a loop reads.
_PREFETCH_AHEAD = 2048
# A sum's rounding grows with its length, so a long row is taken in pieces of about this many turns.
_PIECE_TURNS = 128


@dataclass
class _Running:
    """A sum that a loop carries: its name as a turn begins, and its value as the turn ends."""

    key: str
    before: Value
    after: Value


class _Loop:
    def __init__(self, assembly: Assembly, level: int, combine: Callable[[Value, Value], Value]) -> None:
        self.assembly, self.level, self.index, self.combine = assembly, level, assembly.new_name(), combine
        self._sums: dict[object, _Running] = {}

    def _running(self, key: str, lanes: int, of_errors: bool = False) -> _Running:
        if (key, lanes, of_errors) not in self._sums:
            before = Value(self.assembly, self.assembly.new_name(), lanes, self.level)
            self._sums[key, lanes, of_errors] = _Running(key, before, before)
        return self._sums[key, lanes, of_errors]

    def add(self, key: str, term: Value, compensated: bool = False) -> None:
        running = self._running(key, term.lanes)
        before, running.after = running.after, self.combine(running.after, term)
        if compensated:  # Knuth's two-sum
            taken = running.after - before
            self._running(key, term.lanes, of_errors=True).after += (before - (running.after - taken)) + (term - taken)

    def close(self, first: str, end: str, step: int) -> list[tuple[str, Value]]:
        """Put the loop in the block around it, and give its sums."""
        label, index = f"loop{self.index[1:]}", self.index
        phis = [f"{index} = phi i64 [{first}, %{label}.enter], [{index}.next, %{label}.repeat]"]
        for running in self._sums.values():
            sources = f"[zeroinitializer, %{label}.enter], [{running.after.name}, %{label}.repeat]"
            phis.append(f"{running.before.name} = phi {vector(running.before.lanes)} {sources}")
            running.before.level = self.level - 1
        self.assembly.blocks[self.level - 1] += [
            f"br label %{label}.enter", f"{label}.enter:", f"br label %{label}",
            f"{label}:", *phis, f"{index}.goes = icmp slt i64 {index}, {end}",
            f"br i1 {index}.goes, label %{label}.body, label %{label}.done",
            f"{label}.body:", *self.assembly.take(self.level), f"br label %{label}.repeat",
            f"{label}.repeat:", f"{index}.next = add nsw i64 {index}, {step}", f"br label %{label}",
            f"{label}.done:",
        ]  # fmt: skip
        return [(running.key, running.before) for running in self._sums.values()]


def layout_words(space: str, shape: tuple[int, ...]) -> dict[str, int]:
    """The counts that the loops over a space need."""
    return {f"{space} nx": shape[-1], f"{space} ny": (1, *shape)[-2], f"{space} rows": math.prod(shape[:-1])}


class Rows:
    """A `with` block that runs for each of a call's rows, and then writes the sums.

    The arrays are of one space, whose counts are its `layout_words`. A point has one double or two.
    The rounding of a `precise` sum does not grow with the size of the block.
    With `largest`, each result is the largest of its terms and 0, in place of their sum.
    """

    def __init__(
        self, code: Code, space: str, parts: int = 1, precise: Container[str] = (), largest: bool = False
    ) -> None:
        self.code, self.space, self.parts, self._precise = code, space, parts, precise
        self._loop = _Loop(code.assembly, EACH_ROW, larger if largest else operator.add)
        self.nx = code.count(f"{space} nx")
        emit, self._piece_points = code.assembly.emit, _PIECE_TURNS * LANES // parts
        nearest = emit(
            ONCE, f"udiv i64 {emit(ONCE, f'add i64 {self.nx}, {self._piece_points // 2}')}, {self._piece_points}"
        )
        self._pieces = emit(ONCE, f"select i1 {emit(ONCE, f'icmp eq i64 {nearest}, 0')}, i64 1, i64 {nearest}")
        self.index = emit(EACH_ROW, f"udiv i64 {self._loop.index}, {self._pieces}")
        #: What each row's sums count for.
        self.weight: Value | float = 1.0

    def __enter__(self) -> "Rows":
        return self

    def __exit__(self, *failure: object) -> None:
        lanes: dict[str, list[Value]] = {}
        start, stop = (
            self.code.assembly.emit(ONCE, f"mul i64 {self.code.argument(end)}, {self._pieces}")
            for end in ("start", "stop")
        )
        for key, value in self._loop.close(start, stop, 1):
            lanes.setdefault(key, []).extend(value.shuffled([lane]) for lane in range(value.lanes))
        for key, values in lanes.items():
            self.code.write_sum(key, reduce(self._loop.combine, values))

    def across(self, table: str, axis: str) -> Value:
        """This row's entry of a table along y or z."""
        emit, ny = self.code.assembly.emit, self.code.count(f"{self.space} ny")
        index = emit(EACH_ROW, f"{'urem' if axis == 'y' else 'udiv'} i64 {self.index}, {ny}")
        place = emit(EACH_ROW, f"getelementptr double, ptr {self.code.array(table)}, i64 {index}")
        return Value(self.code.assembly, emit(EACH_ROW, f"load {vector(1)}, ptr {place}, align 8"), 1, EACH_ROW)

    def spans(self, ends_apart: bool = False) -> Iterator["Span"]:
        """Two loops along the row: one takes a vector of points at a time, and the other those that are left over.

        If asked, the row's first and last points are among those.
        """
        emit, points, first = self.code.assembly.emit, LANES // self.parts, "0"
        if ends_apart:
            is_short = emit(ONCE, f"icmp sle i64 {self.nx}, {_FIRST_APART}")
            first = emit(ONCE, f"select i1 {is_short}, i64 1, i64 {_FIRST_APART}")
        inner = emit(ONCE, f"sub i64 {emit(ONCE, f'sub i64 {self.nx}, {first}')}, {int(ends_apart)}")
        whole = emit(ONCE, f"mul i64 {emit(ONCE, f'sdiv i64 {inner}, {points}')}, {points}")
        middle = emit(ONCE, f"add i64 {whole}, {first}")
        begin, end, last = self._this_piece(first, middle)
        for is_left_over in (False, True):
            loop = _Loop(self.code.assembly, EACH_POINT, self._loop.combine)
            if is_left_over:  # it runs past the end, and so round to the first points
                is_past = emit(EACH_POINT, f"icmp sge i64 {loop.index}, {self.nx}")
                wrapped = emit(EACH_POINT, f"sub i64 {loop.index}, {self.nx}")
                index = emit(EACH_POINT, f"select i1 {is_past}, i64 {wrapped}, i64 {loop.index}")
                yield Span(self, loop, index, 1, is_left_over)
                sums = loop.close(middle, last, 1)
            else:
                yield Span(self, loop, loop.index, points, is_left_over)
                sums = loop.close(begin, end, points)
            for key, value in sums:
                self._loop.add(key, value * self.weight, compensated=key in self._precise)

    def _this_piece(self, first: str, middle: str) -> tuple[str, str, str]:
        """Where its vectors begin and end, and where the points left over end. Only a row's last piece has any."""
        emit = self.code.assembly.emit
        piece = emit(EACH_ROW, f"urem i64 {self._loop.index}, {self._pieces}")
        is_last = emit(EACH_ROW, f"icmp eq i64 {piece}, {emit(ONCE, f'sub i64 {self._pieces}, 1')}")
        begin = emit(EACH_ROW, f"add i64 {emit(EACH_ROW, f'mul i64 {piece}, {self._piece_points}')}, {first}")
        full, round_again = (
            emit(EACH_ROW, f"add i64 {begin}, {self._piece_points}"),
            emit(ONCE, f"add i64 {self.nx}, {first}"),
        )
        end = emit(EACH_ROW, f"select i1 {is_last}, i64 {middle}, i64 {full}")
        return begin, end, emit(EACH_ROW, f"select i1 {is_last}, i64 {round_again}, i64 {middle}")


class Span:
    """The points that one turn of a loop takes. An array holds one block after another, in slots.

    The rows of the array `work` lie `work pitch` points apart, and `scratch` holds the call's rows alone.
    """

    def __init__(self, rows: Rows, loop: _Loop, index: str, points: int, is_left_over: bool) -> None:
        self.rows, self.points, self.lanes, self.is_left_over = rows, points, points * rows.parts, is_left_over
        self._loop, self._index, self._code = loop, index, rows.code

    def _place(self, array: str, slot: int, parts: int) -> str:
        code, emit, point = self._code, self._code.assembly.emit, f"[{parts} x double]"
        pitch = code.count("work pitch") if array == "work" else self.rows.nx
        rows = code.count("scratch rows" if array == "scratch" else f"{self.rows.space} rows")
        first = emit(ONCE, f"mul i64 {slot}, {rows}")
        if array == "scratch":
            first = emit(ONCE, f"sub i64 {first}, {code.argument('start')}")
        offset = emit(EACH_ROW, f"mul i64 {emit(EACH_ROW, f'add i64 {first}, {self.rows.index}')}, {pitch}")
        start = emit(EACH_ROW, f"getelementptr {point}, ptr {code.array(array)}, i64 {offset}")
        place = emit(EACH_POINT, f"getelementptr {point}, ptr {start}, i64 {self._index}")
        if not self.is_left_over and array != "scratch":
            code.assembly.prefetch(emit(EACH_POINT, f"getelementptr i8, ptr {place}, i64 {_PREFETCH_AHEAD}"))
        return place

    def _load(self, place: str, lanes: int) -> Value:
        assembly = self._code.assembly
        return Value(
            assembly, assembly.emit(EACH_POINT, f"load {vector(lanes)}, ptr {place}, align 8"), lanes, EACH_POINT
        )

    def load(self, array: str, slot: int = 0, parts: int | None = None) -> Value:
        parts = parts or self.rows.parts
        return self._load(self._place(array, slot, parts), self.points * parts)

    def along(self, table: str) -> Value:
        """Entries of a table along x, which has one for each part of each point."""
        instruction = f"getelementptr [{self.rows.parts} x double], ptr {self._code.array(table)}, i64 {self._index}"
        return self._load(self._code.assembly.emit(EACH_POINT, instruction), self.lanes)

    def store(self, array: str, slot: int, value: Value) -> None:
        line = f"store {value.widened(self.lanes).typed}, ptr {self._place(array, slot, self.rows.parts)}, align 8"
        self._code.assembly.blocks[EACH_POINT].append(line)

    def add(self, key: str, term: Value) -> None:
        """Add every lane to a sum."""
        self._loop.add(key, term.widened(self.lanes))
