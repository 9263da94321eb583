"""The rule for γ. It must outweigh the density's curvature F″ for stability, and any more costs accuracy."""

from collections.abc import Mapping, Sequence

from prsav.models import Split
from prsav.models.calibration import significant
from prsav.models.split import Stabiliser
from prsav.schemes.method import Method
from prsav.schemes.survey import Findings
from prsav.schemes.symbols import Symbols

# The stiffest modes are stable for γ above this multiple of F″. Adaptive steps fall back on BDF2.
_STABLE = {"cn": 1.0, "bdf2": 0.75, "adaptive": 0.75, "noise": 1.0}
# The multiple that is taken. A sharp start overshoots the wells, BDF2's the further. The second factor is for a G
# or a stabiliser that grows with k, where stiff modes exist at any step. Adaptive steps get shorter instead.
_CHOSEN = {"cn": (1.0, 2.0), "bdf2": (1.5, 2.5), "adaptive": (0.8, 0.8), "noise": (1.3, 1.3)}
# A phase whose F″ is this many times the largest in the present field is ignored in choosing γ.
_FAR_OFF = 10.0


class GammaRule:
    def __init__(self, split: Split, method: Method, symbols: Symbols) -> None:
        self._split, self._method, self._symbols = split, method, symbols
        self._least = {each: significant(1.1 * symbols.deficits.get(each, 0.0), 2) for each in split.stabilisers}
        #: Those that prsav chooses and updates. Where nothing is damped, a stabiliser would only add error.
        self.free = [
            each
            for each in split.stabilisers
            if each not in method.gammas and split.dynamics[each.field] != "reversible" and split.moves(each.field)
        ]

    def revised(
        self, present: Mapping[Stabiliser, float] | None, findings: Findings, resting: Sequence[float]
    ) -> dict[Stabiliser, float]:
        """Each γ, given the field's curvature and, for a fixed step, the γ that the equilibrium phases need.

        A present one is kept unless it has become unstable, or much larger than is needed.
        """
        gammas, slack = self._least | self._method.gammas, 1.3 if self._method.adaptive else 2.0
        for i, each in enumerate(self._split.stabilisers):
            if each not in self.free:
                continue
            curvature = findings.curvature[i]
            wanted = self._for_curvature(each, curvature)
            if resting and resting[i] <= _FAR_OFF * max(wanted, self._for_curvature(each, findings.stiffness[i])):
                wanted = resting[i] if self._is_stable(each, resting[i], curvature) else max(wanted, resting[i])
            if present and self._is_stable(each, present[each], curvature) and present[each] <= slack * wanted:
                wanted = present[each]
            gammas[each] = wanted
        return gammas

    def for_curvatures(self, curvatures: Sequence[float]) -> list[float]:
        return list(map(self._for_curvature, self._split.stabilisers, curvatures))

    def _for_curvature(self, stabiliser: Stabiliser, curvature: float) -> float:
        symbols = self._split.mobility[stabiliser.field].free_symbols
        grows_with_k = stabiliser.order > 0 or any(symbol.name not in self._split.parameters for symbol in symbols)
        return max(significant(_CHOSEN[self._method.family][grows_with_k] * curvature, 2), self._least[stabiliser])

    def _is_stable(self, stabiliser: Stabiliser, gamma: float, curvature: float) -> bool:
        """A short fixed step is stable with less."""
        lacking, dt = _STABLE[self._method.family] * curvature - gamma, self._method.steps.dt
        return lacking <= 0 or (dt is not None and dt * lacking * self._symbols.greatest_rate(stabiliser) <= 1)
