"""A sweep's runs as commands of their own: several at once here, or as a Slurm array."""

import os
import shlex
import signal
import subprocess
import sys
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

from prsav.case.sweeping import Plan
from prsav.case.variants import Variant, as_assigned
from prsav.errors import InputError, PrsavError, SolutionError
from prsav.simulation.stopping import STOP_SIGNALS, STOPPED_EARLY
from prsav.terminal import counted, say, say_error

_PACKAGE = Path(__file__).parent.parent
_ENDINGS = {0: "finished", SolutionError.exit_status: "failed"}
_PRSAV = [sys.executable, "-m", "prsav"]
#: Options of sbatch that the job which gathers the results needs too.
_FOR_BOTH_JOBS = ("--account", "--partition", "--qos", "--reservation", "--constraint", "--clusters")


def _assignments(values: Mapping[str, Any]) -> list[str]:
    return [f"--set={key}={as_assigned(value)}" for key, value in values.items()]


def _own_arguments(plan: Plan, variant: Variant) -> list[str]:
    return [f"--out={(plan.folder / variant.name).absolute()}", *_assignments(variant.values)]


def _shared_arguments(plan: Plan) -> list[str]:
    return [str(plan.path.absolute()), *_assignments(plan.overrides)]


def run_side_by_side(plan: Plan, jobs: int, options: list[str]) -> dict[str, str]:
    """Gives the message of each run that fails. A signal stops those that are running, and starts no more."""
    running: list[subprocess.Popen[str]] = []
    failures: dict[str, str] = {}
    stops: list[PrsavError | None] = []

    def stop(*_: object) -> None:
        stops.append(None)
        for process in running:
            process.send_signal(signal.SIGUSR1)

    def run(variant: Variant) -> None:
        if stops:
            return
        command = [*_PRSAV, "run", *_shared_arguments(plan), *_own_arguments(plan, variant), *options]
        streams: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "errors": "replace"}
        running.append(process := subprocess.Popen(command, **streams, env=os.environ | {"PRSAV_MPI": "0"}))
        said = process.communicate()[1].strip().removeprefix("prsav: ")
        if process.returncode == SolutionError.exit_status:
            failures[variant.name] = said
        elif process.returncode not in (0, STOPPED_EARLY) and not stops:
            kind = InputError if process.returncode == InputError.exit_status else PrsavError
            stops.append(kind(f"in the run {variant.name}: {said.removeprefix('error: ') or 'it was killed'}"))
            return
        if said:
            say_error(f"{variant.name}: {said}")
        say(f"{variant.name}: {_ENDINGS.get(process.returncode, 'stopped')}")

    before = {number: signal.signal(number, stop) for number in (signal.SIGINT, *STOP_SIGNALS)}
    try:
        with ThreadPoolExecutor(jobs) as pool:
            list(pool.map(run, plan.to_do))
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    for error in filter(None, stops):
        raise error
    return failures


def submit(plan: Plan, options: str, varied: list[str], fields: list[str]) -> str:
    """An array with a task for each unfinished run, and a job after it that writes the table and the pictures."""
    try:
        given = shlex.split(options)
    except ValueError as error:
        raise InputError(f"--sbatch: {str(error).lower()}; write the options as you would after sbatch") from None
    folder, shared = plan.folder.absolute(), _shared_arguments(plan)
    logs = str(folder).replace("%", "%%")
    tasks = [each for variant in plan.to_do for each in _own_arguments(plan, variant)]
    counts = [str(len(shared)), str(len(tasks) // len(plan.to_do))]
    array = _sbatch(
        *(f"--output={logs}/slurm-%A_%a.log", *given, f"--array=0-{len(plan.to_do) - 1}"),
        *(str(_PACKAGE / "jobs" / "array.sbatch"), *counts, *shared, *tasks),
    )
    collecting = ["sweep", *shared, *varied, f"--out={folder}", *(f"--field={each}" for each in fields), "--collect"]
    last = _sbatch(
        *(f"--output={logs}/slurm-%j.log", f"--dependency=afterany:{array}", *_for_both_jobs(given)),
        *(str(_PACKAGE / "jobs" / "collect.sbatch"), *collecting),
    )
    return (
        f"Submitted {counted(len(plan.to_do), 'run')} as the array {array}. Job {last} will then write the table and "
        f"the pictures in {plan.folder}."
    )


def _for_both_jobs(options: list[str]) -> list[str]:
    names = (*_FOR_BOTH_JOBS, "-A", "-p", "-q", "-C", "-M")
    return [
        each for before, each in zip(["", *options], options, strict=False) if each.startswith(names) or before in names
    ]


def _sbatch(*arguments: str) -> str:
    """Gives the job's id."""
    variables = {"PRSAV_ROOT": str(_PACKAGE), "PRSAV_VENV": sys.prefix} | dict(os.environ)
    try:
        done = subprocess.run(["sbatch", "--parsable", *arguments], capture_output=True, text=True, env=variables)
    except OSError as error:
        raise InputError(
            f"--slurm: cannot start sbatch ({error.strerror}); use it on a cluster, or use --jobs"
        ) from None
    with suppress(IndexError):
        if not done.returncode:
            return done.stdout.split()[-1].partition(";")[0]
    raise InputError(
        f"--slurm: {' '.join(done.stderr.split()) or 'sbatch failed'}; correct that with --sbatch 'OPTIONS'"
    )
