"""Which parts of the sources are products on the grid, and which are derivatives in Fourier space.

A source is a sum of terms, each a constant times a derivative of an operand. An operand is a field, a potential or a
rate, whose modes are at hand; or else a formula at the points, which is transformed. Such a formula may hold a
derivative that is no channel. That is a *derived* variable: a sum of terms in its turn, which is transformed back.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import sympy

from prsav.expressions.limits import with_removable_poles_filled
from prsav.expressions.variables import COORDINATES
from prsav.models.channels import derivative_operators
from prsav.models.quadratic import with_constant_factors
from prsav.models.source_language import DERIVATIVES, SLOPES, components, div, lap, slope, states_of


class _outflow(sympy.Function):
    """The derivative, along some axis, of a flux that is zero at the walls."""

    def _sympystr(self, printer: Any) -> str:
        return f"d{COORDINATES[self.args[1]]}(flux {printer.doprint(self.args[0])})"


_NODES: Any = (*DERIVATIVES, _outflow)


@dataclass(frozen=True)
class Operand:
    formula: sympy.Expr
    #: The axis with walls along which it is a sine series, if any.
    odd_axis: int | None = None


@dataclass(frozen=True)
class Term:
    operand: Operand
    coefficient: sympy.Expr = sympy.S.One
    #: The order of the derivative along each axis, and the Laplacians besides.
    slopes: tuple[int, ...] = (0, 0, 0)
    laplacians: int = 0

    @property
    def has_no_mean(self) -> bool:
        return any(self.slopes) or self.laplacians > 0


class SourcePlan:
    def __init__(
        self,
        sources: Mapping[str, sympy.Expr],
        fields: Sequence[str],
        parameters: Mapping[str, float],
        periodic: Sequence[bool],
    ) -> None:
        self._parameters, self._axes = parameters, range(len(periodic))
        self._walled = {axis for axis in self._axes if not periodic[axis]}
        self._states, self._values = states_of(fields), set(map(sympy.Symbol, fields))
        self._chain_rules = derivative_operators(fields, len(periodic))
        self.derived: dict[sympy.Symbol, list[Term]] = {}
        self.terms = {field: self._terms(self._settled(source)) for field, source in sources.items()}

    def is_at_hand(self, operand: Operand) -> bool:
        """Whether its modes need no transform."""
        return operand.odd_axis is None and (operand.formula in self._states or operand.formula == 1)

    def odd_axis(self, variable: sympy.Symbol) -> int | None:
        return min(self._odd_axes(self.derived[variable][0]), default=None)

    def derived_in(self, formula: sympy.Expr) -> list[sympy.Symbol]:
        return [variable for variable in self.derived if variable in formula.free_symbols]

    def operands(self, terms: Sequence[Term]) -> Iterator[Operand]:
        """All that some terms need, each after those that it needs itself."""
        for term in terms:
            for variable in () if self.is_at_hand(term.operand) else self.derived_in(term.operand.formula):
                yield from self.operands(self.derived[variable])
            yield term.operand

    def trips_before(self, formula: sympy.Expr) -> int:
        """How many times the modes must be taken to the points before a formula can be evaluated there."""
        operands = (term.operand for variable in self.derived_in(formula) for term in self.derived[variable])
        return max((1 + self.trips_before(each.formula) for each in operands), default=0)

    def _settled(self, node: sympy.Expr) -> sympy.Expr:
        """The same, with a derivative left only where the modes give it: on what is periodic, or mirrors at walls."""
        if not node.has(*DERIVATIVES):
            return node
        if isinstance(node, div):
            fluxes = components(self._states, len(self._axes), node.args[0])
            return sympy.Add(*(_outflow(self._settled(flux), axis) for axis, flux in enumerate(fluxes) if flux != 0))
        parts = list(map(self._settled, node.args))
        if isinstance(node, SLOPES):
            return self._slope(parts[0], SLOPES.index(type(node)))
        if isinstance(node, lap) and not self._is_smooth(parts[0]):
            return sympy.Add(*(self._slope(self._slope(parts[0], axis), axis) for axis in self._axes))
        return node.func(*parts)

    def _slope(self, operand: sympy.Expr, axis: int) -> sympy.Expr:
        formula, atoms = self._with_stand_ins(operand)
        if formula in atoms or (axis not in self._walled and self._is_smooth(operand)):
            return slope(self._states, axis, operand)
        parts = (formula.diff(stand_in) * SLOPES[axis](atom) for stand_in, atom in atoms.items())
        return sympy.Add(formula.diff(COORDINATES[axis]), *parts).xreplace(atoms)

    def _with_stand_ins(self, expression: sympy.Expr) -> tuple[sympy.Expr, dict[sympy.Expr, sympy.Expr]]:
        """A symbol in place of each outermost derivative and each state, and what those symbols stand for."""
        stand_ins = {atom: sympy.Dummy() for atom in expression.atoms(*_NODES) | self._states}
        formula = expression.xreplace(stand_ins)
        return formula, {symbol: atom for atom, symbol in stand_ins.items() if symbol in formula.free_symbols}

    def _is_smooth(self, expression: sympy.Expr) -> bool:
        """Whether it is sure to continue smoothly across every side of the box."""
        formula, atoms = self._with_stand_ins(expression)
        mirrors = ({each: -each for each, atom in atoms.items() if self._is_odd(atom, axis)} for axis in self._walled)
        return not formula.has(*COORDINATES) and all(formula.xreplace(mirror) == formula for mirror in mirrors)

    def _terms(self, expression: sympy.Expr, odd_axis: int | None = None) -> list[Term]:
        """They are all sine series along the odd axis, and cosine series between any other walls."""
        found, rest = [], []
        parts = with_constant_factors(expression, self._parameters) if expression.has(*self._states) else None
        for coefficient, varying in parts or [(sympy.S.One, expression)]:
            terms = self._of_modes(varying)
            if terms and self._odd_axes(terms[0]) == {odd_axis} - {None}:
                found += [replace(term, coefficient=coefficient * term.coefficient) for term in terms]
            else:
                rest.append(coefficient * varying)
        formula = sympy.Add(*rest)
        if rest and odd_axis is None and all(symbol.name in self._parameters for symbol in formula.free_symbols):
            return [*found, Term(Operand(sympy.S.One), formula)]
        return found + [Term(Operand(self._finished(formula), odd_axis))] * bool(rest)

    def _finished(self, formula: sympy.Expr) -> sympy.Expr:
        return with_removable_poles_filled(self._at_points(formula), self._parameters)

    def _of_modes(self, node: sympy.Expr) -> list[Term]:
        """The terms of a state or a derivative."""
        if node in self._states:
            return [Term(Operand(node))]
        if isinstance(node, lap):
            return [replace(term, laplacians=term.laplacians + 1) for term in self._terms(node.args[0])]
        if not isinstance(node, _NODES):
            return []
        is_flux = isinstance(node, _outflow)
        axis = int(node.args[1]) if is_flux else SLOPES.index(type(node))
        is_odd = axis in self._walled and (is_flux or self._is_odd(node.args[0], axis))
        return [
            replace(term, slopes=tuple(order + (other == axis) for other, order in enumerate(term.slopes)))
            for term in self._terms(node.args[0], axis if is_odd else None)
        ]

    def _odd_axes(self, term: Term) -> set[int]:
        return {axis for axis in self._walled if (term.slopes[axis] + (axis == term.operand.odd_axis)) % 2}

    def _at_points(self, node: sympy.Expr) -> sympy.Expr:
        """The same in channels and derived variables."""
        if not node.has(*_NODES, *(self._states - self._values)):
            return node
        if isinstance(node, DERIVATIVES) and not node.args[0].has(*_NODES, *(self._states - self._values)):
            return self._chain_rules[type(node).__name__][1](node.args[0])
        if node.is_Add and all(isinstance(part, _outflow) for part in node.args):  # one divergence, one transform
            return self._variable_for(node, [term for part in node.args for term in self._of_modes(part)])
        if terms := self._of_modes(node):
            return self._variable_for(node, terms)
        return node.func(*map(self._at_points, node.args))

    def _variable_for(self, node: sympy.Expr, terms: list[Term]) -> sympy.Symbol:
        variable = sympy.Symbol(f"({node})")
        self.derived[variable] = terms
        return variable

    def _is_odd(self, atom: sympy.Expr, axis: int) -> bool:
        return isinstance(atom, SLOPES) and isinstance(atom, SLOPES[axis]) != self._is_odd(atom.args[0], axis)
