"""Hosts that die, links that go dead, and delays that are neither."""

import shutil
import signal
import sys
import time

import pytest
from across import UNEQUAL, assert_equal_to_rounding, paused, run_case, wait_until_ended
from namespaces import FABRIC, LINKS
from running import DT, assert_same_run, write_case

import prsav
from prsav.parallel.link_watch import LINK_LOST

pytestmark = pytest.mark.timeout(900)

LIMIT = 5
TABLES = {
    "grid": {"shape": [22, 19, 14], "size": "2*pi"},
    "initial": {"phi": "0.1 + 0.3*sin(x)*cos(y + z) + 0.1*cos(2*x + y)"},
    "time": {"end": 30 * DT, "dt": DT},
    "output": {"checkpoints": {"steps": 5}, "snapshots": {"steps": 7}},
}


def step_of_checkpoint(folder):
    with prsav.Simulation.resume(folder) as simulation:
        return simulation.steps


def test_a_killed_host_ends_the_job_and_the_same_command_goes_on(hosts, tmp_path):
    case, out = write_case(tmp_path, **TABLES), tmp_path / "run"
    # The second victim has mpirun and rank 0, which holds the folder.
    for victim, moment, step, saved in (("cedar", "step", 12, 10), ("ash", "checkpoint", 20, 15)):
        run, _ = paused(hosts, UNEQUAL, case, out, moment, step)
        hosts[victim].kill()
        wait_until_ended(run, hosts)
        # Open MPI 5 may give 0 with this notice, which is why the job scripts ask for a receipt.
        assert run.returncode not in (0, 75) or "PRTE has lost communication" in run.output
        assert "Finished" not in run.output and step_of_checkpoint(out) == saved
        hosts.boot(victim)
    assert list(out.glob("checkpoints/.*.prsav-tmp"))
    shutil.copytree(out, tmp_path / "fewer")

    assert "resuming at step 15," in run_case(hosts, UNEQUAL, case, out)
    run_case(hosts, UNEQUAL, case, tmp_path / "whole")
    assert_same_run(out, tmp_path / "whole")

    hosts["ash"].kill()
    assert "on 3 ranks, resuming at step 15," in run_case(hosts, {"birch": 2, "cedar": 1}, case, tmp_path / "fewer")
    assert_equal_to_rounding(tmp_path / "fewer", tmp_path / "whole")


@pytest.mark.parametrize(
    ("moment", "step", "victim", "links"),
    [("step", 12, "birch", LINKS), ("checkpoint", 15, "cedar", [FABRIC])],
    ids=["the launcher's too, in a step", "MPI's alone, in a checkpoint"],
)
def test_a_dead_link_ends_the_job_with_a_message(hosts, tmp_path, moment, step, victim, links):
    case, out = write_case(tmp_path, **TABLES), tmp_path / "run"
    run, flag = paused(hosts, UNEQUAL, case, out, moment, step, PRSAV_LINK_TIMEOUT=LIMIT)
    hosts.cut(victim, links)
    flag.unlink()
    wait_until_ended(run, hosts)
    assert run.returncode == LINK_LOST if links == [FABRIC] else run.returncode not in (0, 75), run.output
    assert f"ash has heard nothing from {victim} for {LIMIT} s" in run.output and "Traceback" not in run.output
    assert run.output.count("prsav: error") == 1
    assert step_of_checkpoint(out) == 10


def test_neither_a_slow_checkpoint_nor_a_suspended_job_is_taken_for_a_dead_link(hosts, tmp_path):
    case = write_case(tmp_path, **TABLES)
    run, flag = paused(hosts, UNEQUAL, case, tmp_path / "run", "checkpoint", 15, PRSAV_LINK_TIMEOUT=LIMIT)
    for number in (signal.SIGSTOP, signal.SIGCONT):
        for name in hosts.names:
            hosts[name].send_signal(number, starting=sys.executable)
        time.sleep(2.2 * LIMIT)
    flag.unlink()
    wait_until_ended(run, hosts)
    assert run.returncode == 0 and "Finished at step 30" in run.output, run.output
