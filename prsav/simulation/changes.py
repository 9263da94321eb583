"""What a script has changed in the course of a run. The list is kept in its checkpoints and its folder's case.toml."""

from collections.abc import Mapping, Sequence
from typing import Any

from prsav.errors import InputError
from prsav.models import Custom, Model
from prsav.settings import Formula, NonNegative, Settings, brief, fault_in
from prsav.spelling import either, spelt


class Change(Settings):
    """Either some `parameters`, and what each `was` before; or a `field`, and its `value` as a text or a digest."""

    time: NonNegative
    parameters: dict[str, Formula] | None = None
    was: dict[str, Formula] | None = None
    field: str | None = None
    value: str | None = None

    def is_repeated_by(self, other: "Change") -> bool:
        return (self.parameters, self.field, self.value) == (other.parameters, other.field, other.value)

    @property
    def in_words(self) -> str:
        values = self.parameters or {str(self.field): str(self.value)}
        settings = ", ".join(f"{name} = {brief(value)}" for name, value in values.items())
        return f"at t = {self.time:.10g}, it set {settings}"


class _Changes(Settings):
    changes: tuple[Change, ...]


def to_changes(entries: Any) -> tuple[Change, ...]:
    return _Changes(changes=entries).changes


def parameters_of(model: Model) -> dict[str, Any]:
    """A built-in model's are its own keys."""
    if isinstance(model, Custom):
        return dict(model.parameters)
    return {key: value for key, value in model if isinstance(value, str | float | int)}


def with_parameters(model: Model, values: Mapping[str, Any]) -> Model:
    changed = {"parameters": {**model.parameters, **values}} if isinstance(model, Custom) else values
    return type(model)(**{key: entry for key, entry in model if entry is not None} | {**changed})


def undone(model: dict[str, Any], changes: Sequence[Change]) -> dict[str, Any]:
    """A model's table as it was at time 0."""
    values = dict(model.get("parameters", model))
    for change in reversed(changes):
        for name, value in (change.parameters or {}).items():
            if values.get(name) != value or name not in (change.was or {}):
                raise fault_in(
                    "changes",
                    f"say that {name} became {brief(value)} at t = {change.time:.10g}, but the model has "
                    f"{brief(values.get(name))}; put that back, or remove the [[changes]] tables to start a new run",
                )
        values |= change.was or {}
    return model | {"parameters": values} if "parameters" in model else values


def other_history(folder: object, theirs: Sequence[Change], mine: Sequence[Change]) -> InputError:
    """Given the changes of a folder's run and of this one, from the first at which they part."""
    if theirs:
        found = f"holds a run that a script has changed: {theirs[0].in_words}"
    else:
        found = f"holds a run that has gone on without this one's change: {mine[0].in_words}"
    resuming = either(f"run {folder}/case.toml", f"use Simulation.resume({str(folder)!r})")
    return InputError(f"{folder} {found}. To go on with that run, {resuming}. {how_to_replace()}")


def how_to_replace() -> str:
    return f"To replace it, add {spelt('--overwrite')}; or choose another folder with {spelt('--out')}."
