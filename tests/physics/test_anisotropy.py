"""An anisotropy may be written in any usual way, with no small number, and one that is too strong gets a warning."""

from functools import cache

import numpy as np
import pytest

import prsav
from prsav import Custom, Field, Grid, Simulation

NORMALS = {"nx": "dx(u)/sqrt(grad2(u))", "ny": "dy(u)/sqrt(grad2(u))"}
#: Outside the crystal, the start is exactly uniform.
START = "tanh(-(hypot(x, y) - 5)/sqrt(2))"


def crystal(fourfold, strength=0.05, corners="0", grid=None, start=START, mobility="1/a^2", **steps):
    model = Custom(
        f"a^2*grad2(u)/2 + (u^2 - 1)^2/4 - 0.4*(u - u^3/3) + {corners}",
        {"u": Field("nonconserved", mobility)},
        {"m": 4},
        definitions=NORMALS | {"a": f"1 + {strength}*({fourfold})"},
    )
    return Simulation(model, grid or Grid((40, 40), 24, boundary="no-flux"), start, **steps)


@cache
def grown(fourfold):
    with crystal(fourfold) as sim:
        assert sim.run(8, max_steps=400).finished
        return sim.field()


@pytest.mark.parametrize(
    "fourfold",
    [
        "cos(m*atan2(dy(u), dx(u)))",
        "-cos(4*(atan2(-dy(u), -dx(u)) - pi/4))",
        "1 - 2*sin(-2*atan2(dy(u), dx(u)))^2",
        "cos(4*atan(dy(u)/dx(u)))",
        "cos(4*acos(nx))",
        "4*(nx^4 + ny^4) - 3",
        "4*(dx(u)^4 + dy(u)^4)/grad2(u)^2 - 3",
    ],
)
def test_every_way_to_write_it_gives_one_crystal(fourfold):
    """The reference is not quite fourfold, so it is left to the C library's trigonometry."""
    reference = grown("cos(4.000000001*atan2(dy(u), dx(u)))")
    assert np.sum(1 + reference[0]) > 1.02 * 2**0.5 * np.sum(1 + reference.diagonal())
    assert abs(grown(fourfold) - reference).max() < 1e-4


@pytest.mark.parametrize("fourfold", ["cos(4*atan(dy(u)/dx(u)))", "cos(4*acos(nx))", "4*(nx^4 + ny^4) - 3"])
@pytest.mark.parametrize("start", ["0.5", "tanh(x - 9)", "tanh(y - 9)"])
def test_a_gradient_that_is_zero_or_along_an_axis(fourfold, start):
    fields = []
    for form, strength in ((fourfold, 0.05), ("0.05", 1)):
        with crystal(form, strength, start=start, mobility=1, dt=0.02) as sim:
            sim.run(1)
            fields.append(sim.field())
    np.testing.assert_allclose(*fields, atol=1e-3)


@pytest.mark.parametrize(("folds", "turn"), [(3, 0.3), (5, -1), (6, 0.2), (7, 0)])
def test_the_energy_of_any_fold(folds, turn):
    x, y = np.meshgrid(*[np.arange(16) * np.pi / 8] * 2, indexing="ij")
    ux, uy = np.cos(x + 0.1) + np.cos(2 * x + y) / 2, np.cos(2 * x + y) / 4 - np.sin(y + 0.3)
    model = Custom(f"(60 + sin({folds}*atan2(dy(u), dx(u)) + {turn}))*grad2(u)", {"u": Field("conserved")})
    with Simulation(model, Grid((16, 16), "2*pi"), "sin(x + 0.1) + cos(y + 0.3) + sin(2*x + y)/4") as sim:
        density = (60 + np.sin(folds * np.arctan2(uy, ux) + turn)) * (ux**2 + uy**2)
        assert sim.energy == pytest.approx(density.mean() * 4 * np.pi**2, rel=1e-13)


@pytest.mark.parametrize("folds", [4, 6])
def test_the_warning_comes_where_the_stiffness_turns_negative(folds):
    form, limit = f"cos({folds}*atan2(dy(u), dx(u)))", 1 / (folds**2 - 1)
    crystal(form, 0.98 * limit).close()
    with pytest.warns(prsav.PrsavWarning, match=r"ill-posed.*near \(1, 0\).*1/\(m\*\*2 - 1\).*lap\(u\)\*\*2"):
        crystal(form, 1.02 * limit).close()
    with crystal(form, 2 * limit, corners="lap(u)^2/2") as sim:
        assert sim.run(2).finished


def test_the_warning_in_three_dimensions():
    cubic, grid = "4*(dx(u)^4 + dy(u)^4 + dz(u)^4)/grad2(u)^2 - 3", Grid((8, 8, 8), 8, boundary="no-flux")
    crystal(cubic, 0.05, grid=grid).close()
    with pytest.warns(prsav.PrsavWarning, match="ill-posed"):
        crystal(cubic, 0.08, grid=grid).close()
