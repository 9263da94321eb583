"""The equilibrium phases: the minima of the energy density for uniform fields."""

from collections.abc import Sequence

import numpy as np

from prsav.models.landscape import Box, Landscape

_TANGENT_ROUNDS = 8


def tangent_at(landscape: Landscape, point: np.ndarray, rows: Sequence[int]) -> np.ndarray:
    """The slopes in some variables, and 0 in the others."""
    slopes = np.zeros_like(point)
    slopes[rows] = np.nan_to_num(landscape.at(point)[1][rows], posinf=0.0, neginf=0.0)
    return slopes


def coexisting_wells(
    landscape: Landscape, starts: np.ndarray, span: np.ndarray, bounds: Box, mean: np.ndarray, conserved: Sequence[int]
) -> np.ndarray:
    """The states that a field of some mean separates into, given the rows of the conserved variables.

    A conserved field does not seek the density's minima, but the points of a common tangent. So tilt the
    density by its slope at the mean, then by the slope of the plane through the wells, until that settles.
    """
    tilt = tangent_at(landscape, mean, conserved)
    wells = landscape.tilted(tilt).descend(starts, span, bounds)[0]
    for _ in range(_TANGENT_ROUNDS if conserved else 0):
        correction = _slope_through(landscape.tilted(tilt), wells, span, conserved)
        tilt[conserved] += correction
        moved = landscape.tilted(tilt).descend(starts, span, bounds)[0] if correction.any() else wells
        settled = moved.shape == wells.shape and np.allclose(moved / span, wells / span, rtol=0, atol=1e-6)
        if settled or not moved.size:
            break
        wells = moved
    return wells


def _slope_through(landscape: Landscape, wells: np.ndarray, span: np.ndarray, rows: Sequence[int]) -> np.ndarray:
    """The least slope, in some variables, of a plane through the wells."""
    if not wells.size:
        return np.zeros((len(rows), 1))
    # Many descents end in each well, and rounding makes them one point.
    places = np.round((wells - wells[:, :1]) / span, 6)[rows]
    heights = landscape.at(wells)[0]
    centred = (places - places.mean(axis=1, keepdims=True)).T
    return np.linalg.lstsq(centred, heights - heights.mean(), rcond=1e-3)[0][:, None] / span[rows]
