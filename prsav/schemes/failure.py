"""Saying why a step failed, and what to do about it."""

import math

import sympy

from prsav.schemes.adaptive import ENERGY_ROSE, TOO_INACCURATE
from prsav.schemes.solver import Solver, Trial

_LIMITED_DOMAINS = (sympy.log, sympy.asin, sympy.acos, sympy.acosh, sympy.atanh)


def is_finite(trial: Trial) -> bool:
    return math.isfinite(trial.energy + trial.dissipation + sum(trial.exact) + sum(trial.solved) + sum(trial.variance))


def cause_of_failure(solver: Solver, trial: Trial, adaptive: bool) -> str:
    """Why a trial is not finite."""
    shorter = "" if adaptive else ", or use a smaller time.dt"
    for integrals in (solver.extrapolated, trial.integrals):
        for i, (auxiliary, integral) in enumerate(zip(solver.split.auxiliaries, integrals, strict=False)):
            name = f"penalty {i - solver.split.densities + 1}" if auxiliary.penalty else f"density {i + 1}"
            name = name if len(solver.split.auxiliaries) > 1 else "the energy"
            field_is_finite = integrals is solver.extrapolated or math.isfinite(trial.quadratic)
            if not math.isfinite(integral) and field_is_finite and _has_limited_domain(auxiliary.density):
                return (
                    f"a field is outside the domain of a logarithm or a root in {name}. Regularise it, as "
                    f"xlogx(u, 1e-4) does for u*log(u){shorter}."
                )
            if auxiliary.penalty is None and -math.inf < integral + solver.offsets[i] <= 0:
                return (
                    f"Q² of {name} reached zero: the fields are beyond the range that its shift allows for. "
                    f"Check that the energy is bounded below, and raise scheme.c0."
                )
    sources = " and that the sources are finite" if solver.split.sources else ""
    return f"a value is not finite. Check that the energy is bounded below{sources}; raise scheme.gamma{shorter}."


def _has_limited_domain(density: sympy.Expr) -> bool:
    return density.has(*_LIMITED_DOMAINS) or any(not power.exp.is_Integer for power in density.atoms(sympy.Pow))


def cause_of_collapse(reason: str, dt: float, at_dt_min: bool) -> str:
    """Why the adaptive step cannot go on, given the reason for its last rejection."""
    if reason not in (TOO_INACCURATE, ENERGY_ROSE):
        return f"the step collapsed to {dt:.3g}, because {reason}"
    missed = "the tolerance is not met" if reason == TOO_INACCURATE else "the energy rises"
    if at_dt_min:
        return f"the step collapsed to time.dt_min = {dt:.3g}, and {missed}. Lower dt_min, or raise time.tolerance."
    return (
        f"the step collapsed to {dt:.3g}, and still {missed}. Most likely the solution blows up, or the energy or "
        "a source is not smooth; check that the energy is bounded below."
    )
