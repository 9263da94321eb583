"""SymPy expressions as a kernel's arithmetic."""

import math
import operator
from collections.abc import Callable
from functools import reduce

import sympy

from prsav.codegen.code import Code
from prsav.codegen.elementary import FUNCTIONS
from prsav.codegen.jit import processor
from prsav.codegen.values import EACH_POINT, Value, call, intrinsic, larger, smaller, sqrt, total, where
from prsav.expressions.functions import NEARLY_ZERO

# Only old x86 processors lack it, and there C's functions are the faster.
_HAS_FMA = "-fma" not in processor()[1].split(",")


def _vanishing(product: Value, *factors: Value) -> Value:
    otherwise = product
    for factor in factors:
        otherwise = where(abs(factor) < NEARLY_ZERO, 0.0, otherwise)
    return where(abs(product) < math.inf, product, otherwise)


# Any other function has its name in C.
_SPECIAL_FORMS: dict[str, Callable[..., Value]] = {
    "less": lambda a, b: where(a < b, 1.0, 0.0),
    "where": lambda condition, chosen, other: where(condition.is_not_zero(), chosen, other),
    "sign": lambda u: where(u > 0.0, 1.0, where(u < 0.0, -1.0, u)),
    "floor": lambda u: intrinsic("floor", u),
    "magnitude": abs,
    "vanishing": _vanishing,
    "maximum": larger,
    "minimum": smaller,
    "summed": lambda *terms: total(terms),
}


def translate(code: Code, expression: sympy.Expr, known: dict[sympy.Expr, Value]) -> Value:
    """`known` gives the variables' values, and gains those of the parts. Any other symbol is a constant."""
    if expression not in known:
        known[expression] = _translate(code, expression, known)
    return known[expression]


def _translate(code: Code, expression: sympy.Expr, known: dict[sympy.Expr, Value]) -> Value:
    if expression.is_Symbol:
        return code.constant(expression.name)
    if not expression.args:
        return code.tape.vector(float(expression))
    if expression.is_Pow and expression.exp.is_Rational and expression.exp.q <= 2:
        base = translate(code, expression.base, known)
        power = _power(sqrt(base) if expression.exp.q == 2 else base, abs(expression.exp.p))
        return 1.0 / power if expression.exp.p < 0 else power
    if expression.is_Add:
        return _sum(code, expression, known)
    if expression.is_Mul:
        first, *others = expression.args
        if first.is_Number and abs(float(first)) == 1:
            return float(first) * _combined(operator.mul, [translate(code, factor, known) for factor in others])
        return _combined(operator.mul, [translate(code, factor, known) for factor in expression.args])
    parts, kind = [translate(code, part, known) for part in expression.args], type(expression).__name__
    return _SPECIAL_FORMS[kind](*parts) if kind in _SPECIAL_FORMS else _function(kind.lower(), parts)


def _function(name: str, arguments: list[Value]) -> Value:
    if name not in FUNCTIONS or not _HAS_FMA or all(each.level < EACH_POINT for each in arguments):
        return call(name, *arguments)
    arguments[0].tape.may_fuse = False
    value = FUNCTIONS[name](*arguments)
    arguments[0].tape.may_fuse = True
    return value


def _power(base: Value, exponent: int) -> Value:
    if exponent == 1:
        return base
    even = _power(base * base, exponent // 2)
    return even * base if exponent % 2 else even


def _sum(code: Code, expression: sympy.Expr, known: dict[sympy.Expr, Value]) -> Value:
    """A variable that every term has as a factor is taken out, as the derivative of an energy in φ² has φ."""
    terms = [sympy.Mul.make_args(term) for term in expression.args]
    for common in terms[0]:
        is_variable = common.is_Symbol and translate(code, common, known).level == EACH_POINT
        if is_variable and all(common in factors for factors in terms):
            rest = sympy.Add(*(sympy.Mul(*(factor for factor in factors if factor != common)) for factors in terms))
            return known[common] * translate(code, rest, known)
    return _combined(operator.add, [translate(code, term, known) for term in expression.args])


def _combined(operation: Callable[[Value, Value], Value], parts: list[Value]) -> Value:
    """The parts that stay the same along a row are combined first, outside the loop."""
    parts.sort(key=lambda part: part.level)
    groups = [part for part in parts if part.level == EACH_POINT], [part for part in parts if part.level < EACH_POINT]
    return reduce(operation, [reduce(operation, group) for group in groups if group])
