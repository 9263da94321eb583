"""The terms in a step's equations, under the names that they have in docs/method.md."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import sympy

from prsav.codegen import Value, total
from prsav.engine import NEW, Modes, Numbers, Points, Record
from prsav.expressions.variables import TIME
from prsav.models import Split
from prsav.models.channels import Channel
from prsav.physics import Coupling, Variables
from prsav.schemes.formulas import Depth, Formula, mixed
from prsav.schemes.records import Buffers, formula_record, read_formula
from prsav.schemes.symbols import is_inline


@dataclass(frozen=True, eq=False)
class Step:
    """A step of one model that reads some number of levels."""

    split: Split
    depth: Depth
    buffers: Buffers
    couplings: Sequence[Coupling]

    @cached_property
    def weights(self) -> Record:
        return formula_record(self.depth)

    def formula(self, numbers: Numbers) -> Formula[Value]:
        return read_formula(numbers, self.weights, self.depth)

    @property
    def measures_error(self) -> bool:
        return self.depth.measures_error

    @property
    def carries_q(self) -> bool:
        """Whether a density's r is solved for, which is what gives a fixed step its energy law. If not, r/Q is 1."""
        return not (self.depth.measures_error or self.split.drives.is_open)

    @property
    def secant_terms(self) -> int:
        """That law needs two terms of rank one in G̃, if G is more than a Fourier symbol."""
        return 2 if any(map(self.split.has_corrections, self.split.fields)) and self.carries_q else 0

    @property
    def has_system(self) -> bool:
        """Whether there is anything to solve for. A penalty's r always is."""
        return self.carries_q or len(self.split.auxiliaries) > self.split.densities

    @cached_property
    def writes_channels_at_once(self) -> bool:
        """They take the forces' places in the work, so they must wait if a later field still needs any of those."""
        split, place = self.split, self.split.fields.index
        users = [place(force.channel.field) for force in split.forces]
        overwrites = any(user > place(channel.field) for user, channel in zip(users, split.channels, strict=False))
        return len(split.fields) == 1 or not (overwrites or split.sources)

    def sum_key(self, name: str, field: str) -> str:
        """For a sum to which every field adds. Each wave has its own, since no two stages can share one."""
        return f"{name} {next(i for i, wave in enumerate(self.split.source_terms.waves) if field in wave)}"

    def total_of_waves(self, numbers: Numbers, name: str) -> Value:
        return total(numbers.total(self.sum_key(name, wave[0])) for wave in self.split.source_terms.waves)

    def variables(
        self, points: Points, age: int, weights: Sequence[Value] = (), formulas: Iterable[sympy.Expr] | None = None
    ) -> Variables:
        """The channels and responses, or those in some formulas, at a weighted mean of the levels from an age back."""
        wanted = None if formulas is None else set().union(*(formula.free_symbols for formula in formulas))
        channels, ages = [channel.symbol for channel in self.split.channels], range(age, age + len(weights) + 1)
        return {
            symbol: mixed([points.load(ring[each], slot) for each in ages], weights)
            for ring, symbols in ((self.buffers.channels, channels), (self.buffers.responses, self.split.responses))
            for slot, symbol in enumerate(symbols)
            if wanted is None or symbol in wanted
        }

    def new_level(self, points: Points, formulas: Iterable[sympy.Expr] | None = None) -> Variables:
        return self.variables(points, NEW, (), formulas) | {TIME: points.read(self.buffers.times, "level")}

    def newest_level(self, points: Points, formulas: Iterable[sympy.Expr]) -> Variables:
        return self.variables(points, 0, (), formulas)

    def responses_ahead(self, points: Points) -> list[Value]:
        formula = self.formula(points)  # Crank-Nicolson's φ̄ reaches only half way
        weights = [formula.reach * weight for weight in formula.extrapolation]
        return list(self.variables(points, 0, weights, self.split.responses).values())

    def std(self, numbers: Numbers, field: str) -> Value:
        return numbers.read_at(self.buffers.trials[0], "std", self.split.fields.index(field))

    def extrapolated(self, points: Points, formulas: Iterable[sympy.Expr] | None = None) -> Variables:
        variables = self.variables(points, 0, self.formula(points).extrapolation, formulas)
        return variables | {TIME: points.read(self.buffers.times, "now")}

    def terms(self, modes: Modes, field: str) -> "Terms":
        return Terms(self, field, modes)

    def earlier(self, numbers: Numbers, name: str, levels: int) -> list[tuple[Value, ...]]:
        """For each number in an entry of the trials, its values at the last few levels."""
        return list(zip(*(numbers.read(self.buffers.trials[age], name) for age in range(levels)), strict=True))


class Terms:
    """Those of one field, on some modes."""

    def __init__(self, step: Step, field: str, modes: Modes) -> None:
        self.step, self.field, self.modes, self._split = step, field, modes, step.split
        self.f, self.formula = step.split.fields.index(field), step.formula(modes)
        self.is_reversible = step.split.dynamics[field] == "reversible"
        self._couplings = [each for each in step.couplings if field in each.fields]

    def _symbol(self, kind: str, symbol: sympy.Expr) -> Value:
        return self.modes.symbol(symbol) if is_inline(symbol) else self.modes.table(f"{kind}{self.f}")

    @cached_property
    def a(self) -> Value:
        """A = L + S."""
        return self._symbol("L", self._split.linear[self.field]) + self.modes.evaluate(
            self._split.stabiliser_symbol(self.field)
        )

    @cached_property
    def hg(self) -> Value:
        """h G₀, or h G₀ / i for a reversible field. G₀ is G itself where that is a Fourier symbol."""
        added = self._times_h(each.added_mobility(self.step, self.modes, self.field) for each in self._couplings)
        return total([self._hg_of_symbol, *added])

    @cached_property
    def _mobility_keys(self) -> list[str]:
        return [key for each in self._couplings if (key := each.mobility_key(self.field))]

    @cached_property
    def _hg_of_symbol(self) -> Value:
        h = self.formula.h
        for key in self._mobility_keys:
            h *= self.modes.largest(key)
        return h * self._symbol("G", self._split.mobility[self.field])

    @property
    def least_hga(self) -> Value:
        """What is left of h G₀ A where the mobility is least, with no flow, and away from any wall."""
        share = self.modes.constant("least share") if self._mobility_keys else 1.0
        is_bare = self.field in self._split.stiff_at_walls
        return share * self._hg_of_symbol * (self._symbol("L", self._split.linear[self.field]) if is_bare else self.a)

    @cached_property
    def hp(self) -> list[Value]:
        """The real part of h P, if the field's source holds fields."""
        return self._times_h(each.decay(self.step, self.modes, self.field) for each in self._couplings)

    @cached_property
    def hp_imaginary(self) -> list[Value]:
        return self._times_h(each.frequency(self.modes, self.field) for each in self._couplings)

    def _times_h(self, parts: Iterable[Value | None]) -> list[Value]:
        return [self.formula.h * part for part in parts if part is not None]

    def resolved(self, u_hat: Value, adjoint: bool = False) -> Value:
        """R u, with R = 1/(1 + h G₀ A + h P)."""
        real, imaginary = self.hp.copy(), self.hp_imaginary.copy()
        (imaginary if self.is_reversible else real).append(self.hg * self.a)
        if not imaginary:
            return u_hat * (1.0 / (1.0 + total(real)))
        x, y = sum(real, 1.0), total(imaginary)
        return (x * u_hat + self.modes.times_i(y, u_hat, 1 if adjoint else -1)) * (1.0 / (x * x + y * y))

    def fall(self, mu_hat: Value, adjoint: bool = False) -> Value:
        """h G₀ μ."""
        return self.modes.times_i(self.hg, mu_hat, -1 if adjoint else 1) if self.is_reversible else self.hg * mu_hat

    def levels_hat(self, count: int) -> list[Value]:
        return [self.modes.load(self.step.buffers.spectra[age], self.f) for age in range(count)]

    @cached_property
    def base_hat(self) -> Value:
        """φ*."""
        return mixed(self.levels_hat(self.step.depth.base), self.formula.base)

    @cached_property
    def extrapolated_hat(self) -> Value:
        """φ̄."""
        return mixed(self.levels_hat(self.step.depth.extrapolation), self.formula.extrapolation)

    @cached_property
    def forces_hat(self) -> dict[int, Value]:
        """Vᵢ = δ/δφ of each auxiliary variable's integral at φ̄, if it acts on the field. It is not normalised."""
        pieces: dict[int, list[Value]] = {}
        for slot, force in enumerate(self._split.forces):
            if force.channel.field == self.field:
                piece = self.differentiated(force.channel, self.modes.load(self.step.buffers.work, slot), adjoint=True)
                pieces.setdefault(force.auxiliary, []).append(piece)
        return {i: self._on_kept_modes(total(terms)) for i, terms in pieces.items()}

    @cached_property
    def potential_hat(self) -> Value:
        """μ̄. A penalty's multiplier is extrapolated like the field."""
        levels, weights = self.step.depth.extrapolation, self.formula.extrapolation
        potential, q = self.a * self.extrapolated_hat, self.step.earlier(self.modes, "q", levels)
        for i, force in self.forces_hat.items():
            penalty = self._split.auxiliaries[i].penalty
            multiplier = 2 * self.modes.constant(f"penalty {i}") * mixed(q[i], weights) if penalty else 1.0
            potential += self.modes.normalisation * multiplier * force
        return potential

    @cached_property
    def sources_hat(self) -> list[Value]:
        """h f + h P (φ̄ − φ*), if there is a source."""
        parts = [each.source_hat(self.step, self.modes, self.field, self.formula.h) for each in self._couplings]
        parts += [hp * (self.extrapolated_hat - self.base_hat) for hp in self.hp]
        parts += [self.modes.times_i(hp, self.extrapolated_hat - self.base_hat) for hp in self.hp_imaginary]
        return self._gathered(parts)

    @property
    def rate_hat(self) -> Value:
        """(u − φ*)/h, once the new level is written."""
        return (self.written_hat - self.base_hat) * (1.0 / (self.formula.reach * self.formula.h))

    @cached_property
    def corrections_hat(self) -> list[Value]:
        """w₁ = h G₀ μ̄ and w₂ = −h G(φ̄) μ̄, if G is more than G₀."""
        flows = self._gathered(each.flow_hat(self.modes, self.field, self.formula.h) for each in self._couplings)
        if flows and not self._mobility_keys:
            flows.append(self._hg_of_symbol * self.potential_hat)
        return [self.fall(self.potential_hat), -total(flows)] if flows else []

    def _gathered(self, parts: Iterable[Value | None]) -> list[Value]:
        given = [part for part in parts if part is not None]
        return [self._on_kept_modes(total(given))] if given else []

    def _on_kept_modes(self, u_hat: Value) -> Value:
        """A Nyquist mode that starts at zero stays there, as nothing acts on it."""
        return self.modes.without_nyquist(u_hat) if self._split.drops_nyquist(self.field) else u_hat

    def differentiated(self, channel: Channel, u_hat: Value, adjoint: bool = False) -> Value:
        if channel.axis is not None:
            return self.modes.derivative(channel.axis, u_hat, adjoint)
        return self.modes.laplacian(u_hat) if channel.order else u_hat

    def write(self, new_hat: Value) -> None:
        """Store the field's new level, and sum what it alone decides."""
        self.modes.store(self.step.buffers.spectra[NEW], self.f, new_hat)
        if self.step.writes_channels_at_once:
            self.write_channels(new_hat)
        self.modes.add(self.step.sum_key("quadratic", self.field), self.a * (new_hat * new_hat))
        self.modes.add_but_for_the_mean(f"variance{self.f}", new_hat * new_hat)
        self.modes.add_the_mean(f"mean{self.f}", new_hat)

    @property
    def written_hat(self) -> Value:
        return self.modes.load(self.step.buffers.spectra[NEW], self.f)

    def write_channels(self, new_hat: Value) -> None:
        for slot, channel in enumerate(self._split.channels):
            if channel.field == self.field:
                self.modes.store(self.step.buffers.work, slot, self.differentiated(channel, new_hat))
