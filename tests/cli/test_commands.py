"""The command line: what it prints, and its exit status."""

import os
import pty
import re
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest
from launching import PRSAV, environment, launch, on_ranks
from launching import prsav as command
from running import DT, files_of, skip_drawing, write_case
from typer.testing import CliRunner

import prsav
from prsav.cli import check
from prsav.cli.app import app
from prsav.space import Space
from prsav.storage.lock import LOCK_NAME


def output_of(*arguments):
    """What a command prints, run in this process, with single spaces."""
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return re.sub(" +", " ", done.output)


def modules_after(*arguments):
    script = "import atexit, sys; atexit.register(lambda: print(*sys.modules)); from prsav.cli import main; main()"
    done = launch([sys.executable, "-c", script, *arguments])
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()[-1].split()


def test_help_needs_no_numpy():
    modules = modules_after("--help")
    assert "typer" in modules and not {"numpy", "sympy", "pydantic"} & set(modules)


def test_check_starts_no_mpi(tmp_path):
    modules = modules_after("check", write_case(tmp_path), "--ranks=4", "--set=grid.fft=fftw")
    assert "numpy" in modules and "mpi4py.MPI" not in modules


def test_check_plans_a_run_far_larger_than_this_machine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = output_of("check", write_case(tmp_path), "--set=grid.shape=[2048, 2048, 1024]", "--ranks=4096")
    assert "∂phi/∂t" in text and "steps 20 of 0.01, with 2 transforms each" in text
    assert "pencils, 64 across y and 64 across z\n the largest block is 2048×32×16 points, 0% over" in text
    assert "2 snapshots of 34.4 GB" in text and "3 checkpoints of 68.8 GB" in text
    assert list(files_of(tmp_path)) == ["input.toml"]


def test_check_foretells_the_start_and_the_disk_use(tmp_path, monkeypatch):
    skip_drawing(monkeypatch)
    path = write_case(tmp_path, grid={"shape": [256, 200], "size": "2*pi"}, output={"snapshots": {"steps": 10}})
    text = output_of("check", path)
    energy = prsav.Case(path).run(tmp_path / "run").diagnostics["energy"][0]
    assert f"E = {energy:.10g}," in text and "21 diagnostics rows" in text
    for kind, count in (("snapshots", 3), ("checkpoints", 2)):
        sizes = [file.stat().st_size / 1000 for file in (tmp_path / "run" / kind).iterdir()]
        assert sizes == pytest.approx([float(re.search(rf"3 {kind} of (\d+) kB", text)[1])] * count, rel=0.03)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--ranks=13", "at most 12 would fit"),
        ("--set=model.epsilom=1", "did you mean 'epsilon'"),
        ("--set=initial.phi=log(x)", "initial.phi: is not finite at x = 0"),
        ("--set=initial.phi=1e200", "energy of the initial field is not finite"),
        ("--set=output.probes.a=[1, 2, 3]", "output.probes.a"),
    ],
)
def test_check_refuses_what_run_would(option, message, tmp_path):
    with pytest.raises(prsav.InputError, match=message):
        output_of("check", write_case(tmp_path), option)


def test_check_says_what_the_folder_holds(tmp_path):
    path, out = write_case(tmp_path), tmp_path / "run"
    assert "holds no run yet" in output_of("check", path, "--out", out)
    prsav.Case(path).run(out, max_steps=3)
    before = files_of(out)
    assert "holds this run, at step 3," in output_of("check", path, "--out", out)
    assert "model.epsilon was 0.5, and is now 1" in output_of("check", path, "--out", out, "--set=model.epsilon=1")
    assert files_of(out) == before


@pytest.mark.parametrize("trial_bytes", [0, check.TRIAL_BYTES])
def test_check_opens_the_initial_file_of_any_grid(trial_bytes, tmp_path, monkeypatch):
    monkeypatch.setattr(check, "TRIAL_BYTES", trial_bytes)
    path = write_case(tmp_path, initial={"phi": {"file": "start.npy"}})
    with pytest.raises(prsav.InputError, match=r"initial.phi: .*start.npy"):
        output_of("check", path)
    np.save(tmp_path / "start.npy", np.zeros((5, 5)))
    with pytest.raises(prsav.InputError, match=r"initial.phi: .*resample"):
        output_of("check", path)
    np.save(tmp_path / "start.npy", np.zeros((22, 19)))
    assert ("not tried" in output_of("check", path)) == (trial_bytes == 0)


def test_info_follows_a_run_through_its_life(tmp_path, monkeypatch):
    skip_drawing(monkeypatch)
    monkeypatch.setattr(prsav.storage.lock, "HEARTBEAT_SECONDS", 0.1)
    case, out, seen = prsav.Case(write_case(tmp_path)), tmp_path / "run", []
    with pytest.raises(prsav.InputError, match="does not exist"):
        output_of("info", out)
    with case.simulation() as sim:
        energy = sim.run(
            0.2, out=out, max_steps=5, callbacks=[(lambda _: seen.append(output_of("info", out)), [DT])]
        ).energy
    assert f"status running, as process {os.getpid()} on" in seen[0]

    before, text = files_of(out), output_of("info", out)
    assert "status stopped before the end" in text and f"step 5, t = 0.05 (25.0%), E = {energy:.10g}\n" in text
    assert "000001.h5: step 5, t = 0.05, from 1 rank" in text and files_of(out) == before

    (out / LOCK_NAME).write_text("{}")
    assert "status killed" in output_of("info", out)
    (out / LOCK_NAME).unlink()
    case.run(out)
    text = output_of("info", out)
    assert "status finished" in text and "snapshots 2, the latest at t = 0.2" in text

    for path in [out / "summary.png", out / "case.toml"]:
        path.unlink()
    for path in (out / "checkpoints").iterdir():
        path.write_bytes(b"rubbish")
    text = output_of("info", out)
    assert "status cannot be resumed" in text and text.count("damaged") == 2


def test_doctor_on_ranks(tmp_path):
    done = command("doctor", ranks=3, cwd=tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "3 on 1 host" in done.stdout and done.stdout.count("ok: ") == 3 and done.stdout.count("All is well") == 1
    assert re.search(r"^MPI +\w*.?MPI", done.stdout, re.MULTILINE) and not list(tmp_path.iterdir())


def test_doctor_finds_a_wrong_transform_and_a_bad_folder(tmp_path, monkeypatch):
    with pytest.raises(prsav.PrsavError, match="1 trial failed"):
        output_of("doctor", "--dir", tmp_path / "missing")
    inverse = Space.inverse
    monkeypatch.setattr(Space, "inverse", lambda *arguments: inverse(*arguments) * (1 + 1e-9))
    with pytest.raises(prsav.PrsavError, match="2 trials failed"):
        output_of("doctor", "--dir", tmp_path)


@pytest.mark.parametrize(
    ("ranks", "argument", "message"),
    [(1, "--max-steps=-1", "Invalid value"), (2, "--frobnicate", "No such option"), (3, "--set=time.ned=1", "'end'?")],
)
def test_bad_input_gets_one_message(ranks, argument, message, tmp_path):
    done = command("run", write_case(tmp_path), argument, ranks=ranks, cwd=tmp_path)
    assert (done.returncode, done.stderr.count(message)) == (2, 1), done.stderr
    assert "Traceback" not in done.stderr and not (tmp_path / "runs").exists()


def test_copies_from_another_mpis_launcher_are_refused(tmp_path):
    done = command("run", write_case(tmp_path), cwd=tmp_path, PMI_SIZE=4, PMI_RANK=0)
    assert done.returncode == 2 and "4 unconnected copies: the launcher does not belong" in done.stderr


def test_mpirun_without_the_extra_is_refused_once(tmp_path):
    script = "import sys; sys.modules['mpi4py'] = None; from prsav.cli import main; main()"
    done = launch([sys.executable, "-c", script, "run", write_case(tmp_path)], ranks=2, cwd=tmp_path)
    assert (done.returncode, done.stderr.count("installed without MPI support")) == (2, 1), done.stderr
    assert not (tmp_path / "runs").exists()


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_terminal_gets_a_bar_with_the_time_left(ranks, tmp_path):
    ours, theirs = pty.openpty()
    arguments = on_ranks(ranks, [*PRSAV, "run", write_case(tmp_path), "--set=time.end=1000", "--max-steps=6000"])
    streams, shown = {"stdin": subprocess.DEVNULL, "stdout": theirs, "stderr": theirs}, b""
    with subprocess.Popen(arguments, cwd=tmp_path, env=environment(TERM="xterm"), **streams) as process:
        os.close(theirs)
        with suppress(OSError):  # this is how a terminal ends
            while chunk := os.read(ours, 4096):
                shown += chunk
    os.close(ours)
    text = shown.decode()
    assert process.returncode == 75 and text.count("cahn-hilliard on") == 1, text
    assert re.search(r"━.*%.*step \d+ .* left", text)
    assert text.rindex("\x1b[?25h") > text.rindex("\x1b[?25l")  # the cursor is back
    assert (tmp_path / "runs" / "input" / "diagnostics.csv").exists()


def test_the_same_command_finishes_a_run_and_then_leaves_it(tmp_path):
    case = write_case(tmp_path)
    prsav.Case(case).run(tmp_path / "runs" / "input", max_steps=7)
    done = command("run", case, cwd=tmp_path)
    assert done.returncode == 0 and "resuming at step 7" in done.stdout and "\nFinished at step 20" in done.stdout
    before = files_of(tmp_path)
    assert before["runs/input/summary.png"][0].startswith(b"\x89PNG")
    done = command("run", case, cwd=tmp_path)
    assert done.returncode == 0 and done.stdout.startswith("Already finished at step 20")
    assert files_of(tmp_path) == before
