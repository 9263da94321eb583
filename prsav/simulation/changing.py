"""Setting a field or some parameters between steps. Collective."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from prsav.errors import InputError
from prsav.expressions import normal_name
from prsav.models import Model
from prsav.settings import Problems, SettingsError, unknown
from prsav.simulation.changes import Change, other_history, parameters_of, with_parameters
from prsav.simulation.initial import InitialFields
from prsav.simulation.setup import names_of
from prsav.simulation.trajectory import Trajectory

# Each change, and each field within it, draws from streams of its own.
_STREAMS_FOR_A_FIELD, _STREAMS_FOR_A_CHANGE = 10**4, 10**8


def set_field(trajectory: Trajectory, name: str, value: Any) -> None:
    setup, space, blocks = trajectory.setup, trajectory.space, trajectory.blocks()
    members = setup.split.families.written_out([name])
    stream = _STREAMS_FOR_A_CHANGE * (len(setup.changes) - trajectory.unrepeated + 1)
    stream += _STREAMS_FOR_A_FIELD * setup.split.fields.index(members[0])
    names = names_of(setup.split)._replace(time=trajectory.now.time, fields=blocks)
    try:
        source = InitialFields(
            {name: value, "seed": setup.initial.seed}, members, names, setup.grid, Path.cwd(), stream
        )
        values = source.evaluate(space)
        identities = list(source.identities(space, values).values())[:-1]
        described = ", ".join(
            dict.fromkeys(each if isinstance(each, str) else each["content"][:16] for each in identities)
        )
        change = Change(time=trajectory.now.time, field=name, value=described)
        _make(trajectory, change, setup.model, blocks | dict(zip(members, values, strict=True)))
    except SettingsError as error:
        raise SettingsError(("value", text) for _, text in error.problems) from None


def set_parameters(trajectory: Trajectory, values: Mapping[str, Any]) -> None:
    model, values = trajectory.setup.model, {normal_name(name): value for name, value in values.items()}
    before = parameters_of(model)
    Problems((name, unknown(name, before, "parameter")) for name in values if name not in before).raise_any()
    if not values:
        raise InputError("set_parameters needs a parameter and its value, as in set_parameters(kappa=2)")
    model = with_parameters(model, values)
    now, was = ({name: table[name] for name in values} for table in (parameters_of(model), before))
    _make(trajectory, Change(time=trajectory.now.time, parameters=now, was=was), model, trajectory.blocks())


def _make(trajectory: Trajectory, change: Change, model: Model, blocks: dict[str, np.ndarray]) -> None:
    setup = trajectory.setup
    if trajectory.unrepeated:
        ahead = setup.changes[-trajectory.unrepeated :]
        if not ahead[0].is_repeated_by(change) or trajectory.asked_time not in (None, ahead[0].time):
            raise other_history(trajectory.resumed_from, ahead, [change])
        trajectory.unrepeated -= 1
    elif trajectory.now.step == 0:  # it is simply another start
        initial = setup.initial.with_values({field: values.copy() for field, values in blocks.items()})
        trajectory.change_to(replace(setup.with_model(model), initial=initial))
    else:
        trajectory.change_to(replace(setup.with_model(model), changes=(*setup.changes, change)), blocks)
