"""Saying why a step failed, and what to do about it."""

import math

from prsav.models import Split
from prsav.schemes.adaptive import ENERGY_ROSE, TOO_INACCURATE
from prsav.schemes.records import Trial
from prsav.schemes.solver import Solver

SINGULAR_FORCE = (
    "the force δE/δφ is not finite in the initial field: it is at the edge of the domain of a logarithm or a root, or "
    "a divisor is zero. Start inside the domain, or regularise the energy, as xlogx(u, 1e-4) does for u*log(u)."
)


def is_finite(trial: Trial) -> bool:
    return math.isfinite(trial.modified_energy + trial.dissipation + sum(trial.q) + sum(trial.std))


def cause_of_failure(solver: Solver, trial: Trial, adaptive: bool, stepped: bool) -> str:
    """Why a trial is not finite."""
    shorter = "" if adaptive or not stepped else ", or use a smaller time.dt"
    for integrals in (trial.extrapolated if stepped else [], trial.integrals):
        for i, (auxiliary, integral) in enumerate(zip(solver.split.auxiliaries, integrals, strict=False)):
            name = f"penalty {i - solver.split.densities + 1}" if auxiliary.penalty else f"density {i + 1}"
            name = name if len(solver.split.auxiliaries) > 1 else "the energy"
            field_is_finite = integrals is trial.extrapolated or math.isfinite(trial.quadratic)
            if not math.isfinite(integral) and field_is_finite and solver.split.limits_domain(auxiliary.density):
                return (
                    f"a field is outside the domain of a logarithm or a root in {name}. Regularise it, as "
                    f"xlogx(u, 1e-4) does for u*log(u){shorter}."
                )
    if not stepped:
        return "look for a division by zero or an overflow in model.energy, at the initial values."
    if solver.split.is_all_driven:
        return f"a value is not finite. Check that the sources are finite, and the solution does not blow up{shorter}."
    checks = ["the energy is bounded below"]
    if solver.split.has_limited_domain:
        checks.append("it has a derivative everywhere (a root has none at zero)")
    if solver.split.sources:
        checks.append("the sources are finite")
    if solver.split.mobility_matrix:
        checks.append("the mobility is finite, even where a field overshoots its range")
    return f"a value is not finite. Check that {' and that '.join(checks)}; raise scheme.gamma{shorter}."


def cause_of_collapse(split: Split, reason: str, dt: float, at_dt_min: bool) -> str:
    """Why the adaptive step cannot go on, given the reason for its last rejection."""
    if reason not in (TOO_INACCURATE, ENERGY_ROSE):
        return f"the step collapsed to {dt:.3g}, because {reason}"
    missed = "the tolerance is not met" if reason == TOO_INACCURATE else "the energy rises"
    if at_dt_min:
        return f"the step collapsed to time.dt_min = {dt:.3g}, and {missed}. Lower dt_min, or raise time.tolerance."
    likely = f"the step collapsed to {dt:.3g}, and still {missed}. Most likely the solution blows up, or"
    if split.is_all_driven:
        return f"{likely} a source is not smooth; check the signs of the sources, and their divisors."
    return f"{likely} the energy or a source is not smooth; check that the energy is bounded below."
