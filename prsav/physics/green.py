"""The strain that a stress causes in a uniform elastic body, mode by mode (Khachaturyan)."""

from collections.abc import Sequence
from typing import Any

from prsav.codegen import Value, total, where
from prsav.expressions.variables import K2, ODD_WAVENUMBERS
from prsav.models.tensors import Stiffness, Tensor, added, components


def response(modes: Any, c: Stiffness, load: Tensor, ndim: int, is_clamped: bool, where: Any = where) -> Tensor:
    """The strain ε of a periodic displacement with ∇·(C : ε − load) = 0.

    In a clamped box its mean is 0. In a free one, that of C : ε − load is. With NumPy's `where`, it serves arrays.
    """
    k = [modes.evaluate(each) for each in ODD_WAVENUMBERS[:ndim]]
    squares = [each * each for each in k]
    acoustic = [[(c.c12 + c.c44) * (a * b) for b in k] for a in k]
    for i in range(ndim):
        acoustic[i][i] = c.c11 * squares[i] + c.c44 * added(squares[:i] + squares[i + 1 :])
    cofactors = _cofactors(acoustic)
    determinant = total(entry * cofactor for entry, cofactor in zip(acoustic[0], cofactors[0], strict=True))
    inverse = where(total(squares) > 0.0, 1.0 / determinant, 0.0)
    force = [
        added(load[pair] * k[j] for j in range(ndim) if (pair := (min(i, j), max(i, j))) in load) for i in range(ndim)
    ]
    u = [inverse * total(cofactor * part for cofactor, part in zip(row, force, strict=True)) for row in cofactors]
    strain = {(i, j): k[i] * u[i] if i == j else (k[i] * u[j] + k[j] * u[i]) * 0.5 for i, j in components(ndim)}
    if modes.may_hold_mean and not is_clamped:
        mean, is_wave = c.strain(load, ndim), modes.evaluate(K2) > 0.0
        strain |= {pair: where(is_wave, strain[pair], entry) for pair, entry in mean.items()}
    return strain


def _cofactors(m: Sequence[Sequence[Value]]) -> list[list[Any]]:
    """Of a symmetric matrix of one to three rows."""
    if len(m) < 3:
        return [[1.0]] if len(m) == 1 else [[m[1][1], -m[0][1]], [-m[0][1], m[0][0]]]
    upper = {(i, j): m[i - 2][j - 2] * m[i - 1][j - 1] - m[i - 2][j - 1] * m[i - 1][j - 2] for i, j in components(3)}
    return [[upper[min(i, j), max(i, j)] for j in range(3)] for i in range(3)]
