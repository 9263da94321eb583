"""Two ways to write one formula give one result, and a force is finite wherever its limit is."""

import math

import numpy as np
import pytest
import sympy
from running import hard_case, one_field, solved

import prsav
from prsav.expressions import limits
from prsav.expressions.precise import precise, precise_value

DRIVE = "cos(2*pi*x/10)"


def driven(energy, initial=0, shape=32, source=DRIVE):
    with one_field(f"{energy} + grad2(u)/2", initial, shape, source=source, dt=0.01, gamma=2, c0=1e4) as sim:
        start = sim.energy
        sim.run(1)
        return start, sim.field()


@pytest.mark.parametrize(
    ("singular", "regular"),
    [
        ("abs(u)^2.5", "(u^2 + 1e-30)^1.25"),
        ("grad2(u)^1.5", "(grad2(u) + 1e-30)^1.5"),
        ("(2*max(u, 0))^2.5", "where(u > 0, (2*u)^2.5, 0)"),
        ("(u > 0)*u^2.5", "where(u > 0, u^2.5, 0)"),
        ("u^2*log(u^2)", "u^2*log(u^2 + 1e-30)"),
        ("exp(-1/u^2)", "exp(-1/(u^2 + 1e-30))"),
        ("sin(u)/u", "1 - u^2/6 + u^4/120 - u^6/5040 + u^8/362880 - u^10/39916800"),
        ("u/(exp(u) - 1)", "1 - u/2 + u^2/12 - u^4/720 + u^6/30240 - u^8/1209600 + u^10/47900160"),
        ("1/tanh(u/9) - 9/u", "u/27 - (u/9)^3/45 + 2*(u/9)^5/945"),
    ],
)
def test_a_field_may_start_where_the_formula_is_zero_over_zero(singular, regular):
    for found, expected in zip(driven(singular), driven(regular), strict=True):
        np.testing.assert_allclose(found, expected, atol=2e-4)


def test_a_removable_pole_away_from_zero():
    np.testing.assert_allclose(driven("sin(u - 1)/(u - 1)", 1)[1] - 1, driven("sin(u)/u")[1], atol=1e-6)


def test_anisotropy_where_the_gradient_vanishes():
    by_angle = "(1 + 0.05*cos(4*atan2(dy(u), dx(u))))^2*grad2(u)/2"
    by_slopes = "(0.85 + 0.2*(dx(u)^4 + dy(u)^4)/grad2(u)^2)^2*grad2(u)/2"
    fields = [driven(each, 0, (16, 16), f"{DRIVE} + sin(2*pi*y/10)")[1] for each in (by_angle, by_slopes)]
    np.testing.assert_allclose(*fields, atol=1e-6)


@pytest.mark.filterwarnings("ignore:the grid does not resolve")
def test_a_source_with_a_removable_pole():
    x = np.arange(32) * 10 / 32
    with one_field("u^2", 0, source="sin(x)/x", mobility=0) as sim:
        sim.run(1)
        np.testing.assert_allclose(sim.field(), np.sinc(x / np.pi), atol=1e-12)


def test_a_removable_pole_in_a_product():
    near = driven("(1 - exp(-u*(2 + cos(x*pi/5))))/u", 1e-4)[1]
    np.testing.assert_allclose(driven("(1 - exp(-u*(2 + cos(x*pi/5))))/u")[1], near, atol=2e-4)


def test_a_power_of_a_field_that_starts_at_zero():
    with one_field("(u^2 + 1e-30)^1.25 + grad2(u)/2", 0, source=DRIVE, dt=1e-3) as regular:
        regular.run(1)
        np.testing.assert_allclose(solved(hard_case("power-at-zero"))[1], regular.field(), atol=1e-4)


@pytest.mark.parametrize("energy", ["u*log(u)", "sqrt(u)"])
def test_a_force_with_no_finite_limit_is_refused_at_the_start(energy):
    with pytest.raises(prsav.InputError, match=r"force.*is not finite.*regularise"):
        one_field(energy, 0)


@pytest.mark.parametrize(
    ("symbol", "at_zero"),
    [
        ("b*(1 + kx^2/k2)", 2),
        ("b + b*kx^2/k2", 2),
        ("b*(k2 + kx^2)/k2", 2),
        ("b*(1 - exp(-k2))/k2", 2),
        ("b*(k2 + 1)/k2", 2),
        ("b + b/k2", 2),
        ("b/k2", 0),
    ],
)
def test_a_symbol_acts_on_the_mean_by_its_limit(symbol, at_zero):
    _, u = solved(hard_case("symbol-at-zero", **{"model.fields.u.linear": symbol}))
    assert u.mean() == pytest.approx(math.exp(-at_zero), rel=1e-4)


def test_no_series_is_sought_at_a_true_pole(monkeypatch):
    """A series takes dozens of values to 2000 digits, and a long formula can have a hundred divisors."""
    sought, taylor = [], limits._taylor
    monkeypatch.setattr(limits, "_taylor", lambda *arguments: sought.append(1) or taylor(*arguments))
    u = sympy.Symbol("u")
    assert limits.with_removable_poles_filled(sympy.cos(u) / u, {}) == sympy.cos(u) / u and not sought
    assert limits.with_removable_poles_filled(sympy.sin(u) / u, {}) != sympy.sin(u) / u and sought


def test_a_huge_whole_power_is_not_multiplied_out():
    u, n = sympy.symbols("u n")
    assert 1e300 < precise_value(u**n, {"u": 3.0, "n": 1e300}) < precise.mpf("1e1000000")
