"""Elasticity and creeping flow by dense matrices and least squares, on a Calculus. No Fourier symbol is used."""

from itertools import product

import numpy as np


def slope_matrices(calculus):
    units = np.eye(calculus.k2.size).reshape(-1, *calculus.k2.shape)
    return [np.array([calculus.slope(axis, unit).ravel() for unit in units]).T for axis in range(len(calculus.axes))]


def tensor(calculus, entries, values):
    """Indexed [i, j, point], from formulas by component."""
    found = np.zeros((3, 3, calculus.k2.size))
    for name, formula in entries.items():
        i, j = map("xyz".index, name)
        found[i, j] = found[j, i] = np.ravel(calculus.evaluate(str(formula), values) + 0 * calculus.k2)
    return found


class Body:
    """A periodic one. The unknowns are the displacements at the points and, unless it is clamped, the mean strain."""

    def __init__(self, calculus, table):
        self._calculus, self._table, slopes = calculus, table, slope_matrices(calculus)
        ndim, count = len(slopes), calculus.k2.size
        gradient = np.zeros((3, 3, count, ndim * count + ndim**2))
        for i, j in product(range(ndim), repeat=2):
            gradient[i, j, :, i * count : (i + 1) * count] = slopes[j]
            gradient[i, j, :, ndim * count + i * ndim + j] = "strain" not in table
        matrix = ((gradient + gradient.swapaxes(0, 1)) / 2).reshape(9 * count, -1)
        basis, sizes, _ = np.linalg.svd(matrix, full_matrices=False)
        self._strains = basis[:, sizes > 1e-9].reshape(3, 3, count, -1)

    def _stress(self, strain, values):
        c11, c12, c44 = (
            np.ravel(self._calculus.evaluate(str(self._table["stiffness"][c]), values)) for c in ("c11", "c12", "c44")
        )
        strain, delta = np.moveaxis(strain, 2, -1), np.eye(3).reshape(3, 3, *[1] * (strain.ndim - 2))
        stress = 2 * c44 * strain + delta * (c12 * np.trace(strain) + (c11 - c12 - 2 * c44) * strain)
        return np.moveaxis(stress, -1, 2)

    def _given(self, values):
        return (tensor(self._calculus, self._table.get(key, {}), values) for key in ("eigenstrain", "strain", "stress"))

    def strain(self, values):
        (eigenstrain, clamp, applied), columns = self._given(values), self._strains.shape[-1]
        basis = self._strains.reshape(-1, columns)
        hessian = basis.T @ self._stress(self._strains, values).reshape(-1, columns)
        load = basis.T @ (self._stress(eigenstrain - clamp, values) + applied).ravel()
        return clamp + self._strains @ np.linalg.solve(hessian, load)

    def density(self, strain, values):
        eigenstrain, _, applied = self._given(values)
        elastic = strain - eigenstrain
        return (elastic * self._stress(elastic, values) / 2 - applied * strain).sum(axis=(0, 1))

    def energy(self, values):
        return self.density(self.strain(values), values).sum() * self._calculus.cell

    def force(self, values, field):
        strain, step = self.strain(values), 1e-4
        up, down = (self.density(strain, values | {field: values[field] + each}) for each in (step, -step))
        return ((up - down) / (2 * step)).reshape(self._calculus.k2.shape)


class Fluid:
    """A periodic one, in a plane."""

    def __init__(self, calculus, viscosity, friction):
        (dx, dy), self._shape = slope_matrices(calculus), calculus.k2.shape
        divergence = np.hstack([-dx.T, -dy.T])
        _, sizes, rows = np.linalg.svd(divergence)
        free = rows[(sizes > 1e-9).sum() :].T
        vorticity = np.hstack([-dy, dx]) @ free
        # A flow with no divergence and no vorticity is uniform, and does not count.
        _, sizes, rows = np.linalg.svd(vorticity, full_matrices=False)
        kept, sizes = free @ rows[sizes > 1e-9].T, sizes[sizes > 1e-9]
        self._mobility = kept / (viscosity * sizes**2 + friction) @ kept.T

    def velocity(self, force):
        return (self._mobility @ np.ravel(force)).reshape(2, *self._shape)
