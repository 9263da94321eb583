"""The error of an adaptive step, in tolerances."""

from collections.abc import Sequence

from prsav.schemes.formulas import implicit_step
from prsav.schemes.records import Trial


class Estimate:
    """Made from each field's gaps: the distances from the new level to its extrapolations from 1, 2, … levels.

    The first gap is the step's own motion.
    """

    __slots__ = ("_distances", "_errors", "_explicit", "gaps", "motion", "stiffness")

    def __init__(
        self, trial: Trial[float], distances: Sequence[float], explicit: Sequence[bool], is_creep: bool
    ) -> None:
        self._distances, self._explicit, self.stiffness = distances, explicit, trial.stiffness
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
        Where an `explicit` source makes the motion, extrapolating it errs by `order` times BDF's own error.
        """
        if (errors := self._errors.get(order)) is None:
            h, span = implicit_step(self._distances, order), self._distances[order]
            errors = self._errors[order] = []
            for f, gaps in enumerate(self.gaps):
                errors.append(
                    h
                    * ((order if self._explicit[f] else 0.5) * gaps[order] / span + self.stiffness[f] * gaps[order - 1])
                )
        return errors
