"""The driver of the paper's experiments, at its tiny size, and the measures by which it judges them."""

import sys
from functools import partialmethod
from importlib import import_module

import numpy as np
import pytest
from launching import ROOT, launch
from PIL import Image

import prsav
from prsav.simulation import Result

pytestmark = pytest.mark.validation


@pytest.fixture
def paper(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    # Each run's summary.png would take far longer than the run.
    monkeypatch.setattr(Result, "plot", lambda self, path: path)
    return import_module("examples.paper.__main__")


@pytest.fixture
def measures(paper):
    return import_module("examples.paper.measures")


def table_in(path):
    """The first table on a page, as rows of cells."""
    block = next(part for part in path.read_text().split("\n\n") if part.startswith("|"))
    head, _, *rows = ([cell.strip() for cell in line.strip("|").split("|")] for line in block.splitlines())
    return [dict(zip(head, row, strict=True)) for row in rows]


def test_every_experiment_runs_and_every_case_is_used(paper, tmp_path):
    assert paper.main(["--tiny", "--out", str(tmp_path)]) == 0
    cases = {path.stem for path in (ROOT / "examples" / "paper").glob("*.toml")}
    assert {path.name for path in tmp_path.iterdir()} == cases | {"figures"}
    figures = tmp_path / "figures"
    assert {path.stem for path in figures.glob("*.md")} == set(paper.EXPERIMENTS)
    for name in paper.EXPERIMENTS:
        assert min(np.asarray(Image.open(path).convert("L")).std() for path in figures.glob(f"{name}*.png")) > 10
    orders = {row["model"]: float(row["orders in phi"]) for row in table_in(figures / "refinement.md")}
    assert [orders["allen-cahn"], orders["cahn-hilliard"], orders["pfc"]] == pytest.approx([2, 2, 2], abs=0.1)
    sigmas = [prsav.load(path).case["model"]["sigma"] for path in (tmp_path / "diblock").iterdir()]
    assert sorted(set(sigmas)) == [1, 2, 5, 10, 50, 100]
    assert prsav.load(tmp_path / "coarsening" / "mean-0.4").diagnostics["mean_phi"] == pytest.approx(0.4, abs=0.01)


def test_it_resumes_and_gives_the_same_on_ranks(paper, tmp_path, monkeypatch):
    def arguments(name):
        return ["cahn-hilliard-star", "--tiny", "--out", str(tmp_path / name)]

    done = launch([sys.executable, "-m", "examples.paper", *arguments("ranks")], 2, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("# cahn-hilliard-star") == 1

    monkeypatch.setattr(prsav.Case, "run", partialmethod(prsav.Case.run, max_steps=15))
    statuses = [paper.main(arguments("resumed"))]
    while statuses[-1] == 75 and len(statuses) < 50:
        statuses.append(paper.main(arguments("resumed")))
    assert statuses[0] == 75 and statuses[-1] == 0
    ranks, resumed = (prsav.load(tmp_path / name / "cahn-hilliard-star/rsav-cn-0.001") for name in ("ranks", "resumed"))
    assert resumed.diagnostics["energy"] == pytest.approx(ranks.diagnostics["energy"], rel=1e-11)
    assert [path.name for path in (tmp_path / "resumed" / "figures").glob("*.md")] == ["cahn-hilliard-star.md"]


def test_an_unknown_experiment_is_refused_before_any_work(paper, tmp_path, capsys):
    assert paper.main(["refinement,diblok", "--out", str(tmp_path)]) == 2
    assert "did you mean 'diblock'" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_droplet_across_the_edges_counts_once(measures):
    x, y = np.meshgrid(*[np.arange(48) * 2 * np.pi / 48] * 2, indexing="ij")
    assert measures.count_regions(np.cos(3 * x) + np.cos(2 * y) > 1) == 6
    assert measures.count_regions(np.cos(3 * x) > 0) == 3
    assert measures.count_regions(x < 0) == 0


def test_the_area_and_roundness_of_an_ellipse(measures):
    angle = np.linspace(0, 2 * np.pi, 2001)
    ellipse = np.column_stack([5 + 3 * np.cos(angle), 1 + 2 * np.sin(angle)])
    assert measures.area_within(ellipse) == pytest.approx(6 * np.pi, rel=1e-5)
    assert measures.radial_spread(ellipse) == pytest.approx(1 / 2.525, rel=1e-3)
    assert measures.radial_spread(ellipse / [3, 2]) < 1e-12
