"""A sum over the members of a family. It stays in one piece, so that it is worked out once for all of them."""

from collections.abc import Iterator
from functools import cached_property, lru_cache

import sympy


class summed(sympy.Function):
    """The sum of its arguments. A derivative looks only at those that hold its variable."""

    @classmethod
    def eval(cls, *terms: sympy.Expr) -> sympy.Expr | None:
        return sympy.Add(*terms) if sum(not term.is_Number for term in terms) < 2 else None

    @cached_property
    def terms_with(self) -> dict[sympy.Symbol, list[sympy.Expr]]:
        found: dict[sympy.Symbol, list[sympy.Expr]] = {}
        for term in self.args:
            for symbol in term.free_symbols:
                found.setdefault(symbol, []).append(term)
        return found

    @property
    def free_symbols(self) -> set[sympy.Symbol]:
        return set(self.terms_with)

    def _eval_derivative(self, variable: sympy.Symbol) -> sympy.Expr:
        return summed(*(term.diff(variable) for term in self.terms_with.get(variable, ())))


def _outer_parts(formula: sympy.Expr) -> Iterator[sympy.Expr]:
    if isinstance(formula, summed) or formula.is_Symbol:
        yield formula
    else:
        for part in formula.args:
            yield from _outer_parts(part)


def outer_sums(formula: sympy.Expr) -> list[summed]:
    """Those that stand in no other."""
    return list(dict.fromkeys(part for part in _outer_parts(formula) if isinstance(part, summed)))


def outer_symbols(formula: sympy.Expr) -> set[sympy.Symbol]:
    """Those that stand in no sum."""
    return {part for part in _outer_parts(formula) if part.is_Symbol}


def parts_of_kind(formula: sympy.Expr, kind: type) -> set[sympy.Expr]:
    """As formula.atoms(kind), but a sum is searched only once, however often it is met."""
    if isinstance(formula, summed):
        return _parts_in_sum(formula, kind)
    return set([formula] * isinstance(formula, kind)).union(*(parts_of_kind(part, kind) for part in formula.args))


@lru_cache(maxsize=1024)
def _parts_in_sum(node: summed, kind: type) -> set[sympy.Expr]:
    return set().union(*(parts_of_kind(term, kind) for term in node.args))


@lru_cache(maxsize=1024)
def sum_depth(node: summed) -> int:
    return 1 + max((sum_depth(inner) for term in node.args for inner in outer_sums(term)), default=0)
