"""prsav sweep."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from prsav.cli.options import CaseArgument, SetOption
from prsav.errors import InputError, SolutionError
from prsav.terminal import counted, say

if TYPE_CHECKING:
    from prsav.case import Case
    from prsav.case.sweeping import Plan
    from prsav.simulation import Result


def sweep(
    case: CaseArgument,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B,C", help="A key and its values; repeatable.  [default: the [sweep] table]"),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Where to write.  [default: runs/CASE]")] = None,
    assignments: SetOption = None,
    fields: Annotated[list[str] | None, typer.Option("--field", help="A field or formula to draw; repeatable.")] = None,
    jobs: Annotated[int, typer.Option(metavar="N", min=1, max=1024, help="How many runs to make at once, here.")] = 1,
    slurm: Annotated[bool, typer.Option("--slurm", help="Submit the runs as a Slurm array.")] = False,
    sbatch: Annotated[str, typer.Option(metavar="OPTIONS", help="For sbatch, as in '--ntasks=8 --time=2:00:00'.")] = "",
    collect: Annotated[bool, typer.Option("--collect", help="Run nothing: only write the table and pictures.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the runs that are there.")] = False,
    threads: Annotated[int, typer.Option(metavar="N", min=1, help="Threads for each process (MPI rank).")] = 1,
) -> None:
    """Run a case over lists of values, and give a table and a sheet of pictures.

    Finished runs are skipped, and stopped ones go on. Exit status: 0 all are finished, or submitted; 75 some are not,
    so run it again; 2 bad input; 3 the solution of some run failed.
    """
    from prsav.case.reading import parse_assignment, parse_values
    from prsav.case.sweeping import Plan
    from prsav.cli import batches
    from prsav.simulation.stopping import STOPPED_EARLY

    slurm = slurm or bool(sbatch)
    if slurm + collect + (jobs > 1) > 1 or (overwrite and (slurm or collect)):
        raise InputError("choose one of --jobs, --slurm and --collect; and --overwrite is only for runs made here")
    pairs = [parse_values(text) for text in vary or ()]
    if len(dict(pairs)) < len(pairs):
        raise InputError("--vary has a key twice; give all its values at once, as in KEY=1,2,5")
    plan = Plan(case, dict(pairs) or None, out, dict(map(parse_assignment, assignments or ())), overwrite)
    if plan.team.size > 1 and (slurm or jobs > 1):
        raise InputError("--jobs and --slurm start processes of their own; leave out mpirun")
    plan.prepare(fields)
    say(f"{counted(len(plan.variants), 'run')}, of which {len(plan.variants) - len(plan.to_do)} finished already")
    if slurm and plan.to_do:
        say(batches.submit(plan, sbatch, [f"--vary={text}" for text in vary or ()], fields or []))
        return
    if jobs > 1:
        failures = batches.run_side_by_side(plan, jobs, [f"--threads={threads}", *["--overwrite"] * overwrite])
    else:
        failures = {} if collect else _run_in_turn(plan, overwrite, threads)
    outcome = plan.gather(failures, fields or None)
    say("\n".join(["", str(outcome), "", *(f"Wrote {path}" for path in (outcome.path, *outcome.pictures))]))
    if failures:
        raise SolutionError(f"{counted(len(failures), 'run')} failed; see above. The others are not affected.")
    raise typer.Exit(0 if outcome.finished or collect else STOPPED_EARLY)


def _run_in_turn(plan: "Plan", overwrite: bool, threads: int) -> dict[str, str]:
    from prsav.simulation.loop import Hooks
    from prsav.simulation.request import Invocation
    from prsav.simulation.stopping import STOP_SIGNALS, Signals

    signals = Signals()  # one for all, so that a signal between two runs stops the next

    def run_one(case: "Case", folder: Path) -> "Result":
        hooks = Hooks(signals=signals, ends_script=False, keeps_fields=False)
        return case._run(Invocation(out=folder, overwrite=overwrite), hooks, threads, progress=True)

    with signals.noting(STOP_SIGNALS):
        return plan.run(run_one, say)
