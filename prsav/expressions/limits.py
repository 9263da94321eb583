"""Giving a formula its limit where floating point would give 0·∞ or 0/0."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from functools import cache, lru_cache
from typing import Any

import sympy

from prsav.expressions.derivatives import derivative
from prsav.expressions.evaluate import Evaluator
from prsav.expressions.functions import less, vanishing, where
from prsav.expressions.precise import limit_along, precise, precise_value
from prsav.expressions.sums import summed

LIMITED_DOMAINS = (sympy.log, sympy.asin, sympy.acos, sympy.acosh, sympy.atanh)
_DEGREE = 12
# A series is used within this share of its radius of convergence, where its remainder is below rounding.
_WITHIN = 0.03
_VARIABLE = sympy.Symbol("series variable")


def with_vanishing_products(expression: sympy.Expr, constants: frozenset[str], masks_only: bool = False) -> sympy.Expr:
    """A product that is not finite becomes 0 where one of its factors is 0.

    That is the limit of u log u, of the force |u|^2.5/u, and of any function of the gradient's direction times its
    square. A mask is a comparison used as a factor. The result cannot be differentiated.
    """
    return _with_vanishing_products(expression, constants, masks_only)[0]


@lru_cache(maxsize=4096)
def _with_vanishing_products(whole: sympy.Expr, constants: frozenset[str], masks_only: bool) -> tuple[sympy.Expr, bool]:
    """The new formula, and whether it may fail."""

    def varies(node: sympy.Expr) -> bool:
        return any(symbol.name not in constants for symbol in node.free_symbols)

    def may_fail(node: sympy.Expr) -> bool:
        is_risky = isinstance(node, LIMITED_DOMAINS) or (node.is_Pow and not (node.exp.is_Integer and node.exp > 0))
        return is_risky and varies(node)

    def may_vanish(factor: sympy.Expr) -> bool:
        if masks_only:
            return factor.has(less) and not varies(factor.replace(less, lambda a, b: sympy.S.Half))
        return varies(factor) and not isinstance(factor, sympy.log) and not (factor.is_Pow and factor.exp.is_negative)

    @cache
    def rewrite(node: sympy.Expr) -> tuple[sympy.Expr, bool]:
        if isinstance(node, summed) and node is not whole:  # every member's formula holds it
            return _with_vanishing_products(node, constants, masks_only)
        parts = [rewrite(part) for part in node.args]
        if not any(fails for _, fails in parts):
            return node, may_fail(node)
        rebuilt = node.func(*(part for part, _ in parts))
        others = [part for i, (part, _) in enumerate(parts) if any(f for _, f in parts[:i] + parts[i + 1 :])]
        factors = list(filter(may_vanish, others)) if node.is_Mul else []
        return vanishing(rebuilt, *factors) if factors else rebuilt, True

    return rewrite(whole)


def with_removable_poles_filled(expression: sympy.Expr, parameters: Mapping[str, float]) -> sympy.Expr:
    """A part like sin(u)/u is replaced by its Taylor series near its 0/0, where it and its slopes lose all digits."""

    @cache
    def rewrite(node: sympy.Expr) -> sympy.Expr:
        if not any(power.exp.is_negative and _variables(power, parameters) for power in node.atoms(sympy.Pow)):
            return node
        node = node.func(*map(rewrite, node.args))
        for variable, point in _suspects(node, parameters) if node.is_Add or node.is_Mul else ():
            moved = {part: part.xreplace({variable: _VARIABLE}) for part in node.args}
            group = [part for part, new in moved.items() if _variables(new, parameters) == {_VARIABLE}]
            if node.is_Add:
                group = [part for part in group if not _is_finite(moved[part], point, parameters)]
            if series := len(group) > 1 and _series(node.func(*map(moved.get, group)), point, parameters):
                filled = _near(variable, point, *series, elsewhere=node.func(*group))
                return node.func(filled, *(part for part in node.args if part not in group))
        return _over_a_product(node, parameters) if node.is_Mul else node

    return rewrite(expression)


def _over_a_product(node: sympy.Expr, parameters: Mapping[str, float]) -> sympy.Expr:
    """sin(u v)/u is v sin(w)/w, with w = u v."""
    arguments = {call.args[0] for call in node.atoms(sympy.Function) if call.args[0].is_Mul}
    for divisor, product in itertools.product(node.args, sorted(arguments, key=sympy.default_sort_key)):
        if divisor.is_Pow and divisor.exp.is_negative and divisor.exp.is_Integer and divisor.base in product.args:
            moved = {part: part.xreplace({product: _VARIABLE}) for part in node.args}
            group = [part for part, new in moved.items() if _variables(new, parameters) == {_VARIABLE}]
            quotient = sympy.Mul(*map(moved.get, group)) * _VARIABLE**divisor.exp
            if group and (series := _series(quotient, 0.0, parameters)):
                filled = _near(product, 0.0, *series, elsewhere=quotient.xreplace({_VARIABLE: product}))
                return filled * product**-divisor.exp * sympy.Mul(*(part for part in node.args if part not in group))
    return node


def _variables(node: sympy.Expr, parameters: Collection[str]) -> set[sympy.Symbol]:
    return {symbol for symbol in node.free_symbols if symbol.name not in parameters}


def _is_finite(function: sympy.Expr, point: float, parameters: Mapping[str, float]) -> bool:
    return bool(abs(Evaluator([function])({**parameters, _VARIABLE.name: point})[0]) < float("inf"))


def _suspects(node: sympy.Expr, parameters: Mapping[str, float]) -> Iterator[tuple[sympy.Expr, float]]:
    """Variables, with values at which a divisor may be 0. A divisor in several variables stands as one itself."""
    for power in sorted(node.atoms(sympy.Pow), key=sympy.default_sort_key):
        variables = _variables(power.base, parameters) if power.exp.is_negative else set()
        if len(variables) > 1:
            yield power.base, 0.0
        elif variables:
            (variable,) = variables
            yield variable, 0.0
            for part in sorted(power.base.atoms(sympy.Add), key=sympy.default_sort_key):
                slope = derivative(part, variable)
                if slope != 0 and not _variables(slope, parameters):
                    yield variable, float(Evaluator([-part / slope])({**parameters, variable.name: 0.0})[0])


def _series(function: sympy.Expr, point: float, parameters: Mapping[str, float]) -> tuple[float, list[float]] | None:
    """A radius about a point, and the series' coefficients in units of it. None if it is no removable pole."""
    if not abs(point) < float("inf") or _is_finite(function, point, parameters):
        return None

    def value(distance: Any) -> Any:
        return precise_value(function, {**parameters, _VARIABLE.name: point + distance})

    with precise.workdps(2000):
        # Most suspects are true poles, and each value takes long.
        if not math.isfinite(limit_along(function, lambda step: {**parameters, _VARIABLE.name: point + step})):
            return None
        coarse, fine = (_taylor(value, precise.mpf(spacing)) for spacing in ("1e-70", "1e-80"))
        # One that shrinks with the spacing is zero, and one that grows is infinite.
        terms = [b * (abs(b) > max(abs(a) / 1e3, precise.mpf("1e-700"))) for a, b in zip(coarse, fine, strict=True)]
        powers = [j for j, term in enumerate(terms) if term]
        if len(powers) < 2 or not all(abs(coarse[j] / terms[j] - 1) < 1e-12 for j in powers):
            return None
        radius = float(_WITHIN * min(abs(terms[powers[0]] / terms[j]) ** (1 / (j - powers[0])) for j in powers[1:]))
        scaled = [term * precise.mpf(radius) ** j for j, term in enumerate(terms)]
        for side in (1, -1):
            if abs(precise.polyval(scaled[::-1], side) - value(precise.mpf(side * radius))) > 1e-12 * max(
                map(abs, scaled)
            ):
                return None
    return radius, list(map(float, scaled))


def _taylor(function: Any, spacing: Any) -> list[Any]:
    """The coefficients at 0, as divided differences of values just beyond it."""
    differences, terms = [function(spacing * (j + 1)) for j in range(_DEGREE + 1)], []
    for order in range(1, _DEGREE + 2):
        terms.append(differences[0])
        differences = [(b - a) / (order * spacing) for a, b in itertools.pairwise(differences)]
    return terms


def _near(variable: sympy.Expr, point: float, radius: float, terms: list[float], elsewhere: sympy.Expr) -> sympy.Expr:
    distance = where(1, (variable - point) / radius, 0)  # whole, or its powers would overflow one by one
    return where(less(distance**2, 1), sympy.Add(*(term * distance**j for j, term in enumerate(terms))), elsewhere)
