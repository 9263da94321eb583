"""A declaration's formulas, read into SymPy expressions."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import sympy

from prsav.errors import InputError
from prsav.expressions import parse, parse_constant
from prsav.expressions.variables import COORDINATES, K2, TIME, WAVENUMBERS
from prsav.models.channels import UNIT_VECTORS, channels_of, derivative_operators
from prsav.models.families import INDEX, Families
from prsav.models.source_language import grad, is_vector, source_operators, states_of
from prsav.settings import Problems

#: For each kind of formula: what it may hold, and the remedy if it holds more.
_KINDS = {
    "density": (
        ("fields", "position", "time"),
        "a density is a formula in the fields, the coordinates and t; give a Fourier symbol as a field's 'linear'",
    ),
    "penalty": (("fields", "position"), "a penalty's density is a formula in the fields and the coordinates"),
    "noise": (("time",), "kT is a number, or a formula in t"),
    "load": (("time",), "a mean stress or strain is a number, or a formula in t"),
    "drag": ((), "it must be the same everywhere, and at all times; give a number"),
    "velocity": (("position", "time"), "an imposed velocity is a formula in x, y, z and t"),
    "wall": (("values", "position", "time"), "a wall's energy is a formula in the fields themselves, x, y, z and t"),
    "linear": (("wavenumbers",), "it is a Fourier symbol in k2, kx, ky and kz; put any other term in model.energy"),
    "source": (
        ("fields", "states", "position", "time"),
        "a source is a formula in the fields, their derivatives, x, y, z and t; for -k2*u, write lap(u)",
    ),
    "output": (
        ("fields", "states", "position", "time"),
        "an output is a formula in the fields, their derivatives, potential(...), x, y, z and t",
    ),
    "mobility": (
        ("fields", "position", "time"),
        "a mobility is either a formula in the fields, their derivatives, x, y, z and t, or a Fourier symbol in k2, "
        "kx, ky and kz; it cannot be both, and a matrix cannot contain a symbol",
    ),
}


class Reader:
    """Reads on past a bad formula, so that all the `problems` are reported together."""

    def __init__(self, counts: Mapping[str, int | None], ndim: int) -> None:
        """Each field has a count if it is a family, and else None."""
        self.families, self.ndim = Families(counts), ndim
        self._fields = [*counts, *self.families.family]
        self._operators = {**derivative_operators(self._fields, ndim), **self.families.operators}
        self._groups = _groups(self._fields, ndim)
        self._all_names = _typed_names(set().union(*_groups(self._fields, 3).values()))
        self._read_before: dict[tuple[str | float, str, bool], sympy.Expr] = {}
        self.parameters: dict[str, float] = dict(self.families.constants)
        self.definitions: dict[str, sympy.Expr] = {}
        self.problems = Problems()
        # A source reads derivatives in its own way. It alone can use some definitions, which keep the reason here.
        self._source_operators = {**source_operators(self._fields, ndim), **self.families.operators}
        self._source_definitions: dict[str, sympy.Expr] = {}
        self._only_in_sources: dict[sympy.Symbol, str] = {}

    def define(self, formulas: Mapping[str, str | float]) -> None:
        """Read the definitions, each in those before it."""
        for table in (self.definitions, self._source_definitions):
            table |= self.families.definitions(taken=[*self._fields, *self.parameters, *formulas])
        for name, formula in formulas.items():
            in_sources = self.problems.attempt(f"definitions.{name}", self._definition, name, formula, formulas, True)
            self._source_definitions[name] = self.definitions[name] = sympy.S.One if in_sources is None else in_sources
            try:
                if in_sources is not None and in_sources.has(grad, *self._groups["states"]):
                    self.definitions[name] = self._definition(name, formula, formulas, False)
            except InputError as error:
                self.definitions[name] = sympy.Symbol(f"definition({name})")
                self._only_in_sources[self.definitions[name]] = (
                    f"uses {name}, which only a source or an output can contain: {error}"
                )

    def _definition(
        self, name: str, formula: str | float, formulas: Mapping[str, str | float], in_source: bool
    ) -> sympy.Expr:
        expression = self._parse(formula, self._all_names, formulas, in_source)
        for later in sorted(symbol.name for symbol in expression.free_symbols if symbol.name in formulas):
            used = "itself" if later == name else f"'{later}', which is defined after it"
            raise InputError(
                f"uses {used}; a definition may use only those before it, so that they cannot form a circle"
            )
        return expression

    def formula(
        self, key: str, formula: str | float, kind: str, may_be_symbol: bool = False, of: str | None = None
    ) -> sympy.Expr:
        """One of a kind in `_KINDS`. If it is a key `of` a family's member, the family's name stands for that one."""

        def read(*wanted: Any) -> sympy.Expr:
            if wanted not in self._read_before:
                self._read_before[wanted] = self._formula(*wanted)
            return self.families.bound(self._read_before[wanted], of)

        return self._attempt(key, read, formula, kind, may_be_symbol)

    def output(self, formula: str | float) -> sympy.Expr:
        """It may be about each member of a family in turn. Its fault is raised at once."""
        return self._formula(formula, "output", False)

    def define_for_outputs(self, name: str, expression: sympy.Expr) -> None:
        self._source_definitions[name] = expression

    def _formula(self, formula: str | float, kind: str, may_be_symbol: bool) -> sympy.Expr:
        groups, remedy = _KINDS[kind]
        allowed = set().union(*(self._groups[group] for group in groups))
        expression = self._parse(formula, _typed_names(allowed), self._all_names, in_source="states" in groups)
        used = {symbol for symbol in expression.free_symbols if symbol.name not in self.parameters} - {INDEX}
        if used & set(UNIT_VECTORS) or is_vector(expression):
            raise InputError("is a vector, where a number is needed; write dot(grad(u), grad(v)), or grad2(u)")
        if beyond := used - set().union(*self._groups.values()):
            raise InputError(f"cannot depend on {', '.join(sorted(map(str, beyond)))}: the grid is {self.ndim}-D")
        if used - allowed and not (may_be_symbol and used <= self._groups["wavenumbers"]):
            names = {symbol.name for symbol in used - allowed}
            names = names if kind == "wall" else {name.split("(")[-1].rstrip(")") for name in names}
            raise InputError(f"cannot depend on {', '.join(sorted(names))}: {remedy}")
        return expression

    def is_symbol(self, expression: sympy.Expr) -> bool:
        """Whether an expression is a Fourier symbol, or just a number."""
        return all(
            each in self._groups["wavenumbers"] or each.name in self.parameters for each in expression.free_symbols
        )

    def _parse(
        self, formula: str | float, variables: Iterable[str], misplaced: Iterable[str], in_source: bool
    ) -> sympy.Expr:
        language = (
            (self._source_operators, self._source_definitions) if in_source else (self._operators, self.definitions)
        )
        expression = parse(str(formula), variables, self.parameters, *language, misplaced)
        for symbol, reason in self._only_in_sources.items():
            if symbol in expression.free_symbols:
                raise InputError(reason)
        return expression

    def _attempt(self, key: str, read: Callable[..., sympy.Expr], *arguments: object) -> sympy.Expr:
        expression = self.problems.attempt(key, read, *arguments)
        return sympy.S.One if expression is None else expression

    def number(self, key: str, formula: str | float) -> float:
        if not isinstance(formula, str):
            return formula
        value = self.problems.attempt(key, parse_constant, formula, self.parameters, self.definitions)
        return 1.0 if value is None else value


def _groups(fields: list[str], ndim: int) -> dict[str, set[sympy.Symbol]]:
    return {
        "fields": {channel.symbol for field in fields for channel in channels_of(field, ndim)},
        "values": set(map(sympy.Symbol, fields)),
        "states": states_of(fields),
        "position": set(COORDINATES[:ndim]),
        "time": {TIME},
        "wavenumbers": {K2, *WAVENUMBERS[:ndim]},
    }


def _typed_names(symbols: Iterable[sympy.Symbol]) -> list[str]:
    """A derivative is written as a call, not as a name."""
    return [symbol.name for symbol in symbols if "(" not in symbol.name]
