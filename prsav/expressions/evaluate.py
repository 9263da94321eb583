"""SymPy expressions on NumPy arrays."""

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import sympy

from prsav.expressions.functions import NUMPY_FORMS

_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "Add": lambda *terms: reduce(np.add, terms),
    "Mul": lambda *factors: reduce(np.multiply, factors),
    "Pow": operator.pow,
    "Quotient": operator.truediv,
}


def _operation(node: sympy.Expr, multiplies_powers: bool) -> tuple[str, Sequence[sympy.Expr]]:
    """SymPy holds x/10 as x·(1/10), which rounds twice, and would put x = 3 beyond x/10 <= 0.3."""
    if multiplies_powers and node.is_Pow and node.exp.is_Integer and node.exp > 2:
        return "Mul", [node.base ** (node.exp // 2), node.base ** ((node.exp + 1) // 2)]
    above, below = [], []
    for factor in node.args if node.is_Mul else ():
        if factor.is_Rational and factor.q > 1 and max(abs(factor.p), factor.q) < 2**53:
            above += [sympy.Integer(factor.p)] * (factor.p != 1)
            below.append(sympy.Integer(factor.q))
        elif factor.is_Pow and factor.exp == -1:
            below.append(factor.base)
        else:
            above.append(factor)
    if below:
        return "Quotient", [sympy.Mul(*factors, evaluate=False) for factors in (above, below)]
    return type(node).__name__, node.args


class Evaluator:
    """Evaluates expressions together, each shared part once. Outside a function's domain the value is NaN.

    It walks the tree because SymPy's lambdify would run generated source, and rounds numbers to 15 digits.
    Whole powers are much faster as products, which round a little more.
    """

    def __init__(self, expressions: Sequence[sympy.Expr], multiplies_powers: bool = False) -> None:
        self._multiplies_powers = multiplies_powers
        self._slots: dict[sympy.Expr, int] = {}
        self._constants: list[Any] = []
        self._inputs: list[tuple[int, str]] = []
        self._operations: list[tuple[int, Callable[..., Any], list[int]]] = []
        self._outputs = [self._slot(sympy.S(expression)) for expression in expressions]

    def _slot(self, node: sympy.Expr) -> int:
        if node not in self._slots:
            name, arguments = _operation(node, self._multiplies_powers)
            operands = [self._slot(argument) for argument in arguments]
            slot = self._slots[node] = len(self._constants)
            is_constant = not operands and not node.is_Symbol
            self._constants.append(np.float64(node if node.is_real else "nan") if is_constant else None)
            if node.is_Symbol:
                self._inputs.append((slot, node.name))
            elif operands:
                self._operations.append((slot, _ARITHMETIC.get(name) or NUMPY_FORMS[name], operands))
        return self._slots[node]

    def __call__(self, values: Mapping[str, Any]) -> list[Any]:
        """The expressions' values, given each symbol's by name."""
        slots = self._constants.copy()
        for slot, name in self._inputs:
            slots[slot] = np.asarray(values[name], dtype=float)
        with np.errstate(all="ignore"):
            for slot, function, operands in self._operations:
                slots[slot] = function(*[slots[operand] for operand in operands])
        return [slots[slot] for slot in self._outputs]
