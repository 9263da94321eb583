"""How much a formula may round."""

from collections.abc import Mapping
from functools import cache, lru_cache

import sympy

from prsav.expressions.functions import magnitude, where
from prsav.expressions.sums import summed


def size_of_terms(expression: sympy.Expr, extra: Mapping[sympy.Expr, sympy.Expr] | None = None) -> sympy.Expr:
    """What an expression would come to if nothing in it cancelled. Its rounding is about this times 2⁻⁵³.

    `extra` adds to the size of some variables, where they stand as factors.
    """

    @cache
    def size(node: sympy.Expr, is_factor: bool) -> sympy.Expr:
        if node.is_Number:
            return abs(node)
        if node.is_Add or node.is_Mul:
            return node.func(*(size(part, is_factor) for part in node.args))
        if isinstance(node, summed):
            return _size_of_sum(node)
        if isinstance(node, where):
            return where(node.args[0], *(size(branch, is_factor) for branch in node.args[1:]))
        if node.is_Symbol:
            return magnitude(node) + (extra.get(node, 0) if extra and is_factor else 0)
        if node.is_Pow and node.exp.is_Integer and node.exp > 0:
            return size(node.base, is_factor) * magnitude(node.base) ** (node.exp - 1)
        if not node.args[0].is_Add:
            return magnitude(node)
        # A function hands on the rounding of a sum inside it, as log(1 + u) does at small u.
        slope = node.exp * node / node.base if node.is_Pow else node.fdiff(1)
        return magnitude(node) + magnitude(slope) * size(node.args[0], False)

    return size(sympy.S(expression), True)


@lru_cache(maxsize=256)
def _size_of_sum(node: summed) -> sympy.Expr:
    return summed(*map(size_of_terms, node.args))


@lru_cache(maxsize=64)
def size_in_time(expression: sympy.Expr, time: sympy.Symbol) -> sympy.Expr:
    """The same for a source. It rounds by its terms, as 1 + tanh(t - 30) does early on, and by the rounding of t."""
    return size_of_terms(expression) + magnitude(time * expression.diff(time))
