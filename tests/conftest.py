"""What every test shares. Tests marked every_rank_count run here, and again under mpirun (test_ranks.py)."""

import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from prsav.parallel import Team
from prsav.schemes.survey import Survey

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
os.environ.setdefault("PRSAV_CACHE_DIR", str(Path(__file__).resolve().parent.parent / "build" / "kernels"))


def pytest_configure(config):
    config.addinivalue_line("markers", "every_rank_count: runs on one process, and on 2, 3 and 4 ranks")
    config.addinivalue_line("markers", "validation: whole models and examples, which make test-validation runs")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    team = Team()
    if team.size > 1 and not report.passed:
        # The other ranks may be waiting for this one. A skip counts: it would hide a missing MPI.
        item.config.pluginmanager.getplugin("capturemanager").suspend_global_capture(in_=True)
        print(f"\nrank {team.rank}: {report.nodeid} {report.outcome}\n{report.longreprtext}", flush=True)
        team.abort(1)
    return report


@pytest.fixture
def surveys(monkeypatch):
    """The step of each survey that is made. One takes an Allreduce."""
    steps, survey = [], Survey.__call__
    monkeypatch.setattr(
        Survey, "__call__", lambda self, level, report: steps.append(report.step) or survey(self, level, report)
    )
    return steps


@pytest.fixture
def shared_path(tmp_path):
    """A scratch folder that is the same on every rank."""
    team = Team()
    yield team.broadcast(tmp_path)
    team.barrier()
