"""A case file's bytes, and overrides of its keys, as nested tables."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from prsav.errors import InputError
from prsav.settings import brief
from prsav.storage.text import decode_text

_LARGEST_FILE = 1 << 22
_TYPED_FAULTS = (
    (r"=\s*[-+]?\d+,\d", "write a decimal point, not a decimal comma"),
    (r"\[[^\]]*\d,0\d", "write a decimal point, not a decimal comma"),
    (r"[“”„‘’]", 'use straight quotes, "like this"'),
    (r"=[^\"']*[−–]", "use a plain minus sign, or put the number in quotes"),
    (r"=\s*[-+]?(\.\d|\d+\.(\s|$|[eE]))", "write a digit on both sides of the point, as in 0.5 or 2.0"),
    (r'=.*"[^"]*\\', "a backslash in double quotes is an escape: use single quotes, or / in paths"),
    (r"=\s*(True|False)", "write true or false in lower case"),
    (r"=\s*[^\s\"'\[{]*[A-Za-zπ*^(]", "put names and formulas in quotes"),
)


def read_tables(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_FILE + 1)
    except IsADirectoryError:
        raise InputError("is a folder; give a case file, such as the case.toml in a run's folder") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot be read ({reason}); check the path, or write a case with 'prsav new'") from None
    if len(data) > _LARGEST_FILE:
        raise InputError("is too large for a case file; give the TOML file that describes the run")
    return parse_tables(decode_text(data))


def parse_tables(text: str) -> dict[str, Any]:
    # Word processors and web pages leave these where a plain space was meant.
    text = re.sub("[\u00a0\u2007\u2009\u202f]", " ", text).rstrip("\x1a")
    try:
        return tomllib.loads(text)
    except (RecursionError, ValueError) as error:
        raise InputError(_explain(text, error)) from None


def _explain(text: str, error: Exception) -> str:
    if not isinstance(error, tomllib.TOMLDecodeError):
        return "is not valid TOML: a value is too deeply nested or too long; simplify it"
    lines = text.split("\n")
    found = re.search(r"at line (\d+)", str(error))
    number = int(found[1]) if found else len(text.rstrip().split("\n"))
    line = lines[number - 1].strip()
    uncommented = line.split("#")[0]
    remedy = next((remedy for pattern, remedy in _TYPED_FAULTS if re.search(pattern, uncommented)), None)
    reason = re.sub(r" \(at .*", "", str(error))
    if "overwrite" in reason or "twice" in reason:
        remedy = "give each key and each table once"
    return f"line {number}, {brief(line)}, is not valid TOML ({reason}); {remedy or 'correct that line'}"


def parse_assignment(text: str) -> tuple[str, Any]:
    """KEY=VALUE, as --set takes it. A value that is not TOML is text, and an empty one removes the key."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or not all(key.split(".")):
        raise InputError(f"--set {brief(text)}: write TABLE.KEY=VALUE, such as time.end=10")
    try:
        tables = parse_tables(f"value = {value}")
    except InputError:
        return key, value or None
    return key, tables["value"] if len(tables) == 1 else value


def override(tables: Mapping[str, Any], key: str, value: Any) -> dict[str, Any]:
    """A copy of the tables with one dotted key set, or removed if the value is None. A number indexes a list."""
    return _set(tables, key.split("."), value, key)


def _set(container: Any, path: list[str], value: Any, key: str) -> Any:
    name, *rest = path
    if isinstance(container, list) and name.isdecimal() and int(name) < len(container):
        entry = _set(container[int(name)], rest, value, key) if rest else value
        return [*container[: int(name)], *([] if entry is None else [entry]), *container[int(name) + 1 :]]
    # A schedule has one kind, so setting a kind replaces the one that was there.
    replaces_schedule = key.startswith("output.") and not rest and name in ("every", "steps", "log", "minutes")
    table = dict(container) if isinstance(container, Mapping) else {}
    if replaces_schedule and name not in table:
        table = {}
    table[name] = _set(table.get(name), rest, value, key) if rest else value
    return {name: entry for name, entry in table.items() if entry is not None}
