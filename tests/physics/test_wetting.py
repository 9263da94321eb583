"""Energies on the walls: Young's angle, and the order in space."""

import math

import numpy as np
import pytest
from running import assert_ranks_and_restarts_change_nothing

import prsav
from prsav import CahnHilliard, Custom, Field, Grid, InputError, Simulation, Wall

QUIET = pytest.mark.filterwarnings("ignore::prsav.PrsavWarning")


def wetting(angle):
    return f"-2*sqrt(2)/3*epsilon*cos(({angle})*pi/180)*(3*phi - phi^3)/4"


def interface(phi, spacing):
    """The x at which phi changes sign, in each row."""
    last = (phi > 0).sum(axis=0) - 1
    inside, outside = (np.arctanh(phi[last + shift, np.arange(phi.shape[1])]) for shift in (0, 1))
    return (last + 0.5 + inside / (inside - outside)) * spacing


@pytest.mark.parametrize("angle", [30, 60, 90, 120, 150])
def test_a_meniscus_meets_the_wall_at_youngs_angle(angle):
    """It spans a slit, whose middle is a mirror. At rest it is an arc, so cos θ is the half width over its radius."""
    model = CahnHilliard(0.025, walls=[Wall("y-", wetting(angle))])
    start = f"tanh((1 + {math.cos(math.radians(angle)) / 2}*(1 - y)^2 - x)/(sqrt(2)*epsilon))"
    with Simulation(model, Grid((100, 50), (2, 1), boundary="no-flux"), start) as sim:
        assert sim.run(200, diagnostics=[], max_steps=5000).finished
        x, y = interface(sim.field(), 0.02)[8:], 1 - sim.grid.coordinates("y")[8:]
    x -= x[-1]
    curvature = 2 * np.linalg.lstsq(np.column_stack([x**2 + y**2, np.ones_like(x)]), x, rcond=None)[0][0]
    assert math.degrees(math.acos(curvature)) == pytest.approx(angle, abs=1)


def test_the_energy_of_each_wall_and_its_variation_along_it():
    walls = [Wall(["x-", "x+"], "u*(1 + x)"), Wall("z+", "u^2*y*z"), Wall("z+", "t + 1")]
    model = Custom("0", {"u": Field("nonconserved")}, walls=walls)
    with Simulation(model, Grid((4, 6, 5), (2, 3, 7), (1, 0, -3), "no-flux"), 0.5) as sim:
        assert sim.energy == pytest.approx(0.5 * (2 + 4) * 21 + 0.25 * 1.5 * 4 * 6 + 6, rel=1e-13)


@QUIET
@pytest.mark.parametrize(("energy", "order"), [("-u", 2), ("(u - 1)^2/2", 1)])
def test_the_order_in_space(energy, order):
    """u″ = u, and u′ is the slope of the wall's energy at x = 0. If that varies, it is taken half a cell away."""
    errors = []
    for points in (32, 64):
        model = Custom("u^2/2 + grad2(u)/2", {"u": Field("nonconserved")}, walls=[Wall("x-", energy)])
        with Simulation(model, Grid(points, 2, boundary="no-flux"), 0.1, tolerance=1e-7) as sim:
            sim.run(30, diagnostics=[])
            height = 1 / (math.sinh(2) + (order == 1) * math.cosh(2))
            errors.append(abs(sim.field() - height * np.cosh(2 - sim.grid.coordinates("x")))[points // 4 :].max())
    assert math.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.15)


def sessile(**options):
    model = CahnHilliard(0.3, "0.1 + phi^2/10", flow=prsav.Flow(0.5), walls=[Wall("y-", wetting("60 + 20*cos(x)"))])
    return Simulation(model, Grid((20, 14), ("2*pi", 3), boundary=("periodic", "no-flux")), "0.5*cos(x + 1)", **options)


@QUIET
@pytest.mark.parametrize("scheme", ["rsav-cn", "sav-bdf2"])
def test_the_order_in_time_and_the_energy_law_with_flow_and_a_mobility_that_varies(scheme):
    fields = []
    for dt in (2e-3, 1e-3, 5e-4):
        with sessile(scheme=scheme, dt=dt) as sim:
            sim.run(0.3, diagnostics=[])
            fields.append(sim.field())
    assert math.log2(np.std(fields[0] - fields[1]) / np.std(fields[1] - fields[2])) == pytest.approx(2, abs=0.2)
    with sessile(scheme=scheme, dt=10) as sim:
        assert np.diff(sim.run(200).diagnostics["modified_energy"][1:]).max() < 0


@pytest.mark.every_rank_count
@QUIET
def test_ranks_and_restarts_change_nothing(shared_path):
    assert_ranks_and_restarts_change_nothing(sessile, shared_path)


@pytest.mark.parametrize(
    ("wall", "message"),
    [
        ({"side": "x-", "energy": "phi"}, r"walls\[0\]\.side: is x-, but x is periodic"),
        ({"side": "z+", "energy": "phi"}, r"walls\[0\]\.side: is z\+, but the grid is 2-D"),
        ({"side": "bottom", "energy": "phi"}, r"walls\[0\]\.side: must be one of x-, x\+"),
        ({"side": ["y-", "y-"], "energy": "phi"}, r"names a side twice"),
        ({"side": "y-", "energy": "dx(phi)^2"}, r"walls\[0\]\.energy: cannot depend on dx\(phi\)"),
        ({"side": "y-"}, r"walls\[0\]\.energy: is missing"),
    ],
)
def test_a_fault(wall, message):
    with pytest.raises(InputError, match=message):
        Simulation(CahnHilliard(1, walls=[wall]), Grid((8, 8), 8, boundary=("periodic", "no-flux")), 0)
