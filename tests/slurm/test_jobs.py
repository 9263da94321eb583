"""The shipped job scripts, through sbatch."""

import csv

import pytest
from launching import prsav as command
from running import DT, ENDLESS, assert_same_run, wait_for, write_case

import prsav

pytestmark = pytest.mark.slurm

SRUN = {"PRSAV_LAUNCHER_OPTIONS": "--mpi=pmix"}
MPIRUN = {"PRSAV_LAUNCHER": "mpirun"}


def log_of(folder):
    return "".join(path.read_text() for path in sorted(folder.glob("*.log")))


def wait_for_steps(folder):
    wait_for(lambda: "on 2 ranks\n" in log_of(folder) or "ended with" in log_of(folder), pause=0.05)


def test_a_signalled_run_requeues_itself_and_finishes_with_the_same_bits(slurm, tmp_path):
    output = {"diagnostics": {"steps": 100}, "snapshots": {"steps": 2000}}
    case = write_case(tmp_path, **ENDLESS | {"output": output})
    job = slurm.submit("run.sbatch", case, "--out", "a run", cwd=tmp_path, **SRUN)
    wait_for_steps(tmp_path)
    # The next turn reads the case afresh. Held back until it has a nearby end, it cannot finish too early or late.
    slurm("scontrol", "update", "PartitionName=all", "State=DOWN")
    slurm("scancel", "--batch", "--signal=USR1", job)
    wait_for(lambda: "requeueing" in log_of(tmp_path) or "ended with" in log_of(tmp_path))
    assert "Stopped on a signal" in log_of(tmp_path)
    stopped = prsav.load(tmp_path / "a run").diagnostics["step"][-1]
    write_case(tmp_path, time={"end": float((stopped + 150) * DT), "dt": DT}, output=output)
    slurm("scontrol", "update", "PartitionName=all", "State=UP")

    outcome = slurm.outcome(job)
    assert (outcome["JobState"], outcome["Restarts"]) == ("COMPLETED", "1"), log_of(tmp_path)
    assert f"resuming at step {stopped}," in log_of(tmp_path)
    assert command("run", case, "--out", tmp_path / "whole", ranks=2).returncode == 0
    assert_same_run(tmp_path / "a run", tmp_path / "whole")


def test_mpirun_passes_the_signal_on_and_the_cap_ends_the_requeueing(slurm, tmp_path):
    job = slurm.submit("run.sbatch", write_case(tmp_path, **ENDLESS), cwd=tmp_path, PRSAV_MAX_REQUEUES="0", **MPIRUN)
    wait_for_steps(tmp_path)
    slurm("scancel", "--batch", "--signal=USR1", job)
    outcome = slurm.outcome(job)
    assert (outcome["ExitCode"], outcome["Restarts"]) == ("75:0", "0"), log_of(tmp_path)
    assert "Stopped on a signal" in log_of(tmp_path) and "cap of 0 requeues" in log_of(tmp_path)


def test_a_cancelled_run_saves_itself_and_stays_cancelled(slurm, tmp_path):
    job = slurm.submit("run.sbatch", write_case(tmp_path, **ENDLESS), cwd=tmp_path, **SRUN)
    wait_for_steps(tmp_path)
    slurm("scancel", job)
    outcome = slurm.outcome(job)
    assert (outcome["JobState"], outcome["Restarts"]) == ("CANCELLED", "0"), log_of(tmp_path)
    assert "Stopped on a signal" in log_of(tmp_path) and "requeueing" not in log_of(tmp_path)


@pytest.mark.parametrize(("argument", "message"), [("--set=time.dt=-1", "time.dt"), ("--overwrite", "would wipe")])
def test_a_failure_is_not_requeued(slurm, tmp_path, argument, message):
    outcome = slurm.outcome(slurm.submit("run.sbatch", write_case(tmp_path), argument, cwd=tmp_path, **SRUN))
    assert (outcome["ExitCode"], outcome["Restarts"]) == ("2:0", "0"), log_of(tmp_path)
    assert log_of(tmp_path).count(message) == 1


def test_each_task_of_the_sweep_has_its_sigma_and_requeues_alone(slurm, tmp_path):
    small = ["--set=grid.shape=[16,16]", "--set=initial.phi=0.4", "--set=time.end=0.02", "--max-steps=3"]
    job = slurm.submit("sweep.sbatch", *small, cwd=tmp_path, options=["--array=1,5"], **SRUN)
    for task, sigma in ((1, 2), (5, 100)):
        outcome = slurm.outcome(f"{job}_{task}")
        assert (outcome["JobState"], outcome["Restarts"]) == ("COMPLETED", "1"), log_of(tmp_path)
        run = prsav.load(tmp_path / "runs" / "diblock" / f"sigma-{sigma}")
        assert (run.case["model"]["sigma"], run.times[-1]) == (sigma, 0.02)


def test_the_scaling_study_measures_a_curve(slurm, tmp_path):
    job = slurm.submit("scaling.sbatch", write_case(tmp_path, **ENDLESS), "--seconds=2", cwd=tmp_path, **SRUN)
    assert slurm.outcome(job)["JobState"] == "COMPLETED", log_of(tmp_path)
    folder = tmp_path / "runs" / f"scaling-{job}"
    one, two = csv.DictReader((folder / "scaling.csv").read_text().splitlines())
    assert (one["ranks"], one["communication"], two["ranks"]) == ("1", "0", "2")
    assert 0 < float(two["communication"]) < 1
    speedup = float(one["seconds_per_step"]) / float(two["seconds_per_step"])
    assert float(two["efficiency"]) == pytest.approx(speedup / 2, rel=1e-4)
    assert (folder / "scaling.png").read_bytes().startswith(b"\x89PNG")
