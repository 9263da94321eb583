"""prsav plot, movie and converge, as real processes."""

import csv

import pytest
from launching import prsav
from PIL import Image

from prsav import Case

CASE = """
model = { name = "heat", diffusivity = 0.5 }
grid = { shape = [12, 10], size = "2*pi" }
initial.phi = "sin(x)*cos(y)"
time = { end = 1, dt = 0.1 }
output.snapshots = { every = 0.5 }
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("commands")
    (folder / "heat.toml").write_text(CASE)
    Case(folder / "heat.toml").run(folder / "slow")
    Case(folder / "heat.toml", {"model.diffusivity": 1}).run(folder / "fast")
    return folder


def test_plot_overlays_runs(folder):
    options = ["--out", "both", "--label", "D is $1/2", "--label", "D is 1", "--time", "1", "--format", "svg"]
    done = prsav("plot", "slow", "fast", *options, cwd=folder)
    assert (done.returncode, done.stderr) == (0, "")
    names = ["field_phi", "energy", "q_gap", "xi", "dt"]
    assert done.stdout.splitlines() == [f"Wrote both/{name}.svg" for name in names]
    assert "D is 1, modified" in (folder / "both" / "energy.svg").read_text()


def test_movie_has_a_frame_for_each_snapshot(folder):
    done = prsav("movie", "slow", "--out", "slow.gif", "--fps", "4", cwd=folder)
    assert (done.returncode, done.stdout) == (0, "Wrote slow.gif\n")
    with Image.open(folder / "slow.gif") as film:
        assert (film.n_frames, film.info["duration"]) == (3, 250)


def test_converge_on_two_ranks_speaks_once(folder):
    done = prsav("converge", "heat.toml", "--levels", "3", "--set", "time.dt=0.05", cwd=folder, ranks=2)
    assert done.returncode == 0, done.stderr
    rows = [line.split() for line in done.stdout.splitlines() if line.lstrip().startswith("0.0")]
    assert [(row[0], row[1], row[3]) for row in rows] == [("0.05", "20", "-"), ("0.025", "40", "2.00")]
    with (folder / "runs/heat-convergence/convergence.csv").open() as file:
        assert float(list(csv.DictReader(file))[-1]["order_phi"]) == pytest.approx(2, abs=0.005)
    with Image.open(folder / "runs/heat-convergence/convergence.png") as picture:
        assert picture.width > 500


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["plot", "nowhere"], 2, "nowhere does not exist"),
        (["movie", "slow", "--field", "psi"], 2, "did you mean 'phi'"),
        (["converge", "heat.toml", "--out", "heat.toml/under"], 1, "cannot write heat.toml/under"),
    ],
)
def test_a_mistake_gets_one_line_before_any_work(folder, arguments, status, message):
    done = prsav(*arguments, cwd=folder)
    assert (done.returncode, done.stdout) == (status, "")
    assert message in done.stderr and len(done.stderr.splitlines()) == 1
