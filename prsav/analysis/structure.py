"""The radial structure factor and the coarsening length, from a spectrum that ranks share."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from prsav.space import Space, pieces
from prsav.space.modes import axis_modes
from prsav.space.space import along

# On a very long, thin box, shells are widened so that there are no more than this.
_MOST_SHELLS = 1 << 16
# A variance this far below the mean square is the transform's rounding error.
_ROUNDING = 1e-28


@dataclass(frozen=True, eq=False)
class StructureFactor:
    """The power |φ̂|² of a field less its mean, averaged over shells of |k|.

    The coefficients are normalised so that their power sums to the field's variance. Shells are as wide as
    the coarsest spacing of wavenumbers on any axis, so that each samples all directions, and empty ones are
    left out.

    Attributes:
        k: the mean |k| of each shell's modes.
        power: S(k), the mean of |φ̂|² over each shell's modes.
        modes: how many modes each shell has. The sum of `power * modes` is the variance.
        length: the coarsening length 2π/⟨k⟩, where ⟨k⟩ = ∫ k S(k) dk / ∫ S(k) dk is the first moment of S.
            It is summed mode by mode, as Σ |k|^(2-d) |φ̂|² / Σ |k|^(1-d) |φ̂|² in d dimensions, so it does
            not depend on the shells, and stripes give their wavelength exactly. A uniform field gives 0.
    """

    k: np.ndarray
    power: np.ndarray
    modes: np.ndarray
    length: float


class RadialSpectrum:
    """Turns this rank's block of coefficients into the whole field's structure factor, collectively."""

    def __init__(self, space: Space) -> None:
        self._space = space
        wavenumbers = [np.abs(axis_modes(space.grid, axis).wavenumber) for axis in range(space.grid.ndim)]
        highest = math.hypot(*(k.max() for k in wavenumbers))
        self._width = max(*(k[1] for k in wavenumbers), highest / _MOST_SHELLS)
        self._shells = int(highest / self._width) + 2

    def __call__(self, *spectra: np.ndarray) -> StructureFactor:
        """Several fields give the mean of their powers."""
        sums = np.zeros(3 * self._shells + 3)
        by_shell, totals = sums[:-3].reshape(3, -1), sums[-3:]
        for spectrum, index in product(spectra, pieces(spectra[0].shape)):
            self._add(spectrum[index], index, by_shell, totals)
        sums /= len(spectra)
        self._space.team.sum(sums)
        modes, k, power = by_shell[:, by_shell[0] > 0]
        mean_square, zeroth, first = totals
        is_uniform = power.sum() <= _ROUNDING * mean_square
        length = 0.0 if is_uniform else 2 * math.pi * float(zeroth) / float(first)
        return StructureFactor(k / modes, power / modes, modes.round().astype(int), length)

    def _add(self, part: np.ndarray, index: tuple[slice, ...], by_shell: np.ndarray, totals: np.ndarray) -> None:
        k, weight = self._wavenumber_and_weight(index)
        power = weight * (part.real**2 + part.imag**2).ravel()
        totals[0] += power.sum()
        if k[0] == 0:
            k, weight, power = k[1:], weight[1:], power[1:]
        # Just under a half, so that rounding does not scatter modes that lie on the edge of a shell.
        shell = (k / self._width + 0.499999).astype(np.intp)
        for row, values in zip(by_shell, (weight, weight * k, power), strict=True):
            row += np.bincount(shell, values, self._shells)
        for _ in range(self._space.grid.ndim - 1):
            power /= k
        totals[1:] += power.sum(), (power * k).sum()

    def _wavenumber_and_weight(self, index: tuple[slice, ...]) -> tuple[np.ndarray, np.ndarray]:
        k2, weight = np.zeros(1), np.ones(1)
        for axis, (modes, cut) in enumerate(zip(self._space.modes, index[::-1], strict=True)):
            k2 = k2 + along(axis, modes.wavenumber[cut] ** 2)
            weight = weight * along(axis, modes.weight[cut])
        return np.sqrt(k2).ravel(), weight.ravel()
