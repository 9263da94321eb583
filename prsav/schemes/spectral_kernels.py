"""The loops over spectral space. A step has one on either side of the solve for the auxiliary variables.

With V_i the transformed forces of auxiliary variable i, f the source and R = 1/(1 + h G A), a step is

    μ = R (A φ* + Σ s_i V_i + h A f),    u − φ* = h f − h G μ,    s_i = r_i b_i / V_i.

The forward transforms are unscaled: their normalisation is folded into s_i and into the source's step.
A coefficient's real and imaginary parts lie in neighbouring lanes, so the sum of a product is an inner product.
"""

import operator
from collections.abc import Callable, Iterator
from functools import lru_cache, reduce

import numpy as np
import sympy

from prsav.codegen import Code, Rows, Span, Value, total, translate, where
from prsav.models import Split
from prsav.models.channels import K2, ODD_WAVENUMBERS, WAVENUMBERS, Channel
from prsav.schemes.formulas import Depth, mixed
from prsav.schemes.records import read_formula
from prsav.schemes.symbols import is_inline
from prsav.space import Space

_H = sympy.Symbol("step h")
# Every mode within a row stands for two. The sums leave that factor to the end, and weigh only the row's ends.
_INNER_WEIGHT = 2.0


def wavenumber_tables(space: Space) -> dict[str, np.ndarray]:
    """What the loops read along each axis."""
    tables: dict[str, np.ndarray] = {}
    for axis, modes in zip(space.grid.axes, space.modes, strict=True):
        copies = space.spectral_dtype.itemsize // 8 if axis == "x" else 1
        k, odd, weight = (np.repeat(array, copies) for array in vars(modes).values())
        tables[f"below Nyquist {axis}"] = (k == odd) * 1.0
        tables |= {f"k{axis}": k, f"k{axis}'": odd, f"k{axis}^2": k**2, f"w{axis}": weight}
    return tables | {"wx": tables["wx"] / _INNER_WEIGHT}


@lru_cache(maxsize=256)
def _in_k2(symbol: sympy.Expr, ndim: int) -> sympy.Expr:
    """An isotropic symbol in terms of k2, which the loop has at hand."""
    if sympy.count_ops(symbol) > 30:
        return symbol
    across = sum(k**2 for k in WAVENUMBERS[1:ndim])
    isotropic = sympy.expand_mul(symbol.subs(WAVENUMBERS[0] ** 2, K2 - across))
    return symbol if isotropic.has(*WAVENUMBERS) else isotropic


class _Modes:
    """One field's modes in one turn of a loop, and the arithmetic that the kernels share."""

    def __init__(self, span: Span, split: Split, depth: Depth, f: int) -> None:
        self.span, self.split, self.depth, self.f, self.field = span, split, depth, f, split.fields[f]
        self.code, rows = span.rows.code, span.rows
        self.formula = read_formula(self.code, depth)[1]
        self.reversible = split.dynamics[self.field] == "reversible"
        self._drops_nyquist = split.drops_nyquist(self.field)
        self.known: dict[sympy.Expr, Value] = {_H: self.formula.h}
        for axis, k, odd in zip("xyz", WAVENUMBERS[: len(split.periodic)], ODD_WAVENUMBERS, strict=False):
            for symbol, table in ((k, k.name), (odd, odd.name), (k**2, f"{k}^2")):
                self.known[symbol] = span.along(table) if axis == "x" else rows.across(table, axis)
        self.known[K2] = translate(self.code, sum(k**2 for k in WAVENUMBERS[: len(split.periodic)]), self.known)

    def levels(self, count: int) -> list[Value]:
        return [self.span.load(f"spectra{j}", self.f) for j in range(count)]

    def base(self) -> Value:
        return mixed(self.levels(self.depth.base), self.formula.base)

    def symbols(self) -> tuple[Value, Value, Value]:
        """A, h G, and the denominator of R when that is made real."""
        split, field = self.split, self.field
        linear, mobility = self._symbol("L", split.linear[field]), self._symbol("G", split.mobility[field])
        a, hg = (
            translate(self.code, each, self.known) for each in (linear + split.stabiliser_symbol(field), _H * mobility)
        )
        return a, hg, 1.0 + (hg * a * (hg * a) if self.reversible else hg * a)

    def beyond_gamma(self) -> Value:
        """What a stabiliser would add to A if γ matched the size of F″, where that is negative or γ is too small."""
        own = [each for each in self.split.stabilisers if each.field == self.field]
        return translate(self.code, sympy.Add(*(each.beyond_gamma * each.shape for each in own)), self.known)

    def _symbol(self, kind: str, symbol: sympy.Expr) -> sympy.Expr:
        if is_inline(symbol):
            return _in_k2(symbol, len(self.split.periodic))
        table = sympy.Symbol(f"table {kind}")
        self.known[table] = self.span.load(f"{kind}{self.f}", parts=1)
        return table

    def forces(self) -> dict[int, Value]:
        """V_i, for each auxiliary variable that acts on the field."""
        pieces: dict[int, list[Value]] = {}
        for slot, force in enumerate(self.split.forces):
            if force.channel.field == self.field:
                piece = self.differentiate(force.channel, self.span.load("work", slot), adjoint=True)
                pieces.setdefault(force.auxiliary, []).append(piece)
        return {i: self._on_kept_modes(total(terms)) for i, terms in pieces.items()}

    def source(self) -> list[Value]:
        """h f, if there is one."""
        if self.field not in self.split.sources:
            return []
        slot = len(self.split.forces) + list(self.split.sources).index(self.field)
        step = self.formula.h * self.code.constant("grid normalisation")
        return [step * self._on_kept_modes(self.span.load("work", slot))]

    def _on_kept_modes(self, modes: Value) -> Value:
        """A Nyquist mode that starts at zero stays there, as nothing acts on it."""
        if not self._drops_nyquist:
            return modes
        tables = {
            axis: f"below Nyquist {axis}"
            for axis, periodic in zip("xyz", self.split.periodic, strict=False)
            if periodic
        }
        factors = [self.span.along(t) if axis == "x" else self.span.rows.across(t, axis) for axis, t in tables.items()]
        return reduce(operator.mul, reversed(factors)) * modes

    def differentiate(self, channel: Channel, modes: Value, adjoint: bool = False) -> Value:
        if channel.axis is None:
            return -self.known[K2] * modes if channel.order else modes
        k = self.known[ODD_WAVENUMBERS[channel.axis]]
        if not self.split.periodic[channel.axis]:  # cosines to sines and back are both −k
            return -k * modes
        return self.times_i(k, modes, -1 if adjoint else 1)

    def times_i(self, factor: Value, modes: Value, sign: int = 1) -> Value:
        signs = self.code.assembly.number(*[-sign, sign] * self.span.points)
        return factor * signs * modes.shuffled([lane ^ 1 for lane in range(modes.lanes)])

    def add(self, name: str, term: Value) -> None:
        """Add to a sum over all the modes, by Parseval's identity."""
        self.span.add(name, term * self.span.along("wx") if self.span.is_left_over else term)

    def add_but_for_the_mean(self, name: str, term: Value) -> None:
        self.add(name, where(self.known[K2] > 0.0, term, 0.0) if self.span.is_left_over else term)

    def write(self, new: Value) -> None:
        """Store the new level, and sum what it alone decides."""
        self.span.store("target", self.f, new)
        if len(self.split.fields) == 1:
            self.write_channels(new)
        self.add("quadratic", self.symbols()[0] * (new * new))
        self.add_but_for_the_mean(f"variance{self.f}", new * new)
        if self.span.is_left_over:
            self.add(
                f"mean{self.f}", where(self.known[K2] > 0.0, 0.0, new * self.code.assembly.number(*[1, 0][: new.lanes]))
            )

    def write_channels(self, new: Value) -> None:
        for slot, channel in enumerate(self.split.channels):
            if channel.field == self.field:
                self.span.store("work", slot, self.differentiate(channel, new))


def _over_modes(code: Code, split: Split, depth: Depth, *passes: Callable[[_Modes], None]) -> None:
    """Each row is gone along once for each pass and field, as one long loop would not fit in the registers."""

    def turns(rows: Rows) -> Iterator[_Modes]:
        for f in range(len(split.fields)):
            for span in rows.spans(ends_apart=True):
                yield _Modes(span, split, depth, f)

    # Only a step that may be rejected has its energy compared with the last.
    precise = [] if depth.looks_ahead else ["quadratic"]
    with Rows(code, "spectral", 2 if any(split.periodic) else 1, precise) as rows:
        rows.weight = _INNER_WEIGHT
        for axis in "yz"[: len(split.periodic) - 1]:
            rows.weight *= rows.across(f"w{axis}", axis)
        for action in passes:
            for modes in turns(rows):
                action(modes)


def _late_channels(split: Split) -> list[Callable[[_Modes], None]]:
    """The channels take the forces' places in the work array, so those of several fields wait for every force."""
    return [lambda modes: modes.write_channels(modes.span.load("target", modes.f))] * (len(split.fields) > 1)


def write_projection(code: Code, split: Split, depth: Depth) -> None:
    """Sum (V_i, u − φ*), in the part that is free of the s_j (`free`) and the part for each s_j (`response`)."""
    _over_modes(code, split, depth, _project)


def _project(modes: _Modes) -> None:
    (a, hg, denominator), forces, source = modes.symbols(), modes.forces(), modes.source()
    pushed, gain = a * total([modes.base(), *source]), hg / denominator
    for i, force in forces.items():
        # (V, −h G R x) = (dual, x), so each force takes the resolvent once.
        dual = modes.times_i(gain, force + modes.times_i(hg * a, force)) if modes.reversible else -(gain * force)
        modes.add(f"free{i}", total([dual * pushed, *(force * each for each in source)]))
        for j, other in forces.items():
            modes.add(f"response{i}_{j}", dual * other)


def write_update(code: Code, split: Split, depth: Depth) -> None:
    """Write the new level, and its channels ready for the inverse transform. Sum what the step reports.

    `drained{f}` is a field's h (μ, G μ), and `stiffness{f}` the same with a further factor h G A.
    `gap{f}_{j}` is the squared distance from the new level to its extrapolation from j levels, the mean aside.
    """
    _over_modes(code, split, depth, _update, *_late_channels(split))


def _update(modes: _Modes) -> None:
    (a, hg, denominator), base, source = modes.symbols(), modes.base(), modes.source()
    pulls = [modes.code.read("strengths", i) * force for i, force in modes.forces().items()]
    pushed = total([a * total([base, *source]), *pulls])
    if modes.reversible:
        moved = modes.times_i(hg, (pushed + modes.times_i(hg * a, pushed, -1)) / denominator, -1)
    else:
        potential = pushed / denominator
        fall = hg * potential
        moved = -fall
        modes.add(f"drained{modes.f}", potential * fall)
        if modes.depth.measures_error:
            modes.add(f"stiffness{modes.f}", potential * fall * (hg * (a + modes.beyond_gamma())))
    new = base + modes.formula.reach * total([moved, *source])
    newest, *older = modes.levels(modes.depth.gaps)
    modes.write(new)
    if modes.depth.leading_energy:
        ahead = new + (new - newest)
        modes.add("leading", a * (ahead * ahead))
    for count, weights in enumerate([(), *modes.formula.gaps], 1):
        gap = new - newest
        for weight, level in zip(weights, older, strict=False):
            gap -= weight * (level - newest)
        modes.add_but_for_the_mean(f"gap{modes.f}_{count}", gap * gap)


def write_blend(code: Code, split: Split, depth: Depth) -> None:
    """Write the base state itself as the new level."""
    _over_modes(code, split, depth, lambda modes: modes.write(modes.base()), *_late_channels(split))
