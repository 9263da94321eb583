"""Whether an anisotropy is so strong that the energy is not convex in the gradient."""

from collections.abc import Iterator, Mapping

import numpy as np
import sympy

from prsav.expressions import Evaluator
from prsav.expressions.variables import K2, WAVENUMBERS
from prsav.models.calibration import Spread
from prsav.models.channels import Channel
from prsav.models.split import Split

_DIRECTIONS = 1500
#: Where in their initial ranges the other variables are tried.
_FRACTIONS = np.array([[0.13], [0.5], [0.87]])


def ill_posed_directions(
    split: Split, spreads: Mapping[str, Spread], spacing: float
) -> Iterator[tuple[str, np.ndarray]]:
    """Each field in which an interface can gain by breaking into ever finer zigzags, with the worst normal."""
    ndim, density = len(split.periodic), sympy.Add(*(each.density for each in split.auxiliaries[: split.densities]))
    for field in filter(split.moves, split.fields):
        slopes, orders = [Channel(field, 1, axis).symbol for axis in range(ndim)], split.orders_in_energy(field)
        if ndim == 1 or 1 not in orders or 2 in orders or split.has_fourth_order(field):
            continue
        values = {name: each.low + _FRACTIONS * (each.high - each.low) for name, each in spreads.items()}
        steepest = max(max(-spreads[s.name].low, spreads[s.name].high) for s in slopes if s.name in spreads)
        normals = _directions(ndim)
        values |= {s.name: (steepest or 1 / spacing) * n for s, n in zip(slopes, normals, strict=True)}
        entries = Evaluator([density.diff(a).diff(b) for a in slopes for b in slopes])(split.parameters | values)
        hessians = np.stack(np.broadcast_arrays(*entries, _FRACTIONS * normals[0])[:-1], axis=-1)
        is_finite = np.isfinite(hessians).all(axis=-1)
        curvatures, ripples = np.linalg.eigh(np.where(is_finite[..., None], hessians, 0).reshape(3, -1, ndim, ndim))
        k = 1e6 / spacing
        modes = {K2.name: k**2} | {each.name: k * ripples[..., i, 0] for i, each in enumerate(WAVENUMBERS[:ndim])}
        stiffness = (
            curvatures[..., 0] + Evaluator([split.linear[field]])(split.parameters | modes)[0] / k**2
        ) * is_finite
        rounding = 1e-9 * abs(curvatures).max()
        # If every direction is unstable, anisotropy is not the cause, and the field may never get so steep.
        for row in stiffness[(stiffness.min(axis=1) < -rounding) & (stiffness.max(axis=1) > rounding)][:1]:
            yield field, normals[:, (row <= 0.9999 * row.min()).argmax()]


def _directions(ndim: int) -> np.ndarray:
    """Unit vectors, as columns, spread evenly over a circle or a sphere."""
    turns = (np.arange(_DIRECTIONS) + 0.01) / _DIRECTIONS
    if ndim == 2:
        return np.array([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)])
    z, angles = 1 - 2 * turns, np.pi * (3 - np.sqrt(5)) * np.arange(_DIRECTIONS)
    return np.array([np.sqrt(1 - z**2) * np.cos(angles), np.sqrt(1 - z**2) * np.sin(angles), z])
