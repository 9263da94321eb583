"""Showing how a run goes: a bar on a terminal or in a notebook, and plain lines in a log."""

import sys
import time
from html import escape
from typing import Any

from prsav.schemes import Report
from prsav.simulation.forecast import Forecast
from prsav.terminal import clock, despite_failure, is_watched, say

_REDRAW_SECONDS = 0.2


class _Lines:
    def __init__(self) -> None:
        self._began = time.monotonic()

    def show(self, share: float, report: Report, left: str) -> float:
        """Each way of showing gives the seconds until it is next wanted."""
        if (elapsed := time.monotonic() - self._began) < 0.5:
            return 1.0
        say(f"{share:6.1%}  {_state(report)}  dt={report.dt:.3g}{left}")
        return min(300.0, max(2.0, elapsed / 4))  # a log of days stays short

    def close(self, share: float, report: Report) -> None:
        pass


class _TerminalBar:
    def __init__(self) -> None:
        from rich import progress

        text = progress.TextColumn("{task.description}", markup=False)
        columns = progress.BarColumn(bar_width=14), progress.TaskProgressColumn(), text
        self._bar = progress.Progress(*columns, auto_refresh=False, transient=True)
        self._task = self._bar.add_task("", total=1)
        with despite_failure(sys.stdout):
            self._bar.start()

    def show(self, share: float, report: Report, left: str) -> float:
        with despite_failure(sys.stdout):
            self._bar.update(self._task, completed=share, description=_state(report) + left, refresh=True)
        return _REDRAW_SECONDS

    def close(self, share: float, report: Report) -> None:
        with despite_failure(sys.stdout):
            self._bar.stop()


class _NotebookBar:
    def __init__(self) -> None:
        self._handle = sys.modules["IPython.display"].display({"text/plain": ""}, raw=True, display_id=True)

    def show(self, share: float, report: Report, left: str) -> float:
        text = f"{share:.0%}  {_state(report)}{left}"
        bar = f'<progress value="{share:.4f}" max="1"></progress> <code>{escape(text)}</code>'
        self._handle.update({"text/plain": text, "text/html": bar}, raw=True)
        return _REDRAW_SECONDS

    def close(self, share: float, report: Report) -> None:
        self.show(share, report, "")


def _state(report: Report) -> str:
    return f"step {report.step}  t={report.time:.5g}  E={report.energy:.7g}"


def _is_in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython.display" in sys.modules else None
    return hasattr(shell, "kernel")


class Progress:
    """Call it with each step's report. Use it on rank 0 alone. Without a heading, a log gets a last line instead."""

    def __init__(self, is_adaptive: bool, heading: str = "") -> None:
        self._is_adaptive, self._heading, self._due = is_adaptive, heading, 0.0
        self._display: Any = None

    @property
    def has_begun(self) -> bool:
        return self._display is not None

    def __call__(self, report: Report, end: float) -> None:
        now, self._latest = time.monotonic(), (min(1.0, report.time / end) if end else 1.0, report)
        if now < self._due:
            return
        if not self.has_begun:
            if self._heading:
                say(self._heading + (f", resuming at step {report.step}, t = {report.time:.6g}" if report.step else ""))
            self._display = _NotebookBar() if _is_in_notebook() else _TerminalBar() if is_watched() else _Lines()
            self._forecast = Forecast(end, self._is_adaptive)
        seconds = self._forecast.seconds_left(now, report.time)
        self._due = now + self._display.show(*self._latest, "" if seconds is None else f"  {clock(seconds)} left")

    def close(self) -> None:
        if self.has_begun:
            self._display.close(*self._latest)
            if not self._heading and isinstance(self._display, _Lines):
                say(f"{self._latest[0]:6.1%}  {_state(self._latest[1])}")
