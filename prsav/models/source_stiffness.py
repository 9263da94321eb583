"""A source, linearised in its own field. The parts that damp a ripple, or move it fast, are taken implicitly."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import sympy

from prsav.expressions.derivatives import derivative
from prsav.expressions.functions import magnitude
from prsav.expressions.variables import K2, ODD_WAVENUMBERS, WAVENUMBERS
from prsav.models.channels import channels_of
from prsav.models.source_language import potential
from prsav.models.source_plan import Operand, SourcePlan, Term

#: Stands for A = L + S, which is the linearisation of the field's chemical potential.
POTENTIAL_SYMBOL = sympy.Symbol("symbol of A")


class SourceStiffness:
    """The source holds −(decay + i·frequency) times its field, with constant coefficients.

    Attributes:
        varying: the rest, with its coefficients frozen. A ripple decays at the sum of these formulas at the points,
            each times its key, which is a Fourier symbol that is never negative.
    """

    def __init__(self, plan: SourcePlan, field: str, ndim: int) -> None:
        self._plan, self._field, own = plan, field, Operand(sympy.Symbol(field))
        self._channels = {
            each.symbol: (-K2 if each.order else sympy.S.One) if each.axis is None else sympy.I * WAVENUMBERS[each.axis]
            for each in channels_of(field, ndim)
        }
        linear = [
            -term.coefficient * _symbol(term, ODD_WAVENUMBERS) for term in plan.terms[field] if term.operand == own
        ]
        self.decay = sympy.Add(*(each for each in linear if not each.has(sympy.I)))
        self.frequency = sympy.Add(*(each / sympy.I for each in linear if each.has(sympy.I)))

        by_symbol: dict[sympy.Expr, sympy.Expr] = defaultdict(int)
        for symbol, coefficient in self._answers([term for term in plan.terms[field] if term.operand != own]):
            sign, shape = symbol.as_coeff_Mul()
            by_symbol[shape] -= sign * coefficient
        varying: dict[sympy.Expr, sympy.Expr] = defaultdict(int)
        for shape, coefficient in by_symbol.items():
            odd = [k for k in WAVENUMBERS if sympy.degree(shape, k) % 2]
            if not odd:
                varying[shape] += coefficient
            for k in odd if len(odd) == 2 else ():  # |kx ky| ≤ (kx² + ky²)/2
                varying[shape / sympy.Mul(*odd) * k**2] += magnitude(coefficient) / 2
        self.varying = {shape: coefficient for shape, coefficient in varying.items() if coefficient != 0}

    def _answers(self, terms: Sequence[Term]) -> Iterator[tuple[sympy.Expr, sympy.Expr]]:
        """Pairs of a Fourier symbol and its coefficient."""
        for term in terms:
            for symbol, coefficient in self._answers_of(term.operand.formula):
                yield _symbol(term, WAVENUMBERS) * symbol, term.coefficient * coefficient

    def _answers_of(self, formula: sympy.Expr) -> Iterator[tuple[sympy.Expr, sympy.Expr]]:
        for variable, symbol in {**self._channels, potential(self._field): POTENTIAL_SYMBOL}.items():
            if variable in formula.free_symbols:
                yield symbol, derivative(formula, variable)
        for variable in self._plan.derived_in(formula):
            factor = derivative(formula, variable)
            for symbol, coefficient in self._answers(self._plan.derived[variable]):
                yield symbol, factor * coefficient


def _symbol(term: Term, odd: Sequence[sympy.Symbol]) -> sympy.Expr:
    axes = zip(WAVENUMBERS, odd, term.slopes, strict=True)
    slopes = ((-(k**2)) ** (order // 2) * (sympy.I * k_odd) ** (order % 2) for k, k_odd, order in axes)
    return sympy.Mul(*slopes) * (-K2) ** term.laplacians
