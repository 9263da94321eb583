"""The two loops over physical space. A level holds each of the model's channels, one after another."""

import sympy

from prsav.models import Split
from prsav.models.channels import COORDINATES
from prsav.schemes.code import Code, combination
from prsav.schemes.formulas import Depth


def _coordinate_names(code: Code, expressions: list[sympy.Expr]) -> dict[sympy.Symbol, str]:
    used = [axis for axis in COORDINATES if any(axis in expression.free_symbols for expression in expressions)]
    return {axis: f"{code.array(axis.name)}[i{axis.name}]" for axis in used}


def _integrate(code: Code, split: Split, level: str) -> None:
    integrands = [auxiliary.integrand for auxiliary in split.auxiliaries]
    names = _coordinate_names(code, integrands)
    names |= {channel.symbol: f"{level}[{c} * size + at]" for c, channel in enumerate(split.channels)}
    for i, formula in enumerate(code.formulas(integrands, names)):
        code.add_to_sum(f"integral{i}", formula)


def integral_kernel(split: Split) -> Code:
    """Sum each integrand at one level."""
    code = Code(["level"], [])
    with code.rows(), code.along_row():
        _integrate(code, split, "level")
    return code


def force_kernel(split: Split, depth: Depth) -> Code:
    """Extrapolate to φ̄. Sum each integrand there, and write the forces and sources to the scratch slab.

    Where a step's forces are taken as the step before ends, this does the work of `integral_kernel` too.
    """
    levels = depth.extrapolation
    code = Code([f"level{j}" for j in range(levels)], ["time", *(f"weight{j}" for j in range(1, levels))])
    integrands = [auxiliary.integrand for auxiliary in split.auxiliaries]
    outputs = [*(force.expression for force in split.forces), *split.sources.values()]
    names = {**_coordinate_names(code, integrands + outputs), sympy.Symbol("t"): "time"}
    code.load_counts("slab")
    with code.rows(), code.along_row():
        if depth.looks_ahead:
            _integrate(code, split, "level0")
        for c, channel in enumerate(split.channels):
            older = [(f"weight{j}", f"level{j}[{c} * size + at]") for j in range(1, levels)]
            code.add(f"newest{c} = level0[{c} * size + at]", f"channel{c} = {combination(f'newest{c}', older)}")
            names[channel.symbol] = f"channel{c}"
        formulas = code.formulas(integrands + outputs, names)
        for i, formula in enumerate(formulas[: len(integrands)]):
            code.add_to_sum(f"extrapolated{i}", formula)
        for slot, formula in enumerate(formulas[len(integrands) :]):
            code.add(f"scratch[{slot} * slab + at - start * nx] = {formula}")
    return code
