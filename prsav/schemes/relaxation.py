"""The relaxation of Jiang, Zhang and Zhao: move q towards Q(φ) as far as the energy law allows."""

from collections.abc import Sequence

from prsav.codegen import Value, hypot, sqrt, total, where


def least_xi(
    solved: Sequence[Value], exact: Sequence[Value], budget: Value, previous: Sequence[Value] | None = None
) -> Value:
    """The least ξ in [0, 1] with W(ξ q̃ + (1 − ξ) Q) − W(q̃) ≤ budget, for q̃ = solved and Q = exact.

    W is Σ q² for Crank-Nicolson. Given the previous q, it is BDF2's ½ Σ [q² + (2q − qⁿ)²].
    """
    square = 1.0 if previous is None else 2.5
    gaps = [tilde - true for tilde, true in zip(solved, exact, strict=True)]
    a, c = total(square * gap * gap for gap in gaps), -budget
    for i, gap in enumerate(gaps):
        c -= gap * (square * (solved[i] + exact[i]) - (0.0 if previous is None else 2 * previous[i]))
    # The condition is a ξ² + b ξ + c ≤ 0 with b = −(a + c + budget). In this form nothing cancels, and
    # nothing is divided by a, which vanishes as q̃ nears Q.
    root = hypot(a - c, sqrt(budget) * sqrt(2 * (a + c) + budget))
    xi = 2 * c / (a + c + budget + root)
    return where(c <= 0.0, 0.0, where(xi < 1.0, xi, 1.0))
