"""A step's work at the grid points: the integrals behind the Qᵢ, and their forces."""

import operator
from collections.abc import Iterator, Sequence
from functools import partial, reduce

import sympy

from prsav.codegen import Value
from prsav.engine import NEW, OverPoints, Points
from prsav.expressions.variables import TIME
from prsav.physics import Coupling, Variables
from prsav.schemes.pointwise import Job, State, over_points
from prsav.schemes.terms import Step


def taking_forces(step: Step) -> OverPoints:
    return over_points(step.split, list(_forces(step, step.extrapolated)), costly=step.extrapolated)


def taking_next_forces(step: Step) -> OverPoints:
    """Integrate the new level, and take the forces of the step after it while it is at hand."""

    def ahead(points: Points, formulas: Sequence[sympy.Expr] | None) -> Variables:
        extrapolated = step.variables(points, NEW, points.read(step.buffers.next_step, "extrapolation"), formulas)
        return extrapolated | {TIME: points.read(step.buffers.times, "next")}

    return over_points(step.split, [*_integrals_of_new_level(step), *_forces(step, ahead)])


def integrating_new_level(step: Step) -> OverPoints:
    """Sum each integrand, and its size, which sets its rounding."""
    jobs, precise = _integrals_of_new_level(step), [f"integral{i}" for i in range(len(step.split.auxiliaries))]
    for key, integrand in _integrands(step, "size").items():
        jobs.append(Job(step.new_level, [integrand], partial(_add_size, key, integrand)))
    return over_points(step.split, jobs, precise)


def _integrands(step: Step, name: str) -> dict[str, sympy.Expr]:
    return {f"{name}{i}": step.split.evaluable(each.integrand) for i, each in enumerate(step.split.auxiliaries)}


def _integrals_of_new_level(step: Step) -> list[Job]:
    measured = {name: step.split.evaluable(density) for name, density in step.split.measured.items()}
    return _integrals(step.new_level, _integrands(step, "integral") | measured)


def _integrals(state: State, densities: dict[str, sympy.Expr]) -> list[Job]:
    def add(key: str, points: Points, variables: Variables) -> None:
        points.add(key, points.evaluate(densities[key], variables))

    return [Job(state, [density], partial(add, key)) for key, density in densities.items()]


def _forces(step: Step, state: State) -> Iterator[Job]:
    def store(slot: int, force: sympy.Expr, points: Points, variables: Variables) -> None:
        points.store(step.buffers.work, slot, points.evaluate(force, variables))

    def couple(coupling: Coupling, points: Points, variables: Variables) -> None:
        coupling.with_forces(points, variables, step.depth.measures_error)

    # A fixed step that fails has spoilt its older level, so only these integrals could name the cause.
    if step.has_system or (step.split.has_limited_domain and step.depth.looks_ahead):
        yield from _integrals(state, _integrands(step, "extrapolated"))
    for slot, force in enumerate(step.split.forces):
        formula = step.split.evaluable(force.expression)
        yield Job(state, [formula], partial(store, slot, formula), force.channel.field)
    for coupling in step.couplings:
        if type(coupling).with_forces is not Coupling.with_forces:  # or every channel would be read in vain
            yield Job(state, None, partial(couple, coupling))


def _add_size(key: str, integrand: sympy.Expr, points: Points, variables: Variables) -> None:
    points.add(key, _size(points, integrand, variables))


def _size(points: Points, expression: sympy.Expr, variables: Variables) -> Value:
    """What an expression would come to if none of its terms cancelled."""
    if expression.is_Add or expression.is_Mul:
        sizes = sorted((_size(points, part, variables) for part in expression.args), key=lambda size: size.level)
        return reduce(operator.add if expression.is_Add else operator.mul, sizes)
    value = points.evaluate(expression, variables)
    return value if expression.is_Pow and expression.exp.is_even else abs(value)
