"""Refusing assignments that look as if they changed a run, but would do nothing."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any, NoReturn

from prsav.errors import InputError
from prsav.models import MODELS, Custom, Field, Model
from prsav.models.custom import Coupled
from prsav.schemes import Scheme, Steps
from prsav.settings import Settings
from prsav.simulation.outputs import Outputs
from prsav.simulation.request import Goal, Invocation
from prsav.space import Grid

_TABLES: tuple[type[Settings], ...] = (*MODELS.values(), Field, Grid, Scheme, Steps, Goal, Invocation, Outputs)
# Released scripts may have notes of their own under these names.
_NOT_REFUSED = {
    "name", "definitions", "noise", "elasticity", "flow", "walls", "count", "integrals", "domains", "energy_parts",
}  # fmt: skip
_SETTINGS = {key for table in _TABLES for key in table.model_fields} - _NOT_REFUSED | {
    "model", "grid", "initial", "seed", "time", "t", "scheme", "output", "until", "callbacks", "comm", "threads",
    "overrides",
}  # fmt: skip


class CannotChangeError(InputError, AttributeError):
    pass


def refuse_setting(owner: object, name: str, own_names: Iterable[str], remedy: str) -> None:
    """Refuse a setting's name, or a misspelling of one. A script may still add attributes of its own."""
    is_ours = type(owner).__module__.startswith("prsav.")  # a user's subclass chooses its own attributes
    is_setting = is_ours and get_close_matches(name, {*_SETTINGS, *own_names}, n=1, cutoff=0.8)
    if is_setting or isinstance(getattr(type(owner), name, None), property):
        raise CannotChangeError(f"{name}: cannot be changed by assignment; {remedy}")


class _FixedTable(dict[str, Any]):
    def _refuse(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise CannotChangeError("a simulation's model cannot be changed; use set_parameters, or build a new Simulation")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)  # a copy is the user's to change


def fixed_copy(model: Model) -> Model:
    """A run's own model, which no later change to the user's tables reaches."""
    if isinstance(model, Coupled) and model.elasticity:
        model = model.model_copy(update={"elasticity": _with_fixed_tables(model.elasticity)})
    if not isinstance(model, Custom):
        return model
    fields = {name: _with_fixed_tables(field) for name, field in model.fields.items()}
    return _with_fixed_tables(model.model_copy(update={"fields": fields}))


def _with_fixed_tables(settings: Any) -> Any:
    return settings.model_copy(update={key: _FixedTable(value) for key, value in settings if isinstance(value, dict)})
