"""The error of an adaptive step, as a multiple of the tolerance."""

from collections.abc import Sequence
from typing import NamedTuple

from prsav.models import Split
from prsav.schemes.formulas import implicit_step
from prsav.schemes.records import Trial

# The largest lag of a field behind the true solution, as a multiple of the tolerance.
_MOST_LAG = 100.0


class Kind(NamedTuple):
    """What a field's error depends on."""

    #: Whether a source or a flow, taken at φ̄, makes its motion.
    is_explicit: bool
    #: Whether its implicit part is the largest value of a coefficient that varies.
    is_overstated: bool

    @classmethod
    def of(cls, split: Split, field: str) -> "Kind":
        sources = split.source_terms
        return cls(
            sources.is_explicit(field) or (split.drives_flow and split.is_driven(field)),
            split.has_corrections(field) or bool(sources.coefficients(field)),
        )


class Estimate:
    """Made from each field's gaps: the distances from the new level to its extrapolations from 1, 2, … levels.

    The first gap is the step's own motion.
    """

    __slots__ = ("_distances", "_errors", "_kinds", "gaps", "motion", "stiffness")

    def __init__(self, trial: Trial[float], distances: Sequence[float], kinds: Sequence[Kind], is_creep: bool) -> None:
        self._distances, self._kinds, self.stiffness = distances, kinds, trial.stiffness
        count = len(trial.gaps) // len(trial.stiffness)
        self.gaps = [trial.gaps[first : first + len(distances)] for first in range(0, len(trial.gaps), count)]
        #: That of the field that moves most.
        self.motion = max(trial.gaps[::count])
        self._errors: dict[int, list[float]] = {}
        if is_creep:  # no motion of the model's, so no error
            self._errors = {order: [0.0] * len(self.gaps) for order in range(len(distances))}

    def errors(self, order: int) -> list[float]:
        """Each field's, in a step of some order: BDF's own, and that of taking the forces at φ̄.

        The first counts half, as the implicit solve damps it in the stiff modes. The second matters most in slow
        motion, where the forces nearly cancel A φ, so that their error is about A (φ − φ̄). Without it, a step so
        long that the stabiliser froze the field would look accurate.
        Where an explicit source makes the motion, extrapolating it errs by `order` times BDF's own error.
        Where κ is overstated, steps are many and nothing damps their errors, which add up to the lag h κ gₚ₋₁.
        """
        if (errors := self._errors.get(order)) is None:
            h, span = implicit_step(self._distances, order), self._distances[order]
            errors = self._errors[order] = []
            for gaps, kappa, kind in zip(self.gaps, self.stiffness, self._kinds, strict=True):
                error = h * ((order if kind.is_explicit else 0.5) * gaps[order] / span + kappa * gaps[order - 1])
                lag = h * kappa * gaps[order - 2] if kind.is_overstated and order > 1 else 0.0
                errors.append(max(error, lag / _MOST_LAG))
        return errors
