"""Spectral calculus by dense matrices, on arrays indexed [x, y, z]. It shares no code with prsav's transforms.

A periodic axis must have an odd number of points, so that there is no Nyquist mode to treat apart.
"""

from functools import reduce

import numpy as np


def _along(axis, matrix, values):
    return np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)


class Calculus:
    def __init__(self, grid):
        self.cell, self.axes = grid.volume / grid.points, grid.axes
        self._bases, self._inverses, self._slopes, wavenumbers, points = [], [], [], [], []
        for count, length, periodic in zip(grid.shape, grid.size, grid.periodic, strict=True):
            assert count % 2 or not periodic
            x = (np.arange(count) + (0 if periodic else 0.5)) * length / count
            k = (2 * (np.arange(count) - count // 2) if periodic else np.arange(count)) * np.pi / length
            phase = np.outer(x, k)
            basis = np.exp(1j * phase) if periodic else np.cos(phase)
            self._bases.append(basis)
            self._inverses.append(np.linalg.inv(basis))
            self._slopes.append((k * (1j * basis if periodic else -np.sin(phase)) @ self._inverses[-1]).real)
            wavenumbers.append(k)
            points.append(x)
        self.points = dict(zip(grid.axes, np.meshgrid(*points, indexing="ij"), strict=True))
        modes = np.meshgrid(*wavenumbers, indexing="ij")
        self.k2 = sum(k**2 for k in modes)
        self.modes = {f"k{axis}": k for axis, k in zip(grid.axes, modes, strict=True)} | {"k2": self.k2}

    def multiply(self, symbol, u):
        """Apply a Fourier symbol."""
        spectrum = reduce(lambda values, pair: _along(*pair, values), enumerate(self._inverses), u)
        return reduce(lambda values, pair: _along(*pair, values), enumerate(self._bases), symbol * spectrum).real

    def slope(self, axis, u):
        return _along(axis, self._slopes[axis], u + 0 * self.k2)

    def slope_adjoint(self, axis, u):
        return _along(axis, self._slopes[axis].T, u + 0 * self.k2)

    def grad(self, u):
        return np.array([self.slope(axis, u) for axis in range(len(self.axes))])

    def div(self, flux):
        return -sum(self.slope_adjoint(axis, part) for axis, part in enumerate(flux))

    def lap(self, u):
        return self.multiply(-self.k2, u + 0 * self.k2)

    def integral(self, density):
        return (density + 0 * self.k2).sum() * self.cell

    def evaluate(self, formula, values):
        """One of the tests' own formulas, read by Python rather than by prsav."""
        functions = {name: getattr(np, name) for name in ("sin", "cos", "exp", "log", "sqrt", "tanh")}
        slopes = {f"d{name}": lambda u, axis=axis: self.slope(axis, u) for axis, name in enumerate(self.axes)}
        operators = {"lap": self.lap, "grad": self.grad, "div": self.div, "grad2": lambda u: (self.grad(u) ** 2).sum(0)}
        return eval(formula, {**functions, **slopes, **operators, **self.points, **self.modes, **values})
