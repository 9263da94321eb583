"""The numbers by which the paper's claims are judged."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from contourpy import contour_generator
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from prsav import Run, Snapshot


def phi(run: Run, time: float | None = None) -> np.ndarray:
    return np.asarray(run.field(time=time))


def value_at(run: Run, column: str, times: Any) -> Any:
    """A diagnostic at given times. It is exact at those that have a row."""
    return np.interp(times, run.diagnostics["time"], run.diagnostics[column])


def field_error(run: Run, reference: Run, time: float | None = None) -> float:
    """The root mean square of the difference in φ."""
    return math.sqrt(np.mean((phi(run, time) - phi(reference, time)) ** 2))


def step_errors(run: Run, reference: Run) -> Iterator[dict[str, Any]]:
    """Table rows that compare two runs at each time when both have a snapshot."""
    for time in run.times.tolist():
        if time > 0 and np.isclose(time, reference.times).any():
            energy, exact = value_at(run, "energy", time), value_at(reference, "energy", time)
            errors = {"relative error in E": abs(energy / exact - 1), "error in φ": field_error(run, reference, time)}
            yield {"t": f"{time:g}", "E": f"{energy:.6g}", **errors}


def power_law(x: np.ndarray, y: np.ndarray) -> float:
    """The exponent of the least-squares line on logarithmic axes."""
    usable = (x > 0) & (y > 0)
    return float(np.polyfit(np.log(x[usable]), np.log(y[usable]), 1)[0]) if usable.sum() > 1 else math.nan


def count_regions(inside: np.ndarray) -> int:
    """The connected regions of a periodic plane. One that crosses the box's edge counts once."""
    labels, count = ndimage.label(inside)
    near, far = np.concatenate([labels[0], labels[:, 0]]), np.concatenate([labels[-1], labels[:, -1]])
    joined = (near > 0) & (far > 0)
    links = coo_array((np.ones(joined.sum()), (near[joined], far[joined])), shape=(count + 1, count + 1))
    return connected_components(links, directed=False)[0] - 1  # less the background


def outline(snapshot: Snapshot) -> np.ndarray:
    """The points of the longest curve on which φ = 0."""
    return max(contour_generator(*snapshot.coordinates, np.asarray(snapshot["phi"]).T).lines(0), key=len)


def area_within(curve: np.ndarray) -> float:
    x, y = curve.T
    return abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2


def radial_spread(curve: np.ndarray) -> float:
    """How far a curve is from a circle: the range of its radii over their mean."""
    radii = np.hypot(*(curve - (curve.max(axis=0) + curve.min(axis=0)) / 2).T)
    return float(np.ptp(radii) / radii.mean())
