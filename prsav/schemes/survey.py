"""A pass over the grid that finds the largest F″, and the size of the rounding error in the forces."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from functools import lru_cache, partial

import sympy

from prsav.codegen import where
from prsav.engine import Engine, OverPoints, Points, Routine
from prsav.expressions.functions import less, magnitude
from prsav.expressions.functions import where as choice
from prsav.expressions.rounding import size_of_terms
from prsav.expressions.variables import TIME
from prsav.models import Split
from prsav.models.curvature import curvature_of, least_linear, multiplier
from prsav.models.split import Stabiliser
from prsav.physics import Coupling, Variables
from prsav.schemes.pointwise import Job, over_points
from prsav.schemes.report import Report
from prsav.schemes.symbols import Symbols
from prsav.schemes.terms import Step

_FLAT = 1e300


@dataclasses.dataclass(frozen=True)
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
    #: M₀, for each field whose mobility varies.
    mobility: dict[str, float] = dataclasses.field(default_factory=dict)
    #: The least M/M₀.
    least_share: float = 1.0
    #: About how fast the sources can change a mode.
    source_rate: float = 0.0
    #: What a flow adds to the greatest G, by field.
    added_mobility: dict[str, float] = dataclasses.field(default_factory=dict)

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


@lru_cache(maxsize=64)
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


def surveying(step: Step) -> OverPoints:
    """The stage that keeps the largest values at the newest level."""
    split = step.split

    def newest(points: Points, formulas: Sequence[sympy.Expr] | None) -> Variables:
        return step.variables(points, 0, (), formulas)

    def keep(key: str, formula: sympy.Expr, points: Points, variables: Variables) -> None:
        value = points.evaluate(formula, variables)
        points.keep_largest(key, where(value < math.inf, value, 0.0))  # a singular point says nothing

    def note_singular(force: sympy.Expr, points: Points, variables: Variables) -> None:
        points.keep_largest("singular", where(abs(points.evaluate(force, variables)) < math.inf, 0.0, 1.0))

    fields, jobs = [*(each.field for each in split.stabilisers * 4), None], []
    for i, (formula, field) in enumerate(zip(map(split.evaluable, _formulas(split)), fields, strict=True)):
        jobs.append(Job(newest, [formula], partial(keep, f"survey {i}", formula), field))
    for force in split.forces:
        formula = split.evaluable(force.expression)
        jobs.append(Job(newest, [formula], partial(note_singular, formula), force.channel.field))
    return over_points(split, jobs + [Job(newest, None, coupling.survey) for coupling in step.couplings])


class Survey:
    """Runs that stage. Collective."""

    def __init__(
        self, split: Split, engine: Engine, routine: Routine, couplings: Sequence[Coupling], symbols: Symbols
    ) -> None:
        self._split, self._engine, self._routine, self._symbols = split, engine, routine, symbols
        self._couplings = couplings
        self._mobility_keys = {
            field: key for each in couplings for field in each.fields if (key := each.mobility_key(field))
        }
        engine.set_constants({least_linear(each).name: least for each, least in symbols.least_linear.items()})

    @property
    def met_singular_force(self) -> bool:
        """Whether the last survey met a force that is not finite."""
        return bool(self._engine.largest("singular"))

    def __call__(self, age: int, report: Report) -> Findings:
        engine, count, keys = self._engine, len(self._split.stabilisers), self._mobility_keys
        engine.set_constants({TIME.name: report.time, **self._numbers(report)})
        engine.run(self._routine, age)
        *values, density_size = (engine.largest(f"survey {i}") for i in range(4 * count + 1))
        curvature, stiffness, flatness, sizes = (values[i * count : (i + 1) * count] for i in range(4))
        concavity = [1 / each if 0 < each < _FLAT else 0.0 for each in flatness]
        mobility = {field: engine.largest(key) for field, key in keys.items()}
        share = min((each.least_share(engine) for each in self._couplings), default=1.0)
        rate = max(
            (each.fastest_rate(engine, self._symbols.highest_wavenumber) for each in self._couplings), default=0.0
        )
        added = {
            field: extra
            for each in self._couplings
            for field, std in zip(self._split.fields, report.std, strict=True)
            if (extra := each.greatest_added_mobility(field, std, self._symbols.highest_wavenumber))
        }
        return Findings(curvature, stiffness, concavity, sizes, density_size, mobility, share, rate, added)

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
