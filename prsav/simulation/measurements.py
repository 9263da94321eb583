"""The formulas of the [output] table, read against a model, and what they come to at one time."""

import numpy as np

from prsav.errors import InputError
from prsav.expressions import normal_name
from prsav.measuring import Language, Measure, Moment, count_domains
from prsav.models import Model, Split
from prsav.models.families import members_of
from prsav.settings import Problems, brief
from prsav.simulation.outputs import Outputs
from prsav.space import Space

#: What a snapshot holds beside its fields.
_NAMES_IN_SNAPSHOTS = ("x", "y", "z", "structure_factor")


class Measurements:
    """Building one checks every formula. Its methods are collective."""

    def __init__(self, model: Model, split: Split, outputs: Outputs) -> None:
        self._wants_energies = bool(outputs.energy_parts)
        self._measures: dict[str, dict[str, Measure]] = {"fields": {}, "integrals": {}, "domains": {}}
        #: The members of each saved field that is about a family's members in turn.
        self.families: dict[str, list[str]] = {}
        problems, tables = Problems(), {key: getattr(outputs, key) or {} for key in self._measures}
        language = Language(model, split) if any(tables.values()) else None
        for table, formulas in tables.items():
            for name, formula in formulas.items():
                problems.attempt(f"{table}.{name}", self._read, language, table, normal_name(name), formula)
        problems.raise_any()
        self.adds_columns = self._wants_energies or bool(tables["integrals"] or tables["domains"])

    def _read(self, language: Language, table: str, name: str, formula: str | float) -> None:
        if not name.isidentifier():
            raise InputError('is not a usable name; write NAME = "formula", with only letters, digits and _ in NAME')
        measure = language.read(formula, name if table == "fields" else None)
        taken = {each for other in self._measures[table].items() for each in _columns(*other)}
        if table == "fields":
            taken |= {*language.own_names, *_NAMES_IN_SNAPSHOTS, *self._measures[table]}
        for clash in sorted(taken & {name, *(_columns(name, measure) if table != "domains" else ())}):
            raise InputError(f"{brief(clash)} is the name of a field, a coordinate or another output; choose another")
        self._measures[table][name] = measure
        if table == "fields" and measure.is_family:
            self.families[name] = _columns(name, measure)

    @property
    def field_names(self) -> list[str]:
        return [each for pair in self._measures["fields"].items() for each in _columns(*pair)]

    def fields(self, moment: Moment) -> dict[str, np.ndarray]:
        blocks = (values for measure in self._measures["fields"].values() for values in moment.values(measure))
        return dict(zip(self.field_names, blocks, strict=True))

    def columns(self, moment: Moment, space: Space, energy: float) -> dict[str, float]:
        row = moment.energies(energy) if self._wants_energies else {}
        for name, measure in self._measures["integrals"].items():
            for column, values in zip(_columns(name, measure), moment.values(measure), strict=True):
                row[f"integral_{column}"] = moment.integral(values)
        for name, measure in self._measures["domains"].items():
            count, points = np.sum([count_domains(space, values > 0) for values in moment.values(measure)], 0).tolist()
            row |= {
                f"count_{name}": count,
                f"size_{name}": points / (count or 1) * space.grid.volume / space.grid.points,
            }
        return row


def _columns(name: str, measure: Measure) -> list[str]:
    return members_of(name, len(measure.formulas) if measure.is_family else None)
