"""jobs/run.sbatch on a Slurm with a node on each host."""

import pytest
from across import HOSTS, run_case
from namespaces import cluster
from running import DT, assert_same_run, newest_checkpoint, wait_for, write_case
from scratch_slurm import MPIRUN, SRUN, log_of, scratch_slurm

import prsav

pytestmark = pytest.mark.timeout(900)

SITE = f"""
SlurmctldHost=head
SlurmdTimeout=15
TmpFS=/dev/shm
NodeName={",".join(HOSTS)}
"""
OUTPUT = {"diagnostics": {"steps": 10}, "snapshots": {"steps": 70}, "checkpoints": {"steps": 50}}


@pytest.fixture
def site():
    with cluster(*HOSTS, "head") as hosts:

        def on(node, command, cwd):
            return hosts[node or "head"].enter(*command, cwd=cwd)

        with scratch_slurm(HOSTS, SITE, hosts.environment(), on, credential_seconds=8) as slurm:
            yield hosts, slurm
            hosts.remove()  # which ends Slurm sooner than it would itself


@pytest.mark.parametrize(("launcher", "lost"), [(SRUN, 1), (MPIRUN, 0)], ids=["srun", "mpirun"])
def test_a_job_is_requeued_twice_loses_a_node_and_ends_with_the_same_bits(site, tmp_path, launcher, lost):
    hosts, slurm = site
    case, out = write_case(tmp_path, time={"end": 1e5, "dt": DT}, output=OUTPUT), tmp_path / "run"
    # bash counts its age from SECONDS, so Slurm's warning is not too early for this job.
    job = slurm.submit("run.sbatch", case, "--out", out, cwd=tmp_path, nodes=2, SECONDS="1000000", **launcher)

    def wait_for_turn(count):
        def has_begun():
            assert "ended with" not in log_of(tmp_path), log_of(tmp_path)
            return log_of(tmp_path).count("points with rsav-cn, to t = 100000, on 4 ranks") == count

        wait_for(has_begun, seconds=200, pause=0.05)

    for turn, signal in enumerate(("USR1", "URG"), 1):
        wait_for_turn(turn)
        slurm("scancel", "--batch", f"--signal={signal}", job)
    wait_for_turn(3)
    assert log_of(tmp_path).count("Stopped on a signal") == 2
    newest = newest_checkpoint(out)
    wait_for(lambda: newest_checkpoint(out) > newest)

    # The power fails: the other hosts hear nothing, and it is for Slurm to notice.
    victim = slurm("scontrol", "show", "hostnames", slurm.record(job)["NodeList"]).split()[lost]
    slurm("scontrol", "update", "PartitionName=all", "State=DOWN")  # until the case has a nearby end
    hosts.cut(victim)
    hosts[victim].kill()
    with prsav.Simulation.resume(out) as saved:
        write_case(tmp_path, time={"end": (saved.steps + 120) * DT, "dt": DT}, output=OUTPUT)
    slurm("scontrol", "update", "PartitionName=all", "State=UP")

    outcome = slurm.outcome(job)
    assert (outcome["JobState"], outcome["Restarts"]) == ("COMPLETED", "3"), log_of(tmp_path)
    assert log_of(tmp_path).count("on 4 ranks, resuming at step") == 3
    run_case(hosts, {name: 2 for name in HOSTS if name != victim}, case, tmp_path / "whole")
    assert_same_run(out, tmp_path / "whole")
