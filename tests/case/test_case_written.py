"""The case files that prsav writes: the built-in models' examples, and a run's own case.toml."""

import numpy as np
import pytest
from launching import ROOT

import prsav
from prsav.models import MODELS

EXAMPLES = ROOT / "examples"
GRID = prsav.Grid((24, 20), "2*pi")
WAVE = "0.1 + 0.1*cos(x)*cos(y)"
WELL = "(phi^2 - 1)^2/4 + grad2(phi)/2"
PHI = {"phi": prsav.Field("conserved")}

RUNS = {
    "built in, adaptive": (prsav.CahnHilliard(0.7, 1 / 3), WAVE + " + 1e-9*rand()", {"seed": 2**62 + 1}),
    "an array": (
        prsav.CahnHilliard(0.7),
        0.1 * np.sin(GRID.coordinates(0)[:, None] + GRID.coordinates(1)),
        {"dt": 1e-3},
    ),
    "a function": (prsav.CahnHilliard(0.7), lambda x, y: 0.1 * np.cos(x + 2 * y), {"dt": 1e-3, "gamma": np.pi}),
    "no density": (prsav.Heat(), WAVE, {"dt": 1e-3}),
    "lists and tables": (
        prsav.Custom(
            ["κ*(a^4 + grad2(a)^2) + grad2(a)", "lambda*a^2*φ^2 + grad2(φ)"],
            {"φ": prsav.Field("conserved", "1/3"), "a": prsav.Field("nonconserved", linear="sqrt(k2)", source="t")},
            {"lambda": 1 / 7, "κ": "lambda/3"},
        ),
        {"a": WAVE + " + 1e-9*rand()", "φ": "κ + 1e-9*rand()"},
        {"dt": 1e-3, "gamma": [{"grad2(a)": 0.3}, {"φ": 2}], "c0": [1, 2.5]},
    ),
    "penalties": (
        prsav.Custom(WELL, PHI, penalties=[prsav.Penalty("phi^2", 10), prsav.Penalty("phi", "2*pi", target=1)]),
        WAVE,
        {"dt": 1e-3},
    ),
}


@pytest.mark.parametrize("kind", RUNS)
def test_the_case_of_a_run_gives_the_same_bits(kind, tmp_path):
    model, initial, options = RUNS[kind]
    outputs = {"snapshots": {"log": 3}, "probes": {"a b": [1, 2]}, "checkpoints": [0.005]}
    with prsav.Simulation(model, GRID, initial, **options) as simulation:
        simulation.run(1, out=tmp_path / "first", max_steps=8, **outputs)
        wanted = [simulation.field(name) for name in simulation.fields]
    (tmp_path / "first").rename(tmp_path / "moved")
    case = prsav.Case(tmp_path / "moved" / "case.toml")
    case.run(tmp_path / "again", max_steps=8)
    with prsav.Simulation.resume(tmp_path / "again") as again:
        assert np.array_equal([again.field(name) for name in again.fields], wanted)
    assert (tmp_path / "again/diagnostics.csv").read_text() == (tmp_path / "moved/diagnostics.csv").read_text()
    assert prsav.load(tmp_path / "again").case["scheme"] == prsav.load(tmp_path / "moved").case["scheme"]
    assert case.run(tmp_path / "moved", max_steps=1).step == 9


@pytest.mark.parametrize("model", MODELS)
def test_a_models_example_runs_without_a_warning(model):
    case = prsav.Case(EXAMPLES / f"{model}.toml")
    result = case.run(max_steps=30)
    assert case.setup.model.name == model
    assert result.energy < result.diagnostics["energy"][0]


@pytest.mark.parametrize("model", MODELS)
def test_the_commented_keys_of_a_models_example_are_valid(model, tmp_path):
    text = (EXAMPLES / f"{model}.toml").read_text("utf-8")
    for key in ("boundary =", "dt =", "[scheme]", "name =", "gamma ="):
        text = text.replace(f"\n# {key}", f"\n{key}")
    (tmp_path / "case.toml").write_text(text, "utf-8")
    assert prsav.Case(tmp_path / "case.toml").setup.method.name == "rsav-bdf2"
