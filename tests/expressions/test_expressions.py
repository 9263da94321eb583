"""The expression language: its values, its whitelist and its limits."""

import math
import re
from contextlib import suppress

import numpy as np
import pytest
import scipy.special
import sympy
from hypothesis import example, given, settings
from hypothesis import strategies as st

from prsav import Custom, InputError
from prsav.expressions import VALUE_ONLY, Evaluator, parse, parse_constant
from prsav.expressions.functions import FUNCTIONS
from prsav.models import Split

X, Y = np.linspace(-0.93, 0.91, 23), np.linspace(1.7, -2.2, 23)


def values(text, x=X, y=Y, **options):
    return Evaluator([parse(text, "xy", {"p": 3.0}, **options)])({"x": x, "y": y, "p": 3.0})[0]


def nested(form, depth, core="c"):
    for _ in range(depth):
        core = form.replace("@", core)
    return core


CALLS = {
    **{f"{name}(x)": getattr(np, name)(X) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "sign")},
    **{
        f"{prefix}{name}(x)": getattr(np, f"arc{name}")(X)
        for prefix in ("a", "arc")
        for name in ("sin", "cos", "tan", "sinh", "tanh")
    },
    **{f"{name}(x + 2)": np.arccosh(X + 2) for name in ("acosh", "arccosh")},
    **{f"{name}(x + 1)": np.log(X + 1) for name in ("log", "ln")},
    **{f"{name}(y, x)": np.arctan2(Y, X) for name in ("atan2", "arctan2")},
    "log10(x + 1)": np.log10(X + 1),
    "sqrt(x + 1)": np.sqrt(X + 1),
    "sech(x)": 1 / np.cosh(X),
    "erf(x)": scipy.special.erf(X),
    "abs(x)": np.abs(X),
    "floor(y)": np.floor(Y),
    "ceil(y)": np.ceil(Y),
    "hypot(x, y)": np.hypot(X, Y),
    "mod(y, -0.75)": np.mod(Y, -0.75),
    "min(x, y)": np.minimum(X, Y),
    "max(x, y)": np.maximum(X, Y),
    "where(x > 0, log(x), y)": np.where(X > 0, np.log(np.abs(X)), Y),
    "xlogx(x + 1, 0.01)": (X + 1) * np.log(X + 1),
}
FORMS = {
    "-x^2 + 2^3^2": 512 - X**2,
    "x/y/p*2 - y % 0.75": X / Y / 1.5 - Y % 0.75,
    "p**x + (x + 1)**1.3 + y**p + y**-2": 3**X + (X + 1) ** 1.3 + Y**3 + Y**-2.0,
    "sqrt((x**2 + y**3 + x*y)**2)": np.abs(X**2 + Y**3 + X * Y),
    "2·π×x − y ÷ 4 – 1": 2 * np.pi * X - Y / 4 - 1,
    "x²*y⁰ + y⁻¹ + 10⁻³ + x¹²": X**2 + 1 / Y + 1e-3 + X**12,
    "x.^2.*y./2 + 2.*x": X**2 * Y / 2 + 2 * X,
    "x  # the slope\n  + 1\t": X + 1,
    "-0.5 < x <= 0.5": (X > -0.5) & (X <= 0.5),
    "(x > 0) & (y > -1) | ~(y < 1)": (X > 0) & (Y > -1) | ~(Y < 1),
    "x ≥ 0 and not y > -1 or y > 1": (X >= 0) & ~(Y > -1) | (Y > 1),
    "(floor(y) == 0) + 2*(floor(x) != 0)": (np.floor(Y) == 0) + 2 * (np.floor(X) != 0),
    " | ".join(f"(abs(x - {i / 50}) < 0.011)" for i in range(50)): X > -0.011,
}


@pytest.mark.parametrize("text", [*CALLS, *FORMS], ids=lambda text: text[:30])
def test_values_match_numpy(text):
    np.testing.assert_allclose(values(text), (CALLS | FORMS)[text], rtol=1e-13, atol=1e-15)


def test_every_function_is_compared():
    assert {text.split("(")[0] for text in CALLS} == set(FUNCTIONS)


@pytest.mark.parametrize("text", CALLS)
def test_derivatives_match_difference_quotients(text):
    expression, h = parse(text, "xy"), 1e-6
    x = parse("x", "x")
    slope = Evaluator([expression.diff(x)])({"x": X, "y": Y})[0]
    np.testing.assert_allclose(slope, (values(text, X + h) - values(text, X - h)) / (2 * h), rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("text", CALLS)
def test_a_constant_call_has_the_same_value(text):
    constant = re.sub(r"\b[xy]\b", lambda name: str({"x": X, "y": Y}[name[0]][20]), text)
    assert parse_constant(constant) == pytest.approx(CALLS[text][20], rel=1e-13)


def test_division_rounds_as_numpy_does():
    whole = np.arange(200.0)
    assert np.array_equal(values("x/49", whole), whole / 49)
    assert np.array_equal(values("mod(x, 49)", whole), whole % 49)
    assert np.array_equal(values("x/p", whole), whole / 3)


def test_numbers_keep_every_digit():
    assert parse_constant("0.1 + 0.2") == 0.1 + 0.2
    assert values("0.30000000000000004*x", 1.0) == 0.30000000000000004
    assert parse_constant("2*pi") == 2 * math.pi
    assert parse_constant("lambda/2", {"lambda": 3}) == 1.5


def test_many_shapes_can_be_joined_in_an_initial_field():
    text = "hypot(x, y)"
    for centre in range(1, 20):
        text = f"min(hypot(x - {centre / 20}, y), {text})"
    nearest = np.min([np.hypot(X - centre / 20, Y) for centre in range(20)], axis=0)
    np.testing.assert_allclose(values(text, operators=VALUE_ONLY), nearest)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("0,5", "decimal comma"),
        ("0,05*x", "decimal comma"),
        ("tanh(x/0,5)", "decimals with a point"),
        ("2x", r"every product with \*"),
        ("sin(x", "brackets"),
        ("010", "begins with 0"),
        ("Sin(x)", "did you mean 'sin'"),
        ("X", "did you mean 'x'"),
        ("e^x", r"exp\(1\)"),
        ("z", "unknown name 'z'"),
        ("sin", "is a function"),
        ("np.sin(x)", r"write sin\(x\)"),
        ("1 if x > 0 else 0", "where"),
        ("x > 0 & y > 0", "each comparison in brackets"),
        ("x < 0 | y > 1", "each comparison in brackets"),
        *((text, "not a finite") for text in ("1/0", "x/(y - y)", "sqrt(-1)", "log(0)", "nan", "1e999", "(-8)^(1/3)")),
        ("x % 0", "division by zero"),
        *((text, "only numbers") for text in ("'a'", "True", "1j", "[x]", "x[0]", "{x}", "f'{x}'", "sin(x=1)")),
        *((text, "only numbers") for text in ("(p := 1)", "sin(*x)", "x @ y", "x << 1", "x is y", "().__class__")),
    ],
)
def test_refusals_name_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        values(text)


def test_text_is_never_run(tmp_path):
    for text in (f"open('{tmp_path}/made', 'w')", f"__import__('os').mkdir('{tmp_path}/made')"):
        with pytest.raises(InputError):
            parse(text)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("within", "beyond", "cause"),
    [
        ("x".ljust(8000), "x".ljust(8001), "8000 characters"),
        (nested("sin(@)", 24, "x"), nested("sin(@)", 25, "x"), "24 deep"),
        ("x**100", "x**101", "beyond 100"),
        ("(x**10)**10", "(x**10)**11", "beyond 100"),
        (*("*".join(f"(x + {i})" for i in range(count)) for count in (24, 25)), "24 factors"),
        (nested("max(@, y)", 9, "x"), nested("max(@, y)", 10, "x"), "4000 parts"),
    ],
    ids=range(6),
)
def test_the_limits_are_the_stated_ones(within, beyond, cause):
    assert np.isfinite(values(within)).all()
    with pytest.raises(InputError, match=cause):
        values(beyond)


def as_energy(text):
    model = Custom(energy=text, fields={"c": {"dynamics": "conserved"}}, parameters={"p": 9})
    return Split(model, (True, True))


SINES = "*".join(f"sin(c + {i})" for i in range(23))


@pytest.mark.parametrize(
    "text",
    [
        "9**9**9",
        "p**p**p*c",
        "c**p**p",
        "9" * 5000,
        "(" * 3000 + "c" + ")" * 3000,
        "-" * 7000 + "c",
        "c" + "**c" * 2000,
        nested("(@*1000000)**100", 10),
        nested("abs(@)", 23),
        f"lap({nested('sin(@)', 20)})",
        f"grad2({SINES})",
    ],
    ids=lambda text: text[:20],
)
def test_an_explosive_energy_is_refused(text):
    with pytest.raises(InputError, match="energy: cannot read"):
        as_energy(text)


@pytest.mark.parametrize(
    "text",
    [
        nested("tanh(@)", 22),
        nested("log(cosh(@))", 11),
        nested("(1 + @)**100", 10),
        "cosh((c + x + y + 1)**100)",
        "exp(1000000*log(1000000*c))",
        "tanh((c + x + y + p)**30 + c)**2.5",
        "sqrt(((c + x + y + p)**100 + 1)**2)",
        "(((c + x + y + p)**100 + 1)**-2)**1.5",
        "sqrt(" + "*".join(f"(c + {i})" for i in range(20)) + ")",
    ],
    ids=lambda text: text[:20],
)
def test_an_energy_that_sympy_would_multiply_out_is_differentiated_as_it_stands(text):
    (force,) = as_energy(text).forces
    assert force.expression.diff(force.channel.symbol).count_ops() < 50_000


def test_the_argument_of_a_step_function_is_not_differentiated():
    """In nested remainders, that work would double with each level."""

    class never(sympy.Function):
        def fdiff(self, argindex=1):
            raise AssertionError

    u = sympy.Symbol("u")
    assert (u * FUNCTIONS["floor"][1](never(u))).diff(u) == FUNCTIONS["floor"][1](never(u))


def test_a_remainder_of_equals_is_zero_and_no_divisor():
    assert not values("x % x").any()
    with pytest.raises(InputError, match="division by zero"):
        values("y % (x % x)")


TOKENS = [*FUNCTIONS, *"xyp()(),.+-*/^%<>=&|~#π²⁻ \n'[]:", "**", "0", "1", "9", "1e308", "0.5", "not ", "lambda", "if"]
FORMULAS = st.recursive(
    st.sampled_from(["x", "y", "p", "0", "1", "-1", "2", "0.5", "pi", "1e300", "100"]),
    lambda parts: (
        st.builds("({} {} {})".format, parts, st.sampled_from([*"+-*/^%<&|", "=="]), parts)
        | st.builds(
            lambda name, *given: f"{name}({', '.join(given[: FUNCTIONS[name][0]])})",
            st.sampled_from(sorted(FUNCTIONS)),
            *[parts] * 3,
        )
    ),
    max_leaves=12,
)


@settings(max_examples=500)
@given(st.text(max_size=20) | st.lists(st.sampled_from(TOKENS), max_size=10).map("".join) | FORMULAS)
@example("\ud800")
@example("x\0")
def test_any_text_gives_real_numbers_or_our_own_error(text):
    with suppress(InputError):
        expression = parse(text, "xy", {"p": 3.0})
        for result in Evaluator([expression, expression.diff(parse("x", "x"))])({"x": X, "y": Y, "p": 3.0}):
            assert np.asarray(result).dtype == float
