"""Bounds on an expression while some of its variables range over intervals. They may be too wide, never too narrow."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np
import sympy

from prsav.expressions.evaluate import Evaluator
from prsav.expressions.functions import NUMPY_FORMS


class Interval(NamedTuple):
    low: Any
    high: Any

    def holds(self, point: Any) -> Any:
        return (self.low <= point) & (point <= self.high)


def _hull(*values: Any) -> Interval:
    """A NaN, from 0·∞ or from outside a domain, is passed over."""
    return Interval(reduce(np.fmin, values), reduce(np.fmax, values))


def _product(a: Interval, b: Interval) -> Interval:
    return _hull(*(x * y for x in (a[:1] if a.low is a.high else a) for y in (b[:1] if b.low is b.high else b)))


def _power(base: Interval, exponent: Interval) -> Interval:
    near_zero = [np.clip(zero, *base) for zero in (-1e-300, 1e-300)]
    return _hull(*(np.power(x, y) for x in (*base, *near_zero) for y in exponent))


def _sine(u: Interval, phase: float = 0.0) -> Interval:
    def reaches(angle: float) -> Any:
        return np.floor((u.high + phase - angle) / math.tau) > np.floor((u.low + phase - angle) / math.tau)

    low, high = _hull(np.sin(u.low + phase), np.sin(u.high + phase))
    return Interval(np.where(reaches(-math.pi / 2), -1.0, low), np.where(reaches(math.pi / 2), 1.0, high))


def _angle(y: Interval, x: Interval) -> Interval:
    low, high = _hull(*(np.arctan2(b, a) for b in y for a in x))
    wraps = y.holds(0) & (y.low < 0) & (x.low <= 0)
    return Interval(np.where(wraps, -math.pi, low), np.where(wraps, math.pi, high))


def _choice(condition: Interval, chosen: Interval, other: Interval) -> Interval:
    may_choose, may_not = (condition.low != 0) | (condition.high != 0), condition.holds(0)
    return _hull(
        *(np.where(may, end, math.nan) for may, ends in ((may_choose, chosen), (may_not, other)) for end in ends)
    )


def _monotone(function: Callable[[Any], Any], turns_at: Sequence[float] = (0.0, 1.0, -1.0)) -> Callable[..., Interval]:
    """For a function that turns, or whose domain ends, only at some points."""
    return lambda u: _hull(*map(function, (*u, *(np.clip(point, *u) for point in turns_at))))


_FORMS: dict[str, Callable[..., Interval]] = {
    **{name: _monotone(function) for name, function in NUMPY_FORMS.items()},
    **{name: _monotone(NUMPY_FORMS[name], ()) for name in ("exp", "tanh", "erf", "sign", "floor")},
    **dict.fromkeys(("Add", "summed"), lambda *terms: Interval(*map(sum, zip(*terms, strict=True)))),
    "Mul": lambda *factors: reduce(_product, factors),
    "Pow": _power,
    "sin": _sine,
    "cos": lambda u: _sine(u, math.pi / 2),
    "tan": lambda u: _product(_sine(u), _power(_sine(u, math.pi / 2), Interval(-1.0, -1.0))),
    "atan2": _angle,
    "less": lambda a, b: Interval(np.less(a.high, b.low) * 1.0, np.less(a.low, b.high) * 1.0),
    "where": _choice,
}


@lru_cache(maxsize=256)
def _evaluator(node: sympy.Expr) -> Evaluator:
    return Evaluator([node])


@np.errstate(all="ignore")
def bounds(expression: sympy.Expr, values: Mapping[str, Any], ranges: Mapping[str, Interval]) -> Interval:
    """Each symbol has a value or a range, by name. Arrays broadcast."""

    @cache
    def bound(node: sympy.Expr) -> Interval:
        if node.is_Symbol and node.name in ranges:
            return ranges[node.name]
        if not any(symbol.name in ranges for symbol in node.free_symbols):
            value = _evaluator(node)(values)[0]
            return Interval(value, value)
        return _FORMS[type(node).__name__](*map(bound, node.args))

    return bound(expression)
