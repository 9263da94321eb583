"""The checks on an imposed velocity. It is tried along lines across the box, each at a time of its own."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import sympy

from prsav.expressions import Evaluator
from prsav.expressions.variables import COORDINATES, TIME
from prsav.models.walls import Extent

_LINES, _ALONG = 64, 513
_EARLIEST, _LATEST, _SCREENED_TIMES = 1e-15, 1e15, 1 << 16
# Of the velocity's own size. It lets a constant typed to six digits pass.
_SLACK = 1e-5
_STREAM = "write it from a stream function s, as [dy(s), -dx(s)]"


@np.errstate(all="ignore")
def velocity_faults(
    velocity: Sequence[sympy.Expr], parameters: Mapping[str, float], box: Sequence[Extent], periodic: Sequence[bool]
) -> Iterator[str]:
    if len(velocity) != len(box):
        yield f"needs a component for each axis of the grid, which is {len(box)}-D, but has {len(velocity)}"
        return
    for axis, wraps in enumerate(periodic):
        lines = _Lines(velocity, parameters, box, axis, wraps)
        times = lines.times_to_check() if any(each.has(TIME) for each in velocity) else np.zeros(_LINES)
        yield from lines.faults(times)


class _Lines:
    """Those along one axis."""

    def __init__(
        self,
        velocity: Sequence[sympy.Expr],
        parameters: Mapping[str, float],
        box: Sequence[Extent],
        axis: int,
        wraps: bool,
    ) -> None:
        slopes = [each.diff(position) for each, position in zip(velocity, COORDINATES, strict=False)]
        self._evaluate, self._parameters = Evaluator([*velocity, *slopes]), parameters
        self._box, self._axis, self._wraps, self._draw = box, axis, wraps, np.random.default_rng(0).random

    def _place(self, times: np.ndarray, shares: np.ndarray) -> dict[str, np.ndarray]:
        return {
            name: each.low + each.length * (shares if axis == self._axis else self._draw((len(times), 1)))
            for axis, (name, each) in enumerate(zip("xyz", self._box, strict=False))
        } | ({TIME.name: times[:, None]} if times.any() else {})

    def _at(self, place: Mapping[str, np.ndarray]) -> np.ndarray:
        """The components, and then the slope of each along its own axis."""
        shape = np.broadcast_shapes(*(each.shape for each in place.values()))
        return np.array([np.broadcast_to(each, shape) for each in self._evaluate({**self._parameters, **place})])

    def times_to_check(self) -> np.ndarray:
        """Some over the whole range, and some at which a cheap check at three points suggests a fault."""
        times = np.geomspace(_EARLIEST, _LATEST, _SCREENED_TIMES)
        place = self._place(times, np.column_stack([0 * times, self._draw(len(times)), np.ones_like(times)]))
        found, moments_later = self._at(place), self._at(place | {TIME.name: times[:, None] * (1 + 1e-13)})
        v, slope = np.split(found, 2)
        speed, own = abs(v).max(axis=(0, 2)), v[self._axis]
        at_sides = abs(own[:, 0] - own[:, -1]) if self._wraps else abs(own[:, ::2]).max(axis=1)
        suspect = (at_sides > _SLACK * speed) | (abs(slope.sum(axis=0)) > _SLACK * abs(slope).sum(axis=0))[:, 1]
        # From the time at which the rounding of t starts to show, as in sin(x - t), nothing can be told.
        is_lost = abs(moments_later - found)[: len(v)].max(axis=(0, 2)) > _SLACK * np.fmax.accumulate(speed)
        last = int(np.searchsorted(np.cumsum(is_lost), _LINES))
        suspects = np.flatnonzero(suspect[:last])
        strongest = suspects[np.argsort(-speed[suspects])[:_LINES]]
        spread = [each[:: 1 + len(each) // _LINES] for each in (np.arange(last), suspects)]
        return times[np.concatenate([np.zeros(_LINES, int), *spread, strongest])]

    def faults(self, times: np.ndarray) -> Iterator[str]:
        axis, name, index = self._axis, "xyz"[self._axis], np.arange(_ALONG)
        place = self._place(times, index / (_ALONG - 1))
        found = self._at(place)
        v, slope = np.split(np.where(np.isfinite(found), found, 0.0), 2)
        undefined = ~np.isfinite(found[: len(v)]).all(axis=0) & (times == times.min())[:, None]
        speed, spacing = abs(v).max(axis=(0, 2))[:, None], self._box[axis].length / (_ALONG - 1)
        jumps = np.diff(v[axis], prepend=v[axis][:, -1:] if self._wraps else v[axis][:, :1])
        smooth = 4 * spacing * abs(slope[axis]).max(axis=1, keepdims=True)
        checks = {
            "is not finite {1}; keep any divisor, root or logarithm in its domain": (
                undefined & np.roll(undefined, 1, axis=1) & (index > 0),  # a lone point may well be off the grid
                0.0,
            ),
            f"has a divergence, {{}} {{}}; {_STREAM}": (
                slope.sum(axis=0),
                abs(slope).sum(axis=0).max(axis=1, keepdims=True),
            ),
            f"jumps across the periodic sides, by {{}} {{}}, which is a divergence; make it periodic in {name}": (
                jumps * (index == 0),
                speed,
            ),
            f"jumps along {name}, by {{}} {{}}, which is a divergence; {_STREAM}": (jumps, speed + smooth / _SLACK),
            f"crosses a wall, at a speed of {{}} {{}}; make its {name} component 0 there": (
                v[axis] * (index % (_ALONG - 1) == 0) * (not self._wraps),
                speed,
            ),
        }
        for message, (values, size) in checks.items():
            if (faulty := abs(values) > _SLACK * size).any():
                worst = np.unravel_index((abs(values) * faulty).argmax(), values.shape)
                there = (f"{key} = {np.broadcast_to(each, values.shape)[worst]:.3g}" for key, each in place.items())
                yield message.format(f"{float(values[worst]):.3g}", f"at {', '.join(there)}")
