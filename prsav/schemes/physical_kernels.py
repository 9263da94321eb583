"""The two loops over physical space. A level holds each of the model's channels, one after another."""

import operator
from functools import reduce

import sympy

from prsav.codegen import Code, Rows, Span, Value, translate, where
from prsav.expressions.rounding import size_in_time
from prsav.models import Split
from prsav.models.channels import COORDINATES
from prsav.schemes.formulas import Depth, mixed
from prsav.schemes.records import read_formula

_TIME = sympy.Symbol("t")


def variables_at(span: Span, split: Split, channels: list[Value]) -> dict[sympy.Expr, Value]:
    x, *others = COORDINATES[: len(split.periodic)]
    known = {x: span.along("x"), **{axis: span.rows.across(axis.name, axis.name) for axis in others}}
    return known | {channel.symbol: value for channel, value in zip(split.channels, channels, strict=True)}


def value_of(span: Span, split: Split, formula: sympy.Expr, known: dict[sympy.Expr, Value]) -> Value:
    return translate(span.rows.code, split.evaluable(formula), known)


def _integrate(span: Span, split: Split, name: str, known: dict[sympy.Expr, Value]) -> None:
    for i, auxiliary in enumerate(split.auxiliaries):
        span.add(f"{name}{i}", value_of(span, split, auxiliary.integrand, known))


def _size(code: Code, expression: sympy.Expr, known: dict[sympy.Expr, Value]) -> Value:
    """What an expression would come to if none of its terms cancelled."""
    if expression.is_Add or expression.is_Mul:
        sizes = sorted((_size(code, part, known) for part in expression.args), key=lambda size: size.level)
        return reduce(operator.add if expression.is_Add else operator.mul, sizes)
    value = translate(code, expression, known)
    return value if expression.is_Pow and expression.exp.is_even else abs(value)


def channels_of_level(span: Span, split: Split, level: str) -> list[Value]:
    return [span.load(level, c) for c in range(len(split.channels))]


def write_integral(code: Code, split: Split) -> None:
    """Sum each integrand at the level that has just been written, and its size, which sets its rounding."""
    with Rows(code, "physical", precise=[f"integral{i}" for i in range(len(split.auxiliaries))]) as rows:
        for span in rows.spans():
            known = variables_at(span, split, channels_of_level(span, split, "written"))
            _integrate(span, split, "integral", known)
            for i, auxiliary in enumerate(split.auxiliaries):
                span.add(f"size{i}", _size(code, split.evaluable(auxiliary.integrand), known))


def write_forces(code: Code, split: Split, depth: Depth) -> None:
    """Extrapolate to φ̄. Sum each integrand there, and write the forces and sources to the scratch slab.

    Where a step's forces are taken as the step before ends, this does the work of the integral kernel too.
    """
    time, formula = read_formula(code, depth)
    outputs = [split.evaluable(force.expression) for force in split.forces]
    outputs += [split.evaluable(source, masks_only=True) for source in split.sources.values()]
    with Rows(code, "physical") as rows:
        for span in rows.spans():
            levels = [channels_of_level(span, split, f"channels{j}") for j in range(depth.extrapolation)]
            if depth.looks_ahead:
                _integrate(span, split, "integral", variables_at(span, split, levels[0]))
            extrapolated = [mixed(channel, formula.extrapolation) for channel in zip(*levels, strict=True)]
            known = variables_at(span, split, extrapolated) | {_TIME: time}
            _integrate(span, split, "extrapolated", known)
            for slot, output in enumerate(outputs):
                span.store("scratch", slot, translate(code, output, known))
            for field, source in split.sources.items():
                if depth.measures_error and source.has(_TIME):
                    size = translate(code, size_in_time(source, _TIME), known)
                    span.add(f"source size{split.fields.index(field)}", where(size < 1e150, size * size, 0.0))
