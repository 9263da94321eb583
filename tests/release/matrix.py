"""Every way to install prsav, its oldest dependencies, and other MPIs. 'make test-release' runs this."""

import os
import re
import shutil
import sys
import tomllib

import pytest
from installing import build, new_run_and_plot, succeed

pytestmark = pytest.mark.timeout(7200)
TEST_TOOLS = ("h5netcdf", "hypothesis", "pytest", "pytest-mpi", "pytest-timeout", "pytest-xdist", "vtk")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("matrix")


@pytest.fixture(scope="module")
def sources(folder):
    sdist, wheel = build(folder)
    return {"wheel": wheel.as_uri(), "sdist": sdist.as_uri(), "git": f"git+{(folder / 'source').as_uri()}"}


@pytest.fixture(scope="module")
def install(folder):
    """Makes a clean environment. uv does in a second what takes pip most of a minute."""
    succeed(sys.executable, "-m", "pip", "install", "--target", folder / "tools", "uv")
    uv = [folder / "tools/bin/uv", "--cache-dir", folder / "uv"]

    def into(name, *requirements):
        succeed(*uv, "venv", "--python", sys.executable, folder / name)
        succeed(*uv, "pip", "install", "--python", folder / name, *requirements)
        return folder / name

    return into


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("source", ["wheel", "sdist", "git"])
def test_an_install(source, ranks, folder, sources, install):
    venv = install(f"{source}-{ranks}", f"prsav{'[mpi]' * (ranks > 1)} @ {sources[source]}")
    succeed(venv / "bin/python", "-c", "import h5py; assert not h5py.get_config().mpi")
    new_run_and_plot(venv, folder, ranks)


def test_the_lower_bounds(folder, sources, install):
    assert sys.version_info[:2] == (3, 11), "the oldest releases have wheels for Python 3.11; set up with that"
    project = tomllib.loads((folder / "source/pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    bounds = [*project["dependencies"], *extras["mpi"], *extras["xarray"]]
    assert all(re.fullmatch(r"[\w-]+>=[\d.]+", bound) for bound in bounds)
    venv = install(
        "oldest", f"prsav @ {sources['wheel']}", *(bound.replace(">=", "==") for bound in bounds), *TEST_TOOLS
    )
    new_run_and_plot(venv, folder, ranks=2)
    serial = ["-n", "2", "-m", "not mpi", "--ignore", "tests/test_ranks.py"]
    succeed(venv / "bin/python", "-m", "pytest", "-q", *serial, cwd=folder / "source", timeout=7000)


def test_mpich(folder, sources, install, monkeypatch):
    venv = install("mpich", f"prsav[mpi,xarray] @ {sources['wheel']}", "mpich", *TEST_TOOLS)
    monkeypatch.setenv("PRSAV_MPIRUN", str(venv / "bin/mpiexec"))
    library = succeed(venv / "bin/python", "-c", "from mpi4py import MPI; print(MPI.Get_library_version())").stdout
    assert "MPICH" in library
    new_run_and_plot(venv, folder, ranks=2)
    # MPICH's ranks spin while they wait, so more ranks than cores would take hours.
    on_two = "tests/test_ranks.py::test_on_ranks[2]"
    succeed(venv / "bin/python", "-m", "pytest", "-q", on_two, cwd=folder / "source", timeout=7000)


def test_conda_forges_open_mpi_5(folder, sources, monkeypatch):
    conda = next(filter(None, map(shutil.which, ("micromamba", "mamba", "conda"))), None)
    assert conda, "environment.yml cannot be tried: install micromamba, mamba or conda"
    source, prefix = folder / "source", folder / "conda"
    monkeypatch.setenv("CONDA_PKGS_DIRS", str(folder / "conda-cache"))
    succeed(conda, "env", "create", "--yes", "--prefix", prefix, "--file", "environment.yml", cwd=source, timeout=1800)
    python = prefix / "bin/python"
    monkeypatch.setenv("PATH", f"{prefix / 'bin'}:{os.environ['PATH']}")
    monkeypatch.setenv("PRSAV_MPIRUN", str(prefix / "bin/mpirun"))
    report = succeed(prefix / "bin/prsav", "doctor", ranks=2, cwd=folder).stdout
    assert "Open MPI v5." in report
    succeed(python, "-c", "import h5py; assert h5py.get_config().mpi")
    new_run_and_plot(prefix, folder, ranks=2)
    succeed(python, "-m", "pip", "install", "xarray", *TEST_TOOLS)
    launched = ["tests/test_ranks.py", "tests/parallel/test_starting_mpi.py", "tests/simulation/test_survival.py"]
    succeed(python, "-m", "pytest", "-q", *launched, cwd=source, timeout=7000)
    if os.geteuid() == 0:  # Slurm's PMIx is the system's, and not conda's
        succeed(
            python, "-m", "pytest", "-q", "tests/hosts", "--ignore=tests/hosts/test_slurm.py", cwd=source, timeout=3600
        )
