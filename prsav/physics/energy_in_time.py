"""An energy that depends on t. The forces take it at the step's time, so all that is left is to watch it."""

import sympy

from prsav.models import Split
from prsav.physics.coupling import Coupling, parts_in_time


class EnergyInTime(Coupling):
    @staticmethod
    def fields_in(split: Split) -> list[str]:
        return split.fields if split.drives.energy_holds_time else []

    def terms_in_time(self) -> list[tuple[str | None, sympy.Expr]]:
        formulas = [force.expression for force in self.split.forces]
        if elastic := self.split.elasticity:  # these act through the strain
            formulas += [*elastic.shapes, *elastic.excess_stress.values()]
        return [(None, part) for part in parts_in_time(self.split, *formulas)]
