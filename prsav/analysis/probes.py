"""A field's values at chosen points, summed from its spectrum."""

from collections.abc import Sequence

import numpy as np

from prsav.errors import InputError
from prsav.settings import brief, to_number, to_tuple
from prsav.space import Grid, Space

# A point on a face of the box may miss it by this much of the side, through rounding.
_SLACK = 1e-9


class Probes:
    """Spectral interpolation at points (x, y, z) in the box. Calls are collective."""

    def __init__(self, space: Space, points: Sequence[Sequence[float]]) -> None:
        self._team = space.team
        self.points = checked_points(space.grid, points)
        self._bases = [_basis(space, axis, self.points[:, axis]) for axis in range(space.grid.ndim)]

    def __call__(self, spectrum: np.ndarray) -> np.ndarray:
        """The field at each point, from this rank's block of its coefficients."""
        values = np.empty(len(self.points))
        for number in range(len(values)):
            remaining = spectrum
            for basis in self._bases:
                remaining = np.einsum("...k,k->...", remaining, basis[number])
            values[number] = remaining.real
        return self._team.sum(values)


def checked_points(grid: Grid, points: Sequence[Sequence[float]]) -> np.ndarray:
    """Points as the rows of an array, once they are known to lie in the box."""
    return np.array([_checked_point(grid, point) for point in to_tuple(points)]).reshape(-1, grid.ndim)


def _checked_point(grid: Grid, point: Sequence[float]) -> list[float]:
    place = [to_number(value) for value in to_tuple(point)]
    if len(place) != grid.ndim:
        form = ", ".join(grid.axes)
        raise InputError(f"the probe at {brief(point)} does not suit a {grid.ndim}-D grid; give [{form}]")
    for name, value, low, length in zip(grid.axes, place, grid.origin, grid.size, strict=True):
        if not -_SLACK <= (value - low) / length <= 1 + _SLACK:
            span = f"{name} from {low:g} to {low + length:g}"
            raise InputError(f"the probe at {brief(point)} is outside the box; give {span}")
    return place


def _basis(space: Space, axis: int, positions: np.ndarray) -> np.ndarray:
    """Each of this rank's modes on one axis, at each position."""
    modes = space.modes[axis]
    phase = np.outer(positions - space.grid.origin[axis], modes.wavenumber)
    if not space.grid.periodic[axis]:
        return (modes.weight * np.cos(phase)).astype(space.spectral_dtype)
    # The Nyquist mode stands for +k and -k alike, which makes it a cosine.
    return modes.weight * (np.cos(phase) + 1j * np.sin(phase) * (modes.odd_wavenumber != 0))
