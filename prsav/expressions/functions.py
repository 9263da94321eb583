"""The functions that an expression may call.

Branches are our own inert SymPy functions: SymPy's Piecewise, Min and Max try to simplify their
conditions, which can take exponential time, and differentiate to delta functions.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy


class _Flat(sympy.Function):
    """A piecewise constant function."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.S.Zero


class less(_Flat):
    """1 where a < b, and 0 elsewhere."""


class sign(_Flat):
    pass


class floor(_Flat):
    pass


class where(sympy.Function):
    """The second argument where the first is not zero, and the third elsewhere."""

    def _eval_derivative(self, variable: sympy.Symbol) -> sympy.Expr:
        condition, chosen, other = self.args
        slopes = chosen.diff(variable), other.diff(variable)
        return slopes[0] if slopes[0] == slopes[1] else where(condition, *slopes)


def _xlogx(u: sympy.Expr, cutoff: sympy.Expr) -> sympy.Expr:
    """u log u, continued below the cutoff by the parabola that keeps two derivatives continuous."""
    parabola = u**2 / (2 * cutoff) + u * sympy.log(cutoff) - cutoff / 2
    return where(less(u, cutoff), parabola, u * sympy.log(u))


def _erf(values: Any) -> Any:
    from scipy.special import erf  # slow to import, and seldom needed

    return erf(values)


_ELEMENTARY = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh")

#: Each name's argument count, and how to build it.
FUNCTIONS: dict[str, tuple[int, Callable[..., sympy.Expr]]] = {
    **{name: (1, getattr(sympy, name)) for name in (*_ELEMENTARY, "exp", "log", "sqrt", "erf")},
    **{f"arc{name}": (1, getattr(sympy, f"a{name}")) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "atan2": (2, sympy.atan2),
    "arctan2": (2, sympy.atan2),
    "ln": (1, sympy.log),
    "log10": (1, lambda u: sympy.log(u) / math.log(10)),
    "sech": (1, lambda u: 1 / sympy.cosh(u)),
    "hypot": (2, lambda a, b: sympy.sqrt(a**2 + b**2)),
    "abs": (1, lambda u: sign(u) * u),
    "sign": (1, sign),
    "floor": (1, floor),
    "ceil": (1, lambda u: -floor(-u)),
    "mod": (2, lambda a, b: a - b * floor(a / b)),
    "min": (2, lambda a, b: where(less(b, a), b, a)),
    "max": (2, lambda a, b: where(less(a, b), b, a)),
    "where": (3, where),
    "xlogx": (2, _xlogx),
}

#: The NumPy form of every function that can stand in a built expression or its derivatives.
NUMPY_FORMS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in (*_ELEMENTARY, "exp", "log", "atan2", "sign", "floor")},
    "erf": _erf,
    "less": lambda a, b: np.less(a, b) * 1.0,
    "where": np.where,
}
