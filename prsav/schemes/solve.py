"""The one solve of docs/method.md, which serves every scheme:

    u − φ* = h f + Σ cⱼ wⱼ − h G₀ μ,    μ = A u + Σ rᵢ bᵢ,    rᵢ − qᵢ* = ½ (bᵢ, u − φ*),    (wⱼ, μ) = cⱼ (wⱼ, μ̄).

Only a varying mobility or a flow has wⱼ. With bᵢ = Vᵢ/dᵢ, sᵢ = rᵢ/dᵢ and R = 1/(1 + h G₀ A), each mode has

    μ = R [A (φ* + h f + Σ cⱼ wⱼ) + Σ sᵢ Vᵢ].

`project` puts that into the last two equations, `solve` finds s and c from them, and `update` takes the step.
A step that has no energy law to keep takes each cⱼ as 1, and a density's sᵢ too, which is its limit for a large C.

A source that holds fields adds −h P (u − φ̄) to the first equation. Then R = 1/(1 + h G₀ A + h P), and

    u − φ* = R [h f + h P (φ̄ − φ*) + Σ wⱼ − h G₀ (A φ* + Σ sᵢ Vᵢ)].
"""

import sympy

from prsav.codegen import Value, larger, total, where
from prsav.engine import NEW, Numbers
from prsav.expressions.variables import K2
from prsav.schemes.conclusion import integrals, true_values
from prsav.schemes.formulas import mixed
from prsav.schemes.terms import Step, Terms

# Below this a sum of squares has lost its digits to underflow.
_UNDERFLOW = 1e-280


def project(terms: Terms) -> None:
    """Sum (Vᵢ, u − φ*) and (wⱼ, μ), each in the part that is free of the unknowns and the part for each unknown."""
    add, forces, corrections = terms.modes.add, terms.forces_hat, terms.corrections_hat
    known = terms.sources_hat if terms.step.secant_terms else [*terms.sources_hat, *corrections]
    pushed = terms.a * total([terms.base_hat, *([] if terms.hp else known)])
    for i, force in forces.items():
        dual = -terms.fall(terms.resolved(force, adjoint=True), adjoint=True)  # (V, −h G₀ R x) = (dual, x)
        direct = terms.resolved(force, adjoint=True) if terms.hp else force
        add(f"V{i} free", total([dual * pushed, *(direct * each for each in known)]))
        for j, other in forces.items():
            add(f"V{i} V{j}", dual * other)
    if terms.step.secant_terms and corrections:
        (w1, w2), mu_bar = corrections, terms.potential_hat
        for j, resolved in enumerate(map(terms.resolved, corrections), 1):
            add(f"w{j} free", resolved * pushed)
            add(f"w{j} w2", resolved * (terms.a * w2))
            for i, force in forces.items():
                add(f"V{i} w{j}", resolved * force)
        add("w1 mu", terms.resolved(w1) * mu_bar)  # (w₁, μ̄) − (w₁, R A w₁), in a form in which nothing cancels
        add("w2 mu", w2 * mu_bar)


def solve(step: Step, numbers: Numbers) -> None:
    """Write s, c and q̃. The sums are means over the box, and each V in them lacks its normalisation."""
    formula, sums, unit, auxiliaries = (
        step.formula(numbers),
        numbers.total,
        numbers.normalisation,
        step.split.auxiliaries,
    )
    base = [mixed(levels, formula.base) for levels in step.earlier(numbers, "q", step.depth.base)]
    values, half, count = true_values(step, numbers, "extrapolated"), numbers.volume * unit / 2, len(auxiliaries)
    divisors = [0.5 / numbers.constant(f"penalty {i}") if auxiliaries[i].penalty else q for i, q in enumerate(values)]
    rows = []
    for i, d in enumerate(divisors):  # dᵢ (rᵢ − qᵢ*) = ½ (Vᵢ, u − φ*)
        row = [-half * unit * sums(f"V{i} V{j}") for j in range(count)]
        row += [-half * sums(f"V{i} w{j + 1}") for j in range(step.secant_terms)]
        row[i] += d * d
        row.append(d * base[i] + half * sums(f"V{i} free"))
        if not step.carries_q and not auxiliaries[i].penalty:
            row = [numbers.number(j in (i, count)) for j in range(len(row))]
        rows.append(row)
    if step.secant_terms:  # (wⱼ, μ) = cⱼ (wⱼ, μ̄); or cⱼ = 0, where wⱼ vanishes
        by_c = [-sums("w1 mu"), sums("w1 w2")], [sums("w1 w2"), sums("w2 w2") - sums("w2 mu")]
        for j, size in enumerate([sums("w1 mu"), -sums("w2 mu")]):
            row = [*(unit * sums(f"V{i} w{j + 1}") for i in range(count)), *by_c[j], -sums(f"w{j + 1} free")]
            rows.append([where(size > _UNDERFLOW, entry, float(k == count + j)) for k, entry in enumerate(row)])
    unknowns = _eliminate(rows)
    s, c = unknowns[:count], unknowns[count:]
    q_tilde = [q + formula.reach * (d * ratio - q) for q, d, ratio in zip(base, divisors, s, strict=True)]
    numbers.write(step.buffers.solution, s=[unit * ratio for ratio in s], c=c, q_tilde=q_tilde)
    if step.depth.looks_ahead:  # by the step's end these sums are the next step's
        numbers.write(step.buffers.trials[NEW], extrapolated=integrals(step, numbers, "extrapolated"))


def _eliminate(rows: list[list[Value]]) -> list[Value]:
    """Solve an augmented system. In this order no pivot can vanish, because A, G₀ and G̃ are non-negative."""
    for i, pivot in enumerate(rows):
        for row in rows:
            if row is not pivot:
                factor = row[i] / pivot[i]
                row[i + 1 :] = [
                    entry - factor * known for entry, known in zip(row[i + 1 :], pivot[i + 1 :], strict=True)
                ]
    return [row[-1] / row[i] for i, row in enumerate(rows)]


def update(terms: Terms) -> None:
    """Write the new level, φ* + reach (u − φ*), and sum what the step reports."""
    step, modes, corrections = terms.step, terms.modes, terms.corrections_hat
    s = modes.read(step.buffers.solution, "s") if step.has_system else [modes.normalisation] * step.split.densities
    c = modes.read(step.buffers.solution, "c") if step.secant_terms else [1.0, 1.0]
    correction = [c[0] * corrections[0] + c[1] * corrections[1]] if corrections else []

    pulls = [s[i] * force for i, force in terms.forces_hat.items()]
    if terms.hp:
        at_base = total([terms.a * terms.base_hat, *pulls])
        change = terms.resolved(total([*terms.sources_hat, *correction, -terms.fall(at_base)]))
        mu_hat = at_base + terms.a * change
    else:
        mu_hat = terms.resolved(total([terms.a * total([terms.base_hat, *terms.sources_hat, *correction]), *pulls]))
    fall = terms.fall(mu_hat) - correction[0] if correction else terms.fall(mu_hat)
    change = change if terms.hp else total([-fall, *terms.sources_hat])
    new_hat = terms.base_hat + terms.formula.reach * change

    if not terms.is_reversible:
        modes.add(f"dissipated{terms.f}", mu_hat * fall)
        if step.depth.measures_error:
            _add_stiffness(terms, mu_hat, fall, change)
    newest, *older = terms.levels_hat(step.depth.gaps)
    terms.write(new_hat)
    if step.depth.leading_energy:
        psi_hat = new_hat + (new_hat - newest)
        modes.add(step.sum_key("leading", terms.field), terms.a * (psi_hat * psi_hat))
    if step.split.may_lag(terms.field) and not step.depth.measures_error:
        least = larger(terms.least_hga, 0.0)
        lag = (new_hat - newest) * ((terms.hg * terms.a - least) / (1.0 + total([least, *terms.hp])))
        modes.add(f"lag{terms.f}", lag * lag)
    for levels, weights in enumerate([(), *terms.formula.gaps], 1):
        gap = new_hat - newest
        for weight, level in zip(weights, older, strict=False):
            gap -= weight * (level - newest)
        modes.add_but_for_the_mean(f"gap{terms.f}_{levels}", gap * gap)


def _add_stiffness(terms: Terms, mu_hat: Value, fall: Value, change: Value) -> None:
    """For κ: the rate G₀ A + P, weighted by the energy that each mode's motion would dissipate under G₀."""
    split, modes = terms.step.split, terms.modes
    own = [each for each in split.stabilisers if each.field == terms.field]
    beyond_gamma = modes.evaluate(sympy.Add(*(each.beyond_gamma * each.shape for each in own)))
    weight = mu_hat * fall
    if terms.hp:  # the mean may move too, so it counts like the longest wave
        shape = 1 / (K2 + sympy.Symbol("lowest wavenumber") ** 2) if split.is_conserved(terms.field) else sympy.S.One
        weight = modes.evaluate(shape) * (change * change)
    elif terms.corrections_hat:
        weight = where(terms.hg > 0.0, fall * fall / terms.hg, 0.0)
    if terms.hp or terms.corrections_hat:
        modes.add(f"motion{terms.f}", weight)
    modes.add(f"stiffness{terms.f}", weight * total([terms.hg * (terms.a + beyond_gamma), *terms.hp]))
