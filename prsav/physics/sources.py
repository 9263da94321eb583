"""A source f. It is taken at φ̄, and at the time of the step's unknown u.

Its stiff part P is implicit: the step adds −P (u − φ̄). A coefficient that varies counts at its largest value.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, partial

import sympy

from prsav.codegen import Value, hypot, larger, sqrt, total, where
from prsav.engine import (
    Engine,
    Forward,
    Inverse,
    Largest,
    Modes,
    Numbers,
    OverModes,
    OverPoints,
    Points,
    Stage,
    Work,
)
from prsav.expressions import Evaluator
from prsav.expressions.rounding import size_in_time
from prsav.expressions.variables import K2, ODD_WAVENUMBERS, TIME, WAVENUMBERS
from prsav.models import Split
from prsav.models.source_language import potential, rate
from prsav.models.source_plan import Operand, Term
from prsav.models.source_stiffness import POTENTIAL_SYMBOL
from prsav.models.sources import Trip
from prsav.physics.coupling import Coupling, SizeOf, Stepping, Variables, parts_in_time


class Sources(Coupling):
    def __init__(self, split: Split, work: Work) -> None:
        super().__init__(split, work)
        self._sources, self._plan = split.source_terms, split.source_terms.plan
        self._works = {trip: Work([], list(map(self._plan.odd_axis, trip.derived))) for trip in self._sources.trips}
        self._works[self._sources.first_trip] = work
        #: Where each operand's coefficients are, once its trip is over.
        self._places = {
            each: (own, own.claim_forward(each.odd_axis)) for trip, own in self._works.items() for each in trip.operands
        }

    @staticmethod
    def fields_in(split: Split) -> list[str]:
        return list(split.sources)

    def with_forces(self, points: Points, variables: Variables, measures_error: bool) -> None:
        self._evaluate(self._sources.first_trip, points, variables, measures_error)

    def stages(self, step: Stepping, wave: int) -> list[Stage]:
        stages: list[Stage] = []
        for trip in self._sources.later_trips[wave]:
            work, at_points = self._works[trip], OverPoints(partial(self._at_points, step, trip))
            stages += [OverModes(partial(self._write_derived, step, trip)), Inverse(work), at_points, Forward(work)]
        return stages + [Largest()] * any(map(self._sources.coefficients, self._sources.waves[wave]))

    def _write_derived(self, step: Stepping, trip: Trip, modes: Modes) -> None:
        for slot, variable in enumerate(trip.derived):
            modes.store(self._works[trip], slot, self._sum_hat(step, modes, self._plan.derived[variable]))

    def _at_points(self, step: Stepping, trip: Trip, points: Points) -> None:
        derived = {variable: points.load(self._works[trip], slot) for slot, variable in enumerate(trip.derived)}
        variables = step.extrapolated(points, self._sources.formulas) | derived
        self._evaluate(trip, points, variables, step.measures_error)

    def _evaluate(self, trip: Trip, points: Points, variables: Variables, measures_error: bool) -> None:
        for operand in trip.operands:
            formula, is_given = operand.formula, not self.split.varies_with_fields(operand.formula)
            points.store(*self._places[operand], points.evaluate(self.split.evaluable(formula, is_given), variables))
            if measures_error and operand in self._rounding_operands():
                size = points.evaluate(size_in_time(formula, TIME), variables)
                points.add(self._size_key(operand), where(size < 1e150, size * size, 0.0))
            for variable in filter(self._holds_rate, self._plan.derived_in(formula)) if measures_error else ():
                gain = abs(points.evaluate(self.split.evaluable(formula.diff(variable)), variables))
                points.add(f"{self._size_key(operand)} by {variable}", where(gain < 1e150, gain * gain, 0.0))
        for field in trip.bounded:
            for shape, coefficient in self._sources.coefficients(field).items():
                value = points.evaluate(self.split.evaluable(coefficient), variables)
                points.keep_largest(f"source of {field}: {shape}", where(value < math.inf, value, 0.0))
                if shape == 1 and not measures_error:
                    points.keep_largest(f"source of {field}: slowest", where(value > 0.0, 1.0 / value, math.inf))

    def source_hat(self, step: Stepping, modes: Modes, field: str, h: Value) -> Value:
        return h * self._sum_hat(step, modes, self._plan.terms[field])

    def _sum_hat(self, step: Stepping, modes: Modes, terms: Sequence[Term]) -> Value:
        parts = []
        for term in terms:
            u_hat = self._operand_hat(step, modes, term.operand)
            for axis, order in enumerate(term.slopes):
                if order % 2:  # the adjoint, which is minus the derivative, is what takes a sine series
                    is_odd = axis == term.operand.odd_axis
                    u_hat = modes.derivative(axis, u_hat, adjoint=is_odd) * (-1 if is_odd else 1)
            even = sympy.Mul(*((-(k**2)) ** (order // 2) for k, order in zip(WAVENUMBERS, term.slopes, strict=True)))
            parts.append(modes.evaluate(term.coefficient * even * (-K2) ** term.laplacians) * u_hat)
        return total(parts)

    def _operand_hat(self, step: Stepping, modes: Modes, operand: Operand) -> Value:
        if operand in self._places:
            return modes.normalisation * modes.load(*self._places[operand])
        for field in self.split.fields:
            if operand.formula == sympy.Symbol(field):
                return step.terms(modes, field).extrapolated_hat
            if operand.formula == potential(field):
                return step.terms(modes, field).potential_hat
            if operand.formula == rate(field):
                return step.terms(modes, field).rate_hat
        return modes.uniform

    def decay(self, step: Stepping, modes: Modes, field: str) -> Value | None:
        if field not in self._sources.stiffness:
            return None
        a = {POTENTIAL_SYMBOL: step.terms(modes, field).a}
        shapes = self._sources.coefficients(field)
        bounds = [modes.largest(f"source of {field}: {shape}") * modes.evaluate(shape, a) for shape in shapes]
        return larger(total([modes.symbol(self._sources.stiffness[field].decay), *bounds]), 0.0)

    def frequency(self, modes: Modes, field: str) -> Value | None:
        stiffness = self._sources.stiffness.get(field)
        return modes.evaluate(stiffness.frequency) if stiffness and stiffness.frequency != 0 else None

    def _size_key(self, operand: Operand) -> str:
        return f"source size {list(self._places).index(operand)}"

    def _rounding_operands(self) -> set[Operand]:
        """Those that are added as they are, and whose rounding differs from step to step."""
        added = {term.operand for terms in self._plan.terms.values() for term in terms if not term.has_no_mean}
        changing = (
            each for each in self._places if each.formula.has(TIME) or self.split.varies_with_fields(each.formula)
        )
        return added.intersection(changing)

    def source_rounding(self, numbers: Numbers, field: str, h: Value, size_of: SizeOf) -> Value:
        found = [numbers.number(0.0), *self._rounding_of_rates(numbers, self._plan.terms[field], size_of)]
        for term in (term for term in self._plan.terms[field] if not term.has_no_mean):
            factor = abs(numbers.evaluate(term.coefficient))
            if term.operand in self._rounding_operands():
                found.append(h * factor * _root_mean(numbers, self._size_key(term.operand)))
            found += [h * factor * size_of(f) for f in self.split.fields if term.operand.formula == sympy.Symbol(f)]
        if field not in self._sources.stiffness:
            return total(found)
        at_rest = dict.fromkeys((K2, *WAVENUMBERS, *ODD_WAVENUMBERS), sympy.S.Zero)
        decay = numbers.evaluate(self._sources.stiffness[field].decay.xreplace(at_rest))
        if sympy.S.One in self._sources.coefficients(field):
            decay += numbers.largest(f"source of {field}: 1")
        return total(found) / hypot(numbers.number(1.0), h * decay)

    def _holds_rate(self, variable: sympy.Symbol) -> bool:
        rates = set(map(rate, self.split.fields))
        return any(operand.formula in rates for operand in self._plan.operands(self._plan.derived[variable]))

    def _rounding_of_rates(self, numbers: Numbers, terms: Sequence[Term], size_of: SizeOf) -> Iterator[Value]:
        """h times a rate rounds as its field does, however short the step."""
        for term in terms:
            magnified = sympy.Symbol("highest wavenumber") ** (sum(term.slopes) + 2 * term.laplacians)
            factor, formula = abs(numbers.evaluate(term.coefficient * magnified)), term.operand.formula
            yield from (factor * size_of(other) for other in self.split.fields if formula == rate(other))
            for variable in filter(self._holds_rate, self._plan.derived_in(formula)):
                gain = factor * _root_mean(numbers, f"{self._size_key(term.operand)} by {variable}")
                yield from (
                    gain * each for each in self._rounding_of_rates(numbers, self._plan.derived[variable], size_of)
                )

    def inertia(self, engine: Engine, field: str, h: float) -> float:
        most, slowest = (engine.largest(f"source of {field}: {key}") for key in ("1", "slowest"))
        return h * (most - 1 / slowest) / (1 + h / slowest) if slowest else 0.0

    @cached_property
    def _coefficients(self) -> list[tuple[str, sympy.Expr, sympy.Expr | None]]:
        """A key, a shape, and its coefficient if that can be had from the channels alone."""
        return [
            (f"{field}: {shape}", shape, None if self._plan.derived_in(coefficient) else coefficient)
            for field in self.fields
            for shape, coefficient in self._sources.coefficients(field).items()
        ]

    def survey(self, points: Points, variables: Variables) -> None:
        for key, _, coefficient in self._coefficients:
            if coefficient is not None:
                value = points.evaluate(self.split.evaluable(coefficient), variables)
                points.keep_largest(f"most of {key}", where(abs(value) < math.inf, abs(value), 0.0))
                points.keep_largest(f"least of {key}", where(value > 0.0, 1.0 / value, math.inf))

    def least_share(self, engine: Engine) -> float:
        shares = [1.0]
        for key, _, coefficient in (each for each in self._coefficients if each[1] != 1):
            most = math.inf if coefficient is None else engine.largest(f"most of {key}")
            shares.append(1 / (most * engine.largest(f"least of {key}")) if 0 < most < math.inf else float(most == 0))
        return min(shares)

    def fastest_rate(self, engine: Engine, wavenumber: float) -> float:
        modes = {k.name: wavenumber for k in (*WAVENUMBERS, *ODD_WAVENUMBERS)} | {K2.name: wavenumber**2}
        rates = [each.decay + each.frequency for each in self._sources.stiffness.values()]
        for key, shape, coefficient in self._coefficients:
            if coefficient is not None and not shape.has(POTENTIAL_SYMBOL):
                rates.append(shape * engine.largest(f"most of {key}"))
        terms = [term for each in rates for term in sympy.Add.make_args(each)]
        return float(max(map(abs, Evaluator(terms)(self.split.parameters | modes)), default=0.0))

    def terms_in_time(self) -> list[tuple[str | None, sympy.Expr]]:
        found: dict[tuple[str | None, sympy.Expr], None] = {}
        for field, terms in self._plan.terms.items():
            added = {term.operand for term in terms if not term.has_no_mean and term.coefficient == 1}
            for operand in self._plan.operands(terms):
                for term in sympy.Add.make_args(operand.formula):
                    is_given = operand in added and not self.split.varies_with_fields(term)
                    found |= dict.fromkeys(
                        (field if is_given else None, part) for part in parts_in_time(self.split, term)
                    )
        return list(found)


def _root_mean(numbers: Numbers, key: str) -> Value:
    return sqrt(numbers.total(key) * numbers.cell / numbers.volume)
