"""What a scheme promises of a model, in words."""

from prsav.models import Split
from prsav.schemes.method import Method


def guarantees(split: Split, method: Method) -> list[str]:
    kept = [f for f in split.fields if split.keeps_mean(f)]
    return [*_of_the_energy(split, method), *[f"the mean of {', '.join(kept)} is conserved, to rounding"] * bool(kept)]


def _of_the_energy(split: Split, method: Method) -> list[str]:
    if split.is_noisy:
        return [
            "no energy law, because of the noise: the step is that of Leimkuhler and Matthews, whatever scheme.name",
            "it has the right temperature, but its dynamics are only of first order; check it by halving time.dt",
        ]
    if split.drives.reasons:
        judge = (
            "steps are accepted on their error estimate alone"
            if method.adaptive
            else "check the run by halving time.dt"
        )
        return [f"no energy law, because {' and '.join(split.drives.reasons)}", judge]
    if method.adaptive:
        return ["the energy never rises, and each step meets the tolerance"]
    is_kept = set(split.dynamics.values()) == {"reversible"}
    return [f"the modified energy {'is kept' if is_kept else 'never rises'}, at any time.dt"]
