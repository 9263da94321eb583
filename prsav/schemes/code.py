"""Writing a kernel's source, and binding the compiled kernel to its data."""

import ctypes
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy

_SPECIAL_FORMS = {
    "less": "(1.0 if {} < {} else 0.0)",
    "where": "({1} if {0} != 0.0 else {2})",
    "sign": "np.sign({})",
    "floor": "np.floor({})",
}


class Code:
    """One kernel's source. It reads its arrays from a table of pointers, and its numbers from another table.

    Entries that change from step to step are declared first, so that one slice assignment sets them all.
    Every name in the source is made here: none comes from a user.
    """

    def __init__(self, moving_arrays: Sequence[str], moving_scalars: Sequence[str]) -> None:
        #: For each table, the keys of its entries and their names in the source.
        self.arrays = {name: name for name in moving_arrays}
        self.scalars = {name: name for name in moving_scalars}
        self.sums: list[str] = []
        self._lines: list[str] = []
        self._depth = 1

    def array(self, key: str) -> str:
        return self.arrays.setdefault(key, f"array{len(self.arrays)}")

    def scalar(self, key: str) -> str:
        return self.scalars.setdefault(key, f"scalar{len(self.scalars)}")

    def add(self, *lines: str) -> None:
        self._lines += ["    " * self._depth + line for line in lines]

    def load_counts(self, *names: str) -> None:
        self.add(*(f"{name} = np.intp({self.scalar(f'#{name}')})" for name in names))  # int() is slow to compile

    def add_to_sum(self, name: str, term: str) -> None:
        if name not in self.sums:
            self.sums.append(name)
        self.add(f"row_{name} += {term}")

    @contextmanager
    def _block(self, opening: str) -> Iterator[None]:
        self.add(opening)
        self._depth += 1
        yield
        self._depth -= 1

    @contextmanager
    def rows(self, weight: str = "1.0") -> Iterator[None]:
        """A loop over rows start to stop of a block, with indices iz and iy. A row's sums are weighted as a whole."""
        self.load_counts("nx", "ny", "size")
        with self._block("for row in range(start, stop):"):
            self.add("iz = row // ny", "iy = row - iz * ny")
            top = len(self._lines)
            yield
            self._lines[top:top] = ["    " * self._depth + f"row_{name} = 0.0" for name in self.sums]
            self.add(*(f"{name} += {weight} * row_{name}" for name in self.sums))

    @contextmanager
    def along_row(self) -> Iterator[None]:
        """A loop with index ix, which is `at` in memory. Several small ones vectorise where a large one does not."""
        with self._block("for ix in range(nx):"):
            self.add("at = row * nx + ix")
            yield

    def formula(self, expression: sympy.Expr, names: Mapping[sympy.Symbol, str]) -> str:
        """An expression as source. It may add lines. A symbol that has no name is a constant, and joins the scalars."""
        if expression.is_Symbol:
            return names.get(expression) or self.scalar(f"${expression.name}")
        if not expression.args:
            return f"({float(expression)!r})"
        if expression.is_Pow and expression.exp.is_Rational and expression.exp.q <= 2:
            base, power = self.formula(expression.base, names), expression.exp.p
            base = f"math.sqrt({base})" if expression.exp.q == 2 else base
            return f"({'1.0 / ' * (power < 0)}{self._power(base, abs(power))})"
        parts = [self.formula(part, names) for part in expression.args]
        kind = type(expression).__name__
        if kind in ("Add", "Mul", "Pow"):
            return "(" + {"Add": " + ", "Mul": " * ", "Pow": " ** "}[kind].join(parts) + ")"
        return _SPECIAL_FORMS[kind].format(*parts) if kind in _SPECIAL_FORMS else f"math.{kind}({', '.join(parts)})"

    def _power(self, base: str, exponent: int) -> str:
        """By squaring. Numba would take longer to compile its own ** than the rest of the kernel."""
        if exponent == 1:
            return base
        name = f"base{len(self._lines)}"
        self.add(f"{name} = {base}")
        return f"({self._power(f'({name} * {name})', exponent // 2)}{f' * {name}' * (exponent % 2)})"

    def formulas(self, expressions: Sequence[sympy.Expr], names: Mapping[sympy.Symbol, str]) -> list[str]:
        """Several expressions as source, after lines that work out what they share."""
        shared, reduced = sympy.cse(list(expressions), sympy.numbered_symbols("#"))
        names = dict(names)
        for i, (symbol, value) in enumerate(shared):
            self.add(f"shared{i} = {self.formula(value, names)}")
            names[symbol] = f"shared{i}"
        return [self.formula(expression, names) for expression in reduced]

    @cached_property
    def source(self) -> str:
        opening = [
            *(f"{name} = pointers[{i}]" for i, name in enumerate(self.arrays.values())),
            *(f"{name} = scalars[{i}]" for i, name in enumerate(self.scalars.values())),
            *(f"{name} = 0.0" for name in self.sums),
        ]
        closing = [f"sums[{i}] = {name}" for i, name in enumerate(self.sums)]
        lines = [*(f"    {line}" for line in opening), *self._lines, *(f"    {line}" for line in closing)]
        return "\n".join(["def kernel(pointers, scalars, sums, scratch, start, stop):", *lines, ""])


def combination(first: str, weighted: Iterable[tuple[str, str]]) -> str:
    """A mean of levels whose weights sum to 1, by differences, which keeps a conserved mean exact."""
    return " + ".join([first, *(f"{weight} * ({level} - {first})" for weight, level in weighted)])


class Kernel:
    """A compiled kernel with its two tables."""

    def __init__(self, code: Code, function: Any) -> None:
        self.sums = code.sums
        self.pointers = np.zeros(len(code.arrays), np.uintp)
        self.scalars = np.zeros(len(code.scalars))
        self._code, self._function = code, function
        self._kept_alive: list[np.ndarray] = []

    def bind(self, arrays: Mapping[str, np.ndarray], scalars: Mapping[str, float]) -> None:
        """Fill in those entries of the tables that are given."""
        for i, key in enumerate(self._code.arrays):
            if key in arrays:
                self._kept_alive.append(np.ascontiguousarray(arrays[key]))
                self.pointers[i] = self._kept_alive[-1].ctypes.data
        for i, key in enumerate(self._code.scalars):
            self.scalars[i] = scalars.get(key, self.scalars[i])

    def call(self, rows: range, sums: np.ndarray, scratch: np.ndarray | None = None) -> Callable[[], object]:
        """The call that runs the kernel on some rows, with whatever its tables then hold."""
        arrays = (self.pointers, self.scalars, sums, sums if scratch is None else scratch)
        addresses = [array.ctypes.data_as(kind) for array, kind in zip(arrays, self._function.argtypes, strict=False)]
        return partial(self._function, *addresses, ctypes.c_ssize_t(rows.start), ctypes.c_ssize_t(rows.stop))
