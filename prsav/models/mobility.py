"""Reading the mobilities: a Fourier symbol for each field, or else its row of a symmetric matrix."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import sympy

from prsav.errors import suggestion
from prsav.expressions import Evaluator
from prsav.expressions.rounding import size_of_terms
from prsav.models.reading import Reader

Matrix = dict[tuple[str, str], sympy.Expr]
_SAMPLES = 512


def read_mobilities(
    reader: Reader, declared: Mapping[str, str | float | Mapping[str, str | float]], dynamics: Mapping[str, str]
) -> tuple[dict[str, sympy.Expr], Matrix]:
    """The symbols, and the matrix. A field that is in the matrix has the symbol 1."""
    family = reader.families.family
    rows = {a: dict(_entries(reader, a, declared[family.get(a, a)])) for a in dynamics}
    coupled = {field for a, row in rows.items() for b in row if b != a for field in (a, b)}
    symbols: dict[str, sympy.Expr] = dict.fromkeys(rows, sympy.S.One)
    matrix: Matrix = {}
    for a, row in rows.items():
        name = family.get(a, a)
        key = f"fields.{name}.mobility"
        if dynamics[a] == "driven":
            if declared[name] != 1:
                reader.problems.append((key, "a driven field has none, since its source alone moves it; remove it"))
            continue
        if a not in row:
            reader.problems.append((key, f"has no entry for {name} itself; add {name} = ..., the field's own mobility"))
        for b, formula in row.items():
            entry_key = f"{key}.{family.get(b, b)}" if isinstance(declared[name], Mapping) else key
            entry = reader.formula(entry_key, formula, "mobility", a not in coupled, of=a if a in family else b)
            if a not in coupled and reader.is_symbol(entry):
                symbols[a] = entry
            elif fault := _fault(a, b, dynamics) or _asymmetry(a, b, entry, matrix.get((b, a)), reader.parameters):
                reader.problems.append((entry_key, fault))
            elif (b, a) not in matrix:
                matrix[a, b] = matrix[b, a] = entry
    return symbols, matrix


def _entries(reader: Reader, field: str, row: Any) -> Iterator[tuple[str, str | float]]:
    """In a member's row, a family of the same count stands for its member of that number. Elsewhere, for them all."""
    families = reader.families
    own = families.members.get(families.family.get(field, ""), [])
    entries = row.items() if isinstance(row, Mapping) else [(field, row)]
    # The family's own name comes last, so that it gives the diagonal.
    for name, formula in sorted(entries, key=lambda entry: entry[0] == families.family.get(field)):
        members = families.written_out([name])
        is_paired = name in families.members and len(members) == len(own)
        yield from ((other, formula) for other in ([members[own.index(field)]] if is_paired else members))


def _fault(a: str, b: str, dynamics: Mapping[str, str]) -> str | None:
    if b not in dynamics:
        return f"names no field; {suggestion(b, dynamics)}"
    if "reversible" in (dynamics[a], dynamics[b]):
        return "a reversible field's mobility must be a number or a Fourier symbol, and cannot be part of a matrix"
    if dynamics[a] != dynamics[b]:
        return f"joins a {dynamics[a]} field to a {dynamics[b]} one; a matrix joins fields of one kind, so remove it"
    return None


def _asymmetry(
    a: str, b: str, entry: sympy.Expr, mirror: sympy.Expr | None, parameters: Mapping[str, float]
) -> str | None:
    """Two forms of one formula may look unlike, so they are compared at fractions, and at values of any size."""
    if mirror is None or mirror == entry:
        return None
    names = sorted({symbol.name for symbol in entry.free_symbols | mirror.free_symbols} - parameters.keys())
    draw = np.random.default_rng(0).uniform
    samples = {
        name: np.hstack([draw(0, 1, _SAMPLES).round(2), np.sign(draw(-1, 3, _SAMPLES)) * 10 ** draw(-9, 9, _SAMPLES)])
        for name in names
    }
    with np.errstate(all="ignore"):
        formulas = [entry, mirror, size_of_terms(entry) + size_of_terms(mirror)]
        here, there, size = np.atleast_1d(*np.broadcast_arrays(*Evaluator(formulas)({**parameters, **samples})))
        unequal = np.flatnonzero(abs(here - there) > 1e-10 * size)
    if not unequal.size:
        return None
    i = unequal[0]
    place = ", ".join(f"{name} = {values[i]:.3g}" for name, values in samples.items())
    return (
        f"is {here[i]:.6g}{f' at {place}' if place else ''}, where the entry for {a} in {b}'s mobility is "
        f"{there[i]:.6g}. The matrix must be symmetric; correct one of the two, or leave one out"
    )
