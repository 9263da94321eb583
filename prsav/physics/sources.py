"""A source f, given as a formula in position and time. It is taken at the time of the step's unknown u."""

import sympy

from prsav.codegen import Value, sqrt, where
from prsav.engine import Modes, Numbers, Points, Work
from prsav.expressions.rounding import size_in_time
from prsav.expressions.variables import TIME
from prsav.models import Split
from prsav.physics.coupling import Coupling, Stepping, Variables


class Sources(Coupling):
    def __init__(self, split: Split, work: Work) -> None:
        super().__init__(split, work)
        self._work, self._slots = work, {field: work.claim_forward() for field in self.fields}

    @staticmethod
    def fields_in(split: Split) -> list[str]:
        return list(split.sources)

    def with_forces(self, points: Points, variables: Variables, measures_error: bool) -> None:
        for field, source in self.split.sources.items():
            value = points.evaluate(self.split.evaluable(source, masks_only=True), variables)
            points.store(self._work, self._slots[field], value)
            if measures_error and source.has(TIME):
                size = points.evaluate(size_in_time(source, TIME), variables)
                points.add(f"source size {field}", where(size < 1e150, size * size, 0.0))

    def source_hat(self, step: Stepping, modes: Modes, field: str, h: Value) -> Value:
        return h * modes.normalisation * modes.load(self._work, self._slots[field])

    def source_size(self, numbers: Numbers, field: str) -> Value:
        return sqrt(numbers.total(f"source size {field}") * numbers.cell / numbers.volume)

    def terms_in_time(self) -> list[tuple[str | None, sympy.Expr]]:
        terms = ((field, term) for field, source in self.split.sources.items() for term in sympy.Add.make_args(source))
        return [(field, term) for field, term in terms if term.has(TIME)]
