"""The strain and the velocity themselves, which a step needs only in part."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import sympy

from prsav.measuring.calculus import Calculus
from prsav.models.tensors import Stiffness, Tensor
from prsav.physics.green import response


class _Waves:
    """What `response` asks of some modes."""

    may_hold_mean = True

    def __init__(self, calculus: Calculus) -> None:
        self._wavenumbers = calculus.wavenumbers

    def evaluate(self, symbol: sympy.Symbol) -> np.ndarray:
        return self._wavenumbers[symbol.name]


@np.errstate(all="ignore")
def elastic_response(calculus: Calculus, c: Stiffness, eigenstrain: Tensor, is_clamped: bool) -> Tensor:
    """The strain that an eigenstrain causes in a body of uniform stiffness."""
    ndim = len(calculus.axes)
    load = {pair: calculus.forward(entry) for pair, entry in c.stress(eigenstrain, ndim).items()}
    strain = {}
    for (i, j), spectrum in response(_Waves(calculus), c, load, ndim, is_clamped, np.where).items():
        # A shear is a sine series between each pair of its walls. It is made as the derivative of a cosine series.
        walled = [axis for axis in (i, j) if i != j and not calculus.periodic[axis]]
        for axis in walled:
            spectrum = np.where(calculus.k[axis] != 0, spectrum / (1j * calculus.k[axis]), 0)
        strain[i, j] = calculus.inverse(spectrum if any(calculus.periodic) else spectrum.real)
        for axis in walled:
            strain[i, j] = calculus.derivative(strain[i, j], axis)
    return strain


@np.errstate(all="ignore")
def creeping_flow(calculus: Calculus, force: Sequence[np.ndarray], drag: Any) -> list[np.ndarray]:
    """v̂ = P f̂ / drag, where P takes away the part along k."""
    force_hat = [calculus.forward(part, axis) for axis, part in enumerate(force)]
    k2 = _added(k * k for k in calculus.k)
    divergence = _added(calculus.slope_hat(part, axis, is_odd=True) for axis, part in enumerate(force_hat))
    return [
        calculus.inverse(np.where(k2 > 0, (part + calculus.slope_hat(divergence, axis) / k2) / drag, 0), axis)
        for axis, part in enumerate(force_hat)
    ]


def _added(terms: Iterable[np.ndarray]) -> np.ndarray:
    return sum(terms, np.zeros(()))
