"""Checking all of a case's tables at once."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from prsav.case.overrides import override
from prsav.case.variants import to_lists
from prsav.models import MODELS
from prsav.parallel import Team
from prsav.schemes import Method, Scheme, Steps
from prsav.settings import Problem, Problems, SettingsError, Unknown, brief, to_table, unknown
from prsav.simulation.measurements import Measurements
from prsav.simulation.outputs import Outputs
from prsav.simulation.request import Goal, check_against
from prsav.simulation.resources import require_memory
from prsav.simulation.setup import Parts, Setup
from prsav.space import Grid
from prsav.storage import FORMAT_VERSION

#: Each table's keys. The names of the fields join those of [initial].
KEYS = {
    "model": ["name", *dict.fromkeys(key for model in MODELS.values() for key in model.model_fields)],
    "grid": [*Grid.model_fields],
    "initial": ["seed"],
    "time": [*Goal.model_fields, *Steps.model_fields],
    "scheme": [*Scheme.model_fields],
    "output": [*Outputs.model_fields],
}
_BESIDE_TABLES = ("format_version", "changes", "sweep")


def build(
    tables: Mapping[str, Any], changes: Mapping[str, Any], folder: Path, team: Team
) -> tuple[Setup, Goal, Outputs]:
    """The case that some tables and overrides give. Relative paths start from `folder`. Collective."""
    problems = Problems()
    for key, value in changes.items():
        changed = problems.attempt(key, override, tables, key, value)
        tables = tables if changed is None else changed
    _require_our_version(tables.get("format_version", FORMAT_VERSION))
    time = problems.attempt("time", to_table, tables.get("time", {})) or {}
    # A misspelt key that is to be removed leaves no other trace.
    removed = [key for key, value in changes.items() if value is None]
    problems += _unknown(
        [*(key for key in tables if key not in _BESIDE_TABLES), *(f"time.{key}" for key in time), *removed]
    )
    steps, ending = ({key: time[key] for key in kind.model_fields if key in time} for kind in (Steps, Goal))
    parts = Parts({**tables, "time": steps}, folder)
    problems += parts.problems
    goal = problems.attempt("time", Goal.of, ending)
    outputs = problems.attempt("output", Outputs.of, tables.get("output", {}))
    check_against(parts.grid, parts.steps.dt if parts.steps else None, goal, outputs, problems)
    if parts.model and parts.split and outputs:
        problems.attempt("output", Measurements, parts.model, parts.split, outputs)
    problems.attempt("sweep", to_lists, tables.get("sweep", {}))
    if problems:
        _add_lack_of_memory(parts, team, problems)
        raise SettingsError(_misplaced(*problem) or problem for problem in problems)
    assert goal and outputs
    return parts.setup(), goal, outputs


def _require_our_version(version: Any) -> None:
    if version not in range(1, FORMAT_VERSION + 1):
        remedy = "upgrade prsav" if isinstance(version, int) and version > FORMAT_VERSION else "remove that line"
        reason = f"is {brief(version)}, but this prsav reads only up to version {FORMAT_VERSION}; {remedy}"
        raise SettingsError([("format_version", reason)])


def _unknown(keys: list[str]) -> list[Problem]:
    problems: list[Problem] = []
    for key in keys:
        table, name, *_ = *key.split("."), ""
        if table not in KEYS:
            problems.append((key, unknown(table, KEYS, "table")))
        elif name and table != "initial" and name.partition("[")[0] not in KEYS[table]:
            problems.append((key, unknown(name, KEYS[table])))
    return problems


def _misplaced(key: str, message: str) -> Problem | None:
    """A good key in the wrong table, or in none, is a fault of its own, which only a case file can have."""
    table, _, name = key.rpartition(".")
    homes = [home for home, names in KEYS.items() if name in names]
    homes = homes[:1] if name == "fields" else homes  # [output] has it too, but it is most often the model's
    if isinstance(message, Unknown) and len(homes) == 1 and table != homes[0]:
        return key, f"unknown key here; it belongs in [{homes[0]}], as {homes[0]}.{name}"
    return None


def _add_lack_of_memory(parts: Parts, team: Team, problems: Problems) -> None:
    """A valid case gets this message as it starts. One with other faults should not have to wait until then."""
    if parts.model and parts.grid and parts.split:
        method = parts.method or Method(Scheme(), Steps(dt=1), parts.split)  # the leanest
        sized = Setup(parts.model, parts.grid, parts.split, method, None)  # type: ignore[arg-type]
        problems.attempt("", require_memory, sized, team)
