"""Loops over the rows of a block, and along each row several points at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

from prsav.codegen.code import Code
from prsav.codegen.values import EACH_POINT, EACH_ROW, ONCE, Assembly, Value, total, vector

#: The doubles that a loop takes at once. It is the same on every processor, and so is the order of the sums.
LANES = 4


@dataclass
class _Running:
    """A sum that a loop carries: its name as a turn begins, and its value as the turn ends."""

    before: Value
    after: Value


class _Loop:
    def __init__(self, assembly: Assembly, level: int) -> None:
        self.assembly, self.level, self.index = assembly, level, assembly.new_name()
        self.sums: dict[tuple[str, int], _Running] = {}

    def add(self, name: str, term: Value) -> None:
        key = name, term.lanes
        if key not in self.sums:
            before = Value(self.assembly, self.assembly.new_name(), term.lanes, self.level)
            self.sums[key] = _Running(before, before)
        self.sums[key].after += term

    def close(self, first: str, end: str, step: int) -> None:
        """Put the loop in the block around it. After it, each sum's `before` is the whole sum."""
        label, index = f"loop{self.index[1:]}", self.index
        phis = [f"{index} = phi i64 [{first}, %{label}.enter], [{index}.next, %{label}.repeat]"]
        for running in self.sums.values():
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


class Rows:
    """A `with` block that runs for each of a call's rows, and then writes the sums.

    The arrays are of one space, whose counts are the words `SPACE nx`, `SPACE ny` and `SPACE size`. A point has one
    double or two.
    """

    def __init__(self, code: Code, space: str, parts: int = 1) -> None:
        self.code, self.space, self.parts = code, space, parts
        self._loop = _Loop(code.assembly, EACH_ROW)
        self.index, self.nx = self._loop.index, code.count(f"{space} nx")
        #: What each row's sums count for, and what each whole sum does.
        self.weight: Value | float = 1.0
        self.factors: dict[str, float] = {}

    def __enter__(self) -> "Rows":
        return self

    def __exit__(self, *failure: object) -> None:
        self._loop.close(self.code.argument("start"), self.code.argument("stop"), 1)
        lanes: dict[str, list[Value]] = {}
        for (key, count), running in self._loop.sums.items():
            lanes.setdefault(key, []).extend(running.before.shuffled([lane]) for lane in range(count))
        for key, values in lanes.items():
            self.code.write_sum(key, total(values) * self.factors.get(key, 1.0))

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
        emit, points, skipped = self.code.assembly.emit, LANES // self.parts, int(ends_apart)
        inner = emit(ONCE, f"sub i64 {self.nx}, {2 * skipped}")
        whole = emit(ONCE, f"mul i64 {emit(ONCE, f'sdiv i64 {inner}, {points}')}, {points}")
        middle = emit(ONCE, f"add i64 {whole}, {skipped}")
        for is_left_over in (False, True):
            loop = _Loop(self.code.assembly, EACH_POINT)
            if is_left_over:  # one past the end stands for the first point
                is_past = emit(EACH_POINT, f"icmp eq i64 {loop.index}, {self.nx}")
                index = emit(EACH_POINT, f"select i1 {is_past}, i64 0, i64 {loop.index}") if ends_apart else loop.index
                yield Span(self, loop, index, 1, is_left_over)
                loop.close(middle, emit(ONCE, f"add i64 {self.nx}, {skipped}"), 1)
            else:
                yield Span(self, loop, loop.index, points, is_left_over)
                loop.close(str(skipped), middle, points)
            for (key, _), running in loop.sums.items():
                self._loop.add(key, running.before * self.weight)


class Span:
    """The points that one turn of a loop takes. An array holds one block after another, in slots."""

    def __init__(self, rows: Rows, loop: _Loop, index: str, points: int, is_left_over: bool) -> None:
        self.rows, self.points, self.lanes, self.is_left_over = rows, points, points * rows.parts, is_left_over
        self._loop, self._index, self._code = loop, index, rows.code

    def _place(self, array: str, slot: int, parts: int) -> str:
        code, rows, emit, point = self._code, self.rows, self._code.assembly.emit, f"[{parts} x double]"
        is_scratch = array == "scratch"  # which holds the call's rows alone
        offset = emit(ONCE, f"mul i64 {slot}, {code.count('slab' if is_scratch else f'{rows.space} size')}")
        block = emit(ONCE, f"getelementptr {point}, ptr {code.array(array)}, i64 {offset}")
        row = emit(EACH_ROW, f"sub i64 {rows.index}, {code.argument('start')}") if is_scratch else rows.index
        start = emit(EACH_ROW, f"getelementptr {point}, ptr {block}, i64 {emit(EACH_ROW, f'mul i64 {row}, {rows.nx}')}")
        return emit(EACH_POINT, f"getelementptr {point}, ptr {start}, i64 {self._index}")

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
