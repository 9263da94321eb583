"""The two loops over spectral space, on either side of the solve for the auxiliary variables.

With V_i the transformed forces of auxiliary variable i, f the source and R = 1/(1 + h G A), a step is

    μ = R (A φ* + Σ s_i V_i + h A f),    u − φ* = h f − h G μ,    s_i = r_i b_i / V_i.

The forward transforms are unscaled: their normalisation is folded into s_i and into `source_step`.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import sympy

from prsav.models import Split
from prsav.models.channels import K2, ODD_WAVENUMBERS, WAVENUMBERS, Channel
from prsav.schemes.code import Code, combination
from prsav.schemes.formulas import Depth
from prsav.schemes.symbols import is_inline

#: A coefficient as source: its real part, then its imaginary part if the spectrum has one.
Parts = list[str]


def parts_per_point(split: Split) -> int:
    """2 if a loop must take each coefficient's real and imaginary parts together.

    Otherwise it takes a complex array as a real one with twice the points, which needs no shuffling.
    """
    mixes_parts = split.reversible or any(c.axis is not None and split.periodic[c.axis] for c in split.channels)
    has_tables = not all(map(is_inline, (*split.linear.values(), *split.mobility.values())))
    return 2 if any(split.periodic) and (mixes_parts or has_tables) else 1


def _in_k2(symbol: sympy.Expr, ndim: int) -> sympy.Expr:
    """An isotropic symbol in terms of k2, which the loop has at hand."""
    if sympy.count_ops(symbol) > 30:
        return symbol
    across = sum(k**2 for k in WAVENUMBERS[1:ndim])
    isotropic = sympy.expand_mul(symbol.subs(WAVENUMBERS[0] ** 2, K2 - across))
    return symbol if isotropic.has(*WAVENUMBERS) else isotropic


class _Mode:
    """Writes the arithmetic that both kernels do for one mode."""

    def __init__(self, code: Code, split: Split, levels: int) -> None:
        self.code, self.split, self.levels = code, split, levels
        self.width = parts_per_point(split)
        self._axes = "xyz"[: len(split.periodic)]
        self.names: dict[sympy.Symbol, str] = {K2: "k2"}
        for axis, even, odd in zip(self._axes, WAVENUMBERS, ODD_WAVENUMBERS, strict=False):
            self.names |= {k: f"{code.array(k.name)}[i{axis}]" for k in (even, odd)}

    @contextmanager
    def rows(self) -> Iterator[None]:
        code, across = self.code, self._axes[1:]
        with code.rows(weight=" * ".join(f"{code.array(f'w{axis}')}[i{axis}]" for axis in across) or "1.0"):
            code.add("row_k2 = " + (" + ".join(f"{code.array(f'k{axis}^2')}[i{axis}]" for axis in across) or "0.0"))
            code.add(f"varying = {code.array('wx')} if row_k2 > 0.0 else {code.array('wx but for the mean')}")
            yield

    @contextmanager
    def along_row(self) -> Iterator[None]:
        with self.code.along_row():
            self.code.add(f"k2 = {self.code.array('kx^2')}[ix] + row_k2", f"w = {self.code.array('wx')}[ix]")
            yield

    def entry(self, array: str, slot: int) -> Parts:
        return [f"{array}[{self.width} * ({slot} * size + at) + {part}]" for part in range(self.width)]

    def let(self, name: str, parts: Parts) -> Parts:
        self.code.add(*(f"{name}_{i} = {part}" for i, part in enumerate(parts)))
        return [f"{name}_{i}" for i in range(len(parts))]

    def store(self, array: str, slot: int, parts: Parts) -> None:
        self.code.add(*(f"{place} = {part}" for place, part in zip(self.entry(array, slot), parts, strict=True)))

    def differentiate(self, channel: Channel, parts: Parts, adjoint: bool) -> Parts:
        if channel.axis is None:
            return scaled("-k2", parts) if channel.order else parts
        k = self.names[ODD_WAVENUMBERS[channel.axis]]
        if not self.split.periodic[channel.axis]:  # cosines to sines and back are both −k
            return scaled(f"-{k}", parts)
        return scaled(f"-{k}" if adjoint else k, times_i(parts))

    def begin_field(self, f: int) -> None:
        """Load the field's symbols, levels, base state, forces and source."""
        code, split, field = self.code, self.split, self.split.fields[f]
        self.reversible = split.dynamics[field] == "reversible"
        linear, mobility = (
            code.formula(_in_k2(symbol, len(self._axes)), self.names)
            if is_inline(symbol)
            else f"{code.array(f'{kind}{f}')}[at]"
            for kind, symbol in (("L", split.linear[field]), ("G", split.mobility[field]))
        )
        code.add(f"A = {linear} + {code.formula(split.stabiliser_symbol(field), self.names)}", f"G = {mobility}")
        code.add("hG = h * G", f"R = 1.0 / (1.0 + (hG * A){' * (hG * A)' * self.reversible})")
        self.load_levels(f)
        self.base = self.let("base", self.mix("weight", self.levels))
        pieces: dict[int, list[Parts]] = {}
        for slot, force in enumerate(split.forces):
            if force.channel.field == field:
                piece = self.differentiate(force.channel, self.entry("work", slot), adjoint=True)
                pieces.setdefault(force.auxiliary, []).append(piece)
        self.forces = {i: self.let(f"force{i}", added(*terms)) for i, terms in pieces.items()}
        self.source: list[Parts] = []
        if field in split.sources:
            slot = len(split.forces) + list(split.sources).index(field)
            self.source = [self.let("source", scaled("source_step", self.entry("work", slot)))]

    def load_levels(self, f: int) -> None:
        self.past = [self.let(f"past{j}", self.entry(f"level{j}", f)) for j in range(self.levels)]

    def mix(self, weight: str, count: int) -> Parts:
        """A weighted mean of the newest levels."""
        return [
            combination(self.past[0][part], [(f"{weight}{j}", self.past[j][part]) for j in range(1, count)])
            for part in range(self.width)
        ]

    def resolvent(self, name: str, parts: Parts, adjoint: bool = False) -> Parts:
        if self.reversible:
            parts = self.let(name + "_raw", parts)
            parts = added(parts, scaled("hG * A" if adjoint else "-hG * A", times_i(parts)))
        return self.let(name, scaled("R", parts))

    def flow(self, potential: Parts, adjoint: bool = False) -> Parts:
        """−h G μ."""
        if self.reversible:
            return scaled("hG" if adjoint else "-hG", times_i(potential))
        return scaled("-hG", potential)


def scaled(factor: str, parts: Parts) -> Parts:
    return [f"({factor}) * ({part})" for part in parts]


def times_i(parts: Parts) -> Parts:
    return [f"-({parts[1]})", parts[0]]


def added(*terms: Parts) -> Parts:
    return [" + ".join(parts) for parts in zip(*terms, strict=True)]


def dot(left: Parts, right: Parts) -> str:
    return "(" + " + ".join(f"({a}) * ({b})" for a, b in zip(left, right, strict=True)) + ")"


def _step_scalars(levels: int) -> list[str]:
    return ["h", "source_step", *(f"weight{j}" for j in range(1, levels))]


def projection_kernel(split: Split, depth: Depth) -> Code:
    """Sum (V_i, u − φ*), in the part that is free of the s_j (`free`) and the part for each s_j (`response`)."""
    code = Code([*(f"level{j}" for j in range(depth.base)), "work"], _step_scalars(depth.base))
    mode = _Mode(code, split, depth.base)
    with mode.rows():
        for f in range(len(split.fields)):
            with mode.along_row():
                _project_field(mode, f)
    return code


def _project_field(mode: _Mode, f: int) -> None:
    mode.begin_field(f)
    pushed = mode.let("pushed", scaled("A", added(mode.base, *mode.source)))
    for i, force in mode.forces.items():
        # (V, −h G R x) = (dual, x), so each force takes the resolvent once.
        dual = mode.let("dual", mode.flow(mode.resolvent("pull", scaled("w", force), adjoint=True), adjoint=True))
        mode.code.add_to_sum(
            f"free{i}", " + ".join([dot(dual, pushed), *(f"w * {dot(force, s)}" for s in mode.source)])
        )
        for j, other in mode.forces.items():
            mode.code.add_to_sum(f"response{i}_{j}", dot(dual, other))


def update_kernel(split: Split, depth: Depth) -> Code:
    """Write the new level, and its channels ready for the inverse transform. Sum what the step reports.

    `drained` is −h (μ, G μ), and `stiffness` the same with a further factor h G A.
    `gap{f}_{j}` is the squared distance from the new level to its extrapolation from j levels, the mean aside.
    """
    levels = depth.read
    gap_weights = [f"gap_weight{count}_{j}" for count in range(2, depth.gaps + 1) for j in range(1, count)]
    strengths = [f"s{i}" for i in range(len(split.auxiliaries))]
    code = Code(
        [*(f"level{j}" for j in range(levels)), "target", "work"],
        [*_step_scalars(levels), "reach", *gap_weights, *strengths],
    )
    mode, alone = _Mode(code, split, levels), len(split.channels) == 1
    with mode.rows():
        for f in range(len(split.fields)):
            with mode.along_row():
                new = _update_field(mode, f, depth)
                if alone:
                    mode.store("work", 0, mode.differentiate(split.channels[0], new, adjoint=False))
                if depth.gaps == 1:
                    _measure_field(mode, f, new, depth)
            if depth.gaps > 1:  # in one loop, the sums and their weights would not fit in the registers
                with mode.along_row():
                    mode.load_levels(f)
                    _measure_field(mode, f, mode.let("written", mode.entry("target", f)), depth)
        # The channels take the forces' places in the work array, so several wait until every force is read.
        for slot, channel in enumerate(() if alone else split.channels):
            with mode.along_row():
                new = mode.let("written", mode.entry("target", split.fields.index(channel.field)))
                mode.store("work", slot, mode.differentiate(channel, new, adjoint=False))
    return code


def _update_field(mode: _Mode, f: int, depth: Depth) -> Parts:
    code = mode.code
    mode.begin_field(f)
    pulls = [scaled(f"s{i}", force) for i, force in mode.forces.items()]
    potential = mode.resolvent("mu", added(scaled("A", added(mode.base, *mode.source)), *pulls))
    moved = mode.let("moved", mode.flow(potential))
    change = mode.let("change", added(moved, *mode.source))
    new = mode.let("new", added(mode.base, scaled("reach", change)))
    mode.store("target", f, new)
    code.add(f"drain = {'0.0' if mode.reversible else 'w'} * {dot(potential, moved)}")
    code.add_to_sum("quadratic", f"w * A * {dot(new, new)}")
    code.add_to_sum("drained", "drain")
    if depth.leading_energy:
        ahead = mode.let("ahead", added(scaled("2.0", new), scaled("-1.0", mode.past[0])))
        code.add_to_sum("leading", f"w * A * {dot(ahead, ahead)}")
    if depth.gaps > 1:
        code.add_to_sum("stiffness", "drain * (hG * A)")
    return new


def _measure_field(mode: _Mode, f: int, new: Parts, depth: Depth) -> None:
    mode.code.add_to_sum(f"variance{f}", f"varying[ix] * {dot(new, new)}")
    for count in range(1, depth.gaps + 1):
        gap = mode.let("gap", added(new, scaled("-1.0", mode.mix(f"gap_weight{count}_", count))))
        mode.code.add_to_sum(f"gap{f}_{count}", f"varying[ix] * {dot(gap, gap)}")
