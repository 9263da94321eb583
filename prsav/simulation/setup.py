"""Everything that decides the solution, checked as a whole, before any work."""

import gc
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from prsav.errors import InputError
from prsav.expressions import normal_name
from prsav.models import MODELS, Custom, Model, Split, model_of
from prsav.models.families import Families
from prsav.models.walls import Extent
from prsav.schemes import Method, Scheme, Steps
from prsav.schemes.constants import FirstConstants, as_written
from prsav.schemes.following import Follower
from prsav.schemes.integrator import controller_for
from prsav.schemes.method import step_problems
from prsav.schemes.routines import Routines, routines_for
from prsav.settings import Problems, to_choice, to_table
from prsav.simulation.changes import Change, to_changes, undone
from prsav.simulation.initial import InitialFields
from prsav.simulation.read_only import fixed_copy
from prsav.simulation.starts.formula import Names
from prsav.space import Grid

_BUILT_IN_FIELD = "phi"


@dataclass(frozen=True)
class Setup:
    model: Model
    grid: Grid
    split: Split
    method: Method
    initial: InitialFields
    #: The model is as the last of these has left it.
    changes: tuple[Change, ...] = ()

    @classmethod
    def of(cls, tables: Mapping[str, Any], folder: Path) -> "Setup":
        """Build it from tables shaped like a case file's. Relative paths start from `folder`."""
        parts = Parts(tables, folder)
        parts.problems.raise_any()
        return parts.setup()

    def with_model(self, model: Model) -> "Setup":
        split = split_of(model, self.grid)
        method = Method(self.method.scheme, self.method.steps, split)
        return replace(self, model=fixed_copy(model), split=split, method=method)

    @property
    def names(self) -> list[str]:
        """Those of the fields and the parameters."""
        return [*self.split.fields, *self.split.parameters]

    @property
    def routines(self) -> Routines:
        """The stages of its steps, which tell what a step costs."""
        controller = controller_for(self.method, self.split)
        with _without_collections():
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
            for penalty, target in zip(model.get("penalties", ()), follower.targets, strict=True):
                penalty.setdefault("target", target)
        grid, initial = self.grid.as_table(), self.initial.as_table()
        changes = {"changes": [change.as_table() for change in self.changes]} if self.changes else {}
        return {"model": model, "grid": grid, "initial": initial, "time": time, "scheme": scheme} | changes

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
    """Those parts of a set-up that are valid, and the faults of the others. Each is checked as far as it can be."""

    def __init__(self, tables: Mapping[str, Any], folder: Path) -> None:
        problems = self.problems = Problems()
        model = self.model = problems.attempt("model", model_of, tables.get("model", {}))
        grid = self.grid = problems.attempt("grid", Grid.of, tables.get("grid", {}))
        steps = self.steps = problems.attempt("time", Steps.of, tables.get("time", {}))
        scheme = problems.attempt("scheme", Scheme.of, tables.get("scheme", {}))
        split = self.split = model and problems.attempt("", split_of, model, grid)
        self.changes = problems.attempt("", to_changes, tables.get("changes", ())) or ()
        if model and self.changes:
            problems.attempt("", undone, model.as_table(), self.changes)
        self.method = self.initial = None
        if steps and scheme:
            problems += step_problems(scheme, steps)
            self.method = split and problems.attempt("", Method, scheme, steps, split)
        initial = tables.get("initial", {})
        if split:
            known = split.fields, names_of(split), grid
            self.initial = problems.attempt("initial", InitialFields, initial, *known, folder)
        elif names := _names_in(tables.get("model")):
            problems.attempt("initial", InitialFields, initial, *names, None, folder)

    def setup(self) -> Setup:
        assert self.model and self.grid and self.split and self.method and self.initial
        return Setup(fixed_copy(self.model), self.grid, self.split, self.method, self.initial, self.changes)


def names_of(split: Split) -> Names:
    return Names(split.parameters, split.declared.definitions, split.families)


def _names_in(table: Any) -> tuple[list[str], Names] | None:
    """The fields and stand-in parameters of a model's table that has faults, if they can be made out."""
    try:
        kind = MODELS[to_choice(to_table(table).get("name"), MODELS)]
        if kind is not Custom:
            return [_BUILT_IN_FIELD], Names(dict.fromkeys(kind.model_fields, 1.0), {}, Families({}))
        fields = to_table(table.get("fields"))
        names = [name for key in ("parameters", "definitions") for name in to_table(table.get(key, {}))]
    except InputError:
        return None
    if not fields or any(isinstance(each, Mapping) and "count" in each for each in fields.values()):
        return None
    return list(map(normal_name, fields)), Names(dict.fromkeys(map(normal_name, names), 1.0), {}, Families({}))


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
    with _without_collections():
        return Split(spelling.model, periodic, box)


@contextmanager
def _without_collections() -> Iterator[None]:
    """Formulas and kernels are a great many small objects, with next to no garbage among them."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
