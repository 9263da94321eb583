"""Finding the ranks that a launcher started, and refusing copies that cannot reach each other."""

import os
import sys
from functools import cache
from importlib.util import find_spec
from types import TracebackType
from typing import Any

from prsav.errors import InputError

# The most specific first: an mpirun inside a Slurm job leaves Slurm's variables set too.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


def launched_ranks() -> int:
    """How many copies of this program the launcher says it started."""
    values = (os.environ.get(name, "") for name in _SIZE_VARIABLES)
    return next((int(value) for value in values if value.isdecimal()), 1)


@cache
def world_communicator() -> Any:
    """MPI's world, or None where there is no MPI and this process runs alone."""
    # Open MPI before 4.1.7 and 5.0.6 can corrupt collective writes unless it locks (open-mpi/ompi #12718).
    os.environ.setdefault("OMPI_MCA_fs_ufs_lock_algorithm", "3")
    copies = launched_ranks()
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        if copies > 1:
            raise InputError(_needs_extra(copies, str(error).splitlines()[0])) from None
        return None
    world = MPI.COMM_WORLD
    if world.size == 1 and copies > 1:
        library = MPI.Get_library_version().splitlines()[0].split(",")[0].strip("\0 ")
        raise InputError(
            f"prsav was started as {copies} unconnected copies: the launcher does not belong to the MPI that "
            f"mpi4py uses ({' '.join(library.split())}). Use that MPI's own mpirun, or srun --mpi=pmix."
        )
    if world.size > 1:
        if find_spec("mpi4py_fft") is None:
            raise InputError(_needs_extra(world.size, "mpi4py-fft is not installed"))
        _abort_on_uncaught_exception(world)
    return world


def _needs_extra(copies: int, reason: str) -> str:
    return (
        f"prsav was started as {copies} unconnected copies, because it is installed without MPI support "
        f"({reason}). Run 'pip install \".[mpi]\"' or 'make setup' in its source folder, or start one process."
    )


def _abort_on_uncaught_exception(world: Any) -> None:
    """Without this, the other ranks would wait for ever on the one that failed."""
    report = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        report(kind, error, trace)
        sys.stderr.flush()
        world.Abort(getattr(error, "exit_status", 1))

    sys.excepthook = hook
