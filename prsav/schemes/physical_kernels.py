"""The two loops over physical space. A level holds each of the model's channels, one after another."""

import sympy

from prsav.codegen import Code, Rows, Span, Value, translate
from prsav.models import Split
from prsav.models.channels import COORDINATES
from prsav.schemes.formulas import Depth, mixed
from prsav.schemes.records import read_formula

# A term with a sum of its own is spared a product with its constants at each point, but takes up a register.
_MOST_SUMS = 3


def _variables(span: Span, split: Split, channels: list[Value]) -> dict[sympy.Expr, Value]:
    x, *others = COORDINATES[: len(split.periodic)]
    known = {x: span.along("x"), **{axis: span.rows.across(axis.name, axis.name) for axis in others}}
    return known | {channel.symbol: value for channel, value in zip(split.channels, channels, strict=True)}


def _integrate(span: Span, split: Split, name: str, known: dict[sympy.Expr, Value]) -> None:
    code, variables = span.rows.code, [key for key in known if key.is_Symbol and known[key].level]
    terms = [sympy.Add.make_args(auxiliary.integrand) for auxiliary in split.auxiliaries]
    for i, auxiliary in enumerate(split.auxiliaries):
        for term in terms[i] if sum(map(len, terms)) <= _MOST_SUMS else [auxiliary.integrand]:
            factor, varying = term.as_independent(*variables, as_Add=False)
            span.add(f"{name}{i}", translate(code, varying, known), translate(code, factor, known))


def _channels(span: Span, split: Split, level: str) -> list[Value]:
    return [span.load(level, c) for c in range(len(split.channels))]


def write_integral(code: Code, split: Split) -> None:
    """Sum each integrand at the level that has just been written."""
    with Rows(code, "physical") as rows:
        for span in rows.spans():
            _integrate(span, split, "integral", _variables(span, split, _channels(span, split, "written")))


def write_forces(code: Code, split: Split, depth: Depth) -> None:
    """Extrapolate to φ̄. Sum each integrand there, and write the forces and sources to the scratch slab.

    Where a step's forces are taken as the step before ends, this does the work of the integral kernel too.
    """
    time, formula = read_formula(code, depth)
    outputs = [*(force.expression for force in split.forces), *split.sources.values()]
    with Rows(code, "physical") as rows:
        for span in rows.spans():
            levels = [_channels(span, split, f"channels{j}") for j in range(depth.extrapolation)]
            if depth.looks_ahead:
                _integrate(span, split, "integral", _variables(span, split, levels[0]))
            extrapolated = [mixed(channel, formula.extrapolation) for channel in zip(*levels, strict=True)]
            known = _variables(span, split, extrapolated) | {sympy.Symbol("t"): time}
            _integrate(span, split, "extrapolated", known)
            for slot, output in enumerate(outputs):
                span.store("scratch", slot, translate(code, output, known))
