"""A model's sources, and the order in which their parts are worked out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import sympy

from prsav.errors import InputError
from prsav.expressions.variables import WAVENUMBERS
from prsav.models.source_language import potential, rate, states_of
from prsav.models.source_plan import Operand, SourcePlan
from prsav.models.source_stiffness import SourceStiffness


def waves_of(sources: Mapping[str, sympy.Expr], fields: Sequence[str]) -> list[list[str]]:
    """The fields in groups, each of which needs only the rates of the groups before it."""
    needs = {field: [f for f in fields if sources.get(field, sympy.S.Zero).has(rate(f))] for field in fields}
    sorter, waves = TopologicalSorter(needs), []
    try:
        sorter.prepare()
    except CycleError as error:
        circle = error.args[1][::-1]
        links = ", and ".join(f"the source of {a} contains rate({b})" for a, b in pairwise(circle))
        raise InputError(
            f"the rates form a circle: {links}. Solve the equations for one of the rates, and write it out"
        ) from None
    while ready := sorter.get_ready():
        waves.append(sorted(ready, key=fields.index))
        sorter.done(*ready)
    return waves


@dataclass(frozen=True, eq=False)
class Trip:
    """Some derived variables are taken to the points, and some operands are brought back."""

    derived: list[sympy.Symbol]
    operands: list[Operand]
    #: The fields whose stiffness is bounded there.
    bounded: list[str]


class SourceTerms:
    def __init__(
        self,
        sources: Mapping[str, sympy.Expr],
        fields: Sequence[str],
        parameters: Mapping[str, float],
        periodic: Sequence[bool],
    ) -> None:
        self.plan = plan = SourcePlan(sources, fields, parameters, periodic)
        self.waves, states = waves_of(sources, fields), states_of(fields)
        #: For each field whose source depends on the solution.
        self.stiffness = {f: SourceStiffness(plan, f, len(periodic)) for f in sources if sources[f].has(*states)}
        self._operands = {field: list(plan.operands(terms)) for field, terms in plan.terms.items()}
        self.potentials = [field for field in fields if any(each.has(potential(field)) for each in sources.values())]
        #: The first trip is that of the forces. The others are by wave.
        self.first_trip = self._trip(list(sources), 0, done=[])
        self.later_trips: list[list[Trip]] = []
        for wave in self.waves:
            own, done = [f for f in wave if f in sources], [each for trip in self.trips for each in trip.operands]
            count = max(map(self._trips_of, own), default=0)
            trips = [self._trip(own, number, done) for number in range(1, count + 1)]
            self.later_trips.append([trip for trip in trips if trip.derived])

    def _trips_of(self, field: str) -> int:
        return max(self.plan.trips_before(each.formula) for each in self._operands[field])

    def _trip(self, fields: list[str], number: int, done: list[Operand]) -> Trip:
        plan, needed = self.plan, dict.fromkeys(each for field in fields for each in self._operands[field])
        operands = [
            each
            for each in needed
            if not plan.is_at_hand(each) and plan.trips_before(each.formula) == number and each not in done
        ]
        needs = {field: sympy.Tuple(*self.coefficients(field).values()) for field in fields}
        bounded = [f for f in fields if needs[f] and number == (self._trips_of(f) if plan.derived_in(needs[f]) else 0)]
        formulas = [*(each.formula for each in operands), *(needs[field] for field in bounded)]
        return Trip(plan.derived_in(sympy.Tuple(*formulas)), operands, bounded)

    @property
    def trips(self) -> list[Trip]:
        return [self.first_trip, *(trip for trips in self.later_trips for trip in trips)]

    def coefficients(self, field: str) -> dict[sympy.Expr, sympy.Expr]:
        """Those of the stiffness that varies."""
        return self.stiffness[field].varying if field in self.stiffness else {}

    @property
    def formulas(self) -> list[sympy.Expr]:
        """All that is evaluated at the points."""
        operands = [each.formula for trip in self.trips for each in trip.operands]
        return operands + [each for field in self.stiffness for each in self.coefficients(field).values()]

    def keeps_mean(self, field: str) -> bool:
        return all(term.has_no_mean for term in self.plan.terms.get(field, ()))

    def has_flux(self, field: str) -> bool:
        """Whether the field diffuses by first derivatives, with a coefficient that varies."""
        return any(shape.has(*WAVENUMBERS) for shape in self.coefficients(field))

    def is_explicit(self, field: str) -> bool:
        """Whether its source holds a field in a way that is neither implicit nor a rate."""
        if field not in self.stiffness:
            return False
        exact = {sympy.S.One, sympy.Symbol(field), *(rate(other) for wave in self.waves for other in wave)}
        return any(term.operand.formula not in exact for term in self.plan.terms[field])
