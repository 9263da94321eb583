"""Every case under examples/ runs, on a small grid, and obeys the laws of its model."""

import warnings

import numpy as np
import pytest
from launching import ROOT

import prsav

EXAMPLES = sorted((ROOT / "examples").rglob("*.toml"))
STEPS = 6


def test_the_examples_are_found():
    names = {path.relative_to(ROOT / "examples").as_posix() for path in EXAMPLES}
    assert {"demo.toml", "spinodal-3d.toml", "diblock-3d.toml", "paper/diblock.toml"} <= names


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.relative_to(ROOT / "examples").as_posix())
def test_an_example_obeys_its_laws(path):
    shape = prsav.Case(path).setup.grid.shape
    small = [min(points, (256, 32, 16)[len(shape) - 1]) for points in shape]
    case = prsav.Case(path, {"grid.shape": small, "output.diagnostics": {"steps": 1}})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the grid does not resolve|.* too sharp for this grid", prsav.PrsavWarning)
        table = case.run(max_steps=STEPS).diagnostics
    assert table["step"].tolist() == list(range(STEPS + 1))
    assert all(np.isfinite(column).all() for column in table.values())

    split = case.setup.split
    for name in filter(split.keeps_mean, split.fields):
        assert np.ptp(table[f"mean_{name}"]) < 1e-13
    # From step 1, where the modified energy of every scheme has all its levels.
    modified = table["modified_energy"][1:]
    rounding = 1e-12 * max(1, abs(modified[0]))
    if split.drives.reasons:
        assert any(np.ptp(table[f"std_{name}"]) > 0 for name in split.fields)
    elif split.reversible:
        assert np.ptp(modified) < 100 * rounding
    else:
        assert np.diff(modified).max() <= rounding
        assert modified[-1] < modified[0]


@pytest.mark.parametrize(
    ("name", "overrides", "energy", "q"),
    [
        ("allen-cahn-star", {"time.dt": 0.1}, 0.0341631323, 1.1485833817),
        ("cahn-hilliard-star", {}, 0.0371912845, 2.3010430736),
        ("mbe-benchmark", {"time.dt": 0.01}, 9.8696640217, 15.7397304555),
    ],
)
def test_a_case_of_the_paper_matches_a_separate_implementation(name, overrides, energy, q):
    with prsav.Case(ROOT / "examples" / "paper" / f"{name}.toml", overrides).simulation() as simulation:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", prsav.PrsavWarning)  # the star starts sharper than the grid
            simulation.step(100)
        assert (simulation.energy, *simulation.q) == pytest.approx((energy, q), abs=1e-9)
