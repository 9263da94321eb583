"""The constants that tie each auxiliary variable to its integral, and how they are chosen at the start."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeVar

from prsav.models import Split
from prsav.models.calibration import DensitySurvey, Spread, significant
from prsav.models.split import Stabiliser
from prsav.schemes.method import Method
from prsav.schemes.records import Trial
from prsav.schemes.symbols import Symbols
from prsav.settings import fault_in

# The paper's C is 1. A run with a γ of the user's and a fixed step keeps it, if its energy is within these.
_ENERGIES_FOR_UNIT_C = (1e-4, 1e10)
# C where there is no energy yet to measure it by.
_LEAST_C = 1e-200
#: C keeps up with a source in strides of this factor.
OUTGROWN = 4.0

K = TypeVar("K")
V = TypeVar("V")
Pairs = tuple[tuple[K, V], ...]


@dataclass(frozen=True)
class Constants:
    """Those in use. They change as they follow the run, and are kept in its checkpoints."""

    #: For each density, γ by the label of its stabiliser.
    gammas: list[dict[str, float]]
    #: What is added to each integral: a density's shift over the box and its C, or minus a penalty's target.
    offsets: list[float]

    @classmethod
    def of(cls, split: Split, gammas: Mapping[Stabiliser, float], offsets: list[float]) -> "Constants":
        densities = range(split.densities)
        return cls([{s.label: gammas[s] for s in split.stabilisers if s.density == i} for i in densities], offsets)

    def by_stabiliser(self, split: Split) -> dict[Stabiliser, float]:
        return {each: self.gammas[each.density][each.label] for each in split.stabilisers}

    def gamma_as_written(self) -> Any:
        return as_written(self.gammas)


@dataclass(frozen=True)
class FirstConstants:
    """Each density's γ and C at the start, which the run's record shows."""

    gammas: list[dict[str, float]]
    c0: list[float]


def as_written(by_density: Sequence[Any]) -> Any:
    """γ or C in the shortest form of a case file that says it all."""
    entries = [next(iter(each.values())) if isinstance(each, dict) and len(each) == 1 else each for each in by_density]
    return entries[0] if len(entries) == 1 else entries


@dataclass
class Margin:
    """How far one density's Q² stands from zero."""

    #: C, with all that has been added to it.
    constant: float
    #: The size of the energy at the start.
    energy: float
    #: Q² when C was last set.
    reference: float
    #: Whether the shift is the integrand's true least value, for all that has been seen, so that Q² ≥ C.
    is_bounded: bool
    #: Whether C is the default, and a source may bring far more energy than it was made for.
    keeps_up: bool

    def is_outgrown(self, square: float) -> bool:
        return self.keeps_up and square > OUTGROWN * self.reference


class Start:
    """What the initial fields and the shape of the energy say about the constants. It needs no communication."""

    def __init__(self, split: Split, method: Method, spreads: Mapping[str, Spread], symbols: Symbols) -> None:
        self._split, self._method = split, method
        rounded = {name: spread.rounded() for name, spread in spreads.items()}
        self._key = split, *(tuple(table.items()) for table in (rounded, symbols.deficits, symbols.least_linear))

    def curvatures_at_rest(self) -> list[float]:
        """By stabiliser, the largest F″ in the wells and in the bulk of the initial fields."""
        found = {each: value for survey in _surveys(*self._key) for each, value in survey.curvatures.items()}
        return [found[each] for each in self._split.stabilisers]

    def offsets(
        self, gammas: Mapping[Stabiliser, float], trial: Trial[float], volume: float, fall: float
    ) -> tuple[list[float], list[Margin]]:
        """Given the initial level with those γ, and the most that the energy can fall in the first step."""
        offsets, margins = [], []
        for i, survey in enumerate(_surveys(*self._key)):
            shift, is_bounded = survey.shift(tuple((each.gamma.name, gamma) for each, gamma in gammas.items()))
            integral = trial.integrals[i]
            energy = significant(max(integral + shift * volume, abs(trial.quadratic), 1e-3 * abs(integral)), 2)
            c = self._constant(i, energy if is_bounded else max(energy, significant(fall, 2)))
            offsets.append(shift * volume + c)
            keeps_up = (
                bool(self._split.drives.reasons) and self._method.c0[i] is None and not self._is_as_in_paper(i, energy)
            )
            margins.append(Margin(c, energy, max(integral + offsets[i], c), is_bounded, keeps_up))
        for auxiliary, integral in zip(self._split.auxiliaries, trial.integrals, strict=True):
            if auxiliary.penalty is not None:
                offsets.append(-(integral if auxiliary.penalty.target is None else auxiliary.penalty.target))
        return offsets, margins

    def _constant(self, density: int, energy: float) -> float:
        given = self._method.c0[density]
        # With all of a density in L, Q² is C alone. It then does nothing, but it must not be zero.
        if given or (given == 0 and self._split.auxiliaries[density].density != 0):
            return given
        return 1.0 if self._is_as_in_paper(density, energy) else max(energy, _LEAST_C)

    def _is_as_in_paper(self, density: int, energy: float) -> bool:
        least, most = _ENERGIES_FOR_UNIT_C
        has_gamma = any(each.density == density for each in self._method.gammas)
        return has_gamma and not self._method.adaptive and least <= energy <= most


@lru_cache(maxsize=64)
def _surveys(
    split: Split, spreads: Pairs[str, Spread], deficits: Pairs[Stabiliser, float], linear: Pairs[Stabiliser, float]
) -> list[DensitySurvey]:
    """They are most of the cost of a small simulation, so they are remembered."""
    return [DensitySurvey(split, i, dict(spreads), dict(deficits), dict(linear)) for i in range(split.densities)]


def require_no_deficit(gammas: Mapping[Stabiliser, float], deficits: Mapping[Stabiliser, float]) -> None:
    for each, deficit in deficits.items():
        if math.fsum(gamma for other, gamma in gammas.items() if other.channels == each.channels) < deficit:
            raise fault_in(
                "scheme.gamma",
                f"the quadratic terms in {each.field} are negative for some modes, and the scheme is "
                f"stable only if γ makes up for them; raise it above {deficit:.4g}, or leave it to its default",
            )
