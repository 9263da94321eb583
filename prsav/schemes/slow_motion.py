"""Steps whose whole motion is near or below the tolerance.

The tolerance would let such a motion be all error, and long steps would then freeze a weak instability. So the
steps are also kept short enough for the error to be a small share of the motion, down to rounding.

That has a second use. At long steps the stabiliser gives order 2 an inertia, so a field that is settling overshoots
and rings. The largest share is near critical damping, which is the quickest way to rest.
"""

import math
from dataclasses import dataclass, field

from prsav.models import Split
from prsav.schemes.estimate import Estimate
from prsav.schemes.records import Trial

# Steps count as dear (short beside t) if it would take more than this many to double the time.
_DEAR = 300
# The error allowed, as a fraction of the step's change: its least value, its rise with t/δt, and its greatest.
# An error in a growing motion grows with it.
_IF_DECAYING, _IF_GROWING = (0.04, 5e-4, 0.3), (0.001, 1e-6, 0.03)
# Another field, or a drive, may make a decaying one grow again, from what is left of it.
_IF_IT_MAY_RETURN = (0.004, *_IF_DECAYING[1:])
# A field is at rest if changing by the tolerance would take it over the first of these multiples of the time so far.
# It stops being at rest when that falls to the second.
_COMES_TO_REST, _LEAVES_REST = 30, 0.01
# At rest, it takes this many steps to double the time.
_RESTING_STEPS = 10
# A pattern is creeping when the rest of its motion is below this share of the whole, and not rising. It must have
# been so for this many checks, which gives an instability beneath the creep time to show.
_CREEP_SHARE, _CREEP_CHECKS = 0.05, 12
# A force this small beside the terms that make it is hardly more than their rounding.
_NEAR_ROUNDING = 1e-13
# A decay is slow if it takes more steps than this to halve the speed.
_SLOW_HALVING = 30
_MOST_SHRINKING = 0.7
# Once the share has limited dear steps, they change only by these factors, for this many steps.
_GENTLE, _GENTLE_STEPS = (0.98, 1.01), 50
# A field has died down to a uniform state if its variation is below this share of the largest size that it has had.
_DIED_DOWN = 1e-4

Shares = tuple[float, float, float]


def shares_for_decay(split: Split, trial: Trial[float]) -> list[Shares]:
    """Those of each field. What is left of one before a quench decides when it grows back."""
    usual = _IF_IT_MAY_RETURN if split.drives.may_revive else _IF_DECAYING
    if not split.drives.stability_varies:
        return [usual] * len(trial.std)
    return [_IF_GROWING if std < _DIED_DOWN * peak else usual for std, peak in zip(trial.std, trial.peaks, strict=True)]


@dataclass
class SlowMotion:
    """All of this is saved in a checkpoint."""

    #: For each field, the least speed since it last slowed down by half, and the greatest since then.
    slowest: list[float] = field(default_factory=list)
    fastest: list[float] = field(default_factory=list)
    #: For each field, whether its speed is rising. With dear steps it must have doubled, which ringing does not do.
    growing: list[bool] = field(default_factory=list)
    #: Whether all that is left is a remnant of some very slow decay, which order 1 may cross in long steps.
    is_at_rest: bool = False
    #: Whether the pattern is at rest but for creeping over the grid.
    is_creeping: bool = False
    #: At the last check; and for how many checks in a row it has been small.
    share_not_sliding: float = 1.0
    sliding_checks: int = 0
    #: How many more steps may change only gently.
    gentle_steps: int = 0
    #: The greatest speed since it last fell by half, and the steps since that speed.
    speed_to_halve: float = 0.0
    halving_steps: int = 0

    def after_step(self, estimate: Estimate, time: float, dt: float, speeds: list[float], tolerance: float) -> None:
        if not self.growing:
            self.slowest, self.fastest, self.growing = speeds.copy(), speeds.copy(), [False] * len(speeds)
        is_dear = time > _DEAR * dt
        for f, speed in enumerate(speeds):
            if speed < self.slowest[f] or speed < self.fastest[f] / 2:
                self.slowest[f] = self.fastest[f] = speed
            self.growing[f] = speed > max(self.fastest[f], 2 * self.slowest[f] if is_dear else 0.0)
            self.fastest[f] = max(self.fastest[f], speed)
        if self.is_creeping:
            self.is_at_rest = True
        elif self.is_at_rest:  # the stabiliser has held back all but 1/(1 + δt κ) of the motion
            speed = max(gaps[0] * (1 / dt + k) for gaps, k in zip(estimate.gaps, estimate.stiffness, strict=True))
            self.is_at_rest = speed * time * _LEAVES_REST < 1
        elif (held := dt * min(estimate.stiffness)) > 1 and estimate.motion * tolerance < _NEAR_ROUNDING * held:
            self.is_at_rest = True
        elif self._has_halved_slowly(estimate.motion / dt) and is_dear and not any(self.growing):
            self.is_at_rest = estimate.motion / dt * time * _COMES_TO_REST < 1

    def refuse_rest_if_unstable(self, decaying: list[Shares]) -> None:
        self.is_at_rest &= _IF_GROWING not in decaying

    def note_sliding(self, share_not_sliding: float) -> None:
        """Any rise in the rest of the motion may be an instability."""
        is_small, is_rising = (
            share_not_sliding < _CREEP_SHARE,
            share_not_sliding > min(1.02 * self.share_not_sliding, 0.9),
        )
        self.share_not_sliding, self.sliding_checks = share_not_sliding, self.sliding_checks + 1 if is_small else 0
        if self.is_creeping:
            self.is_creeping = is_small or not is_rising
        elif self.sliding_checks > _CREEP_CHECKS and not is_rising:
            self.is_creeping, self.share_not_sliding = True, 1.0  # the change to order 1 makes a rise that passes

    def _has_halved_slowly(self, speed: float) -> bool:
        """A speed that is low but not falling may be a weak instability. A fast decay may be about to uncover one."""
        steps, has_halved = self.halving_steps + 1, speed < self.speed_to_halve / 2
        if has_halved or speed > self.speed_to_halve:
            self.speed_to_halve, self.halving_steps = speed, 0
        else:
            self.halving_steps = steps
        return has_halved and steps > _SLOW_HALVING

    def growth(
        self, estimate: Estimate, errors: list[float], order: int, time: float, dt: float, decaying: list[Shares]
    ) -> float:
        """The most that the step may grow, given its errors at some order, and `shares_for_decay`."""
        if self.is_at_rest:
            return max(1.0, time / (_RESTING_STEPS * dt)) if estimate.motion else math.inf
        most = math.inf
        for f, gaps in enumerate(estimate.gaps):
            is_noise = gaps[1] > 1.2 * gaps[0] and estimate.stiffness[f] * dt < 0.1  # no shorter step would smooth it
            if errors[f] and gaps[0] and not is_noise:
                least, rise, largest = _IF_GROWING if self.growing[f] else decaying[f]
                most = min(most, min(max(least, rise * time / dt), largest) * gaps[0] / errors[f])
        return most ** (1 / order)

    def damped(self, growth: float, estimate: Estimate, time: float, dt: float) -> float:
        """The part of a wanted change of step that is made at once.

        The inertia makes the share slow to answer. And a step that followed the field's oscillation would amplify it.
        """
        if growth < 1.5 and time > _DEAR * dt and dt * max(estimate.stiffness) > 1:
            self.gentle_steps = _GENTLE_STEPS
        if self.gentle_steps and not self.is_at_rest:
            self.gentle_steps -= 1
            return min(max(growth**0.03, _GENTLE[0]), _GENTLE[1])
        return max(math.sqrt(growth), _MOST_SHRINKING)
