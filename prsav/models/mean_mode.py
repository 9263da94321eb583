"""What a Fourier symbol that cannot be evaluated at k = 0 does to the mean."""

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import product
from typing import Any

import sympy

from prsav.expressions.precise import limit_along
from prsav.expressions.variables import K2, ODD_WAVENUMBERS, WAVENUMBERS

_MOST_TERMS = 200


def value_at_zero(symbol: sympy.Expr, parameters: Mapping[str, float], ndim: int) -> float:
    """Its limit as k goes to 0, and the least of them if they differ with the direction.

    Terms with an infinite limit, like σ/k2, are left out.
    """
    return _value_at_zero(symbol, tuple(parameters.items()), ndim)


@lru_cache(maxsize=64)
def _value_at_zero(symbol: sympy.Expr, parameters: tuple[tuple[str, float], ...], ndim: int) -> float:
    def limits(expression: sympy.Expr) -> Iterator[float]:
        is_isotropic = not expression.has(*WAVENUMBERS, *ODD_WAVENUMBERS)
        for direction in [(1,) * ndim] if is_isotropic else product((0, 1, -1), repeat=ndim):
            if direction > (0,) * ndim:  # a symbol is even
                yield limit_along(expression, lambda k, n=direction: dict(parameters) | _modes(n, k))  # type: ignore[misc]

    def least(expression: sympy.Expr) -> float:
        return min(filter(math.isfinite, limits(expression)), default=math.nan)

    if math.isfinite(whole := least(symbol)):
        return whole
    finite = [term for term in _multiplied_out(symbol) if math.isfinite(least(term))]
    return least(sympy.Add(*finite))


def _modes(direction: tuple[int, ...], k: Any) -> dict[str, Any]:
    names = zip(WAVENUMBERS, ODD_WAVENUMBERS, direction, strict=False)
    components = {symbol.name: n * k for *symbols, n in names for symbol in symbols}
    return components | {K2.name: sum(n * n for n in direction) * k * k}


def _multiplied_out(expression: sympy.Expr) -> list[sympy.Expr]:
    """The terms of a numerator. A product with too many of them stays whole."""
    if expression.is_Add:
        return [term for part in expression.args for term in _multiplied_out(part)]
    is_power = expression.is_Pow and expression.exp.is_Integer and expression.exp > 1
    if not (is_power or expression.is_Mul):
        return [expression]
    factors = (
        [_multiplied_out(expression.base)] * int(expression.exp) if is_power else map(_multiplied_out, expression.args)
    )
    terms = [sympy.S.One]
    for factor in factors:
        terms = list(sympy.Add.make_args(sympy.Add(*(a * b for a in terms for b in factor))))
        if len(terms) > _MOST_TERMS:
            return [expression]
    return terms
