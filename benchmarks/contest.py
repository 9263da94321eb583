"""Three cases that each solver must bring to the same accuracy, and the search for its cheapest way to do so.

The converged values are from ETDRK4 and Radau solvers with no auxiliary variable. Fields are indexed [x, y].
"""

import math
import time
from collections.abc import Callable, Iterable, Mapping

import numpy as np
from serving import serve

END = {"spinodal": 2, "degenerate": 2, "dendrite": 100}
WITHIN = {"spinodal": 2e-5, "degenerate": 1e-4, "dendrite": 1e-3}
EPSILON = {"spinodal": 0.05, "degenerate": 0.15}
POINTS = {"spinodal": 128, "degenerate": 96, "dendrite": 128}
D, LAMBDA, ANISOTROPY, SIDE = 10, 10 / 0.6267, 0.05, 100
STARTS = {
    "spinodal": "0.05*(cos(3*x)*cos(4*y) + (cos(4*x)*cos(3*y))**2 + cos(x - 5*y)*cos(2*x - y))",
    "degenerate": "0.1 + 0.3*cos(2*x)*cos(y) + 0.2*sin(x + 2*y) + 0.1*cos(3*x - y)",
}
#: A search gives up on a setting that takes longer than this.
_MOST_SECONDS = 8.0


def start(case, x, y):
    if case == "dendrite":
        return -np.tanh((np.hypot(x, y) - 8) / np.sqrt(2))
    if case == "degenerate":
        return 0.1 + 0.3 * np.cos(2 * x) * np.cos(y) + 0.2 * np.sin(x + 2 * y) + 0.1 * np.cos(3 * x - y)
    waves = np.cos(3 * x) * np.cos(4 * y) + (np.cos(4 * x) * np.cos(3 * y)) ** 2
    return 0.05 * (waves + np.cos(x - 5 * y) * np.cos(2 * x - y))


def error(case, phi):
    """The largest relative error of a few measures. The dendrite is given as one quarter, at the cells' centres."""
    with np.errstate(all="ignore"):
        if case == "dendrite":
            found, converged = [(1 + phi).mean() / 2 * SIDE**2, _tip(phi)], [811.43, 36.42]
        else:
            k2 = np.add.outer(*[np.fft.fftfreq(len(phi), 1 / len(phi)) ** 2] * 2)
            gradient = (k2 * abs(np.fft.fft2(phi, norm="forward")) ** 2).sum()
            energy = 4 * np.pi**2 * (EPSILON[case] ** 2 / 2 * gradient + ((phi**2 - 1) ** 2).mean() / 4)
            found, converged = (
                ([energy], [2.829145]) if case == "spinodal" else ([energy, phi.std()], [4.77479, 0.756375])
            )
        return float(np.nan_to_num(abs(np.divide(found, converged) - 1), nan=np.inf).max())


def _tip(phi):
    """Where the cosine series is 0 on the x axis."""
    modes, x = np.arange(len(phi)), np.linspace(0, SIDE, 8001)
    weights = np.cos(np.pi * np.outer(modes, modes + 0.5) / len(phi)) * np.where(modes, 2, 1)[:, None] / len(phi)
    line = np.cos(np.pi * np.outer(x, modes) / SIDE) @ (weights @ phi @ weights.sum(axis=0))
    last = int(np.argmax(line < 0))
    return x[last] - line[last] * (x[last] - x[last - 1]) / (line[last] - line[last - 1])


#: Given some number of steps or a tolerance, it sets a run up, and returns what makes the run and gives its field.
Method = Callable[[float], Callable[[], np.ndarray]]


def step_counts(least=50):
    return (round(least * 2 ** (i / 2)) for i in range(40))


def _timed(method: Method, setting):
    run = method(setting)
    began = time.perf_counter()
    return run(), time.perf_counter() - began


def serve_cheapest(case, methods: Mapping[str, Method], ladder: Callable[[], Iterable[float]]):
    """Each method goes down a ladder of settings until it is accurate, and then tries half a rung back.

    If none is accurate in time, the one that came nearest is served, and so gives a lower bound.
    """
    best, nearest = (math.inf,), None
    for name, method in methods.items():
        before = None
        for setting in ladder():
            phi, seconds = _timed(method, setting)
            if (missed := error(case, phi)) <= WITHIN[case]:
                best = min(best, (seconds, name, setting, missed))
                between = type(setting)(math.sqrt(setting * (before or setting)))
                phi, seconds = _timed(method, between)
                if (missed := error(case, phi)) <= WITHIN[case]:
                    best = min(best, (seconds, name, between, missed))
                break
            tried, before = (missed, name, setting, missed), setting
            nearest = min(nearest or tried, tried)
            if seconds > min(best[0], _MOST_SECONDS) / 1.2:
                break
    _, name, setting, missed = best if best[0] < math.inf else nearest
    verdict = "" if best[0] < math.inf else "not accurate enough: "
    serve(
        lambda _: _timed(methods[name], setting)[1],
        1,
        greeting=f"{verdict}{name}, {setting:.4g}, error {missed:.1e}",
        times_itself=True,
    )
