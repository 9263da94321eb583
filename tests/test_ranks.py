"""Runs the tests that are marked every_rank_count, or mpi, on real ranks. It wants the cores to itself."""

import re
import sys

import pytest
from launching import ROOT, launch


@pytest.mark.timeout(700)
@pytest.mark.parametrize("ranks", [2, *(pytest.param(count, marks=pytest.mark.validation) for count in (3, 4))])
def test_on_ranks(ranks, tmp_path):
    command = [sys.executable, "-m", "pytest", "--with-mpi", "-m", "every_rank_count or mpi", "-q"]
    done = launch([*command, "-p", "no:cacheprovider"], ranks, cwd=ROOT, timeout=660, PYTEST_DEBUG_TEMPROOT=tmp_path)
    assert done.returncode == 0, done.stdout[-8000:] + done.stderr[-4000:]
    assert len(re.findall(r"\d+ passed", done.stdout)) == ranks
    assert "skipped" not in done.stdout


MANY = """
from test_api import *

before, grid = free_communicator_handles(32), Grid((4, 4), 6)
for _ in range(3000):
    Simulation(prsav.Heat(), grid, 0, dt=1).close()
assert before <= free_communicator_handles()
unclosed = Simulation(prsav.Heat(), grid, 0, dt=1)
assert before - free_communicator_handles()
"""


def test_3000_simulations_leak_no_communicator():
    done = launch(
        [sys.executable, "-c", MANY], ranks=2, cwd=ROOT / "tests/simulation", timeout=280, PYTHONPATH=ROOT / "tests"
    )
    assert done.returncode == 0, done.stderr
