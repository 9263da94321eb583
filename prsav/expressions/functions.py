"""The functions that an expression may call.

Most are our own inert SymPy functions, which know their derivatives and nothing else. SymPy's own try to simplify
themselves, which takes for ever on tanh(tanh(...)) or exp(1e6*log(1e6*c)), and its Piecewise, Min and Max
differentiate to delta functions.
"""

import math
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import sympy

from prsav.errors import InputError

Operators = Mapping[str, tuple[int, Callable[..., sympy.Expr]]]


class Flat(sympy.Function):
    """A piecewise constant function."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.S.Zero

    def _eval_derivative(self, variable: sympy.Symbol) -> sympy.Expr:
        """SymPy would first differentiate the arguments, only to multiply them by zero."""
        return sympy.S.Zero


class less(Flat):
    """1 where a < b, and 0 elsewhere."""


class sign(Flat):
    pass


class floor(Flat):
    @classmethod
    def eval(cls, argument: sympy.Expr) -> sympy.Expr | None:
        """u % u holds floor(1). Left as it is, SymPy would work it out again at each comparison."""
        return sympy.floor(argument) if argument.is_Rational else None


class where(sympy.Function):
    """The second argument where the first is not zero, and the third elsewhere."""

    def _eval_derivative(self, variable: sympy.Symbol) -> sympy.Expr:
        condition, chosen, other = self.args
        slopes = chosen.diff(variable), other.diff(variable)
        return slopes[0] if slopes[0] == slopes[1] else where(condition, *slopes)


class minimum(sympy.Function):
    pass


class maximum(sympy.Function):
    pass


class magnitude(sympy.Function):
    """|u|, for a formula that is not differentiated."""

    @classmethod
    def eval(cls, argument: sympy.Expr) -> sympy.Expr | None:
        return abs(argument) if argument.is_Number else None


class vanishing(sympy.Function):
    """The first argument, a product; or 0 where that is not finite and one of the others, its factors, is nearly 0."""


#: The square of anything smaller may underflow.
NEARLY_ZERO = 1e-150


def _vanishing(product: Any, *factors: Any) -> Any:
    least = reduce(np.fmin, map(np.abs, factors))
    return np.where(~np.isfinite(product) & (least < NEARLY_ZERO), 0.0, product)


def _smooth(name: str, slope: Callable[[sympy.Expr], sympy.Expr]) -> Any:
    members = {"__module__": __name__, "fdiff": lambda self, argindex=1: slope(self.args[0])}
    return type(name, (sympy.Function,), members)


exp: Any = _smooth("exp", lambda u: exp(u))
sin: Any = _smooth("sin", lambda u: cos(u))
cos: Any = _smooth("cos", lambda u: -sin(u))
tan: Any = _smooth("tan", lambda u: 1 + tan(u) ** 2)
sinh: Any = _smooth("sinh", lambda u: cosh(u))
cosh: Any = _smooth("cosh", lambda u: sinh(u))
tanh: Any = _smooth("tanh", lambda u: 1 - tanh(u) ** 2)
erf: Any = _smooth("erf", lambda u: 2 / math.sqrt(math.pi) * exp(-(u**2)))


def raised(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    """A power. Where SymPy would rewrite it badly, the base is hidden inside a `where` that is always true.

    To merge a power of a power, it would multiply the base out. And it would write (n/n0)^12 as n^12/n0^12, which
    overflows in SI units.
    """
    holds_power = any(factor.is_Pow and sympy.count_ops(factor.base) > 3 for factor in sympy.Mul.make_args(base))
    may_overflow = base.is_Mul and exponent.is_Number and abs(exponent) > 4 and not base.has(where)
    return (where(1, base, 0) if may_overflow or (holds_power and not exponent.is_Integer) else base) ** exponent


def _root(u: sympy.Expr) -> sympy.Expr:
    return raised(u, sympy.S.Half)


def modulo(dividend: sympy.Expr, divisor: sympy.Expr) -> sympy.Expr:
    if divisor == 0:
        raise InputError("it has a division by zero")
    return dividend - divisor * floor(dividend / divisor)


def _xlogx(u: sympy.Expr, cutoff: sympy.Expr) -> sympy.Expr:
    """u log u, continued below the cutoff by the parabola that keeps two derivatives continuous."""
    parabola = u**2 / (2 * cutoff) + u * sympy.log(cutoff) - cutoff / 2
    return where(less(u, cutoff), parabola, u * sympy.log(u))


def _erf(values: Any) -> Any:
    from scipy.special import erf  # slow to import, and seldom needed

    return erf(values)


_INERT = {function.__name__: function for function in (exp, sin, cos, tan, sinh, cosh, tanh, erf)}
_INVERSES = ("asin", "acos", "atan", "asinh", "acosh", "atanh")

#: Each name's argument count, and how to build it.
FUNCTIONS: Operators = {
    **{name: (1, function) for name, function in _INERT.items()},
    **{name: (1, getattr(sympy, name)) for name in (*_INVERSES, "log")},
    **{f"arc{name[1:]}": (1, getattr(sympy, name)) for name in _INVERSES},
    "sqrt": (1, _root),
    "atan2": (2, sympy.atan2),
    "arctan2": (2, sympy.atan2),
    "ln": (1, sympy.log),
    "log10": (1, lambda u: sympy.log(u) / math.log(10)),
    "sech": (1, lambda u: 1 / cosh(u)),
    "hypot": (2, lambda a, b: _root(a**2 + b**2)),
    "abs": (1, lambda u: sign(u) * u),
    "sign": (1, sign),
    "floor": (1, floor),
    "ceil": (1, lambda u: -floor(-u)),
    "mod": (2, modulo),
    "min": (2, lambda a, b: where(less(b, a), b, a)),
    "max": (2, lambda a, b: where(less(a, b), b, a)),
    "where": (3, where),
    "xlogx": (2, _xlogx),
}

#: For a formula that is neither differentiated nor compiled. These do not repeat their arguments, so they nest deeply.
VALUE_ONLY: Operators = {"min": (2, minimum), "max": (2, maximum)}

#: The NumPy form of every function that can stand in a built expression or its derivatives.
NUMPY_FORMS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in (*_INERT, *_INVERSES) if name != "erf"},
    **{name: getattr(np, name) for name in ("log", "atan2", "sign", "floor", "minimum", "maximum")},
    "erf": _erf,
    "magnitude": np.abs,
    "less": lambda a, b: np.less(a, b) * 1.0,
    "where": np.where,
    "vanishing": _vanishing,
    "summed": lambda *terms: reduce(np.add, terms),
}
