"""The end of a step, from the sums over its new level: the energies, the relaxation and the gaps that measure error.

It is compiled too, as in Python it would take a small grid as long as the rest of the step.
"""

import math
import sys
from functools import partial

from prsav.codegen import Value, hypot, larger, smaller, sqrt, total, where
from prsav.engine import NEW, Numbers
from prsav.schemes.formulas import mixed
from prsav.schemes.relaxation import least_xi
from prsav.schemes.terms import Step

EPSILON = sys.float_info.epsilon
_ROUNDING = 16 * EPSILON
#: A field this small is zero. The square of a much smaller one would underflow.
VANISHING = 1e-100
# A decay is resolved down to this fraction of the field's peak, unless a source or another field could reverse it.
_DIED_AWAY = 1e-24
# Motion below this share of what a source is about to add is not followed.
_BESIDE_COMING = 1e-14


def integrals(step: Step, numbers: Numbers, name: str) -> list[Value]:
    return [numbers.total(f"{name}{i}") * numbers.cell for i in range(len(step.split.auxiliaries))]


def true_values(step: Step, numbers: Numbers, name: str) -> list[Value]:
    """Q. A penalty's is signed: under a root, its force would vanish on the constraint."""
    # A step that only reports a density's Q does not fail for want of a larger shift.
    values, no_root = [], 0.0 if step.buffers.gaps > 1 or step.split.drives.is_open else math.nan
    for i, (auxiliary, integral) in enumerate(zip(step.split.auxiliaries, integrals(step, numbers, name), strict=True)):
        inside = integral + numbers.constant(f"offset {i}")
        if auxiliary.penalty:
            values.append(numbers.constant(f"penalty {i}") * inside)
        else:
            values.append(where(inside > 0.0, sqrt(inside), no_root))
    return values


class _Level:
    """What is known of the new level, however it was reached. Building one writes that to its trial."""

    def __init__(self, step: Step, numbers: Numbers) -> None:
        sums, constant = numbers.total, numbers.constant
        found, self.exact = integrals(step, numbers, "integral"), true_values(step, numbers, "integral")
        self.energy = magnitude = self.quadratic = step.total_of_waves(numbers, "quadratic") * numbers.volume / 2
        for i, (auxiliary, integral, exact) in enumerate(zip(step.split.auxiliaries, found, self.exact, strict=True)):
            size = sums(f"size{i}") * numbers.cell
            if auxiliary.penalty:
                size = (size + abs(constant(f"offset {i}"))) * (2 * constant(f"penalty {i}") * abs(exact))
            self.energy += exact * exact if auxiliary.penalty else integral
            magnitude += size
        noise = _ROUNDING * magnitude + EPSILON * constant("density size") * numbers.volume
        self.write = partial(numbers.write, step.buffers.trials[NEW])
        self.write(energy=self.energy, energy_noise=noise, quadratic=self.quadratic, integrals=found)
        self.write(measured=[sums(name) * numbers.cell for name in step.split.measured])


def _mean_and_std(numbers: Numbers, f: int) -> tuple[Value, Value]:
    return numbers.total(f"mean{f}"), sqrt(numbers.total(f"variance{f}"))


def conclude_rest(step: Step, numbers: Numbers) -> None:
    """Write the trial of a level that no step led to."""
    level = _Level(step, numbers)
    level.write(modified_energy=level.energy, dissipation=0.0, xi=0.0, q=level.exact, q_gap=[0.0] * len(level.exact))


def conclude_field_at_rest(step: Step, f: int, numbers: Numbers) -> None:
    mean, std = _mean_and_std(numbers, f)
    numbers.write_at(step.buffers.trials[NEW], f, mean=mean, std=std, speed=0.0, peaks=hypot(mean, std))


def conclude_step(step: Step, fixed_xi: float | None, numbers: Numbers) -> None:
    """Write the trial of a step. It is relaxed with a given ξ₀, or else with the least."""
    level, formula, last = _Level(step, numbers), step.formula(numbers), step.buffers.trials[0]
    previous, solved = numbers.read(last, "q"), numbers.read(step.buffers.solution, "q_tilde")
    dissipated = total(numbers.total(f"dissipated{f}") for f in range(len(step.split.fields)))
    dissipation = abs(dissipated) * numbers.volume / formula.h
    if not step.depth.looks_ahead:
        level.write(extrapolated=integrals(step, numbers, "extrapolated"))
    if fixed_xi is None:
        budget = formula.dt * numbers.constant("scheme eta") * dissipation
        xi = least_xi(solved, level.exact, budget, previous if formula.base else None)
    else:
        xi = numbers.number(fixed_xi)
    gaps = [xi * (tilde - exact) for tilde, exact in zip(solved, level.exact, strict=True)]
    if fixed_xi == 0:  # where nothing is solved for, q̃ has no meaning
        gaps = [xi] * len(gaps)
    q = [exact + gap for exact, gap in zip(level.exact, gaps, strict=True)]
    excess = total(gap * (new + exact) for gap, new, exact in zip(gaps, q, level.exact, strict=True))
    if step.depth.leading_energy:
        ahead = total((new - old) * (3 * new - old) for new, old in zip(q, previous, strict=True))
        excess += (step.total_of_waves(numbers, "leading") * numbers.volume / 2 - level.quadratic + ahead) / 2
    level.write(modified_energy=level.energy + excess, dissipation=dissipation, xi=xi, q=q, q_gap=gaps)


def conclude_field(step: Step, f: int, numbers: Numbers) -> None:
    """Write one field's part of the trial of a step."""
    formula, sums, field, trials = step.formula(numbers), numbers.total, step.split.fields[f], step.buffers.trials
    mean, std = _mean_and_std(numbers, f)
    speed = hypot(sqrt(sums(f"gap{f}_1")), mean - numbers.read_at(trials[0], "mean", f)) / formula.dt
    peak = larger(numbers.read_at(trials[0], "peaks", f), hypot(mean, std))
    numbers.write_at(trials[NEW], f, mean=mean, std=std, speed=speed, peaks=peak)
    if step.depth.measures_error:
        has_own = step.split.has_corrections(field) or field in step.split.source_terms.stiffness
        weight = sums(f"motion{f}" if has_own else f"dissipated{f}")
        rate = where(weight.is_not_zero(), sums(f"stiffness{f}") / weight / formula.h, 0.0)
        numbers.write_at(trials[NEW], f, stiffness=rate)
        _write_gaps(step, numbers, f)


def _rounding(step: Step, numbers: Numbers, f: int) -> Value:
    """How far rounding may move a field. That of the forces acts until the stiffness resists, or the step is over."""

    def size_of(other: str) -> Value:
        return hypot(*_mean_and_std(numbers, step.split.fields.index(other)))

    field, h = step.split.fields[f], step.formula(numbers).h
    forced = smaller(numbers.constant(f"force over stiffness {f}"), h * numbers.constant(f"force times G {f}"))
    added = [each.source_rounding(numbers, field, h, size_of) for each in step.couplings if field in each.fields]
    return EPSILON * total([size_of(field), forced, *(size for size in added if size is not None)])


def _write_gaps(step: Step, numbers: Numbers, f: int) -> None:
    """A field's variation is measured against its scale, and its mean against the mean's size too.

    What rounding may have caused is taken off, or it would limit the steps of a field at rest.
    """
    tolerance, floor, trials = numbers.constant("time tolerance"), numbers.constant("scale floor"), step.buffers.trials
    means = [numbers.read_at(trials[age], "mean", f) for age in range(step.depth.gaps)]
    (mean, std), peak = _mean_and_std(numbers, f), numbers.read_at(trials[0], "peaks", f)
    rounding = _rounding(step, numbers, f) + (VANISHING if step.split.drives.may_revive else _DIED_AWAY * peak)
    coming = numbers.constant(f"coming size {f}")
    expected, rounding = larger(peak, coming), rounding + _BESIDE_COMING * coming
    scale, gaps = larger(larger(std, floor * expected), VANISHING), [numbers.number(0.0)] * step.buffers.gaps
    for j, weights in enumerate([(), *step.formula(numbers).gaps]):
        # Long steps hardly damp rounding, so it builds up in the higher differences.
        noise = rounding * (16.0 if weights else 2.0) * sum(map(abs, weights), 1.0)
        variation = larger(sqrt(numbers.total(f"gap{f}_{j + 1}")) - noise, 0.0) / scale
        drift = larger(abs(mean - mixed(means, weights)) - noise, 0.0) / larger(scale, abs(mean))
        gaps[j] = where(peak > VANISHING, hypot(variation, drift) / tolerance, 0.0)
    for place, gap in enumerate(gaps, f * len(gaps)):
        numbers.write_at(trials[NEW], place, gaps=gap)
    negligible = larger(tolerance * floor * expected, VANISHING)
    has_grown = where(hypot(mean, std) > negligible + rounding, 1.0, 0.0)
    numbers.write_at(trials[NEW], f, was_zero=where(peak > VANISHING, 0.0, has_grown))
