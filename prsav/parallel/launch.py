"""Finding the ranks that a launcher started, and refusing copies that cannot reach each other.

One process never starts MPI: that can hang on a login node or in a Slurm step, and it stops a script from
calling mpirun afterwards.
"""

import atexit
import os
import sys
from functools import cache
from importlib.util import find_spec
from types import TracebackType
from typing import Any

from prsav.errors import InputError

# The most specific first: an mpirun inside a Slurm job leaves Slurm's variables set too.
_MPI_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")
_SLURM_SIZE = "SLURM_STEP_NUM_TASKS"
#: Left by launchers that tell the rank count only to MPI itself.
_LAUNCHER_SIGNS = ("PMIX_RANK", "PMI_RANK", "PMI_ID", "PALS_RANKID", "ALPS_APP_PE")


def launched_ranks() -> int | None:
    """How many copies of this program the launcher says it started, or None if there is one that does not say."""
    for name in (*_MPI_SIZES, _SLURM_SIZE):
        if (value := os.environ.get(name, "")).isdecimal():
            return 1 if name == _SLURM_SIZE and _is_typed_in_slurm_shell() else int(value)
    return None if any(name in os.environ for name in _LAUNCHER_SIGNS) else 1


def _is_typed_in_slurm_shell() -> bool:
    """After 'srun --ntasks=4 --pty bash' there is one shell, which gives each command a process group of its own.

    The tasks of an srun that is typed there inherit the variables, but not the terminal.
    """
    if "SLURM_PTY_PORT" not in os.environ or os.getpgrp() == os.getsid(0):
        return False
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))
    except OSError:
        return False
    return True


def world_communicator() -> Any:
    """MPI's world, or None where this process runs alone."""
    wish = os.environ.get("PRSAV_MPI", "")
    if wish not in ("", "0", "1"):
        raise InputError(f"PRSAV_MPI is {wish!r}; set it to 1 to start MPI, to 0 to run alone, or leave it unset")
    mpi = sys.modules.get("mpi4py.MPI")
    is_wanted = wish == "1" or launched_ranks() != 1 or (mpi is not None and mpi.Is_initialized())
    return _join_world() if is_wanted and wish != "0" else None


def library_name() -> str:
    """The MPI that mpi4py uses. Asking does not start it."""
    import mpi4py

    mpi4py.rc.initialize = False  # read only at the first import
    from mpi4py import MPI

    return " ".join(MPI.Get_library_version().splitlines()[0].split(",")[0].strip("\0 ").split())


@cache
def _join_world() -> Any:
    copies = launched_ranks() or 1
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        if copies > 1:
            raise InputError(_needs_extra(copies, str(error).splitlines()[0])) from None
        return None
    if not MPI.Is_initialized():  # it was imported without being started, so mpi4py will not end it either
        MPI.Init_thread()
        atexit.register(lambda: None if MPI.Is_finalized() else MPI.Finalize())
    world = MPI.COMM_WORLD
    if world.size == 1 and copies > 1:
        raise InputError(
            f"prsav was started as {copies} unconnected copies: the launcher does not belong to the MPI that "
            f"mpi4py uses ({library_name()}). Use that MPI's own mpirun, or srun --mpi=pmix. If each copy is "
            "meant to run alone, set PRSAV_MPI=0."
        )
    return world


def _needs_extra(copies: int, reason: str) -> str:
    return (
        f"prsav was started as {copies} unconnected copies, because it is installed without MPI support "
        f"({reason}). Run 'pip install \".[mpi]\"' or 'make setup' in its source folder, or start one process."
    )


@cache
def prepare_for_several_ranks() -> None:
    """What any team of several ranks needs, whether prsav or its caller started MPI."""
    from mpi4py import MPI

    if find_spec("mpi4py_fft") is None:
        raise InputError(_needs_extra(MPI.COMM_WORLD.size, "mpi4py-fft is not installed"))
    # Before 4.1.7 and 5.0.6, Open MPI can write stale bytes over another rank's when it merges nearby writes
    # (open-mpi/ompi #12718). It reads this setting when it first opens a file, not when it starts.
    os.environ.setdefault("OMPI_MCA_fbtl_posix_write_datasieving", "0")
    _abort_on_uncaught_exception(MPI.COMM_WORLD)


def _abort_on_uncaught_exception(world: Any) -> None:
    """Without this, the other ranks would wait for ever on the one that failed."""
    report = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        report(kind, error, trace)
        sys.stderr.flush()
        world.Abort(getattr(error, "exit_status", 1))

    sys.excepthook = hook
