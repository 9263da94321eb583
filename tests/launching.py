"""Starting real processes and real ranks from a test."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PRSAV = [sys.executable, "-m", "prsav"]


def environment(**extra):
    """An environment free of this process's MPI start-up, in which Open MPI runs more ranks than cores."""
    clean = {key: value for key, value in os.environ.items() if not key.startswith(("PMIX_", "OMPI_", "PYTEST_"))}
    clean |= {
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    }
    # Tests run side by side, so ranks must neither be pinned to one core nor spin while they wait.
    clean |= {"OMPI_MCA_hwloc_base_binding_policy": "none", "OMPI_MCA_mpi_yield_when_idle": "1"}
    clean |= {"PRTE_MCA_hwloc_default_binding_policy": "none"}
    clean |= {"OMPI_MCA_btl": "self,vader"}  # shared memory: Open MPI 5 warns on a machine with no network
    if os.geteuid() == 0:
        clean |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    return clean | {key: str(value) for key, value in extra.items()}


def on_ranks(ranks, command):
    """The command line that runs a command on some ranks. One rank needs no launcher."""
    launcher = os.environ.get("PRSAV_MPIRUN", "mpirun")
    assert ranks == 1 or shutil.which(launcher), f"{launcher} is missing: run 'make setup'"
    return [*([launcher, "-n", str(ranks)] if ranks > 1 else []), *map(str, command)]


def launch(command, ranks=1, cwd=None, timeout=120, **variables):
    """Run a command to its end, and return the finished process with its output as text."""
    process = subprocess.Popen(
        on_ranks(ranks, command),
        cwd=cwd,
        env=environment(**variables),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )
    try:
        out, err = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        process.terminate()  # a launcher passes this on to its ranks, as it could not a SIGKILL
        try:
            out, err = process.communicate(timeout=10)
        finally:
            process.kill()
        raise AssertionError(f"still running after {timeout} s: {command}\n{out}\n{err}") from None
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def prsav(*arguments, **options):
    """Run the prsav command."""
    return launch([*PRSAV, *arguments], **options)
