"""The modes of a grid's transform: which there are, their wavenumbers and their Parseval weights.

A periodic axis has Fourier modes, and the first one from x keeps only those with k ≥ 0, as the field is real.
A no-flux axis has cosine modes. Coefficients are normalised so that the zero mode is the field's mean.
"""

import math
from dataclasses import dataclass

import numpy as np

from prsav.space.grid import Grid


@dataclass(frozen=True)
class AxisModes:
    """Arrays over the modes of one axis."""

    wavenumber: np.ndarray
    #: For first derivatives. It drops the Nyquist mode, so that divergence stays the adjoint of gradient.
    odd_wavenumber: np.ndarray
    #: The mean of f g is the sum of Re(f̂ ĝ*) times the product of the axes' weights.
    weight: np.ndarray

    def __getitem__(self, index: slice) -> "AxisModes":
        return AxisModes(self.wavenumber[index], self.odd_wavenumber[index], self.weight[index])


def halved_axis(grid: Grid) -> int | None:
    """The axis (0 is x) that keeps half its modes. With none, the coefficients are real."""
    return grid.periodic.index(True) if any(grid.periodic) else None


def spectral_shape(grid: Grid) -> tuple[int, ...]:
    """The shape of the coefficients, in storage order."""
    halved = halved_axis(grid)
    return tuple(count // 2 + 1 if axis == halved else count for axis, count in enumerate(grid.shape))[::-1]


def spectral_dtype(grid: Grid) -> np.dtype:
    return np.dtype(complex if any(grid.periodic) else float)


def normalisation(grid: Grid) -> float:
    """The factor that turns an unscaled forward transform into coefficients."""
    return 1 / (grid.points * 2 ** grid.periodic.count(False))


def axis_modes(grid: Grid, axis: int) -> AxisModes:
    """The modes of one axis (0 is x)."""
    count, length = grid.shape[axis], grid.size[axis]
    index = np.arange(spectral_shape(grid)[::-1][axis])
    if not grid.periodic[axis]:
        wavenumber = index * (math.pi / length)
        return AxisModes(wavenumber, wavenumber, np.where(index == 0, 1.0, 2.0))
    is_nyquist = 2 * index == count
    wavenumber = np.where(2 * index > count, index - count, index) * (2 * math.pi / length)
    has_twin = (axis == halved_axis(grid)) & (index > 0) & ~is_nyquist
    return AxisModes(wavenumber, np.where(is_nyquist, 0.0, wavenumber), np.where(has_twin, 2.0, 1.0))
