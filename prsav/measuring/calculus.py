"""Transforms and derivatives of whole arrays, outside any step. Every method is collective."""

from collections.abc import Collection

import numpy as np

from prsav.expressions.variables import K2, ODD_WAVENUMBERS
from prsav.space import Space
from prsav.space.space import along


class Calculus:
    """Between walls an array is a cosine series, or a sine series along an axis on which it is `odd`."""

    def __init__(self, space: Space) -> None:
        self._space, self.axes, self.periodic = space, range(space.grid.ndim), space.grid.periodic
        self.k = [along(axis, modes.odd_wavenumber) for axis, modes in enumerate(space.modes)]
        self._squares = [along(axis, modes.wavenumber) ** 2 for axis, modes in enumerate(space.modes)]

    @property
    def wavenumbers(self) -> dict[str, np.ndarray]:
        return {K2.name: sum(self._squares[1:], self._squares[0])} | {
            name.name: k for name, k in zip(ODD_WAVENUMBERS, self.k, strict=False)
        }

    def forward(self, values: np.ndarray, odd: int | None = None) -> np.ndarray:
        space = self._space
        whole = np.ascontiguousarray(np.broadcast_to(values, space.physical.shape), float)
        return space.forward(whole, np.empty(space.spectral.shape, space.spectral_dtype), odd)

    def inverse(self, spectrum: np.ndarray, odd: int | None = None) -> np.ndarray:
        return self._space.inverse(spectrum, np.empty(self._space.physical.shape), odd)

    def slope_hat(self, spectrum: np.ndarray, axis: int, is_odd: bool = False) -> np.ndarray:
        return (1j if self.periodic[axis] else 1 if is_odd else -1) * self.k[axis] * spectrum

    def derivative(self, values: np.ndarray, axis: int, order: int = 1, is_odd: bool = False) -> np.ndarray:
        spectrum = self.forward(values, axis if is_odd else None) * (-self._squares[axis]) ** (order // 2)
        spectrum = self.slope_hat(spectrum, axis, is_odd) if order % 2 else spectrum
        return self.inverse(spectrum, axis if is_odd != order % 2 else None)

    def laplacian(self, values: np.ndarray, odd: Collection[int | None] = ()) -> np.ndarray:
        if any(axis in odd and not self.periodic[axis] for axis in self.axes):
            return np.sum([self.derivative(values, axis, 2, axis in odd) for axis in self.axes], axis=0)
        return self.inverse(-self.wavenumbers[K2.name] * self.forward(values))

    def without_nyquist(self, spectrum: np.ndarray) -> np.ndarray:
        for k, square in zip(self.k, self._squares, strict=True):
            spectrum = spectrum * (k * k == square)
        return spectrum
