"""Everything that decides the solution, checked as a whole, before any work."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from prsav.errors import InputError
from prsav.expressions import normal_name
from prsav.models import MODELS, Custom, Model, Split
from prsav.models.walls import Extent
from prsav.schemes import Method, Scheme, Steps
from prsav.schemes.constants import FirstConstants, as_written
from prsav.schemes.following import Follower
from prsav.schemes.integrator import controller_for
from prsav.schemes.method import step_problems
from prsav.schemes.routines import Routines, routines_for
from prsav.settings import Missing, Problems, SettingsError, checked, to_choice, to_table
from prsav.simulation.initial import InitialFields, Names
from prsav.simulation.unchanging import fixed_copy
from prsav.space import Grid

_BUILT_IN_FIELD = "phi"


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
        parts = Parts(tables, folder)
        parts.problems.raise_any()
        return parts.setup()

    @property
    def names(self) -> list[str]:
        """Those of the fields and the parameters."""
        return [*self.split.fields, *self.split.parameters]

    @property
    def routines(self) -> Routines:
        """The stages of its steps, which tell what a step costs."""
        controller = controller_for(self.method, self.split)
        return routines_for(self.split, controller.depths, controller.fixed_xi)

    def as_tables(self, follower: Follower | None = None) -> dict[str, Any]:
        """The case with its defaults filled in. Those that depend on the initial field come from a run's follower."""
        method, model = self.method, self.model.as_table()
        time, scheme = method.steps.as_table(), {"name": method.name, **method.scheme.as_table()}
        scheme.pop("chosen", None)
        if method.adaptive:
            time["tolerance"], scheme["max_order"] = method.tolerance, method.max_order
        if follower is not None:
            scheme |= self._constants_as_written(follower.first)
            targets = follower.constants.offsets[self.split.densities :]
            for penalty, offset in zip(model.get("penalties", ()), targets, strict=True):
                penalty.setdefault("target", -offset)
        grid, initial = self.grid.as_table(), self.initial.as_table()
        return {"model": model, "grid": grid, "initial": initial, "time": time, "scheme": scheme}

    def _constants_as_written(self, first: FirstConstants) -> dict[str, Any]:
        written, chosen = {"gamma": as_written(first.gammas), "c0": as_written(first.c0)}, {}
        given = {(each.density, each.label) for each in self.method.gammas}
        defaults = [{k: v for k, v in table.items() if (i, k) not in given} for i, table in enumerate(first.gammas)]
        if any(defaults):
            chosen["gamma"] = defaults if given else written["gamma"]
        if None in self.method.c0:
            chosen["c0"] = written["c0"]
        return written | ({"chosen": chosen} if chosen else {})


class Parts:
    """Those parts of a set-up that are sound, and the faults of the others. Each is checked as far as it can be."""

    def __init__(self, tables: Mapping[str, Any], folder: Path) -> None:
        problems = self.problems = Problems()
        model = self.model = problems.attempt("model", model_of, tables.get("model", {}))
        grid = self.grid = problems.attempt("grid", Grid.of, tables.get("grid", {}))
        steps = self.steps = problems.attempt("time", Steps.of, tables.get("time", {}))
        scheme = problems.attempt("scheme", Scheme.of, tables.get("scheme", {}))
        split = self.split = model and problems.attempt("", split_of, model, grid)
        self.method = self.initial = None
        if steps and scheme:
            problems += step_problems(scheme, steps)
            self.method = split and problems.attempt("", Method, scheme, steps, split)
        initial = tables.get("initial", {})
        if split:
            known = split.fields, Names(split.parameters, split.declared.definitions), grid
            self.initial = problems.attempt("initial", InitialFields, initial, *known, folder)
        elif names := _names_in(tables.get("model")):
            problems.attempt("initial", InitialFields, initial, *names, None, folder)

    def setup(self) -> Setup:
        assert self.model and self.grid and self.split and self.method and self.initial
        return Setup(fixed_copy(self.model), self.grid, self.split, self.method, self.initial)


def model_of(table: Any) -> Model:
    if isinstance(table, Model):
        return table
    values = to_table(table)
    if "name" not in values:
        raise SettingsError([("name", Missing(f"is missing; use one of: {', '.join(MODELS)}"))])
    return MODELS[checked("name", lambda name: to_choice(name, MODELS), values.pop("name"))](**values)


def _names_in(table: Any) -> tuple[list[str], Names] | None:
    """The fields and stand-in parameters of a model's table that has faults, if they can be made out."""
    try:
        kind = MODELS[to_choice(to_table(table).get("name"), MODELS)]
        if kind is not Custom:
            return [_BUILT_IN_FIELD], Names(dict.fromkeys(kind.model_fields, 1.0), {})
        fields = to_table(table.get("fields"))
        names = [name for key in ("parameters", "definitions") for name in to_table(table.get(key, {}))]
    except InputError:
        return None
    return (list(map(normal_name, fields)), Names(dict.fromkeys(map(normal_name, names), 1.0), {})) if fields else None


def fields_of(model: Model) -> list[str]:
    is_built_in = type(model) in MODELS.values() and not isinstance(model, Custom)
    return [_BUILT_IN_FIELD] if is_built_in else list(model.declaration().fields)


@dataclass(frozen=True)
class _Spelling:
    """A model as a key of a cache. Its tables cannot be hashed, and their order matters."""

    kind: type
    text: str
    model: Model = field(compare=False)


def split_of(model: Model, grid: Grid | None) -> Split:
    """Equal models share one Split, which spares a sweep of many small runs most of its symbolic work."""
    spelling, periodic = _Spelling(type(model), repr(model), model), grid.periodic if grid else (True,) * 3
    split = _split(spelling, periodic, None)
    if grid and (split.declared.walls or (split.declared.flow and split.declared.flow.velocity)):
        return _split(spelling, periodic, tuple(map(Extent, grid.origin, grid.size, grid.shape)))
    return split


@lru_cache(maxsize=64)
def _split(spelling: _Spelling, periodic: tuple[bool, ...], box: tuple[Extent, ...] | None) -> Split:
    return Split(spelling.model, periodic, box)
