"""Where a dendrite's tip is, for the tests and the benchmarks."""

import numpy as np
from scipy.fft import dctn
from scipy.optimize import brentq


def tip_along_x(phi, length):
    """The zero of phi on the edge of a box with walls, from its cosine series: no grid point lies on that edge."""
    line = dctn(phi, norm="forward")
    while line.ndim > 1:
        line = 2 * line.sum(axis=-1) - line[..., 0]
    k, spacing = np.pi * np.arange(line.size) / length, length / line.size
    last = np.flatnonzero(phi.reshape(line.size, -1)[:, 0] > 0).max()
    return brentq(lambda x: 2 * line @ np.cos(k * x) - line[0], (last - 1) * spacing, (last + 3) * spacing)
