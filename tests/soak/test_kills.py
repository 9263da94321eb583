"""A thousand kills at random moments. 'make soak' runs this."""

import json
import os
import random
import shutil
import signal
import sys
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import h5py
import pytest
from running import DT, assert_same_run, newest_checkpoint, started, wait_for, write_case

from prsav.storage.lock import LOCK_NAME

pytestmark = pytest.mark.timeout(7200)

KILLS_EACH, KILLS_IN_A_RUN = 125, 5
FORKING = [sys.executable, Path(__file__).with_name("forking.py")]
#: So much output that many moments fall within a write.
OUTPUT = {"checkpoints": {"steps": 4}, "snapshots": {"every": 0.13}}
PLANE = {"shape": [46, 39], "size": "2*pi"}
VOLUME = {"shape": [22, 19, 14], "size": "2*pi"}
STEPS = {"fixed": {"end": 200 * DT, "dt": DT}, "adaptive": {"end": 2, "tolerance": 1e-6, "dt_max": 0.02}}
AT_ONCE = {"OMPI_MCA_odls_base_sigkill_timeout": 0, "OMP_NUM_THREADS": 1, "OPENBLAS_NUM_THREADS": 1}


def holder_of(folder):
    with suppress(OSError, ValueError):
        return json.loads((folder / LOCK_NAME).read_text())["token"]


def last_state(folder):
    with h5py.File(folder / "checkpoints" / f"{newest_checkpoint(folder):06d}.h5") as file:
        return json.loads(file["record"][()])["state"], {
            name: array[()].tobytes() for name, array in file["arrays"].items()
        }


def run_and_kill(command, folder, ranks, seconds, choices):
    """Kill one rank or all, so long after they have taken the folder. Returns the status, and the seconds run."""
    before, log = holder_of(folder), folder.with_suffix(".log")
    with started("--out", folder, log=log, ranks=ranks, program=command, **AT_ONCE) as run:
        wait_for(lambda: run.poll() is not None or holder_of(folder) not in (None, before), seconds=300, pause=0.002)
        began = time.monotonic()
        wait_for(lambda: run.poll() is not None or time.monotonic() > began + seconds, seconds=900, pause=0.002)
        victims = run.rank_ids() if run.returncode is None else []
        for victim in choices.sample(victims, choices.choice([1, len(victims)])) if victims else ():
            with suppress(ProcessLookupError):
                os.kill(victim, signal.SIGKILL)
        status = run.wait(300)
    assert (status == 0 or victims) and "prsav:" not in run.output and "Traceback" not in run.output, run.output
    return status, time.monotonic() - began


@pytest.mark.parametrize("ranks", [1, 2, 3, 4])
@pytest.mark.parametrize("steps", STEPS)
def test_every_killed_run_ends_with_the_same_bits(steps, ranks, tmp_path):
    tables = {"grid": VOLUME if ranks == 4 else PLANE, "time": STEPS[steps], "output": OUTPUT}
    if steps == "fixed":
        tables["scheme"] = {"name": "rsav-cn" if ranks % 2 else "rsav-bdf2"}
    (tmp_path / "serial").mkdir()
    warm_up = write_case(tmp_path / "serial", **tables)
    if ranks == 4:
        tables["grid"] = VOLUME | {"process_grid": [2, 2]}
    line, out, whole = tmp_path / "socket", tmp_path / "run", tmp_path / "whole"
    command = [FORKING[0], "-S", FORKING[1], "call", line, "run", write_case(tmp_path, **tables)]
    choices, counts = random.Random(f"{steps} {ranks}"), Counter()
    with started("serve", line, warm_up, log=tmp_path / "server.log", program=FORKING, **AT_ONCE) as server:
        wait_for(lambda: line.exists() or server.poll() is not None, seconds=600)
        _, seconds = run_and_kill(command, whole, ranks, 800, choices)
        while counts["kills"] < KILLS_EACH:
            moment = choices.expovariate(KILLS_IN_A_RUN / seconds)
            if run_and_kill(command, out, ranks, moment, choices)[0] != 0:
                counts.update({"kills": 1, "within a write": any(out.rglob("*.prsav-tmp"))})
                if counts["kills"] < KILLS_EACH:
                    continue
                assert run_and_kill(command, out, ranks, 800, choices)[0] == 0
            assert_same_run(out, whole)
            assert last_state(out) == last_state(whole)
            counts["runs compared"] += 1
            shutil.rmtree(out)
    print(f"\n{steps} steps on {ranks}: {dict(counts)}")
