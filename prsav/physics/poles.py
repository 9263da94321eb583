"""Sources like −u/(K + u) and −u²/(K² + u²) look the same on both sides of u = 0, where a small K stops the field.

The error estimate cannot see a step that passes over that, so the divisors are watched.
"""

from collections.abc import Iterator
from functools import partial

import sympy

from prsav.codegen import smaller, total, where
from prsav.engine import Engine, OverPoints, Points, Ring, Stage, Work
from prsav.expressions.functions import where as choice
from prsav.models import Split
from prsav.physics.coupling import Coupling, Stepping

# Within a step, a divisor may dip to this share of its values at both ends.
_DEEPEST_DIP = 0.01


class Poles(Coupling):
    def __init__(self, split: Split, work: Work) -> None:
        super().__init__(split, work)
        #: Each with the key of the sum that counts its crossings.
        self._divisors = {divisor: f"crossings of {divisor}" for divisor in _divisors(split)}

    @staticmethod
    def fields_in(split: Split) -> list[str]:
        return list(split.sources) if _divisors(split) else []

    def level_stages(self, step: Stepping, responses: Ring) -> list[Stage]:
        return [OverPoints(partial(self._count_crossings, step))]

    def _count_crossings(self, step: Stepping, points: Points) -> None:
        start, end = step.newest_level(points, self._divisors), step.new_level(points, self._divisors)
        for divisor, key in self._divisors.items():
            before, after = points.evaluate(divisor, start), points.evaluate(divisor, end)
            crossed = [where(after / before < 0.0, 1.0, 0.0)]
            for u in filter(divisor.has, start):
                share = where(start[u] * end[u] < 0.0, start[u] / (start[u] - end[u]), 0.0)
                at_zero = points.evaluate(divisor, {v: each + share * (end[v] - each) for v, each in start.items()})
                crossed.append(where(abs(at_zero) < _DEEPEST_DIP * smaller(abs(before), abs(after)), 1.0, 0.0))
            points.add(key, total(crossed))

    def objection(self, engine: Engine) -> str | None:
        for divisor, key in self._divisors.items():
            if engine.total(key):
                return (
                    f"a source divides by {divisor}, which falls to zero, or nearly, within a step. Use adaptive or "
                    "shorter steps; or, if a field only undershoots, keep the divisor positive, as in u/(K + abs(u))."
                )
        return None


def _divisors(split: Split) -> list[sympy.Expr]:
    """Polynomials in the fields, with a constant term. A removable pole has been filled, and stands under a `where`."""
    fields, allowed = list(map(sympy.Symbol, split.fields)), {*split.fields, *split.parameters}

    def is_watched(base: sympy.Expr) -> bool:
        is_polynomial = {each.name for each in base.free_symbols} <= allowed and base.is_polynomial(*fields)
        return bool(is_polynomial and base.is_Add and {term.has(*fields) for term in base.args} == {True, False})

    def within(node: sympy.Expr) -> Iterator[sympy.Expr]:
        if node.is_Pow and node.exp.is_Integer and node.exp < 0 and is_watched(node.base):
            yield node.base
        for part in () if isinstance(node, choice) else node.args:
            yield from within(part)

    operands = (operand.formula for trip in split.source_terms.trips for operand in trip.operands)
    return sorted({divisor for formula in operands for divisor in within(formula)}, key=sympy.default_sort_key)
