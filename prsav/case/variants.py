"""The runs of a sweep: every combination of some keys' values, each with a folder's name."""

import hashlib
import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from prsav.errors import InputError
from prsav.settings import Problems, brief, is_list, to_table, to_tuple

MOST_RUNS = 10_000
_LONGEST_VALUE = 24


@dataclass(frozen=True)
class Variant:
    name: str
    #: By dotted key.
    values: dict[str, Any]


def to_lists(table: Any) -> dict[str, list[Any]]:
    """Each key's values. TOML makes nested tables of a dotted key that has no quotes."""
    problems = Problems()
    lists: dict[str, list[Any]] = {}
    for key, values in to_table(table).items():
        if isinstance(values, Mapping):
            lists |= {f"{key}.{inner}": each for inner, each in (problems.attempt(key, to_lists, values) or {}).items()}
        elif not is_list(values) or not len(values):
            problems.append((key, f"must be a list of values, such as [1, 2, 5], not {brief(values)}"))
        else:
            lists[key] = [
                each.tolist() if isinstance(each, np.generic | np.ndarray) else each for each in to_tuple(values)
            ]
            if len(set(map(_in_name, lists[key]))) < len(values):
                problems.append((key, "has a value twice; give each once"))
    problems.raise_any()
    return lists


def variants_of(lists: Mapping[str, list[Any]]) -> list[Variant]:
    if (count := math.prod(map(len, lists.values()))) > MOST_RUNS:
        raise InputError(f"the sweep would have {count:,} runs; use at most {MOST_RUNS:,}")
    labels = short_keys(list(lists))
    return [
        Variant(
            ",".join(f"{_safe(label)}={_in_name(value)}" for label, value in zip(labels, values, strict=True)),
            dict(zip(lists, values, strict=True)),
        )
        for values in product(*lists.values())
    ]


def short_keys(keys: list[str]) -> list[str]:
    """The last part of each, unless that would not tell it from the others."""
    ends = [re.sub(r".*\.(?=\D)", "", key) for key in keys]
    return [end if ends.count(end) == 1 else key for key, end in zip(keys, ends, strict=True)]


def shown(value: Any) -> str:
    """2 and 2.0 are one value."""
    if is_list(value):
        return f"[{', '.join(map(shown, value))}]"
    return f"{value:.12g}" if isinstance(value, float) else value if isinstance(value, str) else as_assigned(value)


def as_assigned(value: Any) -> str:
    """As --set takes it."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{json.dumps(key)} = {as_assigned(each)}" for key, each in value.items()) + "}"
    if is_list(value):
        return f"[{', '.join(map(as_assigned, value))}]"
    return "" if value is None else json.dumps(value, ensure_ascii=False, default=str)


def _safe(text: str) -> str:
    return re.sub(r"[^\w.+-]+", "_", text).strip("_")


def _in_name(value: Any) -> str:
    """One that a name cannot spell gets a digest too."""
    text = shown(value)
    if _safe(text) == text and 0 < len(text) <= _LONGEST_VALUE:
        return text
    return f"{_safe(text)[:_LONGEST_VALUE]}-{hashlib.sha256(text.encode(errors='replace')).hexdigest()[:6]}"
