"""Reasons to stop early. Any one rank may see one; all learn of it through the step's own reduction."""

import math
import os
import re
import signal
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from types import FrameType
from typing import Any

from prsav.errors import InputError
from prsav.settings import brief, to_number

#: EX_TEMPFAIL: run the same command again.
STOPPED_EARLY = 75
#: What a queue sends. Ctrl-C is heeded too, but only once there is work to save.
STOP_SIGNALS = (signal.SIGTERM, signal.SIGUSR1)
_CLOCK = re.compile(r"(?:(\d{1,4})-)?(\d{1,6}):([0-5]?\d):([0-5]?\d)", re.ASCII)


def to_seconds(walltime: Any) -> float:
    """A wall time, from "[D-]HH:MM:SS", a timedelta or a number of seconds."""
    if isinstance(walltime, str):
        # Slurm reads "10" as minutes and "10:00" as minutes and seconds. Rather than guess, ask for all three.
        if not (match := _CLOCK.fullmatch(walltime.strip())):
            raise InputError(f"must be written [D-]HH:MM:SS, such as 01:30:00 or 2-00:00:00, not {brief(walltime)}")
        days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
        walltime = timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)
    length = walltime.total_seconds() if isinstance(walltime, timedelta) else to_number(walltime)
    if length <= 0:
        raise InputError("must be longer than zero; leave it out for no limit")
    return length


class Signals:
    """Notes the signals that ask for a stop, in place of their usual effect."""

    def __init__(self) -> None:
        self.seen: set[int] = set()

    def _note(self, number: int, frame: FrameType | None) -> None:
        if number == signal.SIGINT and number in self.seen:
            raise KeyboardInterrupt  # a second Ctrl-C means now
        self.seen.add(number)

    @contextmanager
    def noting(self, numbers: Sequence[int]) -> Iterator[None]:
        if threading.current_thread() is not threading.main_thread():
            numbers = ()  # Python delivers signals to the main thread only
        before = {number: signal.signal(number, self._note) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)


class PendingStop:
    """A signal asks the whole process to end, but it stops only one run. So the script's next run ends the script.

    It does not if that run takes up the same folder again, or if the script has asked for the exit status.
    """

    def __init__(self) -> None:
        self._folder: Path | None = None

    def note(self, folder: Path) -> None:
        self._folder = folder.absolute()

    def clear(self) -> None:
        self._folder = None

    def before_run(self, resumed: str | None, is_root: bool) -> None:
        folder, self._folder = self._folder, None
        if folder is None or (resumed is not None and Path(resumed).absolute() == folder):
            return
        if is_root:
            print(f"prsav: a signal came during the run in {folder}. Start the script again to go on.", file=sys.stderr)
        raise SystemExit(STOPPED_EARLY)


pending_stop = PendingStop()


class Deadline:
    """The wall time, less a margin for what must still be done before it."""

    def __init__(self, walltime: float | None, began: float, heed_slurm: bool) -> None:
        ends = [math.inf if walltime is None else began + walltime]
        slurm = os.environ.get("SLURM_JOB_END_TIME", "")
        if heed_slurm and slurm.isdecimal() and int(slurm) > 0:
            ends.append(time.monotonic() + int(slurm) - time.time())
        # Time for the ranks and the launcher to exit, and for clocks that disagree a little.
        self._end = min(ends) - min(60.0, 1.0 + 0.02 * max(0.0, min(ends) - began))
        self._checkpoint = self._lap = 0.0
        self._last_asked = math.inf

    def start_stepping(self, now: float) -> None:
        self._last_asked = now

    def allow_for_checkpoint(self, seconds: float) -> None:
        self._checkpoint = max(self._checkpoint, seconds)

    def is_near(self, now: float) -> bool:
        """Ask once a step. False commits the run to this step's output, another step, its output and a checkpoint."""
        self._lap = max(self._lap, now - self._last_asked)
        self._last_asked = now
        return now + 2 * self._lap + 3 * self._checkpoint >= self._end
