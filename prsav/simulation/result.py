"""How a call of `run` ended."""

import dataclasses
import os
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from prsav.analysis import FieldImage
from prsav.analysis.figures import png_of
from prsav.analysis.summary import summary, summary_figure
from prsav.parallel import Team
from prsav.simulation.blocks import Blocks, field_named
from prsav.simulation.stopping import STOPPED_EARLY, pending_stop


@dataclasses.dataclass(frozen=True)
class Result:
    """The state of a run when it returned. It stays valid when the simulation moves on or is closed.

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
    _team: Team = dataclasses.field(repr=False)
    _images: list[FieldImage] = dataclasses.field(repr=False)
    _read_diagnostics: Callable[[], dict[str, np.ndarray]] = dataclasses.field(repr=False)
    _blocks: Blocks | None = dataclasses.field(default=None, repr=False)

    @property
    def finished(self) -> bool:
        return self.reason in ("end", "steady")

    @property
    def exit_status(self) -> int:
        """What a job script expects: 0 when finished, and 75 when the run should be started again."""
        if self.reason == "signal":
            pending_stop.clear()  # the script will exit by itself
        return 0 if self.finished else STOPPED_EARLY

    @cached_property
    def diagnostics(self) -> dict[str, np.ndarray]:
        """The columns of diagnostics.csv, from the start of the run."""
        return self._read_diagnostics()

    def field(self, name: str | None = None) -> np.ndarray:
        """A whole field, or an output field, as the run left it: by default the first. Call it on every rank.

        It is indexed [x, y, z], and a family [member, x, y, z].
        """
        assert self._blocks is not None
        blocks = self._blocks
        return blocks.whole(field_named(name, list(blocks.values), blocks.families, default=self._images[0].name))

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the fields and the energy. Call it on every rank.

        With a path, rank 0 writes the picture there. With none, it returns a Matplotlib figure, which a notebook shows.
        """
        return summary(self._team, path, lambda: summary_figure(self._images, self.diagnostics, self.time))

    def _repr_png_(self) -> bytes:
        return png_of(self.plot())
