"""Choosing the order of rsav-adaptive.

Orders 1 and 2 are stable at any step. Higher ones are not, once the step is long beside the stiff terms, but
their parasitic modes grow slowly, and order 2 damps them. So the fastest way is often in bursts: rise while the
solution is smooth, and fall back to order 2 when a parasitic mode starts to shorten the step. An order whose
last burst did not pay for the recovery, or was given up at once, is banned, for twice as long each time.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

STABLE_ORDER = 2
# The ratio of one backward difference to the one before: small for a smooth solution, and near 1 or above for
# a parasitic mode.
_SMOOTH, _ROUGH = 0.35, 0.6
# A higher order must promise, and then deliver, steps this much longer.
_GAIN = 1.25
_SHORTEST_BAN, _LONGEST_BAN = 8, 512
_LONGEST_ROUGH_SPELL = 40


@dataclass
class Burst:
    """One order's latest use, counted from its start until it is next wanted."""

    entry_dt: float = 0.0
    time: float = 0.0
    steps: int = 0
    ended_unstable: bool = False
    ban: int = 0
    next_ban: int = _SHORTEST_BAN

    def may_repeat(self) -> bool:
        if self.ended_unstable and not self.ban:
            self.ended_unstable = False
            if self.time > _GAIN * self.entry_dt * self.steps:
                self.next_ban = _SHORTEST_BAN
            else:
                self.ban_for_longer()
        return not self.ban

    def ban_for_longer(self) -> None:
        self.ban = self.next_ban = min(2 * self.next_ban, _LONGEST_BAN)


@dataclass
class Orders:
    """All of this is saved in a checkpoint."""

    highest: int
    order: int = 1
    #: Since the order last changed: the steps, the longest of them, and how many of the latest were rough.
    steps: int = 0
    longest_dt: float = 0.0
    rough_steps: int = 0
    #: By order, from 0.
    bursts: list[Burst] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.bursts = self.bursts or [Burst() for _ in range(self.highest + 1)]

    def change_to(self, order: int) -> None:
        self.order, self.steps, self.longest_dt, self.rough_steps = order, 0, 0.0, 0

    def after_step(self, dt: float, gaps: Sequence[float], growth_at: Callable[[int], float]) -> None:
        """Choose the next order, given an accepted step's backward differences and what each order would allow."""
        order = self.order
        self.steps, self.longest_dt = self.steps + 1, max(self.longest_dt, dt)
        for burst in self.bursts[STABLE_ORDER + 1 :]:
            burst.time, burst.steps, burst.ban = burst.time + dt, burst.steps + 1, max(0, burst.ban - 1)
        if order > STABLE_ORDER and self._is_unstable(dt, gaps):
            self.bursts[order].ended_unstable, self.bursts[order].ban = True, _SHORTEST_BAN
            self.change_to(STABLE_ORDER)
        elif self.steps > order:
            present = growth_at(order)
            if order > 1 and growth_at(order - 1) > present:
                if order > STABLE_ORDER and self.steps <= 2 * order:
                    self.bursts[order].ban_for_longer()
                self.change_to(order - 1)
            elif (
                self._can_rise(gaps) and growth_at(order + 1) > _GAIN * present and self.bursts[order + 1].may_repeat()
            ):
                self.bursts[order + 1] = Burst(dt, next_ban=self.bursts[order + 1].next_ban)
                self.change_to(order + 1)

    def _can_rise(self, gaps: Sequence[float]) -> bool:
        has_estimate = self.order < min(self.highest, len(gaps) - 1)
        return has_estimate and (self.order < STABLE_ORDER or gaps[-1] < _SMOOTH * gaps[-2])

    def _is_unstable(self, dt: float, gaps: Sequence[float]) -> bool:
        """Roughness alone is not enough, because a change of order leaves a kink that passes."""
        self.rough_steps = self.rough_steps + 1 if gaps[self.order] > _ROUGH * gaps[self.order - 1] else 0
        if self.steps > 2 * self.order:
            falling = dt < max(0.8 * self.longest_dt, self.bursts[self.order].entry_dt)
        else:
            falling = dt < 0.6 * self.longest_dt
        return self.rough_steps >= (2 if falling else _LONGEST_ROUGH_SPELL)
