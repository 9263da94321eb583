"""The prsav command: its subcommands, and how a failure becomes one message and an exit status."""

import os
import sys
import time
import traceback
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer

from prsav import __version__
from prsav.cli.new import new
from prsav.cli.pictures import movie, plot
from prsav.cli.run import run
from prsav.cli.terminal import is_first_copy, say_error
from prsav.errors import PrsavError, PrsavWarning

_COMMANDS: list[Callable[..., None]] = [new, run, plot, movie]

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
for _command in _COMMANDS:
    app.command()(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"prsav {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit."),
    ] = False,
) -> None:
    """Solve phase-field gradient flows with relaxed SAV schemes, on one process or under mpirun."""


def main() -> None:
    # Before NumPy is imported, or BLAS starts a thread for each core on every rank.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    warnings.showwarning = _show_warning
    warnings.simplefilter("always", PrsavWarning)
    try:
        status = app(prog_name="prsav", standalone_mode=False) or 0
    except PrsavError as error:
        status = _fail_together(lambda: say_error(f"error: {error}"), error.exit_status)  # noqa: F821
    except Exception as error:
        if hasattr(error, "show") and hasattr(error, "exit_code"):  # Typer's own, for bad arguments
            status = _fail_together(error.show, error.exit_code)
        else:
            status = _fail_alone(error)
    sys.exit(status)


def _show_warning(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
    if is_first_copy():
        say_error(f"warning: {message}")


def _joined_world() -> Any:
    """MPI's world, if this process has joined one with other ranks in it."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD if mpi and mpi.Is_initialized() and mpi.COMM_WORLD.size > 1 else None


def _fail_together(show: Callable[[], None], status: int) -> int:
    """Every copy has this same failure. A launcher kills them all when one exits, so the speaker goes first."""
    if is_first_copy():
        show()
    if world := _joined_world():
        world.Barrier()
    elif not is_first_copy():
        time.sleep(3)
    return status


def _fail_alone(error: Exception) -> int:
    """The other ranks know nothing of this failure, and would wait for ever."""
    world = _joined_world()
    if os.environ.get("PRSAV_TRACEBACK"):
        traceback.print_exception(error)
    if isinstance(error, typer.Abort):
        message = "interrupted before the run could be saved; its last checkpoint stands"
    elif isinstance(error, MemoryError):
        message = "out of memory; use a coarser grid, or more nodes ('prsav check' estimates the need)"
    else:
        message = f"{type(error).__name__}: {error} (set PRSAV_TRACEBACK=1 to see where)"
    say_error(f"error{f' on rank {world.rank}' if world else ''}: {message}")
    if world:
        world.Abort(1)
    return 1
