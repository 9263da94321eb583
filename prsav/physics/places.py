"""Finding where on the grid a coefficient is at fault, for a message."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import sympy

from prsav.expressions import Evaluator
from prsav.expressions.variables import TIME
from prsav.models import Split
from prsav.space import Space, pieces


def worst_place(
    split: Split,
    space: Space,
    level: np.ndarray,
    time: float,
    formulas: Sequence[sympy.Expr],
    soundness: Callable[[list[np.ndarray]], np.ndarray],
) -> tuple[str, list[float]]:
    """The point of a level at which some function of some formulas is least, in words, and their values. Collective."""
    evaluate, found = Evaluator(formulas), []
    held = {symbol.name for formula in formulas for symbol in formula.free_symbols}
    for index in pieces(space.physical.shape):
        place, shape = space.coordinates(space.physical.part(index)), level[0][index].shape
        values = {
            c.symbol.name: each[index] for c, each in zip(split.channels, level, strict=True) if c.symbol.name in held
        }
        entries = [
            np.broadcast_to(each, shape) for each in evaluate({**split.parameters, TIME.name: time, **place, **values})
        ]
        with np.errstate(all="ignore"):
            measure = soundness(entries)
        measure = np.where(np.isfinite(measure), measure, -math.inf)
        i = measure.argmin()
        at, where = (
            ", ".join(f"{name} = {np.broadcast_to(each, shape).flat[i]:.4g}" for name, each in table.items())
            for table in (place, values)
        )
        found.append(
            (
                float(measure.flat[i]),
                f"at {at}" + f", where {where}" * bool(where),
                [float(each.flat[i]) for each in entries],
            )
        )
    _, words, there = min(space.team.collect(min(found)))
    return words, there
