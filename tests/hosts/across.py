"""Running commands across the hosts."""

import sys

import numpy as np
from launching import PRSAV
from running import Background, wait_for

import prsav

UNEQUAL = {"ash": 1, "birch": 2, "cedar": 1}
HOSTS = list(UNEQUAL)

#: The prsav command, but its last rank stops at a given moment until the test lets it go on.
PAUSING = """
import pathlib, sys, time
from prsav.cli import main
from prsav.simulation.trajectory import Trajectory
from prsav.storage import hdf5_writing

moment, step, flag = sys.argv.pop(1), int(sys.argv.pop(1)), pathlib.Path(sys.argv.pop(1))
advance, write_piece, running = Trajectory.advance, hdf5_writing._write_piece, []

def pause_at(here):
    if here == moment and running and running[0].now.step == step and running[0].team.rank == running[0].team.size - 1:
        running.clear()
        flag.touch()
        while flag.exists():
            time.sleep(0.01)

def advance_after_pause(trajectory):
    running[:] = [trajectory]
    pause_at("step")
    advance(trajectory)

def write_and_pause(dataset, array, *rest):
    write_piece(dataset, array, *rest)
    pause_at("checkpoint" if array.name.startswith("arrays/") else "snapshot")

Trajectory.advance, hdf5_writing._write_piece = advance_after_pause, write_and_pause
main()
"""


def job(hosts, ranks, *command, folder, **variables):
    """A command under mpirun, in the background. The hosts' removal ends it, if nothing else has."""
    line = hosts.mpirun(ranks, *command, cwd=folder)
    return Background(line, folder / "log", **hosts.environment(**variables))


def finished(hosts, ranks, *command, status=0, **options):
    """The output of a command that ends by itself."""
    run = job(hosts, ranks, *command, **options)
    wait_for(lambda: run.poll() is not None, seconds=280, pause=0.1)
    assert run.returncode == status, run.output
    return run.output


def run_case(hosts, ranks, case, out, **options):
    return finished(hosts, ranks, *PRSAV, "run", case, "--out", out, folder=case.parent, **options)


def paused(hosts, ranks, case, out, moment, step, **variables):
    """A run that waits in a step or in a checkpoint, and the file whose removal lets it go on."""
    flag = case.with_name("paused")
    command = [sys.executable, "-c", PAUSING, moment, step, flag, "run", case, "--out", out]
    flag.unlink(missing_ok=True)
    run = job(hosts, ranks, *command, folder=case.parent, **variables)
    run.until(flag.exists)
    return run, flag


def wait_until_ended(run, hosts):
    """The launcher has ended, and no rank is left on any host."""
    wait_for(lambda: run.poll() is not None, seconds=90, pause=0.1)
    wait_for(lambda: not any(hosts[name].processes(sys.executable) for name in hosts.names), seconds=120, pause=0.1)


def assert_equal_to_rounding(folder, reference):
    found, expected = prsav.load(folder), prsav.load(reference)
    assert list(found.steps) == list(expected.steps) and found.steps[-1] > 0
    np.testing.assert_allclose(found.diagnostics["energy"], expected.diagnostics["energy"], rtol=1e-10)
    for index in range(len(expected.steps)):
        np.testing.assert_allclose(found.field(index=index), expected.field(index=index), rtol=0, atol=1e-10)
