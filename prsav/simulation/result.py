"""How a call of `run` ended."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from prsav.analysis import FieldImage, draw_summary
from prsav.parallel import Team
from prsav.simulation.stopping import STOPPED_EARLY, pending_stop


@dataclass(frozen=True)
class Result:
    """Where a run stands. It stays valid when the simulation moves on or is closed.

    Attributes:
        reason: "end" or "steady" for a finished run; else "max-steps", "walltime", "signal", "interrupt" (Ctrl-C)
            or "requested".
        steps_taken: the steps of this call alone.
        seconds: this call's wall time on this rank: "total", and its shares in "transforms", "kernels",
            "communication" and "output".
        folder: the output folder, if there is one.
    """

    reason: str
    time: float
    step: int
    energy: float
    steps_taken: int
    seconds: dict[str, float]
    folder: Path | None
    _team: Team = field(repr=False)
    _images: list[FieldImage] = field(repr=False)
    _read_diagnostics: Callable[[], dict[str, np.ndarray]] = field(repr=False)

    @property
    def finished(self) -> bool:
        return self.reason in ("end", "steady")

    @property
    def exit_status(self) -> int:
        """What a job script expects: 0 when finished, and 75 when the run should be started again."""
        if self.reason == "signal":
            pending_stop.clear()  # the script sees to its own end
        return 0 if self.finished else STOPPED_EARLY

    @cached_property
    def diagnostics(self) -> dict[str, np.ndarray]:
        """The columns of diagnostics.csv, from the start of the run."""
        return self._read_diagnostics()

    def plot(self, path: str | os.PathLike[str]) -> Path:
        """Draw the fields and the energy. Call it on every rank; rank 0 writes the picture."""
        return self._team.on_root(lambda: draw_summary(path, self._images, self.diagnostics, self.time))
