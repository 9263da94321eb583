"""prsav run."""

import signal
import time
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from prsav.cli.progress import Progress, throughput
from prsav.cli.terminal import CaseArgument, SetOption, say

if TYPE_CHECKING:
    from prsav.case import Case
    from prsav.simulation import Result

_WHY = {
    "max-steps": "after --max-steps",
    "walltime": "before the wall time ran out",
    "signal": "on a signal",
    "interrupt": "on Ctrl-C",
}


def run(
    case: CaseArgument,
    out: Annotated[str | None, typer.Option(metavar="DIR", help="The output folder.  [default: runs/CASE]")] = None,
    assignments: SetOption = None,
    max_steps: Annotated[int | None, typer.Option(metavar="N", min=0, help="Stop after N more steps.")] = None,
    walltime: Annotated[str | None, typer.Option(metavar="[D-]HH:MM:SS", help="Stop before this long.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the run that the folder holds.")] = False,
    threads: Annotated[int, typer.Option(metavar="N", min=1, help="Threads for each rank.")] = 1,
) -> None:
    """Run a case, or go on from its latest checkpoint.

    Exit status: 0 finished; 75 stopped early with a checkpoint, to be run again; 2 bad input; 3 the solution
    failed; 1 any other failure.
    """
    began = time.monotonic()
    # A signal that comes during the slow imports must wait for the first step, not kill the job.
    early: set[int] = set()
    _defer_signals(early)
    from prsav.parallel import Team

    team = Team()
    _defer_signals(early)  # MPICH installs a handler of its own when it starts
    from prsav.simulation.loop import Hooks
    from prsav.simulation.request import Invocation

    chosen = read_case(case, assignments)
    folder = str(Path("runs", case.stem)) if out is None else out
    options = Invocation(out=folder, overwrite=overwrite, max_steps=max_steps, walltime=walltime)
    with closing(Progress(_heading(chosen, team.size))) as progress:
        hooks = Hooks(progress=progress if team.is_root else None, began=began, reraise_interrupt=False)
        hooks.signals.seen = early
        result = chosen._run(options, hooks, threads)
    _report(result, chosen)
    raise typer.Exit(result.exit_status)


def read_case(path: Path, assignments: list[str] | None) -> "Case":
    from prsav.case import Case
    from prsav.case.reading import parse_assignment

    return Case(path, dict(map(parse_assignment, assignments or ())))


def _defer_signals(seen: set[int]) -> None:
    for number in (signal.SIGUSR1, signal.SIGTERM):
        signal.signal(number, lambda number, _: seen.add(number))


def _heading(case: "Case", ranks: int) -> str:
    setup = case.setup
    return (
        f"{setup.model.name} on {'×'.join(map(str, setup.grid.shape))} points with {setup.method.name}, "
        f"to t = {case.goal.end:g}, on {ranks} rank{'s' * (ranks > 1)}"
    )


def _report(result: "Result", case: "Case") -> None:
    place = f"step {result.step}, t = {result.time:.10g}, E = {result.energy:.10g}"
    if result.steps_taken:
        say(throughput(result, case.setup.grid.points))
    if not result.finished:
        say(f"Stopped {_WHY[result.reason]} at {place}, with a checkpoint. Run the same command to go on.")
    else:
        how = "Steady" if result.reason == "steady" else "Finished" if result.steps_taken else "Already finished"
        say(f"{how} at {place}. The results are in {result.folder}; see summary.png.")
