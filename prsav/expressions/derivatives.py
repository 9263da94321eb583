"""Differentiating quickly. SymPy asks at each node whether the result is zero, which takes most of its time."""

import operator
from functools import cache, reduce

import sympy

from prsav.expressions.functions import Flat
from prsav.expressions.sums import summed


def derivative(whole: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr:
    """The same as whole.diff(variable). A part that stands many times is differentiated once."""

    @cache
    def slope_of(formula: sympy.Expr) -> sympy.Expr:
        if not formula.args or isinstance(formula, Flat):
            return sympy.S.One if formula == variable else sympy.S.Zero
        if isinstance(formula, summed):
            return summed(*map(slope_of, formula.terms_with.get(variable, ())))
        if formula.is_Pow and formula.exp.is_Integer and formula.base.is_Symbol:
            return formula.exp * variable ** (formula.exp - 1) if formula.base == variable else sympy.S.Zero
        if formula.is_Pow:
            (base, exponent), (base_slope, exponent_slope) = formula.args, map(slope_of, formula.args)
            by_exponent = exponent_slope * sympy.log(base) if exponent_slope is not sympy.S.Zero else exponent_slope
            by_base = base_slope * exponent / base if base_slope is not sympy.S.Zero else base_slope
            return formula * (by_exponent + by_base)
        if not (formula.is_Add or formula.is_Mul):
            return formula.diff(variable) if variable in formula.free_symbols else sympy.S.Zero
        terms = []
        for i, part in enumerate(parts := formula.args):
            if (slope := slope_of(part)) is not sympy.S.Zero:
                terms.append(slope if formula.is_Add else reduce(operator.mul, [*parts[:i], slope, *parts[i + 1 :]]))
        return sympy.Add(*terms)

    return slope_of(whole)
