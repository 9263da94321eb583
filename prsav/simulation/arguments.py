"""The arguments of a `Simulation`, as the tables of a case."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from prsav.errors import InputError
from prsav.models import Model, model_of
from prsav.settings import Problems, SettingsError, brief, checked
from prsav.simulation.initial import SOURCE_KEYS
from prsav.simulation.setup import fields_of
from prsav.space import Grid
from prsav.spelling import spelling_arguments, spelt


@contextmanager
def naming_arguments() -> Iterator[None]:
    """The checks are shared with case files, and report each fault under a case's key."""
    with spelling_arguments():
        try:
            yield
        except SettingsError as error:
            raise SettingsError((spelt(key), text) for key, text in error.problems) from None


def given(**arguments: Any) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if value is not None}


def checked_kinds(model: Any, grid: Any) -> Model:
    """The model, once it and the grid are known to be such, or the tables of a case that give them."""
    problems = Problems()
    for name, value, kind, example in (
        ("model", model, Model, "CahnHilliard(epsilon=0.01)"),
        ("grid", grid, Grid, "Grid(shape=(128, 128), size=1)"),
    ):
        if not isinstance(value, kind | Mapping):
            shown = f"the class {value.__name__}" if isinstance(value, type) else brief(value)
            problems.append((name, f"must be a {name} such as prsav.{example}, not {shown}"))
    problems.raise_any()
    return checked("model", model_of, model)


def by_field(initial: Any, model: Model, seed: Any) -> dict[str, Any]:
    """The [initial] table."""
    fields = fields_of(model)
    if isinstance(initial, Mapping) and not (SOURCE_KEYS.keys() & initial.keys()) - set(fields):
        return {"seed": seed, **initial}
    if len(fields) > 1:
        raise InputError(f"initial: must be a dict with an entry for each field: {', '.join(fields)}")
    return {"seed": seed, fields[0]: initial}
