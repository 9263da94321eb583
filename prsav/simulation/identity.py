"""Whether two cases are the same run, so that one may go on from the other's checkpoint."""

from collections.abc import Iterator, Mapping
from typing import Any

from prsav.schemes.following import Follower
from prsav.settings import brief
from prsav.simulation.changes import undone
from prsav.simulation.setup import Setup

# These change the rounding at most.
_FREE_KEYS = ("grid.fft", "grid.process_grid")
_MOST_LINES = 12


def physics_of(setup: Setup, initial: Mapping[str, Any], follower: Follower | None = None) -> dict[str, Any]:
    """Every setting that decides the solution, by its dotted key, as it was at time 0.

    With a run's follower, the keys left to a default that depends on the initial field are there too.
    """
    tables = setup.as_tables(follower)
    tables["initial"], tables["model"] = initial, undone(tables["model"], setup.changes)
    tables.pop("changes", None)
    for key in ("gamma", "c0", "chosen"):
        tables["scheme"].pop(key, None)
    if follower or any(c is not None for c in setup.method.c0):
        tables["scheme"]["c0"] = follower.first.c0 if follower else setup.method.c0
    physics = {key: value for key, value in _flatten("", tables) if not key.startswith(_FREE_KEYS)}
    for each in setup.split.stabilisers:
        gamma = follower.first.gammas[each.density][each.label] if follower else setup.method.gammas.get(each)
        if gamma is not None:
            detail = f"[{each.density}].{each.label}" if len(setup.split.stabilisers) > 1 else ""
            physics[f"scheme.gamma{detail}"] = gamma
    return physics


def _flatten(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping) and not key.startswith("initial."):
        for name, entry in value.items():
            yield from _flatten(f"{key}.{name}" if key else name, entry)
    elif isinstance(value, list) and any(isinstance(entry, Mapping) for entry in value):
        for i, entry in enumerate(value):
            yield from _flatten(f"{key}[{i}]", entry)
    else:
        yield key, value


def differences(wanted: Mapping[str, Any], given: Mapping[str, Any], resolved: Mapping[str, Any]) -> list[str]:
    """A line for each key that is neither as the stored run was given it, nor as that run filled it in."""
    lines = []
    for key in {**resolved, **wanted}:
        file_is_gone = key in wanted and wanted[key] is None and isinstance(resolved.get(key), dict)
        if not file_is_gone and _bare(wanted.get(key)) not in (
            _bare(given.get(key)),
            _bare(resolved.get(key)),
        ):
            lines.append(f"{key} was {_shown(resolved.get(key))}, and is now {_shown(wanted.get(key))}")
    return (
        lines if len(lines) <= _MOST_LINES else [*lines[: _MOST_LINES - 1], f"and {len(lines) - _MOST_LINES + 1} more"]
    )


def _bare(value: Any) -> Any:
    """Spaces in a formula change nothing, and an empty list is as good as none."""
    if isinstance(value, list):
        return [_bare(entry) for entry in value] or None
    return "".join(value.split()) if isinstance(value, str) else value


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        options = ", ".join(f"{key} = {entry}" for key, entry in value.items() if key != "content" and entry)
        return f"data with digest {value['content'][:8]}{f' ({options})' if options else ''}"
    return "not set" if value is None else brief(value)
