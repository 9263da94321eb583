"""The derived μ against a difference quotient of E, and the split that it is derived from."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pytest
import sympy
from dense_calculus import Calculus
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

from prsav import MBE, PFC, CahnHilliard, Custom, Diblock, Field, Grid, Penalty, Simulation
from prsav.expressions import Evaluator
from prsav.models import Split
from prsav.models.equation import describe
from prsav.schemes.formulas import Depth
from prsav.schemes.routines import Routines

PARAMETERS = {"a": 0.7, "b": 1.3}
WEIGHT, TARGET = 0.6, 0.4
RELAXING = Field(dynamics="nonconserved")


@dataclass
class Energy:
    boundary: tuple
    fields: str
    densities: list
    penalties: list
    linear: str | None = None

    def __post_init__(self):
        self.grid = Grid((7, 5, 5)[: len(self.boundary)], (9, 8, 7)[: len(self.boundary)], boundary=self.boundary)
        self.calculus = Calculus(self.grid)

    @property
    def model(self):
        fields = dict.fromkeys(self.fields, RELAXING) | {"u": Field(dynamics="nonconserved", linear=self.linear)}
        penalties = [Penalty(density=density, weight=WEIGHT, target=TARGET) for density in self.penalties]
        return Custom(energy=self.densities, fields=fields, parameters=PARAMETERS, penalties=penalties)

    def noise(self, seed):
        generator = np.random.default_rng(seed)
        return {name: generator.uniform(-0.5, 0.5, self.grid.shape) for name in self.fields}

    def integral(self, formula, state):
        return self.calculus.integral(self.calculus.evaluate(formula, PARAMETERS | state))

    def value(self, state):
        symbol = self.calculus.evaluate(self.linear or "0", PARAMETERS)
        return (
            sum(self.integral(density, state) for density in self.densities)
            + sum(WEIGHT / 2 * (self.integral(density, state) - TARGET) ** 2 for density in self.penalties)
            + self.calculus.integral(state["u"] * self.calculus.multiply(symbol, state["u"])) / 2
        )

    def assert_is_derivative(self, potentials, state, tolerance):
        for name, direction in self.noise(1).items():
            ahead, behind = (self.value(state | {name: state[name] + h * direction}) for h in (1e-5, -1e-5))
            size = 1 + self.calculus.integral(abs(potentials[name] * direction))
            derived = self.calculus.integral(potentials[name] * direction)
            assert derived == pytest.approx((ahead - behind) / 2e-5, abs=tolerance * size)


@st.composite
def energies(draw, boundaries=("periodic", "no-flux")):
    boundary = tuple(draw(st.lists(st.sampled_from(boundaries), min_size=1, max_size=3)))
    fields, axes = draw(st.sampled_from(["u", "uv"])), "xyz"[: len(boundary)]
    linear = st.sampled_from(
        [form.format(u) for u in fields for form in ("{}", "lap({})", *(f"d{x}({{}})" for x in axes))]
    )
    leaves = linear | st.sampled_from([*(f"grad2({u})" for u in fields), *(f"cos({x})" for x in axes)])
    binary = st.sampled_from(["({} + {})", "({} - b*{})", "{}*{}", "{}/(2 + {}**2)", "({} + a*{})**2"])
    unary = st.sampled_from(["sin({})", "({} - 1)**3", "sqrt(1 + ({})**2)", "log(b + ({})**2)", "tanh({})"])

    def joined(form, *parts):
        return form.format(*(f"({part})" for part in parts))

    nonlinear = st.recursive(
        leaves, lambda parts: st.builds(joined, binary, parts, parts) | st.builds(joined, unary, parts), max_leaves=4
    )
    # These are the terms that may or may not belong in L.
    quadratic = st.builds(joined, st.sampled_from(["{}*{}", "({} + a*{})**2", "({}**2 - b*{}**2)"]), linear, linear)
    terms = st.builds(joined, st.sampled_from(["{}", "a/2*{}", "-b*{}"]), nonlinear | quadratic)
    densities = st.lists(terms, min_size=1, max_size=3).map(" + ".join)
    symbols = st.sampled_from([None, "sqrt(k2)", "a*kx**4", "1/(b + k2)"])
    lists = st.lists(densities, min_size=1, max_size=2), st.lists(nonlinear, max_size=1)
    return Energy(boundary, fields, draw(lists[0]), draw(lists[1]), draw(symbols))


def potentials_from_split(energy, state):
    """μ = A φ + Σ Q_i b_i, put together as a step would."""
    split, calculus = Split(energy.model, energy.grid.periodic), energy.calculus
    known = PARAMETERS | calculus.points | calculus.modes | {f"{k}'": value for k, value in calculus.modes.items()}
    known |= {each.gamma.name: 0.3 + i for i, each in enumerate(split.stabilisers)}
    known |= {channel.symbol.name: calculus.evaluate(channel.symbol.name, state) for channel in split.channels}

    def value(expression):
        return Evaluator([expression])(known)[0]

    potentials = {u: calculus.multiply(value(split.linear[u] + split.stabiliser_symbol(u)), state[u]) for u in state}
    for force in split.forces:
        auxiliary, channel, pull = split.auxiliaries[force.auxiliary], force.channel, value(force.expression)
        if auxiliary.penalty:
            pull = pull * 2 * auxiliary.penalty_scale**2 * (calculus.integral(value(auxiliary.integrand)) - TARGET)
        if channel.order:
            pull = calculus.lap(pull) if channel.axis is None else calculus.slope_adjoint(channel.axis, pull)
        potentials[channel.field] += pull
    return potentials


@settings(max_examples=60)
@given(energies())
def test_the_split_gives_the_derivative_of_a_random_energy(energy):
    state = energy.noise(0)
    energy.assert_is_derivative(potentials_from_split(energy, state), state, 1e-6)


@settings(max_examples=25)
@given(energies(boundaries=["periodic"]))
def test_the_printed_potential_is_the_derivative_of_a_random_energy(energy):
    energy.linear, state = None, energy.noise(0)
    text = describe(Split(energy.model, energy.grid.periodic))
    known = PARAMETERS | state | {"integral": energy.calculus.integral}
    for name, formula in re.findall(r"^  (p\d*) = (.*)", text, re.MULTILINE):
        known[name] = energy.calculus.evaluate(formula.replace("∫", "integral"), known)
    formulas = re.findall(r"^  μ\S* = (.*)", text, re.MULTILINE)
    potentials = {u: energy.calculus.evaluate(formula, known) for u, formula in zip(state, formulas, strict=True)}
    energy.assert_is_derivative(potentials, state, 1e-6)


EVERY_KIND_OF_TERM = Energy(
    ("no-flux", "periodic", "periodic"),
    "uv",
    ["(dy(u) + a*dz(u))**2 + (dx(u) + dy(u))**2 + u**2*dx(v)", "sin(lap(v))*cos(x)*cos(z) + dy(v)*u - u**2"],
    ["grad2(u)*v"],
    "sqrt(k2)",
)


@settings(max_examples=6, phases=[Phase.explicit, Phase.generate])  # each one compiles
@given(energies())
@example(EVERY_KIND_OF_TERM)
def test_the_kernels_follow_the_derivative_of_a_random_energy(energy):
    """A very short step with G = 1 moves each field by −δt μ."""
    bounding = "".join(f" + 2*lap({u})**2 + 2*{u}**2 + {u}**4" for u in energy.fields)  # keeps it well posed
    energy = replace(energy, densities=[energy.densities[0] + bounding, *energy.densities[1:]])
    state = energy.noise(0)

    def rate(dt):
        with Simulation(energy.model, energy.grid, state, dt=dt, c0=100) as simulation:
            assert simulation.energy == pytest.approx(energy.value(state), rel=1e-10)
            simulation.step()
            return np.array([(state[u] - simulation.field(u)) / dt for u in state])

    energy.assert_is_derivative(dict(zip(state, 2 * rate(1e-9) - rate(2e-9), strict=True)), state, 1e-6)


@pytest.mark.parametrize("operator", ["dx", "dy", "grad2", "lap"])
def test_operators_follow_the_chain_rule(operator):
    calculus = Calculus(Grid((41, 41), 2 * np.pi))
    x, y = calculus.points.values()
    state = {"u": 0.3 * np.sin(x + y), "v": 0.5 * np.cos(x - 2 * y)}
    formula = f"{operator}(u**2*v*cos(x) + sin(y)*exp(u))"
    density = Custom(energy=formula, fields=dict.fromkeys("uv", RELAXING)).parsed(2).densities[0]
    known = {symbol.name: calculus.evaluate(symbol.name, state) for symbol in density.free_symbols}
    np.testing.assert_allclose(Evaluator([density])(known)[0], calculus.evaluate(formula, state), atol=1e-10)


@pytest.mark.parametrize(
    ("energy", "periodic", "linear", "rest"),
    [
        ("(1*u + lap(u))**2/2 + u**4/4 - u**2/4", True, "(1 - k2)**2", "u**4/4 - u**2/4"),
        ("3*(u**2 + u**4)", True, "6", "3*u**4"),
        ("(u - 1)**2", True, "0", "(u - 1)**2"),
        ("x*u**2", True, "0", "x*u**2"),
        ("(dx(u) + dy(u))**2/2", True, "(kx + ky)**2", "0"),
        ("(dx(u) + dy(u))**2/2", False, "0", "(p + q)**2/2"),
        ("(grad2(u) - 1)**2/4", True, "0", "(p**2 + q**2 - 1)**2/4"),
    ],
)
def test_terms_are_split_as_written(energy, periodic, linear, rest):
    split = Split(Custom(energy=energy, fields={"u": RELAXING}), [periodic] * 2)
    slopes = {"p": sympy.Symbol("dx(u)"), "q": sympy.Symbol("dy(u)")}
    assert sympy.expand(split.linear["u"] - sympy.sympify(linear)) == 0
    assert sympy.expand(split.auxiliaries[0].density - sympy.sympify(rest, slopes)) == 0


@pytest.mark.parametrize("depths", [(Depth(1, 2, looks_ahead=True),), (Depth(1, 1, gaps=3), Depth(2, 2, gaps=3))])
def test_a_custom_cahn_hilliard_compiles_to_the_built_in_kernels(depths):
    """The names reach the source only through the alphabetical order of the factors in a product."""

    def sources(model):
        return Routines(Split(model, (True, True)), depths, None).kernels.program.text

    custom = Custom(
        energy="(u**2 - 1)**2/4 + eps**2/2*grad2(u)",
        fields={"u": Field(dynamics="conserved", mobility="m")},
        parameters={"eps": 0.3, "m": 2},
    )
    assert sources(custom) == sources(CahnHilliard(epsilon=0.01))
    assert sources(custom) != sources(PFC(b0=0.3))


@pytest.mark.parametrize(
    ("model", "lines"),
    [
        (
            CahnHilliard(epsilon=0.01, mobility=2),
            [
                "∂phi/∂t = mobility*lap(μ)",
                "μ = phi*(phi**2 - 1) - epsilon**2*lap(phi)",
                "G = k2*mobility, L = epsilon**2*k2, S = γ",
                "Q² = ∫((phi**2 - 1)**2/4 - γ/2*phi**2 + shift) + c0",
                "epsilon = 0.01, mobility = 2",
            ],
        ),
        (MBE(epsilon=1), ["∂phi/∂t = -mobility*μ", "μ = -div(grad(phi)*(grad2(phi) - 1)) + epsilon**2*lap(lap(phi))"]),
        (Diblock(epsilon=1, sigma=2), ["μ = phi*(phi**2 - 1) - epsilon**2*lap(phi) + [sigma/k2] phi"]),
        (
            Custom(
                energy="u**3",
                fields={"u": Field(dynamics="reversible", mobility="1/(1 + k2)", source="sin(t)")},
                penalties=[Penalty(density="u**2", weight=8)],
            ),
            ["∂u/∂t = -[1/(k2 + 1)] dx(μ) + sin(t)", "Q2 = sqrt(8/2)*(∫(u**2) - its initial value)"],
        ),
    ],
)
def test_the_equation_reads_as_a_person_would_write_it(model, lines):
    assert set(lines) <= {line.strip() for line in describe(Split(model, (True, True))).splitlines()}
