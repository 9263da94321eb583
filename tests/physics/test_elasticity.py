"""Coherency strain: against Eshelby, PFHub 4, and a dense solve for the displacements."""

import math
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from dense_calculus import Calculus
from dense_mechanics import Body
from launching import ROOT
from scipy.integrate import solve_ivp

import prsav
from prsav import Custom, Elasticity, Field, Grid, InputError, Simulation, SolutionError
from prsav.parallel import OneProcess
from prsav.physics import elasticity

QUIET = pytest.mark.filterwarnings("ignore::prsav.PrsavWarning")
CUBIC, VARYING = {"c11": 5, "c12": 2, "c44": 3}, {"c11": "5 + 3*u", "c12": "2 - u**2", "c44": "3*exp(u)"}
WELL, START = "0.2*grad2(u) + (u**2 - 1)**2/4", "0.1 + 0.4*cos(x)*cos(y + 1) + 0.3*sin(x + 2*y)"
TABLES = {
    "uniform": {"stiffness": CUBIC, "eigenstrain": {"xx": "0.3*u", "yy": "0.1*u**2", "xy": "0.2*u", "zz": "-0.1*u"}},
    "loaded": {
        "stiffness": CUBIC,
        "eigenstrain": {"xx": "0.3*(u - 1)", "yy": "0.6*(u - 1)"},
        "stress": {"xx": 1, "xy": -0.5},
    },
    "clamped": {"stiffness": CUBIC, "eigenstrain": {"xy": "0.3*u + 0.1*cos(x)"}, "strain": {"xy": 0.2, "yy": 0.1}},
    "varying": {"stiffness": VARYING, "eigenstrain": {"xx": "0.3*u", "zz": "0.2*u"}, "stress": {"yy": 1, "xy": 0.3}},
    "varying, strained in time": {"stiffness": VARYING, "strain": {"xx": "0.3*cos(3*t)"}},
}
GRID, END = Grid((7, 9), "2*pi"), 0.5


def simulation(table, grid=GRID, start=START, dynamics="nonconserved", **options):
    return Simulation(Custom(WELL, {"u": Field(dynamics)}, elasticity=TABLES[table]), grid, start, **options)


@pytest.mark.parametrize("shape", [(9,), (7, 9), (3, 5, 5)])
@pytest.mark.parametrize("stiffness", [CUBIC, VARYING], ids=["uniform", "varying"])
@pytest.mark.parametrize("load", ["stress", "strain"])
def test_the_energy_is_the_least_over_all_displacements(shape, stiffness, load):
    within = [name for name in ("xx", "yy", "zz", "xy", "xz", "yz") if set(name) <= set("xyz"[: len(shape)])]
    eigenstrain = {
        name: f"{0.1 * i}*u**{i % 3 + 1} - 0.1" for i, name in enumerate({"zz": 0} | dict.fromkeys(within), 1)
    }
    table = {
        "stiffness": stiffness,
        "eigenstrain": eigenstrain,
        load: {name: 0.3 - 0.1 * i for i, name in enumerate(within)},
    }
    grid = Grid(shape, (2, 3, 4)[: len(shape)])
    u = np.random.default_rng(1).uniform(-0.6, 0.6, shape)
    with Simulation(Custom("u^2", {"u": Field("conserved")}, elasticity=table), grid, u) as sim:
        row = sim.run(0).diagnostics
    assert row["elastic_energy"] == pytest.approx(Body(Calculus(grid), table).energy({"u": u}), rel=1e-11)
    assert row["energy"] - row["elastic_energy"] == pytest.approx(np.mean(u**2) * grid.volume, rel=1e-12)


@cache
def solved_otherwise(table):
    calculus = Calculus(GRID)
    body = Body(calculus, TABLES[table])

    def rate(t, state):
        values = {"u": state.reshape(GRID.shape), "t": t}
        return -np.ravel(calculus.evaluate("u**3 - u - 0.4*lap(u)", values) + body.force(values, "u"))

    return solve_ivp(rate, (0, END), calculus.evaluate(START, {}).ravel(), "DOP853", rtol=1e-9, atol=1e-11).y[:, -1]


def error(table, **options):
    with simulation(table, **options) as sim:
        sim.run(END, diagnostics=[])
        return abs(sim.field().ravel() - solved_otherwise(table)).max()


@QUIET
@pytest.mark.parametrize("table", TABLES)
def test_every_scheme_converges_to_the_equation(table):
    for scheme in ("sav-cn", "rsav-bdf2"):
        errors = [error(table, scheme=scheme, dt=END / steps) for steps in (100, 200, 400)]
        assert [math.log2(a / b) for a, b in pairwise(errors)] == pytest.approx([2, 2], abs=0.15)
    assert error(table) < 1e-4
    assert error(table, tolerance=1e-8) < 1e-6


@QUIET
@pytest.mark.parametrize("dt", [1e-3, 0.3, 100.0])
@pytest.mark.parametrize("scheme", ["rsav-cn", "sav-bdf2"])
@pytest.mark.parametrize("stiffness", [CUBIC, {"young": "3 + 2*tanh(phi)", "poisson": 0.3}], ids=["uniform", "varying"])
def test_the_energy_law_holds_at_any_step(stiffness, scheme, dt):
    model = prsav.CahnHilliard(0.6, elasticity=Elasticity(stiffness, {"xx": "0.3*phi", "xy": "0.2*phi"}, {"yy": 0.5}))
    with Simulation(model, Grid((12, 14), "2*pi"), "0.2 + 0.5*rand()", scheme=scheme, dt=dt) as sim:
        table = sim.run(20 * dt).diagnostics
    assert np.diff(table["modified_energy"][1:]).max() < 0
    assert np.ptp(table["mean_phi"]) < 1e-15


@pytest.mark.every_rank_count
@QUIET
@pytest.mark.parametrize("steps", [{"dt": 0.01}, {}], ids=["fixed", "adaptive"])
@pytest.mark.parametrize(("table", "grid"), [("uniform", Grid((6, 9, 8), "2*pi")), ("varying", Grid((12, 10), "2*pi"))])
def test_ranks_and_restarts_change_nothing(table, grid, steps, shared_path):
    with simulation(table, grid, **steps) as whole, simulation(table, grid, comm=OneProcess(), **steps) as alone:
        whole.run(0.105, diagnostics={"every": 0.02})
        whole.save(shared_path / "saved.h5")
        whole.run(0.3)
        alone.run(0.3)
        np.testing.assert_allclose(whole.field(), alone.field(), atol=1e-9)
        with Simulation.resume(shared_path / "saved.h5") as resumed:
            resumed.run(0.3)
            assert resumed.field().tobytes() == whole.field().tobytes()
            assert (resumed.energy, resumed.transforms) == (whole.energy, whole.transforms)


@QUIET
def test_walls_are_mirrors():
    model = prsav.CahnHilliard(0.5, elasticity=Elasticity(CUBIC, {"xx": "0.3*phi", "yy": "0.1*phi^2"}, {"xx": 1}))
    start, fields = "0.4*cos(x)*cos(2*y) + 0.3*cos(y)", []
    for grid in (Grid((16, 16), "pi", boundary="no-flux"), Grid((32, 32), "2*pi", origin="pi/32")):
        with Simulation(model, grid, start, dt=0.01) as sim:
            sim.run(0.5)
            fields.append(sim.field()[:16, :16])
    np.testing.assert_allclose(*fields, atol=1e-8)


def inclusion(shape, contrast, width):
    """The energy of a round inclusion with a dilatation of 1, for each unit of its volume; and that volume's share."""
    radius = "sqrt(x^2 + y^2)" if len(shape) == 2 else "sqrt(x^2 + y^2 + z^2)"
    stiffness = {"young": f"2.6*(1 + {contrast - 1}*u)" if contrast != 1 else 2.6, "poisson": 0.3}
    table = Elasticity(stiffness, dict.fromkeys(["xx", "yy", "zz"][: len(shape)], "u"))
    with Simulation(
        Custom("0", {"u": Field("driven")}, elasticity=table), Grid(shape, 2, -1), f"{radius} < {width}"
    ) as sim:
        share = sim.field().mean()
        return sim.energy / (share * 2 ** len(shape)), share


@pytest.mark.parametrize("shape", [(255, 255), (31, 31, 31)])
def test_eshelbys_inclusion(shape):
    """With G = 1. In a finite box, the free mean strain takes away the inclusion's own share."""
    energy, share = inclusion(shape, 1, 0.3)
    assert energy == pytest.approx((1 / 0.7 if len(shape) == 2 else 2 * 1.3 / 0.7) * (1 - share), rel=1e-10)


@pytest.mark.parametrize("contrast", [100, 0.01])
def test_eshelbys_inhomogeneity_at_a_contrast_of_100(contrast):
    """The matrix's shear modulus is 1, and its bulk modulus in the plane 2.5. A stepped rim errs as the spacing."""
    ratios = []
    for points in (191, 383):
        energy, share = inclusion((points, points), contrast, 0.25)
        ratios.append(energy / 2 * (1 / (2.5 * contrast) + (1 + share / 2.5) / (1 - share)))
    assert ratios[1] == pytest.approx(1, rel=0.02)
    assert 2 * ratios[1] - ratios[0] == pytest.approx(1, rel=1e-3)


def test_the_stress_in_an_ellipse_is_uniform():
    """Eshelby's theorem. A probe field that is coupled too weakly to strain anything moves at the rate σxx."""
    table = Elasticity({"young": 2.6, "poisson": 0.3}, {"xx": "u + p", "yy": "u"})
    model = Custom("0", {"u": Field("driven"), "p": Field("nonconserved")}, elasticity=table)
    start = {"u": "(1 - tanh((hypot(x/2, y) - 1)/0.08))/2", "p": 0}
    with Simulation(model, Grid((768, 768), 48, -24), start, dt=1e-7) as sim:
        sim.step()
        inside = sim.field("p")[384 - 16 : 384 + 17, 384 - 6 : 384 + 7] / 1e-7
    assert inside == pytest.approx(-2 / 0.7 * 2 / 3, rel=0.01)


@pytest.mark.parametrize(("contrast", "energy"), [(0, 3.08490), (0.1, 3.16146)])
def test_the_starting_energies_of_pfhub_4(contrast, energy):
    changes = {"model.parameters.contrast": contrast, "grid.shape": [400, 400]}
    with prsav.Case(ROOT / "examples/pfhub-4.toml", changes).simulation() as sim:
        assert sim.run(0).diagnostics["elastic_energy"] == pytest.approx(energy, rel=1e-5)


def test_a_uniform_stiffness_takes_no_iteration():
    model = prsav.CahnHilliard(
        0.5, elasticity=Elasticity(CUBIC, dict.fromkeys(["xx", "yy", "zz"], "0.1*(3*phi - phi^3)"))
    )
    with Simulation(model, Grid((8, 8, 8), "2*pi"), "0.1*cos(x)", dt=0.01) as sim:
        sim.step(5)
        assert sim.transforms == 5 * 4


@pytest.mark.parametrize(
    ("table", "grid", "message"),
    [
        ({"stiffness": {"c11": 1, "c12": 2, "c44": 1}}, {}, r"stiffness: is not positive definite.*c11 > c12"),
        ({"stiffness": {"young": 1, "poisson": 0.5}}, {}, r"stiffness: is not positive definite.*poisson < 0\.5"),
        ({"stiffness": {"young": "u", "poisson": 0.7}}, {}, r"stiffness: is not positive definite at x.*young > 0"),
        ({"stiffness": CUBIC, "stress": {"xx": "log(t)"}}, {}, r"stress\.xx: is not finite at t = 0"),
        (
            {"stiffness": CUBIC | {"c44": "1 - 2*u"}},
            {},
            r"not positive definite at x = 0, y = 4, where u = 1: .* 5, 2, -1 ",
        ),
        (
            {"stiffness": {"c11": 1, "poisson": 0.3}},
            {},
            r"stiffness: has c11, poisson; give c11, c12 and c44, or young",
        ),
        ({"stiffness": CUBIC, "eigenstrain": {"xw": 1}}, {}, r"eigenstrain\.xw: unknown key"),
        ({"stiffness": CUBIC, "eigenstrain": {"xy": "u", "yx": 1}}, {}, r"eigenstrain\.yx: differs from xy"),
        ({"stiffness": CUBIC, "eigenstrain": {"xz": "u"}}, {}, r"eigenstrain\.xz: must be 0 on a 2-D grid"),
        ({"stiffness": CUBIC, "stress": {"zz": 1}}, {}, r"stress\.zz: must be 0 on a 2-D grid"),
        ({"stiffness": CUBIC, "stress": {"xx": "x"}}, {}, r"stress\.xx: cannot depend on x: a mean stress"),
        ({"stiffness": CUBIC, "stress": {}, "strain": {}}, {}, r"elasticity: has both a mean stress and a mean strain"),
        ({"stiffness": VARYING}, {"boundary": "no-flux"}, r"stiffness: varies, which needs a periodic grid"),
        (
            {"stiffness": CUBIC, "eigenstrain": {"xy": "u"}},
            {"boundary": "no-flux"},
            r"has a shear, xy, but a no-flux wall",
        ),
        ({"eigenstrain": {"xx": "u"}}, {}, r"elasticity\.stiffness: is missing"),
    ],
)
def test_a_fault(table, grid, message):
    with pytest.raises(InputError, match=message):
        Simulation(
            Custom(WELL, {"u": Field("conserved")}, elasticity=table), Grid((5, 8), 8, **grid), "(x < 1)*(y == 4)"
        )


@pytest.mark.every_rank_count
def test_a_stiffness_that_softens_to_nothing_stops_the_run():
    table = Elasticity(CUBIC | {"c44": "1 - t*(2 - cos(y - pi))/3"}, {"xx": "0.1*u"})
    stopped = pytest.raises(SolutionError, match=r"t = 1\.02: model\.elasticity\.stiffness: is not positive .*y = 0:")
    with (
        Simulation(
            Custom(WELL, {"u": Field("conserved")}, elasticity=table), Grid((16, 16), "2*pi"), "0.1*cos(x)", dt=0.06
        ) as sim,
        stopped,
    ):
        sim.run(2)


def test_a_solve_that_does_not_converge_says_so():
    table = Elasticity({"young": "10^(14*u)", "poisson": 0.3}, {"xx": "u"})
    with pytest.raises(InputError, match=rf"did not converge in {elasticity.MOST_ITERATIONS} iterations.*contrast"):
        Simulation(Custom("u^2", {"u": Field("conserved")}, elasticity=table), Grid((32, 32), 1), "rand()/2")
