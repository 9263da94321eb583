"""Published models in their own units, run at default settings and compared with an independent solver."""

import numpy as np
import pytest
from independent_solver import CASES, Flow, stored_answer, tables

import prsav

pytestmark = pytest.mark.validation
#: The default tolerance is 1e-5 a step, and the steps' errors add up.
BOUND = 2e-3
MAX_STEPS = 5000
#: Its fractions fall to 2e-4 under true logarithms, so γ must be thousands of times F″ in the interfaces.
SLOW = {"graphite-staging": 15_000}


def reference(name):
    answer = stored_answer(name)
    assert answer, f"{name} is new or has changed: run python tests/independent_solver.py"
    return answer


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", CASES)
def test_a_published_model_is_right_at_default_settings(name):
    case, expected = tables(name), reference(name)
    assert "scheme" not in case and list(case["time"]) == ["end"]
    with prsav.Case(CASES[name]).simulation() as sim:
        result = sim.run(until=case["time"]["end"], max_steps=SLOW.get(name, MAX_STEPS))
        fields = np.array([sim.field(field) for field in case["model"]["fields"]])
    assert result.reason == "end", f"{result.step} steps reached only t = {result.time:.3g}"
    field_error, energy_error = expected.errors(fields, result.energy)
    assert field_error < BOUND
    assert energy_error < BOUND


@pytest.mark.parametrize("name", ["mems-membrane", "perona-malik", "wrinkling-film"])
def test_the_independent_solver_still_gives_its_stored_answers(name):
    found = Flow(tables(name)).solve(rtol=1e-6)
    assert max(reference(name).errors(found.fields, found.energy)) < 2e-5
