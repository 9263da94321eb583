"""A fixed step whose implicit part far exceeds the true stiffness gives a smooth, wrong field. It must say so."""

import numpy as np
import pytest

from prsav import CahnHilliard, Custom, Field, Flow, Grid, PrsavWarning, Simulation, Wall

DROP = "tanh((5 - hypot((x - 10)/1.3, y - 10))/sqrt(2))"
TILTED = "(phi^2 - 1)^2/4 + grad2(phi)/2 - 0.2*(phi - phi^3/3)"
#: The model, the grid, the start, and a step that is too long and one that is not, by the words of the warning.
CASES = {
    "the flow is so fast": (CahnHilliard(1, 0.01, flow=Flow(1e-3)), Grid((32, 32), 20), DROP, 0.05, 0.002),
    "the mobility varies so much": (CahnHilliard(1, "(1 - phi^2)^2"), Grid((48, 48), 20), DROP, 2, 0.05),
    "the energy of a wall is so stiff": (
        Custom(TILTED, {"phi": Field("nonconserved")}, walls=[Wall("x-", "-0.47*(3*phi - phi^3)/2")]),
        Grid(1024, 64, boundary="no-flux"),
        "tanh((20 - x)/sqrt(2))",
        0.5,
        0.01,
    ),
}


@pytest.mark.filterwarnings("ignore:the grid does not resolve")
@pytest.mark.parametrize("cause", CASES)
def test_a_step_is_either_right_or_warned_of(cause):
    *case, too_long, short = CASES[cause]

    def solved(**steps):
        with Simulation(*case, **steps) as sim:
            sim.run(50, diagnostics=[])
            return sim.field()

    right = solved(tolerance=1e-6)
    with pytest.warns(PrsavWarning, match=f"{cause} that this step lets phi lag"):
        assert np.std(solved(dt=too_long) - right) > 0.02
    assert np.std(solved(dt=short) - right) < 2e-3
