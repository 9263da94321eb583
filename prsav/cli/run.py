"""prsav run."""

import os
import signal
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from prsav.cli.options import CaseArgument, OutOption, SetOption, read_case
from prsav.terminal import counted, say, times_joined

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
    out: OutOption = None,
    assignments: SetOption = None,
    max_steps: Annotated[int | None, typer.Option(metavar="N", min=0, help="Stop after N more steps.")] = None,
    walltime: Annotated[str | None, typer.Option(metavar="[D-]HH:MM:SS", help="Stop before this long.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the run that is in the folder.")] = False,
    threads: Annotated[int, typer.Option(metavar="N", min=1, help="Threads for each process (MPI rank).")] = 1,
) -> None:
    """Run a case, or go on from its latest checkpoint.

    Exit status: 0 finished; 75 stopped early with a checkpoint, to be run again; 2 bad input; 3 the solution
    failed; 1 any other failure.
    """
    began = time.monotonic()
    # A signal that comes during the slow imports must wait for the first step, not kill the job.
    early: set[int] = set()
    _handle_signals(lambda number, _: early.add(number))
    try:
        from prsav.parallel import Team

        team = Team()
        _handle_signals(lambda number, _: early.add(number))  # MPICH installs a handler of its own when it starts
        from prsav.simulation.loop import Hooks
        from prsav.simulation.progress import Progress
        from prsav.simulation.request import Invocation

        chosen = read_case(case, assignments)
        options = Invocation(out=folder_for(case, out), overwrite=overwrite, max_steps=max_steps, walltime=walltime)
        with closing(Progress(chosen.setup.method.adaptive, heading(chosen, team.size))) as progress:
            hooks = Hooks(
                progress=progress if team.is_root else None, began=began, ends_script=False, keeps_fields=False
            )
            hooks.signals.seen = early
            result = chosen._run(options, hooks, threads)
    finally:
        # Python drops its handlers as it exits, and a signal that killed a rank then would spoil the exit status.
        _handle_signals(signal.SIG_IGN)
    if result.steps_taken:
        say(throughput(result, chosen.setup.grid.points))
    say(_outcome(result, progress.has_begun, overwrite))
    if team.is_root and result.finished:
        _leave_receipt()
    raise typer.Exit(result.exit_status)


def throughput(result: "Result", points: int) -> str:
    total = result.seconds["total"]
    shares = ", ".join(f"{kind} {spent / total:.0%}" for kind, spent in result.seconds.items() if kind != "total")
    rate = result.steps_taken / total
    return (
        f"{result.steps_taken} steps in {total:.2f} s: {rate:.4g} steps/s, {rate * points / 1e6:.4g} million "
        f"points/s. Time in {shares}."
    )


def _leave_receipt() -> None:
    """For the job scripts, which cannot trust a launcher's status of 0."""
    if path := os.environ.get("PRSAV_RECEIPT"):
        with suppress(OSError), Path(path).open("a") as receipt:
            receipt.write("finished\n")


def folder_for(case: Path, out: str | None) -> str:
    return str(Path("runs", case.stem)) if out is None else out


def _handle_signals(handler: Any) -> None:
    for number in (signal.SIGUSR1, signal.SIGTERM):
        signal.signal(number, handler)


def heading(case: "Case", ranks: int) -> str:
    setup = case.setup
    return (
        f"{setup.model.name} on {times_joined(setup.grid.shape)} points with {setup.method.name}, "
        f"to t = {case.goal.end:g}, on {counted(ranks, 'rank')}"
    )


def _outcome(result: "Result", worked: bool, overwrite: bool) -> str:
    place = f"step {result.step}, t = {result.time:.10g}, E = {result.energy:.10g}"
    if not result.finished:
        again = "Run the same command without --overwrite" if overwrite else "Run the same command"
        return f"Stopped {_WHY[result.reason]} at {place}, with a checkpoint. {again} to go on."
    how = "Already finished" if not worked else "Steady" if result.reason == "steady" else "Finished"
    return f"{how} at {place}. The results are in {result.folder}; see summary.png."
