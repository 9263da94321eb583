"""Looking over the present field: how stiff the densities are there, and how much their forces round."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy

from prsav.codegen import Library, Program, Rows, layout_words, where
from prsav.expressions.functions import less, magnitude
from prsav.expressions.functions import where as choice
from prsav.expressions.rounding import size_of_terms
from prsav.models import Split
from prsav.models.curvature import curvature_of, least_linear, multiplier
from prsav.models.split import Stabiliser
from prsav.schemes.physical_kernels import channels_of_level, value_of, variables_at
from prsav.schemes.report import Report
from prsav.schemes.symbols import Symbols
from prsav.space import Space

_FLAT = 1e300


@dataclass(frozen=True)
class Findings:
    """The largest values on the grid, none below 0. Lists are by stabiliser."""

    #: The bound on F″ that γ follows, and |F″|.
    curvature: list[float]
    stiffness: list[float]
    #: The least −F″, where F is concave on the whole grid, and else 0.
    concavity: list[float]
    #: The size of the terms in ∂F/∂(the stabiliser's channels), and in the densities. Their rounding follows from it.
    force_size: list[float]
    density_size: float

    @classmethod
    def nothing(cls, split: Split) -> "Findings":
        zeros = [0.0] * len(split.stabilisers)
        return cls(zeros, zeros, zeros, zeros, 0.0)


def estimate_numbers(
    split: Split, symbols: Symbols, gammas: Mapping[Stabiliser, float], findings: Findings
) -> dict[str, float]:
    """What the error estimate needs: the stiffness that γ lacks, and how far and fast rounding could move a field."""
    numbers, low, high = {"density size": findings.density_size}, symbols.lowest_wavenumber, symbols.highest_wavenumber
    for (each, gamma), stiffness in zip(gammas.items(), findings.stiffness, strict=True):
        numbers[each.beyond_gamma.name] = max(0.0, 0.75 * stiffness - gamma)
    for f, field in enumerate(split.fields):
        own = [(each, size) for each, size in zip(gammas, findings.force_size, strict=True) if each.field == field]
        softest = symbols.softest_linear[f] + math.fsum(gammas[each] * low ** (2 * each.order) for each, _ in own)
        coarse, fine = (math.fsum(size * k**each.order for each, size in own) for k in (low, high))
        numbers[f"force over stiffness {f}"] = coarse / softest if softest else math.inf
        numbers[f"force times G {f}"] = fine * symbols.greatest_mobility[f]
    return numbers


def _spectral_size(field: str, order: int) -> sympy.Symbol:
    return sympy.Symbol(f"size of derivative {order} of {field}")


def _formulas(split: Split) -> list[sympy.Expr]:
    curvature, sizes = curvature_of(split, with_penalties=True), []
    for each in split.stabilisers:
        # A derivative magnifies the rounding of its field, and hands it on to the other fields.
        others = [channel for channel in split.channels if channel.order and channel.field != each.field]
        noisy = {channel.symbol: _spectral_size(channel.field, channel.order) for channel in others}
        sizes.append(sympy.Add(*(size_of_terms(curvature.slope(each.density, c), noisy) for c in each.channels)))
    stiffness = map(magnitude, curvature.own.values())
    # Only largest values are taken, so the least −F″ goes by its reciprocal.
    flatness = [
        choice(less(bound, -1 / _FLAT), -1 / choice(1, bound or -1, 0), _FLAT) for bound in curvature.bound.values()
    ]
    return [
        *curvature.bound.values(),
        *stiffness,
        *flatness,
        *sizes,
        sympy.Add(*map(size_of_terms, curvature.densities)),
    ]


@lru_cache(maxsize=64)
def _program(split: Split) -> Program:
    formulas = _formulas(split)
    sums = [*map(str, range(len(formulas))), "singular"]
    program = Program(["level"], sums)
    with Rows(program.kernel("survey"), "physical", largest=True) as rows:
        for span in rows.spans():
            known = variables_at(span, split, channels_of_level(span, split, "level"))
            for i, formula in enumerate(formulas):
                value = value_of(span, split, formula, known)
                span.add(str(i), where(value < math.inf, value, 0.0))  # a singular point says nothing
            for force in split.forces:
                value = value_of(span, split, force.expression, known)
                span.add("singular", where(abs(value) < math.inf, 0.0, 1.0))
    return program


class Survey:
    """Collective."""

    def __init__(self, split: Split, space: Space, symbols: Symbols) -> None:
        self._split, self._space, self._symbols = split, space, symbols
        self._library = library = Library(_program(split), space.team)
        library.bind({name: values.ravel() for name, values in space.coordinates(space.physical).items()})
        library.bind(layout_words("physical", space.physical.shape))
        library.set_constants(split.parameters)
        library.set_constants({least_linear(each).name: least for each, least in symbols.least_linear.items()})
        self._largest = np.zeros(4 * len(split.stabilisers) + 2)
        #: Whether the last survey met a force that is not finite.
        self.met_singular_force = False
        self._kernel = library.call("survey", range(math.prod(space.physical.shape[:-1])), self._largest)

    def __call__(self, level: np.ndarray, report: Report) -> Findings:
        self._library.words[0] = level.ctypes.data
        self._library.set_constants(self._numbers(report))
        self._kernel()
        *values, density_size, singular = self._space.team.max(self._largest).tolist()
        count, self.met_singular_force = len(self._split.stabilisers), bool(singular)
        curvature, stiffness, flatness, sizes = (values[i * count : (i + 1) * count] for i in range(4))
        concavity = [1 / each if 0 < each < _FLAT else 0.0 for each in flatness]
        return Findings(curvature, stiffness, concavity, sizes, density_size)

    def _numbers(self, report: Report) -> Mapping[str, float]:
        numbers = {}
        for i, auxiliary in enumerate(self._split.auxiliaries):
            if auxiliary.penalty:
                numbers[multiplier(i).name] = 2 * auxiliary.penalty_scale * (report.q[i] - report.q_gap[i])
        for channel in self._split.channels:
            if channel.order:
                f = self._split.fields.index(channel.field)
                size = math.hypot(report.mean[f], report.std[f]) * self._symbols.highest_wavenumber**channel.order
                numbers[_spectral_size(channel.field, channel.order).name] = size
        return numbers
