"""When MPI is started, and what guards a job whose script started it."""

import os
import socket
import sys
import warnings

import pytest
from launching import launch, on_ranks
from running import write_case

import prsav
from prsav.parallel import LinkWatch, Team
from prsav.parallel import launch as starting
from prsav.parallel.link_watch import link_timeout

SERIAL_USE = """
import subprocess, sys
import prsav
from prsav.cli.app import app

def command(*arguments):
    assert not app(list(arguments), standalone_mode=False)

command("new", "heat")
command("check", "input.toml", "--ranks=4")
command("run", "input.toml", "--set=grid.fft=fftw", "--out=run")
command("info", "run")
command("plot", "run")
prsav.Simulation.resume("run").field()
assert "mpi4py.MPI" not in sys.modules
subprocess.run(sys.argv[1:], check=True)

from mpi4py import MPI
from mpi4py_fft import PFFT
PFFT(MPI.COMM_WORLD, (8, 8)).forward()
"""

OWN_COMMUNICATOR = """
import ctypes, os
from mpi4py import MPI
import h5py, prsav

sim = prsav.Case("input.toml", comm=MPI.COMM_WORLD.Dup()).simulation()
sim.save("saved.h5")
if sim.rank == 0:
    sim.step()
if "Open MPI" in MPI.Get_library_version() and h5py.get_config().mpi:
    del os.environ["OMPI_MCA_fbtl_posix_write_datasieving"]  # so that only what the write used can be found
    mpi, index, count, handle = ctypes.CDLL(MPI.__file__), ctypes.c_int(), ctypes.c_int(), ctypes.c_void_p()
    sieving = ctypes.c_bool(True)
    mpi.MPI_T_init_thread(MPI.THREAD_MULTIPLE, ctypes.byref(count))
    assert mpi.MPI_T_cvar_get_index(b"fbtl_posix_write_datasieving", ctypes.byref(index)) == 0
    mpi.MPI_T_cvar_handle_alloc(index, None, ctypes.byref(handle), ctypes.byref(count))
    mpi.MPI_T_cvar_read(handle, ctypes.byref(sieving))
    assert not sieving.value and "OMPI_MCA_fs_ufs_lock_algorithm" not in os.environ
raise RuntimeError("only " + "here")
"""


def test_serial_use_never_starts_mpi_so_a_script_still_can(tmp_path):
    write_case(tmp_path)
    ranks = on_ranks(2, [sys.executable, "-c", "from mpi4py import MPI; assert MPI.COMM_WORLD.size == 2"])
    done = launch([sys.executable, "-c", SERIAL_USE, *ranks], cwd=tmp_path)
    assert done.returncode == 0, done.stderr


def test_a_scripts_own_communicator_gets_safe_writes_and_an_abort(tmp_path):
    write_case(tmp_path)
    done = launch([sys.executable, "-c", OWN_COMMUNICATOR], ranks=2, cwd=tmp_path)
    assert done.returncode == 1 and done.stderr.count("RuntimeError: only here") == 1, done.stderr


@pytest.mark.parametrize(
    ("variables", "starts"),
    [
        ({}, False),
        ({"SLURM_JOB_ID": "7", "SLURM_NTASKS": "64", "SLURM_PROCID": "0"}, False),
        ({"SLURM_STEP_NUM_TASKS": "1", "PMIX_RANK": "0"}, False),
        ({"OMPI_COMM_WORLD_SIZE": "1", "SLURM_STEP_NUM_TASKS": "4"}, False),
        ({"SLURM_STEP_NUM_TASKS": "4"}, True),
        ({"PMI_SIZE": "2"}, True),
        ({"PALS_RANKID": "0"}, True),
        ({"PRSAV_MPI": "1"}, True),
        ({"PRSAV_MPI": "0", "OMPI_COMM_WORLD_SIZE": "4"}, False),
    ],
)
def test_what_a_launcher_leaves_decides(monkeypatch, variables, starts):
    with monkeypatch.context() as patch:
        patch.setattr(os, "environ", variables)
        patch.delitem(sys.modules, "mpi4py.MPI", raising=False)
        patch.setattr(starting, "_join_world", lambda: "the world")
        assert starting.world_communicator() == ("the world" if starts else None)


@pytest.mark.parametrize(
    ("name", "value"), [("PRSAV_MPI", "yes"), *(("PRSAV_LINK_TIMEOUT", text) for text in ("10m", "-1", "nan", "inf"))]
)
def test_a_bad_variable_is_refused_by_name(monkeypatch, name, value):
    with monkeypatch.context() as patch, pytest.raises(prsav.InputError, match=f"{name} is '{value}'; "):
        patch.setenv(name, value)
        starting.world_communicator(), link_timeout()


@pytest.mark.mpi(min_size=2)
def test_an_mpi_without_threads_gets_one_warning_in_place_of_heartbeats(monkeypatch):
    from mpi4py import MPI

    team = Team()
    monkeypatch.setattr(socket, "gethostname", lambda: f"host{team.rank}")
    monkeypatch.setattr(MPI, "Query_thread", lambda: MPI.THREAD_FUNNELED)
    with warnings.catch_warnings(record=True, action="always") as caught:
        LinkWatch(team).close()
    assert ["a dead link would hang" in str(warning.message) for warning in caught] == [True] * team.is_root
