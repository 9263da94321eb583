"""A step's work at the grid points: the integrals behind the Qᵢ, and their forces."""

import operator
from functools import reduce

import sympy

from prsav.codegen import Value
from prsav.engine import NEW, Points
from prsav.expressions.variables import TIME
from prsav.physics import Variables
from prsav.schemes.terms import Step


def take_forces(step: Step, points: Points) -> None:
    _forces_at(step, points, step.extrapolated(points))


def take_next_forces(step: Step, points: Points) -> None:
    """Integrate the new level, and take the forces of the step after it while it is at hand."""
    _integrate_new_level(step, points)
    extrapolated = step.variables(points, NEW, points.read(step.buffers.next_step, "extrapolation"))
    _forces_at(step, points, extrapolated | {TIME: points.read(step.buffers.times, "next")})


def integrate_new_level(step: Step, points: Points) -> None:
    """Sum each integrand, and its size, which sets its rounding."""
    _integrate_new_level(step, points)
    variables = step.new_level(points)
    for i, auxiliary in enumerate(step.split.auxiliaries):
        points.add(f"size{i}", _size(points, step.split.evaluable(auxiliary.integrand), variables))


def _integrate_new_level(step: Step, points: Points) -> None:
    variables = step.new_level(points)
    _integrate(step, points, "integral", variables)
    for name, density in step.split.measured.items():
        points.add(name, points.evaluate(step.split.evaluable(density), variables))


def _forces_at(step: Step, points: Points, variables: Variables) -> None:
    if step.has_system or step.split.has_limited_domain:  # the second so that a failure can name its cause
        _integrate(step, points, "extrapolated", variables)
    for slot, force in enumerate(step.split.forces):
        points.store(step.buffers.work, slot, points.evaluate(step.split.evaluable(force.expression), variables))
    for coupling in step.couplings:
        coupling.with_forces(points, variables, step.depth.measures_error)


def _integrate(step: Step, points: Points, name: str, variables: Variables) -> None:
    for i, auxiliary in enumerate(step.split.auxiliaries):
        points.add(f"{name}{i}", points.evaluate(step.split.evaluable(auxiliary.integrand), variables))


def _size(points: Points, expression: sympy.Expr, variables: Variables) -> Value:
    """What an expression would come to if none of its terms cancelled."""
    if expression.is_Add or expression.is_Mul:
        sizes = sorted((_size(points, part, variables) for part in expression.args), key=lambda size: size.level)
        return reduce(operator.add if expression.is_Add else operator.mul, sizes)
    value = points.evaluate(expression, variables)
    return value if expression.is_Pow and expression.exp.is_even else abs(value)
