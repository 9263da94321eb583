"""A density is a function of channels: the fields, their first derivatives and their Laplacians."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import sympy

from prsav.errors import InputError
from prsav.expressions.derivatives import derivative as partial_derivative
from prsav.expressions.functions import Operators
from prsav.expressions.variables import COORDINATES

#: A vector is a sum of multiples of these. No user's name can spell them.
UNIT_VECTORS = sympy.symbols("unit(x) unit(y) unit(z)")


@dataclass(frozen=True)
class Channel:
    field: str
    #: 0 for the field itself, 1 for a first derivative and 2 for the Laplacian.
    order: int = 0
    #: The axis of a first derivative.
    axis: int | None = None

    @cached_property
    def symbol(self) -> sympy.Symbol:
        if self.axis is not None:
            return sympy.Symbol(f"d{COORDINATES[self.axis]}({self.field})")
        return sympy.Symbol(f"lap({self.field})" if self.order else self.field)


def channels_of(field: str, ndim: int) -> list[Channel]:
    return [Channel(field), *(Channel(field, 1, axis) for axis in range(ndim)), Channel(field, 2)]


def derivative_operators(fields: Sequence[str], ndim: int) -> Operators:
    """The derivatives, and dot, for the parser. They apply to any function of the fields, by the chain rule."""
    values = {Channel(field).symbol: field for field in fields}

    def held_by(expression: sympy.Expr) -> set[sympy.Symbol]:
        return expression.free_symbols & values.keys()

    def derivative(axis: int, expression: sympy.Expr) -> sympy.Expr:
        if any("(" in symbol.name for symbol in expression.free_symbols):
            raise InputError(
                "derivatives cannot be nested; integrate by parts, or give a higher-order quadratic term as "
                "the field's 'linear' symbol"
            )
        return chain_rule(axis, expression)

    def chain_rule(axis: int, expression: sympy.Expr) -> sympy.Expr:
        through_fields = (
            partial_derivative(expression, u) * Channel(values[u], 1, axis).symbol for u in held_by(expression)
        )
        return sympy.Add(partial_derivative(expression, COORDINATES[axis]), *through_fields)

    def laplacian(expression: sympy.Expr) -> sympy.Expr:
        # The chain rule twice holds the first derivatives fixed. What that leaves out sums to the last terms.
        curved = [chain_rule(axis, derivative(axis, expression)) for axis in range(ndim)]
        rest = (partial_derivative(expression, u) * Channel(values[u], 2).symbol for u in held_by(expression))
        return sympy.Add(*curved, *rest)

    return {
        **{f"d{COORDINATES[axis]}": (1, partial(derivative, axis)) for axis in range(3)},
        "grad": (1, lambda u: sympy.Add(*(derivative(axis, u) * UNIT_VECTORS[axis] for axis in range(ndim)))),
        "dot": (2, lambda a, b: sympy.Add(*(component(a, unit) * component(b, unit) for unit in UNIT_VECTORS))),
        "grad2": (1, lambda u: sympy.Add(*(derivative(axis, u) ** 2 for axis in range(ndim)))),
        "lap": (1, laplacian),
    }


def component(vector: sympy.Expr, unit: sympy.Symbol) -> sympy.Expr:
    if vector in UNIT_VECTORS or vector == 0:
        return sympy.Integer(vector == unit)
    if vector.is_Add:
        return sympy.Add(*(component(term, unit) for term in vector.args))
    factor, rest = vector.as_independent(*UNIT_VECTORS, as_Add=False)
    if not (rest.is_Add or rest in UNIT_VECTORS):
        raise InputError(
            "div and dot take vectors: gradients, or sums of multiples of them, as in div(D*grad(u)) or "
            "dot(grad(u), grad(v))"
        )
    return factor * component(rest, unit)
