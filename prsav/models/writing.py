"""Putting a formula back into the short form in which a person would write it."""

import re
from collections.abc import Sequence

import sympy

from prsav.models.channels import Channel


def gathered_squares(expression: sympy.Expr, parts: Sequence[sympy.Symbol], whole: sympy.Symbol) -> sympy.Expr:
    """Write each c·(the sum of the parts' squares) as c·whole."""
    return expression.replace(lambda node: node.is_Add, lambda total: _in_sum(total, parts, whole))


def _in_sum(total: sympy.Expr, parts: Sequence[sympy.Symbol], whole: sympy.Symbol) -> sympy.Expr:
    for factor in [term / parts[0] ** 2 for term in total.args if term.has(parts[0]) and len(parts) > 1]:
        terms = [factor * part**2 for part in parts]
        if not factor.has(*parts) and all(term in total.args for term in terms):
            total = sympy.Add(factor * whole, *(term for term in total.args if term not in terms))
    return total


def with_grad2(formula: sympy.Expr, ndim: int) -> sympy.Expr:
    def in_sum(total: sympy.Expr) -> sympy.Expr:
        for field in sorted(
            found[1] for each in total.free_symbols if (found := re.fullmatch(r"dx\((.*)\)", each.name))
        ):
            slopes = [Channel(field, 1, axis).symbol for axis in range(ndim)]
            total = _in_sum(total, slopes, sympy.Symbol(f"grad2({field})")) if total.is_Add else total
        return total

    return formula.replace(lambda node: node.is_Add, in_sum)
