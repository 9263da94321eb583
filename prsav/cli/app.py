"""The prsav command: its subcommands, and how a failure becomes one message and an exit status."""

import gc
import logging
import os
import signal
import sys
import time
import traceback
import warnings
from collections.abc import Callable
from functools import partial
from types import FrameType
from typing import Annotated, Any

import typer

from prsav import __version__
from prsav.cli.check import check
from prsav.cli.converge import converge
from prsav.cli.doctor import doctor
from prsav.cli.info import info
from prsav.cli.manual import manual
from prsav.cli.new import new
from prsav.cli.pictures import movie, plot
from prsav.cli.run import run
from prsav.cli.sweep import sweep
from prsav.errors import PrsavError, PrsavWarning
from prsav.terminal import is_first_copy, joined_world, say, say_error

_COMMANDS: list[Callable[..., None]] = [new, check, run, sweep, info, plot, movie, converge, doctor, manual]

_INTERRUPTED = "interrupted; a run can go on from its last checkpoint, if it has one"
#: The status that Typer makes of a KeyboardInterrupt.
_TYPER_INTERRUPTED = 130
#: How long the other ranks wait for rank 0 to print, and how long a failed rank waits for the others to fail too.
_SPEAKER_SECONDS, _ARRIVAL_SECONDS = 3.0, 8.0

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in _COMMANDS:
    app.command(short_help=(_command.__doc__ or "").partition("\n")[0])(_command)  # or it would be cut short


def _print_version(wanted: bool) -> None:
    if wanted:
        say(f"prsav {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit."),
    ] = False,
) -> None:
    """Solve phase-field models, on one process or under mpirun. Start with 'prsav new' or 'prsav manual'."""


def main() -> None:
    # Before NumPy is imported, or BLAS starts a thread for each core on every rank.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    # The imports make many objects and next to no garbage.
    gc.set_threshold(200_000)
    _prepare_messages()
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _on_interrupt)
    try:
        status = app(prog_name="prsav", standalone_mode=False) or 0
    except PrsavError as error:
        status = _fail_together(partial(say_error, f"error: {error}"), error.exit_status)
    except Exception as error:
        if hasattr(error, "show") and hasattr(error, "exit_code"):  # Typer's own, for bad arguments
            status = _fail_together(error.show, error.exit_code)
        else:
            status = _fail_alone(_explain(error))
    gc.freeze()  # spares the collections as Python exits
    sys.exit(_fail_alone(_INTERRUPTED) if status == _TYPER_INTERRUPTED else status)


def _on_interrupt(number: int, frame: FrameType | None) -> None:
    """Imports and the compiler can swallow a KeyboardInterrupt, or turn it into another error. They get none."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    modules = {caller.f_globals.get("__name__", "").partition(".")[0] for caller, _ in traceback.walk_stack(frame)}
    if modules & {"importlib", "_frozen_importlib", "llvmlite"}:
        os._exit(_fail_alone(_INTERRUPTED))
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    raise KeyboardInterrupt


def _prepare_messages() -> None:
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # started with it closed
            setattr(sys, name, open(os.devnull, "w"))  # noqa: PTH123, SIM115
        getattr(sys, name).reconfigure(errors="backslashreplace")
    warnings.showwarning = _show_warning
    warnings.simplefilter("always", PrsavWarning)
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("prsav: %(message)s"))
    logging.getLogger("prsav").addHandler(handler)


def _show_warning(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
    if is_first_copy():
        say_error(f"warning: {message}")


def _fail_together(show: Callable[[], None], status: int) -> int:
    """Every copy should have this same failure. A launcher kills them all when one exits, so rank 0 prints first."""
    speaks, world = is_first_copy(), joined_world()
    if speaks:
        show()
    if world is None:
        time.sleep(0 if speaks else _SPEAKER_SECONDS)
    elif not _all_arrive(world):
        if not speaks:
            show()
        world.Abort(status)
    return status


def _all_arrive(world: Any) -> bool:
    request, ends = world.Ibarrier(), time.monotonic() + _ARRIVAL_SECONDS
    while not request.Test():
        if time.monotonic() > ends:
            return False
        time.sleep(0.01)
    return True


def _explain(error: Exception) -> str:
    if os.environ.get("PRSAV_TRACEBACK"):
        traceback.print_exception(error)
    if isinstance(error, typer.Abort):
        return _INTERRUPTED
    if isinstance(error, MemoryError):
        return "out of memory; use a coarser grid, or more nodes ('prsav check' estimates the need)"
    return f"{type(error).__name__}: {error} (set PRSAV_TRACEBACK=1 to see where)"


def _fail_alone(message: str) -> int:
    """The other ranks may know nothing of this failure, and would wait for ever."""
    world = joined_world()
    # Should they all have it, rank 0 prints and ends the job before the others do.
    time.sleep(0 if is_first_copy() else _SPEAKER_SECONDS)
    say_error(f"error{f' on rank {world.rank}' if world else ''}: {message}")
    if world:
        world.Abort(1)
    return 1
