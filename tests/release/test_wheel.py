"""What pip gives a user who has no checkout and no MPI."""

import sys
import tarfile
import zipfile

import pytest
from installing import as_stranger, build, new_run_and_plot, succeed
from launching import ROOT, launch

pytestmark = pytest.mark.timeout(900)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("release")


@pytest.fixture(scope="module")
def built(folder):
    return build(folder)


@pytest.fixture(scope="module")
def venv(folder, built):
    succeed(sys.executable, "-m", "venv", "--without-pip", folder / "clean")
    pip = [sys.executable, "-m", "pip", "--python", folder / "clean/bin/python"]
    succeed(*pip, "install", "--only-binary", ":all:", "--no-compile", built[1])
    return folder / "clean"


def files_under(source, *names):
    paths = [path for name in names for path in (source / name).rglob("*") if "__pycache__" not in path.parts]
    return {path.relative_to(source).as_posix() for path in paths if path.is_file()}


def test_the_wheel_holds_the_package_and_nothing_else(folder, built):
    with zipfile.ZipFile(built[1]) as wheel:
        names = {name for name in wheel.namelist() if ".dist-info/" not in name}
    linked = {f"prsav/{name}" for name in files_under(folder / "source", "examples")}
    linked |= {name.replace("docs", "prsav/manual", 1) for name in files_under(folder / "source", "docs")}
    assert names == files_under(folder / "source", "prsav") | {n for n in linked if not n.endswith((".py", ".css"))}
    assert {"prsav/examples/paper/diblock.toml", "prsav/manual/tutorial.md", "prsav/jobs/array.sbatch"} <= names
    assert built[1].name.endswith("-py3-none-any.whl")


def test_the_sdist_can_be_set_up_and_tested(folder, built):
    with tarfile.open(built[0]) as sdist:
        names = {name.partition("/")[2] for name in sdist.getnames()}
    wanted = files_under(folder / "source", "prsav", "tests", "docs", "examples", "gallery", "scripts", "jobs")
    assert wanted | {"CITATION.cff", "Makefile", "README.md", "environment.yml", "pyproject.toml"} <= names


def test_a_read_only_install_writes_runs_and_plots_a_case(folder, venv):
    new_run_and_plot(venv, folder)
    script = "import importlib.util, prsav; print(prsav.__file__); assert not importlib.util.find_spec('mpi4py')"
    assert succeed(venv / "bin/python", "-c", script, **as_stranger(folder)).stdout.startswith(str(venv))


def test_an_install_from_a_git_url_has_the_examples_and_the_manual(folder, venv):
    """Only prsav is installed again. Its dependencies are those that came with the wheel."""
    url, target = f"git+{(folder / 'source').as_uri()}", folder / "from-git"
    succeed(sys.executable, "-m", "pip", "install", "--no-deps", "--no-compile", "--target", target, url)
    prsav, options = [venv / "bin/python", "-m", "prsav"], as_stranger(folder) | {"PYTHONPATH": target}
    assert str(target) in succeed(*prsav, "manual", **options).stdout
    succeed(*prsav, "new", "dendrite", **options)
    done = succeed(*prsav, "run", "dendrite.toml", **options)
    assert "E = 16593." in done.stdout and not done.stderr


def test_mpirun_is_refused_with_the_cause(folder, venv):
    command = [venv / "bin/prsav", "run", ROOT / "examples/demo.toml", "--out", "copies"]
    done = launch(command, ranks=2, **as_stranger(folder))
    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert done.stderr.count("installed without MPI support") == 1
    assert not (folder / "copies").exists()
