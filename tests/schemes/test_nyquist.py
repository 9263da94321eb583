"""No checkerboard: first derivatives cannot see one, so a gradient term in F would not resist it."""

import numpy as np
import pytest
from running import hard_case, one_field, solved

WELL = "(u^2 - 1)^2/4"


@pytest.mark.every_rank_count
def test_a_gradient_term_that_is_not_quite_quadratic():
    assert solved(hard_case("checkerboard"))[0].energy == pytest.approx(306.69, abs=0.01)


def test_anisotropy_gives_smooth_domains():
    _, u = solved(hard_case("checkerboard-anisotropy"))
    assert u.std() > 0.5
    assert max(abs(u - np.roll(u, 1, axis)).max() for axis in (0, 1)) < 0.4  # a flat wall's slope, times a cell


@pytest.mark.parametrize("dt", [None, 0.05])
@pytest.mark.parametrize(
    ("gradient_term", "boundary", "points"),
    [
        ("(1 + u^2/2)*grad2(u)/2", ["periodic"], 32),
        ("sqrt(1 + grad2(u))", ["no-flux"], 32),
        ("(1 + u^2/2)*grad2(u)/2", ["periodic", "no-flux"], 32),
        ("(1 + 0.05*cos(4*atan2(dy(u), dx(u))))^2*grad2(u)/2", ["periodic"] * 2, 32),
        ("dx(u)^2/2 + (1 + u^2/2)*(dy(u)^2 + dz(u)^2)/2", ["no-flux", "periodic", "periodic"], 20),
    ],
)
@pytest.mark.filterwarnings("ignore:the initial field u is too sharp")
def test_an_even_grid_agrees_with_an_odd_one(gradient_term, boundary, points, dt):
    """The start is near the unstable state, and seeded with the finest modes."""
    axes, energies = "xyz"[: len(boundary)], []
    smooth = " + ".join(f"0.01*cos(2*pi*{axis}/10)" for axis in axes)
    for n in (points, points + 1):
        fine = " + ".join(
            f"0.003*cos(2*pi*{(n - (kind == 'no-flux')) // 2}*{a}/10)" for a, kind in zip(axes, boundary, strict=True)
        )
        with one_field(
            f"{WELL} + {gradient_term}",
            f"{smooth} + {fine}",
            [n] * len(axes),
            boundary=boundary,
            dt=dt,
            scheme=dt and "rsav-bdf2",
        ) as sim:
            energies.append(sim.run(15, diagnostics=[]).energy)
    assert energies[0] == pytest.approx(energies[1], rel=2e-3)
    assert energies[0] > 1
