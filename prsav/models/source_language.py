"""What a source may hold beyond a density's terms: div, potential, rate, and derivatives of any formula.

Its derivatives are kept as they are written, since `source_plan` chooses how to take each.
"""

from collections.abc import Collection, Sequence
from functools import cache, partial
from typing import Any

import sympy

from prsav.errors import InputError
from prsav.expressions.functions import Operators
from prsav.expressions.variables import COORDINATES, TIME
from prsav.models.channels import UNIT_VECTORS, component

MAX_ORDER = 8


class grad(sympy.Function):
    pass


class div(sympy.Function):
    pass


class lap(sympy.Function):
    pass


#: The first derivative along each axis.
SLOPES: Any = tuple(type(f"d{axis}", (sympy.Function,), {"__module__": __name__}) for axis in COORDINATES)
DERIVATIVES: Any = (grad, div, lap, *SLOPES)


def potential(field: str) -> sympy.Symbol:
    return sympy.Symbol(f"potential({field})")


def rate(field: str) -> sympy.Symbol:
    return sympy.Symbol(f"rate({field})")


def states_of(fields: Sequence[str]) -> set[sympy.Symbol]:
    """Whatever depends on the solution."""
    return {kind(field) for field in fields for kind in (sympy.Symbol, potential, rate)}


def slope(states: Collection[sympy.Symbol], axis: int, operand: sympy.Expr) -> sympy.Expr:
    return SLOPES[axis](operand) if operand.has(*states) else operand.diff(COORDINATES[axis])


def components(states: Collection[sympy.Symbol], ndim: int, vector: sympy.Expr) -> list[sympy.Expr]:
    def written_out(gradient: sympy.Expr) -> sympy.Expr:
        return sympy.Add(*(slope(states, axis, gradient.args[0]) * UNIT_VECTORS[axis] for axis in range(ndim)))

    whole = {each: sympy.Dummy() for each in vector.atoms(div)}  # the gradients inside them have become scalars
    vector = vector.xreplace(whole)
    vector = vector.xreplace({each: written_out(each) for each in vector.atoms(grad)})
    back = {dummy: each for each, dummy in whole.items()}
    return [component(vector, unit).xreplace(back) for unit in UNIT_VECTORS[:ndim]]


def is_vector(expression: sympy.Expr) -> bool:
    return expression.replace(div, lambda vector: TIME).has(grad)


def source_operators(fields: Sequence[str], ndim: int) -> Operators:
    """For the parser."""
    states, values = states_of(fields), {sympy.Symbol(field): field for field in fields}

    @cache
    def order(node: sympy.Expr) -> int:
        return max(map(order, node.args), default=0) + isinstance(node, DERIVATIVES) + isinstance(node, lap)

    def checked(node: sympy.Expr) -> sympy.Expr:
        if order(node) > MAX_ORDER:
            raise InputError(f"it has a derivative of an order above {MAX_ORDER}; give a part of it a field of its own")
        return node

    def scalar(operand: sympy.Expr) -> sympy.Expr:
        if is_vector(operand):
            raise InputError("only div and dot take vectors; write div(D*grad(u)), or dot(grad(u), grad(v))")
        return operand

    def along(axis: int, operand: sympy.Expr) -> sympy.Expr:
        if axis >= ndim and operand.has(*states):
            raise InputError(f"it has d{COORDINATES[axis]}, but the grid is {ndim}-D")
        return checked(slope(states, axis, scalar(operand)))

    def laplacian(operand: sympy.Expr) -> sympy.Expr:
        if operand.has(*states):
            return checked(lap(scalar(operand)))
        return sympy.Add(*(along(axis, along(axis, operand)) for axis in range(ndim)))

    def gradient(operand: sympy.Expr) -> sympy.Expr:
        return checked(grad(operand)) if scalar(operand).has(*states, *COORDINATES) else sympy.S.Zero

    def divergence(vector: sympy.Expr) -> sympy.Expr:
        parts = components(states, ndim, vector)
        return checked(div(vector)) if vector.has(*states) else sympy.Add(*map(along, range(ndim), parts))

    def dot(a: sympy.Expr, b: sympy.Expr) -> sympy.Expr:
        return sympy.Add(*map(sympy.Mul, components(states, ndim, a), components(states, ndim, b)))

    def potential_of(operand: sympy.Expr) -> sympy.Expr:
        if operand not in values:
            raise InputError(f"potential takes the name of a field, as in potential({fields[0]})")
        return potential(values[operand])

    def rate_of(operand: sympy.Expr) -> sympy.Expr:
        if operand.has(*DERIVATIVES, *(states - values.keys())):
            raise InputError("rate takes a field, or a formula in the fields; for rate(dx(u)), write dx(rate(u))")
        return sympy.Add(operand.diff(TIME), *(operand.diff(u) * rate(field) for u, field in values.items()))

    return {
        **{kind.__name__: (1, partial(along, axis)) for axis, kind in enumerate(SLOPES)},
        "grad": (1, gradient),
        "grad2": (1, lambda u: sympy.Add(*(along(axis, u) ** 2 for axis in range(ndim)))),
        "lap": (1, laplacian),
        "div": (1, divergence),
        "dot": (2, dot),
        "potential": (1, potential_of),
        "rate": (1, rate_of),
    }
