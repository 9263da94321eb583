"""The shipped job scripts, through sbatch."""

import csv
import shlex
import shutil
import sys

import pytest
from launching import PRSAV, ROOT
from launching import prsav as command
from running import DT, ENDLESS, assert_same_run, wait_for, write_case
from scratch_slurm import MPIRUN, SRUN, log_of

import prsav

pytestmark = pytest.mark.slurm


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


@pytest.mark.parametrize(
    "site",
    ["kill -USR1 $$", "PRSAV_LAUNCHER=slow_to_start; slow_to_start() { kill -USR1 $$; exec sleep 100; }"],
    ids=["while modules load", "while the launcher starts"],
)
def test_an_early_signal_stops_the_job_in_order(slurm, tmp_path, site):
    shutil.copytree(ROOT / "jobs", tmp_path / "jobs")
    with (tmp_path / "jobs/site.sh").open("a") as file:
        file.write(site)
    variables = {"PRSAV_ROOT": str(tmp_path), "PRSAV_MAX_REQUEUES": "0"}
    outcome = slurm.outcome(slurm.submit("run.sbatch", write_case(tmp_path), cwd=tmp_path, **variables))
    assert outcome["ExitCode"] == "75:0" and "cap of 0 requeues" in log_of(tmp_path)


def test_a_job_of_five_minutes_outlives_slurms_warning_and_has_asked_for_memory(slurm, tmp_path):
    job = slurm.submit("run.sbatch", write_case(tmp_path, **ENDLESS), cwd=tmp_path, options=["--time=5"], **SRUN)
    wait_for(lambda: "too early" in log_of(tmp_path) or "requeueing" in log_of(tmp_path), pause=0.1)
    wait_for_steps(tmp_path)
    rows = tmp_path / "runs/input/diagnostics.csv"
    size = rows.stat().st_size
    wait_for(lambda: rows.stat().st_size > size, pause=0.1)
    record = slurm.record(job)
    slurm.cancel_all()
    assert (record["JobState"], record["Restarts"], record["MinMemoryCPU"]) == ("RUNNING", "0", "2G")


def test_one_process_runs_in_a_step_that_has_no_pmi(slurm, tmp_path):
    run = [*PRSAV, "run", write_case(tmp_path), "--max-steps=1"]
    alone = slurm("srun", "--mpi=none", "--ntasks=1", "sh", "-c", '"$@"; echo "status $?"', "sh", *run, cwd=tmp_path)
    assert "on 1 rank" in alone and "status 75" in alone
    # In a shell that srun gave for two tasks, a command is one process, and another srun starts the ranks.
    line = shlex.join(map(str, run))
    typed = f"test -t 0 || exit 0; {line}; srun --overlap --mpi=pmix {line}; true"
    in_terminal = "import pty, sys; pty.spawn(sys.argv[1:])"
    shell = ["srun", "--mpi=none", "--ntasks=2", "--pty", "bash", "--norc", "-ic", typed]
    said = slurm(sys.executable, "-c", in_terminal, *shell, cwd=tmp_path)
    assert "on 1 rank, resuming at step 1," in said and "on 2 ranks, resuming at step 2," in said, said


def test_a_launchers_status_of_0_does_not_pass_for_a_finished_run(slurm, tmp_path):
    outcome = slurm.outcome(slurm.submit("run.sbatch", write_case(tmp_path), cwd=tmp_path, PRSAV_LAUNCHER="true"))
    assert outcome["ExitCode"] == "1:0" and "the run did not finish" in log_of(tmp_path)


def test_one_command_runs_a_sweep_as_an_array_and_gathers_it(slurm, tmp_path):
    out, starts = tmp_path / "50% $(of) 'it'", ["0.1*cos(x)", "0.2 * sin(y)"]
    arguments = ["sweep", str(write_case(tmp_path)), f"--out={out}", "--set=time.end=0.1"]
    assert command(*arguments, f"--vary=initial.phi={starts[0]}").returncode == 0
    options = [f"--vary=initial.phi={','.join(starts)}", "--sbatch=--ntasks=2 --mem-per-cpu=500M"]
    said = slurm(*PRSAV, *arguments, *options, cwd=tmp_path, **SRUN)
    assert "Submitted 1 run as the array" in said
    assert slurm.outcome(said.partition("Job ")[2].split()[0])["JobState"] == "COMPLETED", log_of(out)
    rows = list(csv.DictReader((out / "sweep.csv").read_text().splitlines()))
    assert [(row["initial.phi"], row["status"], row["time"]) for row in rows] == [
        (s, "finished", "0.1") for s in starts
    ]
    assert "on 2 ranks" in log_of(out) and prsav.load(out / rows[1]["folder"]).case["initial"]["phi"] == starts[1]
