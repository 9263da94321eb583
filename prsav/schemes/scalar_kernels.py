"""The arithmetic between the loops, on their sums. In Python it would take a small grid as long as they do.

Every rank does it alike, to the same bits.
"""

import math
import sys

from prsav.codegen import Code, Rows, Value, hypot, larger, sqrt, total, where
from prsav.models import Split
from prsav.schemes.formulas import Depth, mixed
from prsav.schemes.records import TrialLayout, read_formula
from prsav.schemes.relaxation import least_xi

EPSILON = sys.float_info.epsilon
_ROUNDING = 16 * EPSILON
#: A field this small is zero. The square of a much smaller one would underflow.
VANISHING = 1e-100
# A lone field that dies away is followed down to this share of its peak. One of several may yet be made to grow back.
_DIED_AWAY = 1e-24
# Motion below this share of what a source is about to add is not followed.
_BESIDE_COMING = 1e-14


def write_totals(code: Code) -> None:
    """Add up each sum over the calls that made it. Its parts are a row of the array `parts`."""
    with Rows(code, "parts", precise=code.program.sums) as rows:
        for span in rows.spans():
            for key, slot in code.program.sums.items():
                span.add(key, span.load("parts", slot))


class _Sums:
    """The sums over all the ranks, and what follows from them alone."""

    def __init__(self, code: Code, split: Split, depth: Depth) -> None:
        self._code, self._split = code, split
        # An adaptive step only reports a density's Q, so it does not fail for want of a larger shift.
        self._no_root = 0.0 if depth.measures_error else math.nan
        self.volume = code.constant("grid volume")

    def __getitem__(self, key: str) -> Value:
        places = self._code.program.sums
        return self._code.read("totals", places[key]) if key in places else self._code.assembly.number(0.0)

    def integrals(self, name: str) -> list[Value]:
        return [self[f"{name}{i}"] * self._code.constant("grid cell") for i in range(len(self._split.auxiliaries))]

    def true_values(self, name: str) -> list[Value]:
        """Q. A penalty's is signed: under a root, its force would vanish on the constraint."""
        values = []
        for i, (auxiliary, integral) in enumerate(zip(self._split.auxiliaries, self.integrals(name), strict=True)):
            inside = integral + self._code.constant(f"offset {i}")
            if auxiliary.penalty:
                values.append(self._code.constant(f"penalty {i}") * inside)
            else:
                values.append(where(inside > 0.0, sqrt(inside), self._no_root))
        return values


def write_solve(code: Code, split: Split, depth: Depth, layout: TrialLayout) -> None:
    """Solve r_i − q*_i = ½ (b_i, u − φ*), and write q̃. With b_i = V_i / d_i, the unknowns are the ratios r_i / d_i.

    An adaptive step takes a density's ratio as 1, which is its limit for a large C.
    """
    sums, formula, unit = _Sums(code, split, depth), read_formula(code, depth)[1], code.constant("grid normalisation")
    earlier = [layout.read(code, f"trial{j}", "q") for j in range(depth.base)]
    base = [mixed(levels, formula.base) for levels in zip(*earlier, strict=True)]
    half, rows, divisors = sums.volume * unit / 2, [], []
    for i, (auxiliary, value) in enumerate(zip(split.auxiliaries, sums.true_values("extrapolated"), strict=True)):
        divisor = 0.5 / code.constant(f"penalty {i}") if auxiliary.penalty else value
        row = [-half * unit * sums[f"response{i}_{j}"] for j in range(len(base))]
        row[i] += divisor * divisor
        row.append(divisor * base[i] + half * sums[f"free{i}"])
        if depth.measures_error and not auxiliary.penalty:
            row = [code.assembly.number(float(j in (i, len(base)))) for j in range(len(row))]
        rows.append(row)
        divisors.append(divisor)
    for i, ratio in enumerate(_eliminate(rows)):
        code.write("strengths", i, unit * ratio)
        code.write("solved", i, base[i] + formula.reach * (divisors[i] * ratio - base[i]))
    if depth.looks_ahead:
        layout.write(code, extrapolated=sums.integrals("extrapolated"))


def _eliminate(rows: list[list[Value]]) -> list[Value]:
    """Solve an augmented system whose symmetric part is positive definite, so that it needs no pivoting."""
    for i, pivot in enumerate(rows):
        for row in rows:
            if row is not pivot:
                factor = row[i] / pivot[i]
                row[i + 1 :] = [
                    entry - factor * known for entry, known in zip(row[i + 1 :], pivot[i + 1 :], strict=True)
                ]
    return [row[-1] / row[i] for i, row in enumerate(rows)]


class _Level:
    """What is known of a level, however it was reached. Building one writes that to its trial."""

    def __init__(self, code: Code, split: Split, depth: Depth, layout: TrialLayout) -> None:
        self.sums = sums = _Sums(code, split, depth)
        integrals, self.exact = sums.integrals("integral"), sums.true_values("integral")
        self.energy = magnitude = self.quadratic = sums["quadratic"] * sums.volume / 2
        for i, (auxiliary, integral, exact) in enumerate(zip(split.auxiliaries, integrals, self.exact, strict=True)):
            size = sums[f"size{i}"] * code.constant("grid cell")
            if auxiliary.penalty:
                size = (size + abs(code.constant(f"offset {i}"))) * (2 * code.constant(f"penalty {i}") * abs(exact))
            self.energy += exact * exact if auxiliary.penalty else integral
            magnitude += size
        self.mean = [sums[f"mean{f}"] for f in range(len(split.fields))]
        self.std = [sqrt(sums[f"variance{f}"]) for f in range(len(split.fields))]
        self.sizes = list(map(hypot, self.mean, self.std))
        noise = _ROUNDING * magnitude + EPSILON * code.constant("density size") * sums.volume
        layout.write(code, energy=self.energy, energy_noise=noise, quadratic=self.quadratic)
        layout.write(code, integrals=integrals, mean=self.mean, std=self.std)


def write_rest(code: Code, split: Split, depth: Depth, layout: TrialLayout) -> None:
    """The trial of a level that no step led to."""
    level = _Level(code, split, depth, layout)
    peaks = level.sizes
    layout.write(code, modified_energy=level.energy, dissipation=0.0, xi=0.0, q=level.exact, peaks=peaks)
    layout.write(code, q_gap=[0.0] * len(level.exact), speed=[0.0] * len(peaks))


def write_conclusion(code: Code, split: Split, depth: Depth, layout: TrialLayout, fixed_xi: float | None) -> None:
    """The trial of a step. It is relaxed with a given ξ₀, or else with the least."""
    level, formula = _Level(code, split, depth, layout), read_formula(code, depth)[1]
    sums, previous = level.sums, layout.read(code, "trial0", "q")
    solved = [code.read("solved", i) for i in range(len(previous))]
    drained = [sums[f"drained{f}"] for f in range(len(split.fields))]
    dissipation = abs(total(drained)) * sums.volume / formula.h
    if not depth.looks_ahead:  # or these sums are the next step's by now
        layout.write(code, extrapolated=sums.integrals("extrapolated"))
    if fixed_xi is None:
        budget = formula.dt * code.constant("scheme eta") * dissipation
        xi = least_xi(solved, level.exact, budget, previous if formula.base else None)
    else:
        xi = code.assembly.number(fixed_xi)
    gaps = [xi * (tilde - exact) for tilde, exact in zip(solved, level.exact, strict=True)]
    if fixed_xi == 0:  # where nothing is solved for, q̃ has no meaning
        gaps = [xi] * len(gaps)
    q = [exact + gap for exact, gap in zip(level.exact, gaps, strict=True)]
    excess = total(gap * (new + exact) for gap, new, exact in zip(gaps, q, level.exact, strict=True))
    if depth.leading_energy:
        ahead = total((new - old) * (3 * new - old) for new, old in zip(q, previous, strict=True))
        excess += (sums["leading"] * sums.volume / 2 - level.quadratic + ahead) / 2
    layout.write(code, modified_energy=level.energy + excess, dissipation=dissipation, xi=xi, q=q, q_gap=gaps)

    moves = zip(level.mean, layout.read(code, "trial0", "mean"), strict=True)
    speed = [hypot(sqrt(sums[f"gap{f}_1"]), new - old) / formula.dt for f, (new, old) in enumerate(moves)]
    layout.write(code, speed=speed, peaks=list(map(larger, layout.read(code, "trial0", "peaks"), level.sizes)))
    if depth.measures_error:
        rates = [where(d.is_not_zero(), sums[f"stiffness{f}"] / d / formula.h, 0.0) for f, d in enumerate(drained)]
        layout.write(code, stiffness=rates)
        _write_gaps(code, level, depth, layout)


def _write_gaps(code: Code, level: _Level, depth: Depth, layout: TrialLayout) -> None:
    """A field's variation is measured against its scale, and its mean against the mean's size too.

    What rounding may have caused is taken off, or it would limit the steps of a field at rest.
    """
    formula, gaps, newborn = read_formula(code, depth)[1], [], []
    earlier = zip(*(layout.read(code, f"trial{j}", "mean") for j in range(depth.gaps)), strict=True)
    for f, (means, peak) in enumerate(zip(earlier, layout.read(code, "trial0", "peaks"), strict=True)):
        # The rounding of the forces moves the field until its stiffness resists, or until the step is over.
        resisted, free = code.constant(f"force over stiffness {f}"), formula.h * code.constant(f"force times G {f}")
        sourced = formula.h * sqrt(level.sums[f"source size{f}"] * code.constant("grid cell") / level.sums.volume)
        rounding = EPSILON * (level.sizes[f] + where(free < resisted, free, resisted) + sourced)
        rounding += _DIED_AWAY * peak if len(level.sizes) == 1 else VANISHING
        coming = code.constant(f"coming size {f}")
        expected, rounding = larger(peak, coming), rounding + _BESIDE_COMING * coming
        scale = larger(larger(level.std[f], code.constant("scale floor") * expected), VANISHING)
        for j, weights in enumerate([(), *formula.gaps]):
            # Long steps hardly damp rounding, so it builds up in the higher differences.
            noise = rounding * (16.0 if weights else 2.0) * sum(map(abs, weights), 1.0)
            variation = larger(sqrt(level.sums[f"gap{f}_{j + 1}"]) - noise, 0.0) / scale
            drift = larger(abs(level.mean[f] - mixed(means, weights)) - noise, 0.0) / larger(scale, abs(level.mean[f]))
            gaps.append(where(peak > VANISHING, hypot(variation, drift) / code.constant("time tolerance"), 0.0))
        gaps += [code.assembly.number(0.0)] * (layout.gaps - depth.gaps)
        negligible = larger(code.constant("time tolerance") * code.constant("scale floor") * expected, VANISHING)
        newborn.append(where(peak > VANISHING, 0.0, where(level.sizes[f] > negligible + rounding, 1.0, 0.0)))
    layout.write(code, gaps=gaps, newborn=total(newborn))
