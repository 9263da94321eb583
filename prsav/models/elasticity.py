"""Coherency strain: its table, and the density that it adds.

The strain is solved for at each time level, and then stands in the density as a given field would. That gives the
right force, because the strain makes the energy least.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import sympy

from prsav.expressions import Evaluator
from prsav.expressions.variables import TIME
from prsav.models.quadratic import with_constant_factors
from prsav.models.reading import Reader
from prsav.models.tensors import Stiffness, Tensor, added, components, contracted, difference, name_of
from prsav.settings import Formula, Settings, fault_in, unknown

_CUBIC, _ISOTROPIC = ("c11", "c12", "c44"), ("young", "poisson")
_PAIRS = {name: pair for pair in components(3) for name in (name_of(pair), name_of(pair)[::-1])}


class Elasticity(Settings):
    """Adds the least elastic energy, ½ ∫ e : C : e with e = ε − eigenstrain, less the work of an applied stress.

    Args:
        stiffness: c11, c12 and c44, or young and poisson. Each is a number, or a formula in the fields.
        eigenstrain: formulas by component, xx, yy, zz, xy, xz and yz. Those left out are 0.
        stress: the mean stress by component, in the parameters and t. It is 0 by default.
        strain: the mean strain, in its place, to clamp the box.
    """

    stiffness: dict[str, Formula]
    eigenstrain: dict[str, Formula] = {}  # noqa: RUF012
    stress: dict[str, Formula] | None = None
    strain: dict[str, Formula] | None = None

    def parsed(self, reader: Reader) -> "ParsedElasticity":
        if self.stress is not None and self.strain is not None:
            reader.problems.append(("elasticity", "has both a mean stress and a mean strain; give only one"))
        load = "stress" if self.strain is None else "strain"
        return ParsedElasticity(
            *self._stiffness(reader),
            _tensor(reader, "eigenstrain", self.eigenstrain, "density"),
            _tensor(reader, load, getattr(self, load) or {}, "load"),
            is_clamped=load == "strain",
        )

    def _stiffness(self, reader: Reader) -> tuple[Stiffness, str]:
        key, faults = "elasticity.stiffness", len(reader.problems)
        given = {
            name.lower(): reader.formula(f"{key}.{name}", text, "density") for name, text in self.stiffness.items()
        }
        if given.keys() == set(_ISOTROPIC):
            young, poisson = (given[name] for name in _ISOTROPIC)
            shear, lame = young / (2 * (1 + poisson)), young * poisson / ((1 + poisson) * (1 - 2 * poisson))
            stiffness, rule = Stiffness(lame + 2 * shear, lame, shear), "young > 0 and -1 < poisson < 0.5"
        elif given.keys() == set(_CUBIC):
            stiffness, rule = Stiffness(**given), "c11 > c12, c11 + 2*c12 > 0 and c44 > 0"
        else:
            reader.problems.append(
                (key, f"has {', '.join(given) or 'no keys'}; give c11, c12 and c44, or young and poisson")
            )
            return Stiffness(sympy.S.One, sympy.S.Zero, sympy.S.One), ""
        fixed = [each for each in stiffness.eigenvalues if _is_constant(each, reader.parameters)]
        if len(reader.problems) == faults and not all(
            0 < each < math.inf for each in Evaluator(fixed)(reader.parameters)
        ):
            reader.problems.append((key, f"is not positive definite, so the energy has no minimum; it needs {rule}"))
        return stiffness, rule


def _is_constant(formula: sympy.Expr, parameters: Mapping[str, float]) -> bool:
    return all(symbol.name in parameters for symbol in formula.free_symbols)


def _tensor(reader: Reader, table: str, formulas: Mapping[str, str | float], kind: str) -> Tensor:
    tensor: Tensor = {}
    for name, text in formulas.items():
        key, pair = f"elasticity.{table}.{name}", _PAIRS.get(name.lower())
        entry = reader.formula(key, text, kind)
        if pair is None:
            reader.problems.append((key, unknown(name, map(name_of, components(3)))))
        elif tensor.get(pair, entry) != entry:
            reader.problems.append((key, f"differs from {name[::-1]}, but the tensor is symmetric; give only one"))
        elif entry != 0 and pair[1] >= reader.ndim and (kind == "load" or pair[0] != pair[1]):
            reader.problems.append(
                (key, f"must be 0 on a {reader.ndim}-D grid, which has no strain along {'xyz'[pair[1]]}")
            )
        elif kind == "load" and not math.isfinite(Evaluator([entry])({**reader.parameters, TIME.name: 0.0})[0]):
            reader.problems.append((key, "is not finite at t = 0; keep any divisor, root or logarithm in its domain"))
        elif entry != 0:
            tensor[pair] = entry
    return tensor


@dataclass(frozen=True)
class ParsedElasticity:
    stiffness: Stiffness
    #: What makes it positive definite, in the user's own keys.
    rule: str
    eigenstrain: Tensor
    #: The mean strain if the box is clamped, and else the mean stress.
    load: Tensor
    is_clamped: bool


class ElasticSplit:
    """The strain is that of the load alone, which is uniform, and a response ε′, which the coupling solves for.

    With a uniform stiffness, C : eigenstrain = Σ θₚ Tₚ, with formulas θₚ and constant tensors Tₚ. The force needs only
    the contractions Tₚ : ε′, so those are the responses. Otherwise they are the components of ε′.
    """

    def __init__(self, parsed: ParsedElasticity, parameters: Mapping[str, float], periodic: Sequence[bool]) -> None:
        zeros = {sympy.Symbol(name): sympy.S.Zero for name, value in parameters.items() if not value}
        ndim, c = len(periodic), Stiffness(*(each.xreplace(zeros) for each in parsed.stiffness))  # a contrast may be 0
        self.parsed = parsed = replace(parsed, stiffness=c)
        self.is_uniform = all(_is_constant(each, parameters) for each in c)
        self._require_mirrors(periodic)
        applied = {} if parsed.is_clamped else parsed.load
        strain = parsed.load if parsed.is_clamped else c.strain(applied, ndim) if self.is_uniform else {}
        self.shapes = _shapes(parsed.eigenstrain, parameters) if self.is_uniform else {}
        self.tensors = [c.stress(tensor, ndim) for tensor in self.shapes.values()]
        if self.is_uniform:
            self.responses = [sympy.Symbol(f"strain[{p + 1}]") for p in range(len(self.shapes))]
        else:
            self.responses = [sympy.Symbol(f"strain[{name_of(pair)}]") for pair in components(ndim)]
            strain = {
                pair: strain.get(pair, 0) + each for pair, each in zip(components(ndim), self.responses, strict=True)
            }
        #: The strain; but with a uniform stiffness, only the load's part of it.
        self.strain = strain
        elastic = difference(strain, parsed.eigenstrain)
        relief = sympy.S(added(map(sympy.Mul, self.shapes, self.responses)))
        #: The density whose derivative at a fixed response is the force.
        self.density = sympy.S(contracted(elastic, c.stress(elastic))) / 2 - contracted(applied, strain) - relief
        #: What that lacks of the energy: ½ ε′ : C : ε′, whose integral is half that of the relief.
        self.stored = relief / 2
        #: σ less the applied stress, for a stiffness that varies.
        self.excess_stress = difference(c.stress(elastic, ndim), applied)

    def _require_mirrors(self, periodic: Sequence[bool]) -> None:
        walled = {axis for axis, wraps in enumerate(periodic) if not wraps}
        if walled and not self.is_uniform:
            raise fault_in(
                "model.elasticity.stiffness",
                "varies, which needs a periodic grid; make it uniform, or set grid.boundary to periodic",
            )
        for i, j in (*self.parsed.eigenstrain, *self.parsed.load):
            if i != j and walled & {i, j}:
                raise fault_in(
                    "model.elasticity",
                    f"has a shear, {name_of((i, j))}, but a no-flux wall is a mirror, which reverses it; make "
                    f"{'xyz'[i]} and {'xyz'[j]} periodic in grid.boundary",
                )


def _shapes(eigenstrain: Tensor, parameters: Mapping[str, float]) -> dict[sympy.Expr, Tensor]:
    """Few formulas θₚ, each with a constant tensor, that add up to the eigenstrain. Each costs two transforms."""
    by_term: dict[sympy.Expr, Tensor] = defaultdict(lambda: defaultdict(int))
    by_component: dict[sympy.Expr, Tensor] = defaultdict(dict)
    for pair, entry in eigenstrain.items():
        terms = list(with_constant_factors(entry, parameters))
        for factor, shape in terms:
            by_term[shape][pair] += factor
        first = terms[0][0] if terms[0][0].is_Number else 1  # a parameter may be zero
        by_component[sympy.Add(*(factor / first * shape for factor, shape in terms))][pair] = first
    return dict(by_term if len(by_term) <= len(by_component) else by_component)
