"""Changing a case's keys from outside it, as --set does."""

import re
from collections.abc import Mapping
from typing import Any

from prsav.errors import InputError

_LONGEST_KEY = 8
_SCHEDULE_KIND = re.compile(r"output\.(snapshots|diagnostics|checkpoints)\.(times|every|steps|log|minutes)")


def override(tables: Mapping[str, Any], key: str, value: Any) -> dict[str, Any]:
    """A copy of the tables with one dotted key set, or removed if the value is None. A number indexes a list."""
    path = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
    if len(path) > _LONGEST_KEY or not all(path):
        raise InputError("is no key of a case; write TABLE.KEY, such as time.end")
    return _set(tables, path, value, replaces=bool(_SCHEDULE_KIND.fullmatch(key)))


def _set(container: Any, path: list[str], value: Any, replaces: bool) -> Any:
    """A schedule has one kind, so setting another `replaces` the whole of it."""
    name, *rest = path
    if isinstance(container, list) and name.isdecimal():
        if len(name) > 9 or (index := int(name)) >= len(container):
            raise InputError(f"the list has {len(container)} entries, numbered from 0; set one of those, or all of it")
        entry = _set(container[index], rest, value, replaces) if rest else value
        return [*container[:index], *([] if entry is None else [entry]), *container[index + 1 :]]
    table = dict(container) if isinstance(container, Mapping) else {}
    if value is None and name not in table:
        return container
    if replaces and not rest and name not in table:
        table = {}
    table[name] = _set(table.get(name), rest, value, replaces) if rest else value
    return {name: entry for name, entry in table.items() if entry is not None}
