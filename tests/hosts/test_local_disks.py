"""Paths that lead to a host's own disk."""

import sys

import numpy as np
import pytest
from across import finished, run_case
from running import write_case

pytestmark = pytest.mark.timeout(900)

ONE_EACH = {"ash": 1, "birch": 1, "cedar": 1}

TRYING = """
import pathlib, sys
import prsav
from prsav.storage import sharing

sharing.PATIENCE_SECONDS, local = 0.2, pathlib.Path(sys.argv[1])

def starting_from(name):
    return prsav.Case("input.toml", {"initial.phi": {"file": str(local / name)}}).simulation()

sim = starting_from("copied.npy")
attempts = {
    "elsewhere": lambda: starting_from("elsewhere.npy"),
    "unequal": lambda: starting_from("unequal.npy"),
    "save": lambda: sim.save(local / "saved.h5"),
    "resume": lambda: prsav.Simulation.resume(local / "run"),
    "linked": lambda: sim.run(0.1, out="linked"),
}
for name, attempt in attempts.items():
    try:
        attempt()
    except prsav.InputError as error:
        sys.stdout.write(f"{name}: {error}\\n")
assert sim.steps == 0
sys.modules["mpi4py.MPI"].Finalize()  # with the simulation open, and its heartbeats still going
"""


def put(hosts, name, values, folder, *names):
    np.save(folder / "given.npy", values)
    for host in names:
        hosts[host].shell(f"cp {folder}/given.npy {hosts.local}/{name}")


def assert_one_message(said, message):
    assert said.count("prsav: error") == 1 and message in said and "all hosts share" in said, said
    assert "Traceback" not in said and "points with" not in said


def test_an_output_folder_on_one_hosts_disk(hosts, tmp_path):
    said = run_case(hosts, ONE_EACH, write_case(tmp_path), hosts.local / "run", status=2)
    assert_one_message(said, f"{hosts.local}/run on ash cannot be written from birch and cedar.")
    assert [hosts[name].shell(f"ls -A {hosts.local}") for name in ONE_EACH] == [""] * 3


def test_an_initial_file_that_one_host_lacks(hosts, tmp_path):
    put(hosts, "start.npy", np.zeros((22, 19)), tmp_path, "ash", "birch")
    case = write_case(tmp_path, initial={"phi": {"file": str(hosts.local / "start.npy")}})
    said = run_case(hosts, ONE_EACH, case, tmp_path / "run", status=2)
    assert_one_message(said, "start.npy is on ash and birch, but not on cedar.")
    assert not (tmp_path / "run").exists()


def test_every_rank_of_a_script_learns_of_it(hosts, tmp_path):
    case, flat = write_case(tmp_path), np.full((22, 19), 0.1)
    put(hosts, "copied.npy", flat, tmp_path, *ONE_EACH)
    put(hosts, "elsewhere.npy", flat, tmp_path, "birch")
    put(hosts, "unequal.npy", flat, tmp_path, "ash", "cedar")
    put(hosts, "unequal.npy", 2 * flat, tmp_path, "birch")
    run_case(hosts, {"ash": 1}, case, hosts.local / "run")
    (tmp_path / "linked").mkdir()
    (tmp_path / "linked/checkpoints").symlink_to(hosts.local)
    said = finished(hosts, ONE_EACH, sys.executable, "-c", TRYING, hosts.local, folder=tmp_path).splitlines()
    for name, message in {
        "elsewhere": "is on birch, but not on ash and cedar",
        "unequal": "on ash differs from that on birch",
        "save": "cannot be written from birch and cedar",
        "resume": "cannot be read from birch and cedar",
        "linked": "checkpoints on ash cannot be written from birch and cedar",
    }.items():
        assert sum(line.startswith(name) and message in line for line in said) == 3, said
