"""Published driven models at default settings, against SciPy. The coefficients are chosen, not the papers' own."""

from typing import NamedTuple

import numpy as np
import pytest
from dense_calculus import Calculus
from scipy.integrate import solve_ivp

from prsav import Custom, Field, Grid, Simulation

pytestmark = pytest.mark.validation


class Case(NamedTuple):
    model: Custom
    grid: Grid
    start: dict
    end: float
    steps: int
    rates: dict  # for the other solver; a rate may use those before it
    method: str = "BDF"


def driven(**sources):
    return {name: Field("driven", source=source) for name, source in sources.items()}


def reactions(grid, start, end, steps, **rates):
    return Case(Custom(fields=driven(**rates)), grid, start, end, steps, rates)


def walls(shape, size):
    return Grid(shape, size, boundary="no-flux")


def dilute_alloy(grid, distance, end, steps, method):
    flux = "(1 - p)*grad(U) + (1 + 0.85*U)*{}*grad(p)/sqrt(8*grad2(p) + 1e-8)"
    solute = f"(div({flux}) + (1 + 0.85*U)*{{}}/2)/(0.575 - 0.425*p)"
    model = Custom(
        "grad2(p)/2 - p^2/2 + p^4/4 + 3.2*U*(p - 2*p^3/3 + p^5/5)",
        {"p": Field("nonconserved"), **driven(U=solute.format("rate(p)", "rate(p)"))},
    )
    rates = {"p": "lap(p) + p - p**3 - 3.2*U*(1 - p**2)**2", "U": solute.format("rate_p", "rate_p")}
    return Case(model, grid, {"p": f"-tanh(({distance})/sqrt(2))", "U": "-0.55"}, end, steps, rates, method)


INTERCALATION = "(log(c/(1 - c)) + 3*(1 - 2*c) - 2e-17*lap(c))"
IRON_CHROMIUM = "(8.314*(900 - 0.01*t)*log(c/(1 - c)) + 18000*(1 - 2*c) - 1e-15*lap(c))"
HOPPING = "5e-25*exp(-20000*(1/(900 - 0.01*t) - 1/900))*c*(1 - c)"
TUMOUR = "(p**3 - p - 0.25*lap(p) - 0.3*n)"
GROWTH = f"0.2*(1 + p)**2*(n - 0.3*p - {TUMOUR})"

CASES = {
    "Karma's dilute alloy": dilute_alloy(walls(64, 26), "x - 8", 15, 1200, "BDF"),
    "Karma's dilute alloy in 2-D": dilute_alloy(walls((32, 32), 14), "sqrt(x**2 + y**2) - 6", 2, 500, "RK45"),
    "Bazant's Allen-Cahn reaction, in SI units": Case(
        Custom(
            "c*log(c) + (1 - c)*log(1 - c) + 3*c*(1 - c) + 1e-17*grad2(c)",
            driven(c="-0.02*(1 - c)*exp(potential(c)/2)*sinh((potential(c) - 0.2)/2)"),
        ),
        walls(96, 1e-7),
        {"c": "0.5 - 0.42*tanh((x - 3e-8)/5e-9)"},
        1000,
        500,
        {"c": f"-0.02*(1 - c)*exp({INTERCALATION}/2)*sinh(({INTERCALATION} - 0.2)/2)"},
    ),
    "Gray and Scott": reactions(
        Grid(101, 1),
        {"u": "1 - exp(-400*(x - 0.5)**2)/2", "v": "exp(-400*(x - 0.5)**2)/4"},
        1000,
        850,
        u="8e-5*lap(u) - u*v**2 + 0.03*(1 - u)",
        v="4e-5*lap(v) + u*v**2 - 0.085*v",
    ),
    "Aliev and Panfilov, stimulated from rest": reactions(
        walls(96, 40),
        {"u": "0", "v": "0"},
        45,
        3700,
        u="lap(u) - 8*u*(u - 0.15)*(u - 1) - u*v + exp(-x**2/9 - 4*(t - 5)**2)",
        v="(0.002 + 0.2*v/(u + 0.3))*(-v - 8*u*(u - 1.15))",
    ),
    "Keller and Segel, in SI units": reactions(
        walls(64, 2e-3),
        {"n": "1e14*(1 + 0.01*cos(pi*x/2e-3))", "c": "0"},
        3e4,
        800,
        n="div(2e-10*grad(n) - 4e-7*n*grad(c))",
        c="1e-9*lap(c) + 3e-20*n - 1e-3*c",
    ),
    "Kuramoto and Sivashinsky": reactions(
        Grid(127, "32*pi"), {"u": "cos(x/16)*(1 + sin(x/16))"}, 40, 400, u="-u*dx(u) - lap(u) - lap(lap(u))"
    ),
    "Active Model B+ of Tjhung, Nardini and Cates": reactions(
        Grid((17, 17), "6*pi"),
        {"p": "-0.2 + 0.4*cos(x/3)*cos(y/3) + 0.2*sin(x/3)"},
        5,
        200,
        p="lap((p**3 - p)/4 - lap(p) + 0.5*grad2(p)) - div(2*lap(p)*grad(p))",
    )._replace(method="RK45"),
    "the tumour of Hawkins-Daarud, van der Zee and Oden": Case(
        Custom(
            "(p^2 - 1)^2/4 + grad2(p)/8 + n^2/2 - 0.3*p*n",
            {
                "p": Field("conserved", 0.1, source="0.2*(1 + p)^2*(potential(n) - potential(p))"),
                "n": Field("conserved", source="-0.2*(1 + p)^2*(potential(n) - potential(p))"),
            },
        ),
        walls(64, 12),
        {"p": "-tanh((x - 3)/0.7)", "n": "0.5"},
        10,
        900,
        {"p": f"0.1*lap({TUMOUR}) + {GROWTH}", "n": f"lap(n - 0.3*p) - {GROWTH}"},
    ),
    "complex Ginzburg-Landau, after Aranson and Kramer": reactions(
        Grid(65, 50),
        {"a": "0.01*cos(pi*x/25) + 0.003", "b": "0"},
        20,
        1700,
        a="a + lap(a - 2*b) - (a**2 + b**2)*(a + b)",
        b="b + lap(b + 2*a) - (a**2 + b**2)*(b - a)",
    ),
    "Robertson's reactions, with diffusion": reactions(
        walls(16, 1e-3),
        {"a": "1 + cos(1000*pi*x)/2", "b": "0", "c": "0"},
        40,
        2600,
        a="1e-9*lap(a) - 0.04*a + 1e4*b*c",
        b="1e-9*lap(b) + 0.04*a - 1e4*b*c - 3e7*b**2",
        c="1e-9*lap(c) + 3e7*b**2",
    ),
    "Bateman's chain, whose products start at zero": reactions(
        walls(24, 1e-3),
        {"a": "1e20*(1 + cos(1000*pi*x)/2)", "b": "0", "c": "0"},
        100,
        400,
        a="1e-9*lap(a) - 1e-9*a",
        b="2e-9*lap(b) + 1e-9*a - 0.3*b",
        c="1e-10*lap(c) + 1e-4*b - 0.1*c",
    ),
    "nickel, after Wheeler, Murray and Schaefer, in SI units": Case(
        Custom(
            "1.1e-8*grad2(p) + 2.2e8*p^2*(1 - p)^2 + 2.35e9*(T - 1728)/1728*p^3*(10 - 15*p + 6*p^2)",
            {
                "p": Field("nonconserved", 10),
                **driven(T="(div((70 + 15*p)*grad(T)) + 2.35e9*rate(p^3*(10 - 15*p + 6*p^2)))/(3.7e6 + 1000*T)"),
            },
        ),
        walls(128, 4e-7),
        {"p": "(1 - tanh((x - 8e-8)/1.4e-8))/2", "T": "1650"},
        2e-9,
        800,
        {
            "p": "10*(2.2e-8*lap(p) - 4.4e8*p*(1 - p)*(1 - 2*p) - 2.35e9*(T - 1728)/1728*30*p**2*(1 - p)**2)",
            "T": "(div((70 + 15*p)*grad(T)) + 2.35e9*30*p**2*(1 - p)**2*rate_p)/(3.7e6 + 1000*T)",
        },
    ),
    "Cahn and Hilliard's regular solution, as Fe-Cr that cools": Case(
        Custom(
            "8.314*(900 - 0.01*t)*(c*log(c) + (1 - c)*log(1 - c)) + 18000*c*(1 - c) + 5e-16*grad2(c)",
            {"c": Field("conserved", HOPPING)},
        ),
        walls(64, 6e-9),
        {"c": "0.45 + 0.01*cos(pi*x/2e-9) + 0.01*cos(pi*x/3e-9)"},
        3e4,
        1000,
        {"c": f"div({HOPPING}*grad({IRON_CHROMIUM}))"},
    ),
}


def solved_otherwise(case):
    calculus, names = Calculus(case.grid), list(case.rates)
    extras = {"pi": np.pi, "sinh": np.sinh}
    compiled = {name: compile(formula, name, "eval") for name, formula in case.rates.items()}

    def rate(t, state):
        values = dict(zip(names, state.reshape(-1, *case.grid.shape), strict=True), t=t, **extras)
        for name, formula in compiled.items():
            values[f"rate_{name}"] = calculus.evaluate(formula, values)
        return np.ravel([values[f"rate_{name}"] for name in names])

    start = np.ravel([calculus.evaluate(case.start[name], extras) + 0 * calculus.k2 for name in names])
    # The cap on the step keeps SciPy from striding over a stimulus.
    solution = solve_ivp(rate, (0, case.end), start, case.method, rtol=1e-7, atol=1e-9, max_step=case.end / 50)
    assert solution.success
    return dict(zip(names, solution.y[:, -1].reshape(-1, *case.grid.shape), strict=True))


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_default_settings_solve_the_equations(case):
    with Simulation(case.model, case.grid, case.start) as sim:
        assert sim.run(case.end, diagnostics=[], max_steps=case.steps).finished
        for name, expected in solved_otherwise(case).items():
            assert abs(sim.field(name) - expected).max() < 2e-3 * np.ptp(expected), name
