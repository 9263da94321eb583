"""The structure of the fields in a run folder."""

import os
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import numpy as np

from prsav.analysis.images import FieldImage
from prsav.analysis.structure import RadialSpectrum, StructureFactor
from prsav.errors import InputError
from prsav.parallel import OneProcess, Team
from prsav.space import Grid, Space
from prsav.storage import Run, load


@runtime_checkable
class Outcome(Protocol):
    """What is read of a `Result`."""

    @property
    def folder(self) -> Path | None: ...
    @property
    def time(self) -> float: ...
    @property
    def _images(self) -> list[FieldImage]: ...
    @property
    def _read_diagnostics(self) -> Callable[[], dict[str, np.ndarray]]: ...


RunOrPath = Run | Outcome | str | os.PathLike[str]


def as_run(run: RunOrPath) -> Run:
    if isinstance(run, Outcome):
        if run.folder is None:
            raise InputError("this result has no folder, and so no snapshots; give out=... to run")
        return load(run.folder)
    if not isinstance(run, Run | str | os.PathLike):
        raise InputError(f"a run folder or a loaded run is needed, not {type(run).__name__}")
    return run if isinstance(run, Run) else load(run)


def structure_factor(
    run_or_path: RunOrPath, field: str | None = None, index: int = -1, *, time: float | None = None
) -> StructureFactor:
    """The structure factor of one snapshot, by default the last, of a field, by default the first.

    The calling process reads the whole field, and needs no other rank. A snapshot that was saved at a stride
    is treated as a coarser grid on the same box.
    """
    run = as_run(run_or_path)
    return _structure_of(run.field(field, index, time=time), run)


def coarsening_length(run_or_path: RunOrPath, field: str | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The times of all snapshots, and `StructureFactor.length` at each."""
    run = as_run(run_or_path)
    return run.times, np.array([structure_factor(run, field, index).length for index in range(len(run.times))])


def _structure_of(field: Any, run: Run) -> StructureFactor:
    members = field if field.ndim > run.grid.ndim else [field]
    if min(shape := members[0].shape) < 2:
        raise InputError(f"a snapshot of {run.path} has one point on some axis; save snapshots at a smaller stride")
    with closing(Space(Grid(shape=shape, size=run.grid.size, boundary=run.grid.boundary), Team(OneProcess()))) as space:
        blocks = (np.ascontiguousarray(np.asarray(member).T, dtype=float) for member in members)
        spectra = [space.forward(values, np.empty(space.spectral.shape, space.spectral_dtype)) for values in blocks]
        return RadialSpectrum(space)(*spectra)
