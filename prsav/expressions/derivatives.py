"""Differentiating quickly. SymPy asks at each node whether the result is zero, which takes most of its time."""

import operator
from functools import reduce

import sympy

from prsav.expressions.sums import summed


def derivative(formula: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr:
    """The same as formula.diff(variable)."""
    if not formula.args:
        return sympy.S.One if formula == variable else sympy.S.Zero
    if isinstance(formula, summed):
        return summed(*(derivative(term, variable) for term in formula.terms_with.get(variable, ())))
    if formula.is_Pow and formula.exp.is_Integer and formula.base.is_Symbol:
        return formula.exp * variable ** (formula.exp - 1) if formula.base == variable else sympy.S.Zero
    if not (formula.is_Add or formula.is_Mul):
        return formula.diff(variable) if variable in formula.free_symbols else sympy.S.Zero
    terms = []
    for i, part in enumerate(parts := formula.args):
        if (slope := derivative(part, variable)) is not sympy.S.Zero:
            terms.append(slope if formula.is_Add else reduce(operator.mul, [*parts[:i], slope, *parts[i + 1 :]]))
    return sympy.Add(*terms)
