"""The constants that tie each auxiliary variable to its integral, and how the defaults are chosen."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeVar

from prsav.errors import InputError
from prsav.models import Split
from prsav.models.calibration import DensitySurvey, Spread, significant
from prsav.models.split import Stabiliser
from prsav.schemes.method import Method

# The default γ, as a multiple of the density's curvature F″ in its wells. The stiffest modes are stable for
# γ ≥ F″ with Crank-Nicolson and γ ≥ ¾ F″ with BDF2, but a sharp start overshoots the wells, BDF2's the further.
# The second factor is for a G or a stabiliser that grows with k, where such modes exist at any step. The adaptive
# scheme shortens its steps instead, so it needs little margin over BDF2, on which it falls back.
_GAMMA_FACTORS = {"cn": (1.0, 2.0), "bdf2": (1.5, 2.5), "adaptive": (0.8, 0.8)}

K = TypeVar("K")
V = TypeVar("V")
Pairs = tuple[tuple[K, V], ...]


@dataclass(frozen=True)
class Constants:
    """Fixed at the start of a run, and kept in its checkpoints."""

    #: For each density, γ by the label of its stabiliser.
    gammas: list[dict[str, float]]
    #: What is added to each integral: a density's shift over the box and its C, or minus a penalty's target.
    offsets: list[float]

    def by_symbol(self, split: Split) -> dict[str, float]:
        return {each.gamma.name: self.gammas[each.density][each.label] for each in split.stabilisers}

    def gamma_as_written(self) -> Any:
        """γ in the shortest form of a case file that says it all."""
        tables: list[Any] = [next(iter(table.values())) if len(table) == 1 else table for table in self.gammas]
        return tables[0] if len(tables) == 1 else tables


def choose_constants(
    split: Split,
    method: Method,
    spreads: Mapping[str, Spread],
    deficits: Mapping[Stabiliser, float],
    integrals: Sequence[float],
    volume: float,
) -> Constants:
    """The user's values, and defaults for the rest, given the initial spreads and integrals."""
    chosen, shifts = _survey(
        split, method.family, tuple(method.gammas.items()), tuple(spreads.items()), tuple(deficits.items())
    )
    gammas = dict(chosen)
    offsets = []
    for auxiliary, shift, c0 in zip(split.auxiliaries, shifts, method.c0, strict=False):
        # With all of a density in L, Q² is C alone. It then does nothing, but it must not be zero.
        offsets.append(shift * volume + (c0 if c0 or auxiliary.density != 0 else 1.0))
    for auxiliary, integral in zip(split.auxiliaries, integrals, strict=True):
        if auxiliary.penalty is not None:
            offsets.append(-(integral if auxiliary.penalty.target is None else auxiliary.penalty.target))
    tables = [
        {each.label: gammas[each] for each in split.stabilisers if each.density == i} for i in range(split.densities)
    ]
    return Constants(tables, offsets)


@lru_cache(maxsize=64)
def _survey(
    split: Split,
    family: str,
    given: Pairs[Stabiliser, float],
    spreads: Pairs[str, Spread],
    deficits: Pairs[Stabiliser, float],
) -> tuple[Pairs[Stabiliser, float], tuple[float, ...]]:
    """Every γ, and each density's shift. It is most of the cost of a small simulation, so it is remembered."""
    gammas, lacking = dict(given), dict(deficits)
    surveys = [DensitySurvey(split, i, dict(spreads), lacking) for i in range(split.densities)]
    for i, survey in enumerate(surveys):
        if any(each.density == i and each not in gammas for each in split.stabilisers):
            for each, curvature in survey.curvatures().items():
                default = significant(_gamma_factor(split, family, each) * curvature, 2)
                gammas.setdefault(each, max(default, significant(1.1 * lacking.get(each, 0.0), 2)))
    _require_no_deficit(gammas, lacking)
    by_symbol = {each.gamma.name: gamma for each, gamma in gammas.items()}
    return tuple(gammas.items()), tuple(survey.shift(by_symbol) for survey in surveys)


def _gamma_factor(split: Split, family: str, stabiliser: Stabiliser) -> float:
    if split.dynamics[stabiliser.field] == "reversible":
        return 0.0  # nothing is damped, so a stabiliser would only add error
    varies_with_k = any(symbol.name not in split.parameters for symbol in split.mobility[stabiliser.field].free_symbols)
    return _GAMMA_FACTORS[family][varies_with_k or stabiliser.order > 0]


def _require_no_deficit(gammas: Mapping[Stabiliser, float], deficits: Mapping[Stabiliser, float]) -> None:
    for each, deficit in deficits.items():
        if math.fsum(gamma for other, gamma in gammas.items() if other.channels == each.channels) < deficit:
            raise InputError(
                f"scheme.gamma: the quadratic terms in {each.field} are negative for some modes, and the scheme is "
                f"stable only if γ makes up for them; raise it above {deficit:.4g}, or leave it to its default"
            )
