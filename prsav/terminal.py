"""Printing each message once, however many ranks there are."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK", "PMIX_RANK", "SLURM_PROCID")


def joined_world() -> Any:
    """MPI's world, if this process has joined one with other ranks in it."""
    mpi = sys.modules.get("mpi4py.MPI")
    # An interrupted import leaves the module half made.
    joined = mpi and hasattr(mpi, "Is_initialized") and mpi.Is_initialized() and mpi.COMM_WORLD.size > 1
    return mpi.COMM_WORLD if mpi and joined else None


def is_first_copy() -> bool:
    if os.environ.get("PRSAV_MPI") == "0":
        return True
    if world := joined_world():
        return world.rank == 0
    # prsav.parallel knows these too, but an interrupt may come while that is half imported.
    return next((os.environ[name] for name in _RANK_VARIABLES if name in os.environ), "0") == "0"


def say(text: str) -> None:
    """Print a line from rank 0."""
    if is_first_copy():
        _print(text, sys.stdout)


def say_error(text: str) -> None:
    _print(f"prsav: {text}", sys.stderr)


def say_table(rows: list[tuple[str, str]], width: int = 15) -> None:
    """Print labelled entries, which may have several lines."""
    say("\n".join(label.ljust(width) + text.replace("\n", "\n" + " " * width) for label, text in rows))


def _print(text: str, stream: TextIO) -> None:
    with despite_failure(stream):
        print(text, file=stream, flush=True)


@contextmanager
def despite_failure(stream: TextIO) -> Iterator[None]:
    """A log that can no longer be written is no reason to lose a run."""
    try:
        yield
    except OSError:
        # Python would fail to flush it on exit, too, and put 120 in place of the exit status.
        with open(os.devnull, "w") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), stream.fileno())


def is_watched() -> bool:
    """Whether the output ends on a terminal that can redraw a line."""
    if not sys.stdout.isatty() or os.environ.get("TERM") in ("dumb", "unknown"):
        return False
    if "OMPI_COMM_WORLD_SIZE" not in os.environ:
        return True
    # Open MPI gives each rank a terminal of its own making, even when mpirun writes to a file.
    with suppress(OSError):
        own, process = Path("/proc/self/fd/1").readlink(), os.getppid()
        while (theirs := Path(f"/proc/{process}/fd/1").readlink()) == own:  # a wrapper, on the way up to mpirun
            process = int(Path(f"/proc/{process}/stat").read_bytes().rpartition(b")")[2].split()[1])
        return str(theirs).startswith(("/dev/pts/", "/dev/tty"))
    return False


def counted(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'s' * (count != 1)}"


def times_joined(counts: Iterable[int]) -> str:
    return "×".join(map(str, counts))


def clock(seconds: float) -> str:
    """A duration, as [D-]HH:MM:SS."""
    minutes, second = divmod(round(min(seconds, 1e12)), 60)
    hours, minute = divmod(minutes, 60)
    days, hour = divmod(hours, 24)
    return f"{f'{days}-' if days else ''}{hour:02d}:{minute:02d}:{second:02d}"
