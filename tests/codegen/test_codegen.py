"""Compiled loops against NumPy, and the cache of their machine code."""

import subprocess
import sys
from functools import cache

import numpy as np
import pytest
import sympy
from launching import environment, launch

from prsav.codegen import Array, Kernel, Library, Program, Rows, hypot, layout_bindings, translate
from prsav.expressions import Evaluator
from prsav.expressions.functions import FUNCTIONS
from prsav.parallel import Team

U, V, A = sympy.symbols("u v a")


def run(program, shape, rows=None, **arrays):
    """Runs the one kernel over some rows of a block, and gives its sums and maxima."""
    library, sums, maxima = Library(program, Team()), np.zeros(len(program.sums)), np.zeros(len(program.maxima))
    library.set_constants({"a": 0.7})
    bindings, (kernel,) = library.bindings(layout_bindings("block", shape) | arrays), program.instructions
    library.call(Kernel(kernel), bindings, rows or range(np.prod(shape[:-1])), sums=sums, maxima=maxima)()
    return dict(zip([*program.sums, *program.maxima], [*sums, *maxima], strict=True))


def pointwise(functions, u, v):
    program, out = Program(), np.zeros((len(functions), len(u)))
    with Rows(program.kernel(), "block") as rows:
        for span in rows.spans():
            for slot, function in enumerate(functions):
                span.store(Array("out"), slot, function(rows.code, span.load(Array("u")), span.load(Array("v"))))
    run(program, (1, len(u)), u=u, v=v, out=out)
    return out


def test_every_function_and_its_derivative_agree_with_numpy():
    formulas = [build(*[U, V, A][:count]) for count, build in FUNCTIONS.values()]
    formulas += [U**exponent for exponent in (2, 3, 7, -1, -13, 1.7, sympy.Rational(-3, 2), sympy.Rational(1, 3), V, A)]
    formulas += [-U * V, U * A + U**3 * V - U * V, A / (U + V), sympy.pi * A**2, sympy.E**U]
    formulas += [formula.diff(U) for formula in formulas]
    u = np.array([-2.5, -1.0, -0.3, 0.0, 0.2, 0.4, 0.9, 1.0, 1.5, 3.25, 40.0])
    v = np.linspace(0.4, 1.9, len(u))
    found = pointwise([lambda code, u, v, each=each: translate(code, each, {U: u, V: v}) for each in formulas], u, v)
    with np.errstate(all="ignore"):
        expected = Evaluator(formulas)({"u": u, "v": v, "a": 0.7})
    for formula, values, truth in zip(formulas, found, expected, strict=True):
        np.testing.assert_allclose(values, np.broadcast_to(truth, u.shape), 1e-13, 1e-15, err_msg=str(formula))


def test_hypot_neither_overflows_nor_hides_nan():
    u, v = np.array([(3, 4), (0, 0), (1e300, -1e300), (3e-300, 4e-300), (0, -2), (np.nan, 0), (0, np.nan)]).T.copy()
    np.testing.assert_allclose(pointwise([lambda code, u, v: hypot(u, v)], u, v)[0], np.hypot(u, v), 1e-15)


@cache
def weighing(parts, ends_apart):
    program = Program()
    with Rows(program.kernel(), "block", parts) as rows:
        rows.weight = rows.across("wy", 1) * rows.across("wz", 2)
        for span in rows.spans(ends_apart):
            term = span.load(Array("values"), 1) * span.along("wx")
            span.store(Array("values"), 0, term)
            span.add("all", term)
            span.keep_largest("most", term)
            if span.is_left_over:
                span.add("left over", term)
    return program


@pytest.mark.parametrize("length", [*range(1, 12), 383, 384, 385, 767, 768, 769, 1281])
@pytest.mark.parametrize(("parts", "ends_apart"), [(1, False), (1, True), (2, False), (2, True)])
def test_a_loop_takes_each_point_of_its_rows_once(parts, ends_apart, length):
    """The numbers are whole, so that every sum is exact."""
    numbers = np.random.default_rng(length).integers(1, 99, (2, 3, 2, length * parts)).astype(float)
    values, wx, wy, wz = numbers.copy(), np.arange(1.0, length * parts + 1), np.array([1.0, 3]), np.array([2.0, 5, 7])
    sums = run(weighing(parts, ends_apart), (3, 2, length), range(1, 5), values=values, wx=wx, wy=wy, wz=wz)
    terms = (numbers[1] * wx).reshape(6, -1)[1:5]
    assert sums["all"] == terms.sum(axis=1) @ np.outer(wz, wy).ravel()[1:5]
    assert sums["most"] == terms.max()
    numbers[0].reshape(6, -1)[1:5] = terms
    np.testing.assert_array_equal(values, numbers)

    if ends_apart:
        values[1, ..., parts:-parts] = 0
        sums = run(weighing(parts, ends_apart), (3, 2, length), values=values, wx=wx, wy=wy, wz=wz)
        assert sums["left over"] == sums["all"]


@pytest.mark.parametrize("shape", [(1, 1_000_003), (200_000, 5), (1000, 1000)])
def test_a_precise_sum_keeps_its_digits_on_any_shape(shape):
    program = Program()
    with Rows(program.kernel(), "block", precise=["all"]) as rows:
        for span in rows.spans():
            span.add("all", span.load(Array("values")))
    for value in (0.1, 0.7, 1 / 3):  # equal terms round alike, which is the worst case
        found = run(program, shape, values=np.full(shape, value))["all"]
        assert found == pytest.approx(value * np.prod(shape), rel=16 * np.finfo(float).eps, abs=0)


HEAT = """
import prsav
with prsav.Simulation(prsav.Heat(), prsav.Grid((8, 8), "2*pi"), "cos(x)", dt=1e-3) as sim:
    sim.step(100)
    print(round(sim.field().max(), 6))
"""


def test_the_kernel_cache_survives_a_race_damage_and_no_folder(tmp_path):
    cache, command = tmp_path / "cache", [sys.executable, "-c", HEAT]
    expected = f"{np.exp(-0.1):.6f}\n"
    racers = [
        subprocess.Popen(command, env=environment(PRSAV_CACHE_DIR=cache), stdout=subprocess.PIPE, text=True)
        for _ in range(2)
    ]
    assert [racer.communicate(timeout=120)[0] for racer in racers] == [expected] * 2
    assert [path.suffix for path in cache.iterdir()] == [".kernels"]

    file = max(cache.iterdir(), key=lambda path: path.stat().st_size)
    whole, stamp = file.read_bytes(), file.stat().st_mtime_ns
    assert launch(command, PRSAV_CACHE_DIR=cache).stdout == expected
    assert file.stat().st_mtime_ns == stamp

    file.write_bytes(whole[:-100])
    assert launch(command, PRSAV_CACHE_DIR=cache).stdout == expected
    assert file.read_bytes() == whole

    assert launch(command, PRSAV_CACHE_DIR=file / "no folder can be here").stdout == expected
