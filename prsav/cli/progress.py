"""Showing how a run goes: a bar on a terminal, and plain lines in a log."""

import math
import sys
import time
from collections import deque
from typing import TYPE_CHECKING, Any

from prsav.cli.terminal import clock, despite_failure, is_watched, say

if TYPE_CHECKING:
    from prsav.schemes import Report
    from prsav.simulation import Result

# The first adaptive steps are so short that they foretell centuries.
_LONGEST_FORECAST = 365 * 86400


class Progress:
    """Call it with each step's report. Use it on rank 0 alone."""

    def __init__(self, heading: str) -> None:
        self._heading = heading
        self._bar: Any = None
        self._began = self._due = 0.0
        self._watched = is_watched()
        # Adaptive steps change their pace, so the time left comes from the recent past.
        self._recent: deque[tuple[float, float]] = deque(maxlen=30 if self._watched else 3)

    @property
    def has_begun(self) -> bool:
        return bool(self._recent)

    def __call__(self, report: "Report", end: float) -> None:
        now = time.monotonic()
        if now < self._due:
            return
        if not self._recent:
            self._begin(report, end, now)
        self._recent.append((now, report.time))
        then, earlier = self._recent[0]
        seconds = (end - report.time) * (now - then) / (report.time - earlier) if report.time > earlier else math.inf
        left = clock(seconds) if seconds < _LONGEST_FORECAST else "?"
        text = f"step {report.step}  t={report.time:.5g}  E={report.energy:.7g}"
        if self._bar is not None:
            with despite_failure(sys.stdout):
                self._bar.update(self._bar.task_ids[0], completed=report.time, description=text, left=left)
                self._bar.refresh()
            self._due = now + 0.2
        elif now > self._began:
            say(f"{report.time / end:6.1%}  {text}  dt={report.dt:.3g}  {left} left")
            self._due = now + min(300.0, max(2.0, (now - self._began) / 4))  # a log of days stays short
        else:
            self._due = now + 1.0

    def _begin(self, report: "Report", end: float, now: float) -> None:
        self._began = now
        say(self._heading + (f", resuming at step {report.step}, t = {report.time:.6g}" if report.step else ""))
        if self._watched:
            from rich import progress

            self._bar = progress.Progress(
                progress.BarColumn(bar_width=14),
                progress.TaskProgressColumn(),
                progress.TextColumn("{task.description}  {task.fields[left]} left", markup=False),
                auto_refresh=False,
                transient=True,
            )
            self._bar.add_task("", total=end, left="?")
            with despite_failure(sys.stdout):
                self._bar.start()

    def close(self) -> None:
        if self._bar is not None:
            with despite_failure(sys.stdout):
                self._bar.stop()


def throughput(result: "Result", points: int) -> str:
    total = result.seconds["total"]
    shares = ", ".join(f"{kind} {spent / total:.0%}" for kind, spent in result.seconds.items() if kind != "total")
    rate = result.steps_taken / total
    return (
        f"{result.steps_taken} steps in {total:.2f} s: {rate:.4g} steps/s, {rate * points / 1e6:.4g} million "
        f"points/s. Time in {shares}."
    )
