"""Finding the terms of a density that the transform makes diagonal, and so belong in L."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product

import numpy as np
import sympy

from prsav.expressions import Evaluator
from prsav.expressions.derivatives import derivative
from prsav.expressions.sums import summed
from prsav.expressions.variables import K2, WAVENUMBERS
from prsav.models.channels import Channel
from prsav.settings import SettingsError


def split_off_linear(
    density: sympy.Expr,
    channels: Sequence[Channel],
    parameters: Mapping[str, float],
    periodic: Sequence[bool],
) -> tuple[dict[str, sympy.Expr], sympy.Expr]:
    """Each field's symbol L, and the rest of the density. Terms are taken as written, unexpanded."""
    by_symbol = {channel.symbol: channel for channel in channels}
    terms = [constant * varying for constant, varying in with_constant_factors(density, parameters)]
    forms = [_diagonal_form(term, by_symbol, parameters, periodic) for term in terms]
    rest = [term for term, form in zip(terms, forms, strict=True) if form is None]
    nonlinear = sympy.Add(*rest).free_symbols
    linear: dict[str, sympy.Expr] = {}
    for term, form in zip(terms, forms, strict=True):
        if form is None:
            continue
        used, hessian = form
        # A concave term, like −b₀φ²/2, stays in F, because it forms the double well with φ⁴.
        if _is_concave(hessian, parameters) and all(channel.symbol in nonlinear for channel in used):
            rest.append(term)
        else:
            linear[used[0].field] = linear.get(used[0].field, 0) + _fourier_symbol(term, used)
    return linear, sympy.Add(*rest)


def with_constant_factors(
    expression: sympy.Expr, parameters: Mapping[str, float]
) -> Iterator[tuple[sympy.Expr, sympy.Expr]]:
    """The terms of a sum, each as its constant factor and the rest. Such a factor is multiplied into a sum."""
    for term in sympy.Add.make_args(expression):
        variables = [symbol for symbol in term.free_symbols if symbol.name not in parameters]
        constant, varying = term.as_independent(*variables, as_Add=False)
        if varying.is_Add or isinstance(varying, summed):
            pairs = (pair for part in varying.args for pair in with_constant_factors(part, parameters))
            yield from ((constant * inner, rest) for inner, rest in pairs)
        else:
            yield constant, varying


def _degree(expression: sympy.Expr, channels: Mapping[sympy.Symbol, Channel], constants: set[str]) -> int | None:
    """The degree of a homogeneous polynomial in the channels with constant coefficients, or else None."""
    if all(symbol.name in constants for symbol in expression.free_symbols):
        return 0
    if expression.is_Symbol:
        return 1 if expression in channels else None
    found = [_degree(part, channels, constants) for part in expression.args]
    degrees = [degree for degree in found if degree is not None]
    if len(degrees) < len(found):
        return None
    if expression.is_Add and len(set(degrees)) == 1:
        return degrees[0]
    if expression.is_Pow and expression.exp.is_Integer and expression.exp > 0:
        return degrees[0] * int(expression.exp)
    return sum(degrees) if expression.is_Mul else None


def _diagonal_form(
    term: sympy.Expr,
    channels: Mapping[sympy.Symbol, Channel],
    parameters: Mapping[str, float],
    periodic: Sequence[bool],
) -> tuple[list[Channel], sympy.Matrix] | None:
    """The channels and the Hessian of a term that is quadratic in one field and diagonal in the transform."""
    symbols = term.free_symbols
    used = [channel for symbol, channel in channels.items() if symbol in symbols]
    if len({channel.field for channel in used}) != 1 or _degree(term, channels, set(parameters)) != 2:
        return None
    hessian = sympy.Matrix([[derivative(derivative(term, a.symbol), b.symbol) for b in used] for a in used])
    for (i, a), (j, b) in product(enumerate(used), repeat=2):
        both_periodic = a.axis is not None and b.axis is not None and periodic[a.axis] and periodic[b.axis]
        if hessian[i, j] != 0 and a.axis != b.axis and not both_periodic:
            return None
    return used, hessian


def _is_concave(hessian: sympy.Matrix, parameters: Mapping[str, float]) -> bool:
    values = np.reshape(Evaluator(list(hessian))(parameters), hessian.shape)
    if not np.isfinite(values).all():
        raise SettingsError([("model.energy", "has a coefficient that is not finite; check the parameters in it")])
    return bool(np.linalg.eigvalsh(values).max() <= 0)


def _fourier_symbol(term: sympy.Expr, channels: list[Channel]) -> sympy.Expr:
    """Twice the term's value on one mode. A square stays a square, which rounding cannot make negative."""
    factors = [(-K2 if c.order else sympy.S.One) if c.axis is None else WAVENUMBERS[c.axis] for c in channels]
    return 2 * term.xreplace({channel.symbol: factor for channel, factor in zip(channels, factors, strict=True)})
