"""Changing γ or C between steps, with no change in the true or the modified energy.

A larger γ moves energy from Q² to ½ (φ, A φ), and a larger C adds to Q². Either way q² is given the same change.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from prsav.schemes.constants import Margin
from prsav.schemes.report import Report

# Q² is kept above this many times its change in a step, so that the next step cannot take it to zero.
_STEPS_OF_ROOM = 8


def true_square(report: Report, density: int) -> float:
    return (report.q[density] - report.q_gap[density]) ** 2


def lift_needed(margin: Margin, square: float, last_square: float) -> float:
    """What to add to C, given Q² at the newest level and the one before."""
    if margin.is_bounded and square >= margin.constant * (1 - 1e-9):
        return 0.0
    margin.is_bounded = False
    if square >= max(margin.reference / 4, _STEPS_OF_ROOM * (last_square - square)):
        return 0.0
    return max(2 * margin.reference - square, lift_for_fall(last_square - square))


def lift_for_fall(fall: float) -> float:
    """Enough room for Q² to go on falling by so much a step, for some time."""
    return 4 * _STEPS_OF_ROOM * fall


def with_squares_changed(history: Sequence[Report], density: int, now: float, ahead: float) -> list[Report]:
    """The two newest reports, after a change in Q² at the level φⁿ, and one at 2φⁿ − φⁿ⁻¹.

    BDF2's modified energy holds (2qⁿ − qⁿ⁻¹)², so that is the square through which the older level changes.
    """

    def changed(values: Sequence[float]) -> list[float]:
        new = _with_square_changed(values[0], now)
        return [new, *(2 * new - _with_square_changed(2 * values[0] - old, ahead) for old in values[1:])]

    carried = changed([report.q[density] for report in history[:2]])
    true = changed([report.q[density] - report.q_gap[density] for report in history[:2]])
    return [with_q(report, density, q, q - exact) for report, q, exact in zip(history, carried, true, strict=False)]


def with_q(report: Report, density: int, q: float, gap: float) -> Report:
    values, gaps = report.q.copy(), report.q_gap.copy()
    values[density], gaps[density] = q, gap
    return replace(report, q=values, q_gap=gaps)


def _with_square_changed(value: float, change: float) -> float:
    return math.copysign(math.sqrt(value * value + change), value)
