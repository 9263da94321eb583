"""Speaking with one voice, however many ranks there are."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

CaseArgument = Annotated[Path, typer.Argument(metavar="CASE.toml", help="The case file.", readable=False)]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in time.end=10. An empty value removes it."),
]


def is_first_copy() -> bool:
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.Is_initialized() and mpi.COMM_WORLD.size > 1:
        return mpi.COMM_WORLD.rank == 0
    from prsav.parallel import launched_ranks, launcher_rank

    return launched_ranks() == 1 or launcher_rank() == 0


def say(text: str) -> None:
    """Print a line from rank 0. A log that can no longer be written is no reason to lose a run."""
    if is_first_copy():
        with suppress(OSError):
            print(text, flush=True)


def say_error(text: str) -> None:
    with suppress(OSError):
        print(f"prsav: {text}", file=sys.stderr, flush=True)


def clock(seconds: float) -> str:
    """A duration, as [D-]HH:MM:SS."""
    minutes, second = divmod(round(min(seconds, 1e12)), 60)
    hours, minute = divmod(minutes, 60)
    days, hour = divmod(hours, 24)
    return f"{f'{days}-' if days else ''}{hour:02d}:{minute:02d}:{second:02d}"
