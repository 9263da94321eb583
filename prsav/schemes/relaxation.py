"""The relaxation of Jiang, Zhang and Zhao: move q towards Q(φ) as far as the energy law allows."""

import math
from collections.abc import Sequence


def least_xi(
    solved: Sequence[float], exact: Sequence[float], budget: float, previous: Sequence[float] | None = None
) -> float:
    """The least ξ in [0, 1] with W(ξ q̃ + (1 − ξ) Q) − W(q̃) ≤ budget, for q̃ = solved and Q = exact.

    W is Σ q² for Crank-Nicolson. Given the previous q, it is BDF2's ½ Σ [q² + (2q − qⁿ)²].
    """
    square = 1.0 if previous is None else 2.5
    a, c = 0.0, -budget
    for i, (tilde, true) in enumerate(zip(solved, exact, strict=True)):
        gap = tilde - true
        a += square * gap * gap
        c -= gap * (square * (tilde + true) - (0.0 if previous is None else 2 * previous[i]))
    if c <= 0:
        return 0.0
    # The condition is a ξ² + b ξ + c ≤ 0 with b = −(a + c + budget). In this form nothing cancels, and
    # nothing is divided by a, which vanishes as q̃ nears Q.
    root = math.hypot(a - c, math.sqrt(budget) * math.sqrt(2 * (a + c) + budget))
    return min(1.0, 2 * c / (a + c + budget + root))
