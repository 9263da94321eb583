"""SymPy expressions to hundreds of digits, where floating point would give 0/0."""

import operator
from collections.abc import Callable, Mapping
from functools import cache, reduce
from typing import Any

import mpmath
import sympy

#: The arithmetic. Its digits outlast the cancellation of several powers of NEAR.
precise = mpmath.mp.clone()
precise.dps = 600
#: Distances from a point at which a formula is as good as at its limit, in any units.
NEAR, NEARER = precise.mpf("1e-60"), precise.mpf("1e-90")
# Past this, an exponential's own exponent would take long to write down.
_HUGE_ARGUMENT = 1e6


def _capped(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda u: function(max(-_HUGE_ARGUMENT, min(u, _HUGE_ARGUMENT)))


def _within_reach(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """These need every digit of their argument."""
    return lambda u: function(u) if precise.mag(u) < precise.prec else precise.nan


def _power(base: Any, exponent: Any) -> Any:
    """A huge whole exponent would be multiplied out."""
    if abs(exponent) < 1e3 or not base:
        return base**exponent
    return _capped(precise.exp)(exponent * precise.log(base)) if base > 0 else precise.nan


_FORMS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("Add", "summed"), lambda *terms: reduce(operator.add, terms)),
    "Mul": lambda *factors: reduce(operator.mul, factors),
    "Pow": _power,
    **{name: _within_reach(getattr(precise, name)) for name in ("sin", "cos", "tan", "floor")},
    "less": lambda a, b: precise.mpf(a < b),
    **{name: _capped(getattr(precise, name)) for name in ("exp", "sinh", "cosh", "tanh", "erf")},
}


def precise_value(expression: sympy.Expr, values: Mapping[str, Any]) -> Any:
    """The value, given each symbol's by name. It is NaN outside a function's domain."""

    @cache
    def value(node: sympy.Expr) -> Any:
        kind = type(node).__name__
        if node.is_Symbol:
            return precise.mpf(values[node.name])
        if not node.args:
            return precise.mpf(node.p) / node.q if node.is_Rational else precise.mpf(float(node))
        if kind == "where":
            return value(node.args[1] if value(node.args[0]) else node.args[2])
        found = (_FORMS.get(kind) or getattr(precise, kind))(*map(value, node.args))
        if not (isinstance(found, precise.mpf) and precise.isfinite(found)):
            raise ArithmeticError
        return found

    try:
        return value(expression)
    except ArithmeticError:
        return precise.nan


def limit_along(expression: sympy.Expr, point_at: Callable[[Any], Mapping[str, Any]]) -> float:
    """The limit along a path, whose points are given by their distance from its end.

    It is infinite if the values grow without bound, and NaN if they are not defined.
    """
    near, nearer = (precise_value(expression, point_at(distance)) for distance in (NEAR, NEARER))
    if precise.isnan(near + nearer):
        return float("nan")
    if abs(nearer - near) <= 1e-3 * abs(near):
        return float(nearer)
    return 0.0 if abs(nearer) < abs(near) else float("inf")
