"""The vector functions, against mpmath for their accuracy and NumPy for their special values."""

import mpmath
import numpy as np
import pytest
import sympy
from test_codegen import U, V, pointwise

from prsav.codegen import translate
from prsav.codegen.elementary import FUNCTIONS
from prsav.expressions.functions import FUNCTIONS as BUILDERS

COUNT = 700
DRAW = np.random.default_rng(0)
SPECIAL = np.array(
    [0.0, 5e-324, 1e-310, 2.3e-308, 1e-200, 1e-20, 0.5, 1, 2, 3, 709.7, 710.4, 745, 746, 1e22, 1.7e308, np.inf]
)
SPECIAL = np.hstack([SPECIAL, -SPECIAL, np.nan])


def within(low, high):
    return DRAW.uniform(low, high, COUNT)


def decades(low, high):
    return 10 ** within(low, high) * DRAW.choice([-1, 1], COUNT)


NEAR_ONE = 1 + decades(-16, -0.3)
ANGLES = [within(-7, 7), decades(-9, 11), np.pi / 2 * DRAW.integers(1, 10**8, COUNT), np.pi / 2 * np.arange(COUNT)]
#: Sets of arguments. In a pair, the second is the other argument's.
ARGUMENTS = {
    "exp": [within(-1, 1), within(-745, 709), decades(-20, 1)],
    "log": [within(0.5, 2), within(0, 5), NEAR_ONE, abs(decades(-323, 308))],
    "pow": [
        (within(0, 3), within(-8, 8)),
        (abs(decades(-300, 300)), within(-1, 1)),
        *((base, within(-700, 700) / np.log(base)) for base in (within(0.6, 1.5), 1 + decades(-15, -1))),
    ],
    "atan2": [
        (within(-1, 1), within(-1, 1)),
        (decades(-5, 5), decades(-5, 5)),
        (decades(-150, 150), decades(-150, 150)),
    ],
    "atan": [within(-2, 2), decades(-20, 25)],
    **dict.fromkeys(("sin", "cos", "tan"), ANGLES),
    **{name: [within(-1, 1), decades(-20, 0), 1 - abs(1 - NEAR_ONE)] for name in ("asin", "acos")},
    **{name: [within(-1.5, 1.5), within(-25, 25), decades(-20, 2.85)] for name in ("sinh", "cosh", "tanh")},
}


def compiled(name, u, v):
    formula = U**V if name == "pow" else sympy.atan2(U, V) if name == "atan2" else BUILDERS[name][1](U)
    return pointwise([lambda code, u, v: translate(code, formula, {U: u, V: v})], u.copy(), v.copy())[0]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_is_within_two_units_in_the_last_place(name):
    u, v = np.hstack([each if isinstance(each, tuple) else (each, each) for each in ARGUMENTS[name]])
    exact, count = getattr(mpmath, "power" if name == "pow" else name), 1 + (name in ("pow", "atan2"))
    with mpmath.workdps(50):
        truths = [exact(*pair[:count]) for pair in zip(u, v, strict=True)]
        errors = [
            float(abs(found - truth) / np.spacing(abs(float(truth))))
            for found, truth in zip(compiled(name, u, v), truths, strict=True)
        ]
    assert max(errors) <= 2, u[np.argmax(errors)]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_special_values_are_those_of_c_and_a_rows_tail_has_the_bits_of_its_body(name):
    values = np.hstack([SPECIAL, within(-2, 2)[:13]])
    u, v = (each.ravel() for each in np.meshgrid(values, values if name in ("pow", "atan2") else [0.0]))
    found = compiled(name, u, v)
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(u, v) if name in ("pow", "atan2") else getattr(np, name)(u)
    np.testing.assert_allclose(found, expected, rtol=1e-15, atol=5e-324)
    is_number = ~np.isnan(expected)
    assert np.array_equal(np.signbit(found)[is_number], np.signbit(expected)[is_number])
    for start in range(0, len(u), 3 * (1 + len(u) // 150)):
        np.testing.assert_array_equal(
            compiled(name, u[start : start + 3], v[start : start + 3]), found[start : start + 3]
        )
