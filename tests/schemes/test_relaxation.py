"""ξ₀ is feasible and least, judged in exact arithmetic."""

from fractions import Fraction
from functools import cache

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from prsav.codegen import Library, Program
from prsav.parallel import Team
from prsav.schemes import relaxation

values = st.floats(-100, 100).filter(lambda value: value == 0 or abs(value) > 1e-6)
nudges = st.one_of(st.just(0.0), values, values.map(lambda value: value * 1e-12))
variables = st.lists(st.tuples(values, nudges, values), min_size=1, max_size=3)
budgets = st.one_of(st.just(0.0), st.floats(1e-30, 1e3))


@cache
def compiled(count, bdf2):
    program, cells = Program(), np.zeros(3 * count + 2)
    code = program.kernel()
    budget, *others = (code.read("cells", i) for i in range(3 * count + 1))
    solved, exact, previous = (others[i * count :][:count] for i in range(3))
    code.write("cells", len(cells) - 1, relaxation.least_xi(solved, exact, budget, previous if bdf2 else None))
    library = Library(program, Team())
    return library.call(program.finish(code), library.bindings({"cells": cells})), cells


def least_xi(solved, exact, budget, previous=None):
    relax, cells = compiled(len(solved), previous is not None)
    cells[:-1] = [budget, *solved, *exact, *(previous or solved)]
    relax()
    return float(cells[-1])


def excess(xi, solved, exact, previous, budget):
    """W(q) − W(q̃) − budget."""

    def w(qs):
        if previous is None:
            return sum(q * q for q in qs)
        return sum(q * q + (2 * q - Fraction(old)) ** 2 for q, old in zip(qs, previous, strict=True)) / 2

    xi, solved, exact = Fraction(xi), [*map(Fraction, solved)], [*map(Fraction, exact)]
    return (
        w([xi * tilde + (1 - xi) * true for tilde, true in zip(solved, exact, strict=True)])
        - w(solved)
        - Fraction(budget)
    )


@settings(max_examples=600)
@given(variables, budgets, st.booleans())
@example([(2.0, 0.0, 1.0)], 0.0, False)  # q̃ = Q and D = 0
@example([(2.0, 0.0, 1.0)], 0.5, True)
@example([(2.0, -1e-15, 1.0)], 0.0, False)
@example([(2.0, -0.5, 1.0)], 0.0, True)
@example([(2.0, -0.5, 1.0)], 0.1, False)
def test_xi_is_feasible_and_least(variables, budget, bdf2):
    exact = [true for true, _, _ in variables]
    solved = [true + nudge for true, nudge, _ in variables]
    previous = [old for _, _, old in variables] if bdf2 else None
    xi = least_xi(solved, exact, budget, previous)
    assert 0 <= xi <= 1
    sizes = [
        abs(tilde - true) * (abs(tilde) + abs(true) + abs(old))
        for tilde, (true, _, old) in zip(solved, variables, strict=True)
    ]
    rounding = 1e-14 * (sum(sizes) + budget)
    assert excess(xi, solved, exact, previous, budget) <= rounding
    # The excess is convex, so a ξ that is not the least feasible one has a feasible neighbour below it.
    for lower in (0.0, xi / 2, xi * (1 - 1e-6)) if xi else ():
        assert excess(lower, solved, exact, previous, budget) > -rounding


def test_a_known_root():
    # (2 − ξ)² − 1² = 1.25 at ξ = ½.
    assert least_xi([1.0], [2.0], 1.25) == 0.5
