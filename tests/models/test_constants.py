"""The default γ and the shift, on densities whose wells are known."""

from contextlib import closing

import numpy as np
import pytest

from prsav import Custom, Field, Grid, Simulation
from prsav.models import Split
from prsav.models.calibration import DensitySurvey, Spread
from prsav.parallel import Team
from prsav.schemes.symbols import Symbols
from prsav.space import Space

WELL = "(u**2 - 1)**2/4"


def survey(energy, dynamics="nonconserved", mean=0.0, index=0):
    split = Split(Custom(energy=energy, fields={"u": Field(dynamics=dynamics)}), [True])
    spreads = {name: Spread(-0.5, 0.5) for name in ("dx(u)", "lap(u)")} | {"x": Spread(0, 1, 0.5, 0.5)}
    return DensitySurvey(
        split,
        index,
        spreads | {"u": Spread(mean - 0.01, mean + 0.01, mean, 0.005)},
        {},
        dict.fromkeys(split.stabilisers, 0.0),
    )


@pytest.mark.parametrize(
    ("energy", "dynamics", "mean", "curvatures"),
    [
        (WELL, "nonconserved", 0, [2]),
        (WELL, "conserved", 0.4, [2]),
        (WELL, "conserved", 2, [11]),  # too much to separate
        (f"{WELL} + 5*u", "conserved", 0, [2]),  # a linear term does not move a conserved field
        ("u**4/4 - 8*u", "nonconserved", 0, [12]),
        ("u**4/4 + 2*u**2 - 16*u", "nonconserved", 0, [12]),  # L, which holds 2*u**2, moves the well
        ("(u**2 - 1e8)**2/4e8", "nonconserved", 0, [2]),
        ("(u**2 - 1e-4)**2/4e-4", "nonconserved", 0, [2]),
        ("1 - cos(u)", "nonconserved", 3, [1]),
        ("u*log(u) + (1 - u)*log(1 - u) + 3*u*(1 - u)", "conserved", 0.3, [1 / (0.0707202 * 0.9292798) - 6]),
        ("(grad2(u) - 1)**2/4", "nonconserved", 0, [2]),
        ("grad2(u)**2/4", "nonconserved", 0, [0.75]),  # flat at its well, so the initial slopes decide
        ("abs(u) + cosh(u)", "nonconserved", 0, [1]),  # the kink does not count
        ("(1 + x)*(u**2 - 1)**2/4", "nonconserved", 0, [4]),
        ("(lap(u) - u + 1)**2/2", "nonconserved", 1, [2, 2]),
    ],
)
def test_curvature_is_taken_where_the_field_will_be(energy, dynamics, mean, curvatures):
    found = list(survey(energy, dynamics, mean).curvatures.values())
    assert found == pytest.approx(curvatures, rel=0.01)


def test_a_density_in_a_list_goes_where_the_others_take_it():
    cubic = survey(["(u**2 - 4)**2", "u**3/1000"], index=1)
    assert list(cubic.curvatures.values()) == pytest.approx([0.012], rel=0.01)
    assert cubic.shift((("gamma[1][u]", 0),)) == (pytest.approx(3**3 / 1000, rel=0.01), False)


@pytest.mark.parametrize("gamma", [0, 1, 4, 100])
def test_the_shift_completes_the_square(gamma):
    assert survey(WELL).shift((("gamma[0][u]", gamma),)) == (pytest.approx(((1 + gamma) ** 2 - 1) / 4, abs=1e-12), True)


def line(energy, initial, dynamics="nonconserved", **symbols):
    model = Custom(energy=energy, fields={"u": Field(dynamics=dynamics, **symbols)})
    return Simulation(model, Grid(64, 8 * np.pi), initial)


def test_the_shift_allows_for_a_well_that_only_the_linear_part_makes():
    with line("u**2/2 - 5*u", 0) as simulation:
        simulation.run(3)
        np.testing.assert_allclose(simulation.field(), 5 * (1 - np.exp(-3)), rtol=1e-4)


def test_a_negative_linear_part_is_made_up_for():
    """Swift-Hohenberg stripes near onset have the amplitude sqrt(4r/3)."""
    with line("u**4/4", "0.1*cos(x)", linear="(1 - k2)**2 - 0.03") as simulation:
        simulation.run(400)
        assert simulation.gamma > 0.03
        assert simulation.field().max() == pytest.approx(0.2, rel=2e-3)


def test_any_density_in_a_list_can_make_up_for_a_negative_linear_part():
    split = Split(Custom(energy=["grad2(u)**2 - u**2", "u**4"], fields={"u": Field(dynamics="conserved")}), [True])
    with closing(Space(Grid(8, 1), Team())) as space:
        assert {each.label: deficit for each, deficit in Symbols(split, space).deficits.items()} == {"u": 2}


def test_a_conserved_field_keeps_its_mean_with_a_singular_mobility():
    with line("u**2/2", "1 + cos(x)", "conserved", mobility="1/k2") as simulation:
        simulation.run(1)
        x = simulation.grid.coordinates(0)
        np.testing.assert_allclose(simulation.field(), 1 + np.cos(x) / np.e, atol=1e-4)
