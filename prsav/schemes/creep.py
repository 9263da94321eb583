"""Telling a pattern that only slides over the grid from one that changes.

In a periodic box, moving the whole pattern changes no energy, unless the energy varies in space. On a grid it does,
slightly, so a settled drop creeps towards its best place within a cell. That motion is not in the model, and following
it would take thousands of steps.
"""

from collections.abc import Sequence

import numpy as np

from prsav.expressions.variables import COORDINATES
from prsav.models import Split
from prsav.space import Space, pieces
from prsav.space.space import along


def free_axes(split: Split) -> list[int]:
    """Those along which the model is the same everywhere."""
    formulas = [auxiliary.density for auxiliary in split.auxiliaries]
    axes = [
        a for a, periodic in enumerate(split.periodic) if periodic and not any(f.has(COORDINATES[a]) for f in formulas)
    ]
    return [] if split.sources or split.drives.reasons else axes


def share_not_sliding(
    space: Space, axes: Sequence[int], newest: np.ndarray, older: np.ndarray, scales: Sequence[float]
) -> float:
    """How much of the change between two levels' coefficients no shift along the axes accounts for. Collective."""
    products = np.zeros((len(axes) + 1,) * 2)
    for index in pieces(space.spectral.shape, 1 << 13):
        cuts, weight = index[::-1], np.ones(())
        for axis, cut in enumerate(cuts):
            weight = weight * along(axis, space.modes[axis].weight[cut])
        for new, old, scale in zip(newest, older, scales, strict=True):
            slopes = [1j * along(axis, space.modes[axis].odd_wavenumber[cuts[axis]]) * new[index] for axis in axes]
            vectors = [each / (scale or 1.0) for each in (new[index] - old[index], *slopes)]
            products += [[(weight * (a * b.conj()).real).sum() for b in vectors] for a in vectors]
    products = space.team.sum(products)
    if not products[0, 0]:
        return 1.0
    shift = np.linalg.lstsq(products[1:, 1:], products[0, 1:], rcond=1e-10)[0]
    return float(np.sqrt(max(0.0, 1 - shift @ products[0, 1:] / products[0, 0])))
