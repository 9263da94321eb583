"""Definitions, dot and grad: a formula that uses them is the formula written out."""

import numpy as np
import pytest

from prsav import Custom, Field, Grid, InputError, Penalty, Simulation

GRID = Grid((15, 12), "2*pi")
FIELDS = {"u": Field("conserved"), "v": Field("nonconserved")}


def after_some_steps(model, initial):
    with Simulation(model, GRID, initial, dt=0.01) as sim:
        sim.step(10)
        return np.append([sim.field(name) for name in sim.fields], sim.energy)


def test_definitions_serve_in_every_formula():
    definitions = {"wave": "a*cos(x)", "h": "u^2*(3 - 2*u)", "g": "h*(1 - h)", "soft": "a*k2", "two": 2}
    fields = {"u": Field("conserved", "1 + h^2", linear="soft", source="wave*t")}
    short = Custom("g^2 + wave*u", fields, {"a": 0.3}, [Penalty("h", "two")], definitions)
    h = "(u^2*(3 - 2*u))"
    fields = {"u": Field("conserved", f"1 + {h}^2", linear="0.3*k2", source="0.3*cos(x)*t")}
    written_out = Custom(f"({h}*(1 - {h}))^2 + 0.3*cos(x)*u", fields, {}, [Penalty(h, 2)])
    found, expected = after_some_steps(short, "0.5 + wave"), after_some_steps(written_out, "0.5 + 0.3*cos(x)")
    np.testing.assert_allclose(found, expected, rtol=1e-11)


@pytest.mark.parametrize(
    ("short", "written_out"),
    [
        ("dot(grad(u), grad(v))", "dx(u)*dx(v) + dy(u)*dy(v)"),
        ("dot(grad(1 - u - v), grad(1 - u - v))", "grad2(u + v)"),
        ("dot(q, q)", "(u*dx(v) - v*dx(u))^2 + (u*dy(v) - v*dy(u))^2"),
        ("dot(grad(u^2)/2, grad(sin(y)))", "u*dy(u)*cos(y)"),
    ],
)
def test_dot_and_grad(short, written_out):
    initial, rest = {"u": "0.3*cos(x + y)", "v": "0.2*sin(x) + 0.1*cos(y)"}, " + grad2(u) + grad2(v)"
    model = Custom(short + rest, FIELDS, definitions={"q": "u*grad(v) - v*grad(u)"})
    expected = after_some_steps(Custom(written_out + rest, FIELDS), initial)
    np.testing.assert_allclose(after_some_steps(model, initial), expected, atol=1e-12)


def test_a_users_own_names_win():
    model = Custom("grad*dot^2 + grad2(dot)", {"dot": Field("nonconserved")}, {"grad": 0.5, "definitions": 1})
    expected = after_some_steps(Custom("0.5*u^2 + grad2(u)", {"u": Field("nonconserved")}), "cos(x)")
    np.testing.assert_allclose(after_some_steps(model, "cos(x)"), expected, atol=1e-13)


DOUBLING = {"d0": "u + v"} | {f"d{i + 1}": f"sin(d{i}) + cos(d{i})" for i in range(200)}
NESTING = {"d0": "u"} | {f"d{i + 1}": f"sin(d{i})" for i in range(2000)}


@pytest.mark.parametrize(
    ("energy", "definitions", "message"),
    [
        ("a", {"a": "b + u", "b": "a"}, r"definitions\.a: uses 'b', which is defined after it.*circle"),
        ("a", {"a": "a + u"}, r"definitions\.a: uses itself"),
        ("d200", DOUBLING, r"definitions\.d\d+: .*more than 4000 parts"),
        ("d2000", NESTING, r"definitions\.d\d+: .*nested more than 48 deep"),
        ("u", {"u": "v"}, r"names both a definition and a field"),
        ("u", {"sin": "v"}, r"definitions: .*a function"),
        ("a*u", {"a": "k2"}, r"energy: cannot depend on k2"),
        ("grad(u)", None, r"energy: is a vector, where a number is needed"),
        ("grad(u)*grad(v)", None, r"is a vector.*dot\(grad\(u\), grad\(v\)\)"),
        ("dot(u, grad(v))", None, r"div and dot take vectors"),
        ("dot(grad(u)^2, grad(v))", None, r"div and dot take vectors"),
    ],
)
def test_what_is_refused(energy, definitions, message):
    with pytest.raises(InputError, match=message) as raised:
        Custom(energy, FIELDS, definitions=definitions)
    assert len(str(raised.value)) < 3000


def test_an_initial_field_cannot_use_a_definition_that_holds_a_field():
    with pytest.raises(InputError, match=r"initial\.u: .*definition that depends on v"):
        Simulation(Custom("u^2 + v^2", FIELDS, definitions={"h": "v^2"}), GRID, {"u": "h", "v": 0})
