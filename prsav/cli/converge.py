"""prsav converge."""

from pathlib import Path
from typing import Annotated

import typer

from prsav.cli.options import CaseArgument, SetOption, read_case
from prsav.terminal import say


def converge(
    case: CaseArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write.  [default: runs/CASE-convergence]")
    ] = None,
    assignments: SetOption = None,
    levels: Annotated[int, typer.Option(metavar="N", min=3, max=20, help="How many runs to make.")] = 5,
    threads: Annotated[int, typer.Option(metavar="N", min=1, help="Threads for each process (MPI rank).")] = 1,
) -> None:
    """Refine a case's steps, and give a table and a plot of its errors and orders.

    Each level halves a fixed step, or divides the tolerance of adaptive steps by ten.
    """
    from prsav.analysis.figures import require_writable
    from prsav.case import convergence
    from prsav.parallel import Team
    from prsav.settings import to_path

    chosen = read_case(case, assignments)
    folder = Path("runs", f"{case.stem}-convergence") if out is None else to_path(out)
    Team().on_root(lambda: require_writable(folder))
    table = convergence.converge(chosen, levels=levels, threads=threads, progress=lambda line: say(f"Running {line}"))
    say(f"\nDifferences from the next level at t = {table.time:.10g}:\n\n{table}\n")
    say(f"Wrote {table.save(folder / 'convergence.csv')}")
    say(f"Wrote {table.plot(folder / 'convergence.png')}")
