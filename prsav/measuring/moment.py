"""The values of formulas at one time. It is plain NumPy, since outputs are few beside steps."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy

from prsav.expressions import Evaluator
from prsav.expressions.derivatives import derivative
from prsav.expressions.variables import K2, TIME
from prsav.measuring.calculus import Calculus
from prsav.measuring.language import TOTAL, Language, Measure, energy_parts
from prsav.measuring.mechanics import creeping_flow, elastic_response
from prsav.models import Split
from prsav.models.channels import Channel, channels_of
from prsav.models.source_language import potential
from prsav.models.source_plan import SourcePlan, Term
from prsav.models.tensors import Stiffness, Tensor, contracted, difference
from prsav.schemes.symbols import on_modes
from prsav.space import Space, pieces

_PIECE_POINTS = 1 << 13


class State(NamedTuple):
    """A solution at one time. Arrays are this rank's blocks, in storage order."""

    time: float
    values: Callable[[str], np.ndarray]
    #: Those of the split.
    responses: Callable[[], np.ndarray]
    #: Each penalty's.
    targets: Sequence[float]


class Moment:
    """Collective. It keeps the derivatives that it takes, so it should be dropped once the solution moves on."""

    def __init__(self, language: Language, space: Space, state: State) -> None:
        self._language, self._split, self._space, self._state = language, language.split, space, state
        self._calculus, self._numbers = Calculus(space), language.parameters | {TIME.name: state.time}
        self._arrays: dict[sympy.Symbol, np.ndarray] = {}

    def values(self, measure: Measure) -> Iterator[np.ndarray]:
        """This rank's block of each of its formulas."""
        return (self._evaluate(formula, measure.plan) for formula in measure.formulas)

    def integral(self, values: np.ndarray) -> float:
        grid = self._space.grid
        with np.errstate(all="ignore"):
            return float(self._space.team.sum(np.array([values.sum()]))[0]) * grid.volume / grid.points

    def energies(self, total: float) -> dict[str, float]:
        """The parts of an energy. That of the gradients is the rest, as first derivatives miss the Nyquist modes."""
        names = energy_parts(self._split)
        found = {name: self.integral(self._quantity(name, ())) for name in names if name != "gradient_energy"}
        return {name: found.get(name, total - sum(found.values())) for name in names}

    def _evaluate(
        self, formula: sympy.Expr, plan: SourcePlan | None = None, given: Mapping[str, float] | None = None
    ) -> np.ndarray:
        space, (evaluate, symbols), numbers = self._space, _evaluator(formula), {**self._numbers, **(given or {})}
        wanted = [each for each in symbols if each.name not in numbers and each.name not in ("x", "y", "z")]
        arrays, out = {each.name: self._array(each, plan) for each in wanted}, np.empty(space.physical.shape)
        for index in pieces(out.shape, _PIECE_POINTS):
            parts = {name: array[index] for name, array in arrays.items()}
            out[index] = evaluate(numbers | space.coordinates(space.physical.part(index)) | parts)[0]
        return out

    def _of_model(self, formula: sympy.Expr, given: Mapping[str, float] | None = None) -> np.ndarray:
        return self._evaluate(_prepared(self._split, sympy.S(formula)), given=given)

    def _array(self, symbol: sympy.Symbol, plan: SourcePlan | None = None) -> np.ndarray:
        if symbol not in self._arrays:
            with np.errstate(all="ignore"):
                self._arrays[symbol] = self._work_out(symbol, plan)
        return self._arrays[symbol]

    def _work_out(self, symbol: sympy.Symbol, plan: SourcePlan | None) -> np.ndarray:
        if plan and symbol in plan.derived:
            return sum((self._term(term, plan) for term in plan.derived[symbol]), np.zeros(self._space.physical.shape))
        if symbol in self._split.responses:
            return self._state.responses()[self._split.responses.index(symbol)]
        name = symbol.name.rpartition("(")[2].rstrip(")")
        if symbol == potential(name):
            return self._potential(name)
        channel = next(each for each in channels_of(name, len(self._calculus.axes)) if each.symbol == symbol)
        if channel.order:
            values, odd = self._array(Channel(name).symbol), self._language.odd_axes(name)
            if channel.axis is None:
                return self._calculus.laplacian(values, odd)
            return self._calculus.derivative(values, channel.axis, is_odd=channel.axis in odd)
        quantities = self._language.quantities
        return self._quantity(*quantities[name]) if name in quantities else self._state.values(name)

    def _term(self, term: Term, plan: SourcePlan) -> np.ndarray:
        values = self._evaluate(self._split.evaluable(term.operand.formula), plan)
        if any(term.slopes):
            axis = term.slopes.index(1)
            return self._calculus.derivative(values, axis, is_odd=axis == term.operand.odd_axis)
        return self._calculus.laplacian(values) if term.laplacians else values

    def _potential(self, field: str) -> np.ndarray:
        """δE/δu: L u, and the Euler-Lagrange derivative of each density."""
        split, calculus = self._split, self._calculus
        spectrum = self._applied(split.linear[field], field)
        for i, channel, force in _forces(split, field):
            part = calculus.forward(self._evaluate(force), channel.axis) * self._multipliers[i]
            if channel.axis is not None:
                part = -calculus.slope_hat(part, channel.axis, is_odd=True)
            spectrum += -calculus.wavenumbers[K2.name] * part if channel.order == 2 else part
        return calculus.inverse(calculus.without_nyquist(spectrum) if split.drops_nyquist(field) else spectrum)

    def _applied(self, symbol: sympy.Expr, field: str) -> np.ndarray:
        return on_modes(self._split, self._space, symbol) * self._calculus.forward(self._state.values(field))

    @cached_property
    def _misses(self) -> list[tuple[float, float]]:
        """Each penalty's weight, and how far its integral is from the target."""
        pairs = zip(self._split.declared.penalties, self._state.targets, strict=True)
        return [(each.weight, self.integral(self._of_model(each.density)) - target) for each, target in pairs]

    @property
    def _multipliers(self) -> list[float]:
        return [1.0] * self._split.densities + [weight * miss for weight, miss in self._misses]

    def _quantity(self, kind: str, axes: tuple[int, ...]) -> np.ndarray:
        zero = np.zeros(self._space.physical.shape)
        if kind == "velocity":
            return self._velocity[axes[0]] if self._split.drives_flow else zero
        if kind in ("strain", "stress"):
            return zero + self._tensors[kind].get((axes[0], axes[1]), 0.0)
        return sum(self._energy_terms(kind), zero)

    def _energy_terms(self, kind: str) -> Iterator[Any]:
        split, declared = self._split, self._split.declared
        density = sympy.Add(*declared.densities)
        if kind in ("gradient_energy", TOTAL):
            yield self._of_model(density)
        if kind in ("bulk_energy", "gradient_energy"):
            channels = (each for field in split.fields for each in channels_of(field, len(split.periodic)))
            bulk = self._of_model(density, given={each.symbol.name: 0.0 for each in channels if each.order})
            yield bulk if kind == "bulk_energy" else -bulk
        for field, symbol in declared.linear.items() if kind in ("nonlocal_energy", TOTAL) else ():
            yield self._state.values(field) * self._calculus.inverse(self._applied(symbol, field)) / 2
        if kind in ("elastic_energy", TOTAL) and declared.elasticity:
            tensors = self._tensors
            yield contracted(tensors["elastic"], tensors["stress"]) / 2
            if not declared.elasticity.is_clamped:
                yield -contracted(self._tensor(declared.elasticity.load), tensors["strain"])
        if kind in ("wall_energy", TOTAL):
            yield self._of_model(split.on_walls)
        if kind in ("penalty_energy", TOTAL):
            yield sum(weight * miss**2 / 2 for weight, miss in self._misses) / self._space.grid.volume

    def _tensor(self, formulas: Tensor) -> Tensor:
        return {pair: self._of_model(formula) for pair, formula in formulas.items()}

    @cached_property
    def _tensors(self) -> dict[str, Tensor]:
        assert self._split.elasticity
        elastic, parsed = self._split.elasticity, self._split.elasticity.parsed
        strain, eigenstrain = self._tensor(elastic.strain), self._tensor(parsed.eigenstrain)
        if not elastic.is_uniform:
            c = Stiffness(*map(self._of_model, parsed.stiffness))
        else:
            c = Stiffness(*Evaluator(parsed.stiffness)(self._numbers))
            caused = elastic_response(self._calculus, c, eigenstrain, parsed.is_clamped)
            strain = {pair: entry + strain.get(pair, 0.0) for pair, entry in caused.items()}
        stretch = difference(strain, eigenstrain)
        return {"strain": strain, "elastic": stretch, "stress": c.stress(stretch)}

    @cached_property
    def _velocity(self) -> list[np.ndarray]:
        """That which the fields drive, by the force Σ μ ∇u."""
        flow, calculus = self._split.declared.flow, self._calculus
        assert flow
        force = [np.zeros(self._space.physical.shape) for _ in calculus.axes]
        for field in self._split.fields_with_potentials:
            for axis in calculus.axes:
                force[axis] += self._array(potential(field)) * self._array(Channel(field, 1, axis).symbol)
        drag = Evaluator([flow.viscosity * K2 + flow.friction])(self._numbers | calculus.wavenumbers)[0]
        return creeping_flow(calculus, force, drag)


@lru_cache(maxsize=4096)
def _evaluator(formula: sympy.Expr) -> tuple[Evaluator, list[sympy.Symbol]]:
    """Its symbols are in the same order on every rank, as each may need a transform."""
    return Evaluator([formula], multiplies_powers=True), sorted(formula.free_symbols, key=lambda symbol: symbol.name)


@lru_cache(maxsize=256)
def _prepared(split: Split, formula: sympy.Expr) -> sympy.Expr:
    return split.evaluable(split.smoothed(formula))


@lru_cache(maxsize=1024)
def _forces(split: Split, field: str) -> list[tuple[int, Channel, sympy.Expr]]:
    """Unlike the split's own, these have no stabiliser in them."""
    return [
        (i, channel, split.evaluable(force))
        for i, auxiliary in enumerate(split.auxiliaries)
        for channel in channels_of(field, len(split.periodic))
        if (force := derivative(auxiliary.density, channel.symbol)) != 0
    ]
