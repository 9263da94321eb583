"""How an output's derivatives are taken: one at a time, each knowing whether its operand changes sign in a wall."""

from collections.abc import Mapping, Sequence

import sympy

from prsav.models.source_language import components, div
from prsav.models.source_plan import Operand, SourcePlan, Term


class OutputPlan(SourcePlan):
    """Unlike a field, a velocity or a shear is odd along some axes."""

    def __init__(
        self, odd_axes: Mapping[str, set[int]], parameters: Mapping[str, float], periodic: Sequence[bool]
    ) -> None:
        super().__init__({}, list(odd_axes), parameters, periodic)
        self._odd = {sympy.Symbol(name): axes for name, axes in odd_axes.items() if axes}

    def at_points(self, formula: sympy.Expr) -> sympy.Expr:
        """The same, in channels and derived variables."""
        return self._terms(self._settled(formula))[0].operand.formula

    def _is_odd(self, atom: sympy.Expr, axis: int) -> bool:
        return axis in self._odd.get(atom, ()) or super()._is_odd(atom, axis)

    def _settled(self, node: sympy.Expr) -> sympy.Expr:
        if isinstance(node, div) and node.has(*self._odd):  # its flux need not vanish at a wall
            fluxes = components(self._states, len(self._axes), node.args[0])
            return sympy.Add(*(self._slope(self._settled(flux), axis) for axis, flux in enumerate(fluxes)))
        return super()._settled(node)

    def _terms(self, expression: sympy.Expr, odd_axis: int | None = None) -> list[Term]:
        return [Term(Operand(self._finished(expression), odd_axis))]
