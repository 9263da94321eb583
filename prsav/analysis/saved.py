"""The structure of the fields in a run folder."""

import os
from contextlib import closing

import numpy as np

from prsav.analysis.structure import RadialSpectrum, StructureFactor
from prsav.errors import InputError
from prsav.parallel import OneProcess, Team
from prsav.space import Grid, Space
from prsav.storage import LazyField, Run, load

RunOrPath = Run | str | os.PathLike[str]


def as_run(run: RunOrPath) -> Run:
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
    return _structure_of(run.field(field, index, time=time), run.grid)


def coarsening_length(run_or_path: RunOrPath, field: str | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The times of all snapshots, and `StructureFactor.length` at each."""
    run = as_run(run_or_path)
    return run.times, np.array([structure_factor(run, field, index).length for index in range(len(run.times))])


def _structure_of(field: LazyField, grid: Grid) -> StructureFactor:
    if min(field.shape) < 2:
        raise InputError(f"{field.path} has one point on some axis; save snapshots at a smaller stride")
    values = np.ascontiguousarray(np.asarray(field).T, dtype=float)
    stored = Grid(shape=field.shape, size=grid.size, boundary=grid.boundary)
    with closing(Space(stored, Team(OneProcess()))) as space:
        spectrum = space.forward(values, np.empty(space.spectral.shape, space.spectral_dtype))
        return RadialSpectrum(space)(spectrum)
