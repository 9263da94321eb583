"""The coupling that docs/architecture.md works through is all that it takes to add one."""

import math
import re

import numpy as np
import pytest
from launching import ROOT

import prsav
from prsav import physics

pytestmark = pytest.mark.every_rank_count


@pytest.fixture(autouse=True)
def drift(monkeypatch):
    names = {"Coupling": physics.Coupling}
    exec(re.search(r"(?ms)^```python\n(.*?)^```", (ROOT / "docs/architecture.md").read_text("utf-8"))[1], names)
    monkeypatch.setattr(physics, "KINDS", [*physics.KINDS, names["Drift"]])


def drifting_wave(dt):
    model = prsav.Custom("grad2(u)/2", {"u": prsav.Field("nonconserved", 0.1)}, {"velocity": 0.7})
    return prsav.Simulation(model, prsav.Grid((12, 8), "2*pi"), "sin(x)", dt=dt)


def test_a_wave_drifts_at_second_order():
    exact, errors = math.exp(-0.1) * np.sin(np.arange(12)[:, None] * math.pi / 6 - 0.7), []
    for dt in (0.02, 0.01):
        with drifting_wave(dt) as sim:
            sim.run(1)
            errors.append(abs(sim.field() - exact).max())
    assert errors[1] < 1e-4
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.05)


def test_it_restarts_to_the_bit(shared_path):
    with drifting_wave(0.01) as whole:
        whole.step(5)
        whole.save(shared_path / "saved.h5")
        whole.step(5)
        with prsav.Simulation.resume(shared_path / "saved.h5") as resumed:
            resumed.step(5)
            assert resumed.field().tobytes() == whole.field().tobytes()
