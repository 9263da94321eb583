"""Everything that decides the solution, checked as a whole, before any work."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from prsav.errors import InputError
from prsav.models import MODELS, Model, Split
from prsav.schemes import Method, Scheme, Steps
from prsav.schemes.constants import Constants
from prsav.settings import Problems, SettingsError, to_choice, to_table
from prsav.simulation.initial import InitialFields
from prsav.space import Grid

#: The tables of a case that a Setup is made from.
TABLES = ("model", "grid", "initial", "time", "scheme")


@dataclass(frozen=True)
class Setup:
    model: Model
    grid: Grid
    split: Split
    method: Method
    initial: InitialFields

    @classmethod
    def of(cls, tables: Mapping[str, Any], folder: Path) -> "Setup":
        """Build it from tables shaped like a case file's. Relative paths start from `folder`."""
        problems = Problems()
        model = problems.attempt("model", _model_of, tables.get("model", {}))
        grid = problems.attempt("grid", Grid.of, tables.get("grid", {}))
        steps = problems.attempt("time", Steps.of, tables.get("time", {}))
        scheme = problems.attempt("scheme", Scheme.of, tables.get("scheme", {}))
        # What is sound is still checked against the rest, with stand-ins for the parts that are not.
        checked_grid = grid or Grid((2, 2, 2), 1)
        split = model and problems.attempt("", Split, model, checked_grid.periodic)
        method = initial = None
        if split and steps and scheme:
            method = problems.attempt("", Method, scheme, steps, split)
        if split:
            initial = problems.attempt("initial", InitialFields, tables.get("initial", {}), split, checked_grid, folder)
        problems.raise_any()
        assert model and grid and split and method and initial
        return cls(model, grid, split, method, initial)

    def as_tables(self, constants: Constants | None = None) -> dict[str, Any]:
        """The case with its defaults filled in. Those that depend on the initial field need the constants."""
        method, model = self.method, self.model.as_table()
        time, scheme = method.steps.as_table(), {"name": method.name, **method.scheme.as_table()}
        if method.adaptive:
            time["tolerance"], scheme["max_order"] = method.tolerance, method.max_order
        if constants is not None:
            scheme["gamma"] = constants.gamma_as_written()
            for penalty, offset in zip(
                model.get("penalties", ()), constants.offsets[self.split.densities :], strict=True
            ):
                penalty.setdefault("target", -offset)
        initial = self.initial.as_table()
        return {
            "model": model,
            "grid": self.grid.as_table(),
            "initial": initial,
            "time": time,
            "scheme": scheme,
        }


def _model_of(table: Any) -> Model:
    if isinstance(table, Model):
        return table
    if isinstance(table, type):
        raise InputError(f"is the class {table.__name__}; call it with its parameters")
    values = to_table(table)
    if "name" not in values:
        raise SettingsError([("name", f"is missing; use one of: {', '.join(MODELS)}")])
    problems = Problems()
    name = problems.attempt("name", to_choice, values.pop("name"), MODELS)
    problems.raise_any()
    return MODELS[str(name)](**values)
