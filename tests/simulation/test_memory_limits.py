"""The memory check inside a Slurm job, on copies of what the kernel shows of its control groups."""

import pytest
from running import MODELS

import prsav
from prsav.parallel import Team
from prsav.simulation import memory_limits

JOB = "slurm/uid_1000/job_7"
VERSIONS = {
    1: ("4:cpu,memory:/{group}\n0::/\n", "cgroup cgroup rw,cpu,memory", "memory.limit_in_bytes", 2**63 - 4096),
    2: ("0::/{group}\n", "cgroup2 cgroup2 rw", "memory.max", "max"),
}


def enter_job(monkeypatch, folder, version, limit):
    """Slurm limits the job, and puts each rank in an unlimited group below it."""
    membership, system, name, unlimited = VERSIONS[version]
    task, mount = f"{JOB}/step_0/task_{Team().rank}", folder / "groups"
    (mount / task).mkdir(parents=True, exist_ok=True)
    (mount / task / name).write_text(f"{unlimited}\n")
    Team().on_root(lambda: (mount / JOB / name).write_text(f"{limit}\n"))
    (mount / task / "cgroup").write_text(membership.format(group=task))
    (mount / task / "mountinfo").write_text(f"1 0 8:1 / / rw - ext4 /dev/sda rw\n2 1 0:3 / {mount} rw - {system}\n")
    monkeypatch.setattr(memory_limits, "PROCESS", mount / task)


@pytest.mark.every_rank_count
@pytest.mark.parametrize("version", VERSIONS)
def test_the_ranks_of_a_node_share_the_jobs_limit(monkeypatch, shared_path, version):
    enter_job(monkeypatch, shared_path, version, limit=600 * 10**6)  # enough for any one of two ranks
    with pytest.raises(prsav.InputError, match=r"needs about [\d.]+ [MG]B .* may use 600 MB; ask for .*--mem-per-cpu"):
        prsav.Simulation(MODELS["cahn-hilliard"], prsav.Grid((240, 240, 240), 1), 0, dt=0.01)
    prsav.Simulation(MODELS["cahn-hilliard"], prsav.Grid((22, 19), 1), 0, dt=0.01).close()


def test_a_system_without_control_groups_has_the_machines_limit(monkeypatch, tmp_path):
    monkeypatch.setattr(memory_limits, "PROCESS", tmp_path)
    assert list(memory_limits.memory_limits()) == [memory_limits.MACHINE]
