"""A case file's bytes as nested tables, and the text of --set as a key and its value."""

import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from prsav.errors import InputError
from prsav.settings import brief
from prsav.storage.text import decode_text

_LARGEST_FILE = 1 << 22
_DEEPEST = 8
_TYPED_FAULTS = (
    (r"=\s*[-+]?\d+,\d", "write a decimal point, not a decimal comma"),
    (r"\[[^\]]*\d,0\d", "write a decimal point, not a decimal comma"),
    (r"[“”„‘’]", 'use straight quotes, "like this"'),
    (r"=[^\"']*[−–]", "use a plain minus sign, or put the number in quotes"),
    (r"=\s*[-+]?(\.\d|\d+\.(\s|$|[eE]))", "write a digit on both sides of the point, as in 0.5 or 2.0"),
    (r'=.*"[^"]*\\', "a backslash in double quotes is an escape: use single quotes, or / in paths"),
    (r"\[[^\]\"']*\d(\s*;\s*|\s+)[-+]?\d", "put commas between the entries of a list, and points in decimals"),
    (r"=\s*\(", "write a list in square brackets, and a formula in quotes"),
    (r"^[\w.]+\s*:|\{[^=]*:", "write key = value"),
    (r"^(;|//|%)", "begin a comment with #"),
    (r"=\s*$", "give the key a value, or remove the line"),
    (r"=\s*(True|False)", "write true or false in lower case"),
    (r"=\s*[^\s\"'\[{]*[A-Za-zπ*^(]", "put names and formulas in quotes"),
)
# Word processors and web pages leave odd spaces where a plain one was meant. In quotes, one may be part of a path.
_STRING_OR_ODD_SPACE = re.compile(r"""("[^"\n]*"|'[^'\n]*')|[\u00a0\u2002-\u200b\u202f\u3000\ufeff\f]""")
_CODE_FENCE = re.compile(r"(?m)^```\w* *$")
_WHOLE_TIMES = re.compile(r"\b(snapshots|diagnostics|checkpoints|times)\s*=\s*\[([\d,\s]*)\]")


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
    text = decode_text(data)
    if "\0" in text.rstrip("\0"):
        raise InputError("is not a text file; give the TOML file that describes the run")
    return parse_tables(_CODE_FENCE.sub("", text.rstrip("\0")))


def parse_tables(text: str) -> dict[str, Any]:
    text = _STRING_OR_ODD_SPACE.sub(lambda found: found[1] or " ", text).rstrip("\x1a")
    try:
        tables = tomllib.loads(text)
    except (RecursionError, ValueError) as error:
        raise InputError(_explain(text, error)) from None
    _refuse_commas_in_times(text)
    return tables


def _refuse_commas_in_times(text: str) -> None:
    """[0, 0,5, 1] is valid TOML, but hardly means four times."""
    for found in _WHOLE_TIMES.finditer(re.sub("#.*", "", text)):
        entries = found[2].strip()
        times = [float(entry) for entry in re.findall(r"\d+", entries)]
        if re.search(r"\d,\d", entries) and (re.search(r",\s", entries) or times != sorted(set(times))):
            raise InputError(
                f"{found[1]}: {brief(f'[{entries}]')} seems to hold a decimal comma; write decimals with a point, "
                "and a space after each comma between times"
            )


def _explain(text: str, error: Exception) -> str:
    if not isinstance(error, tomllib.TOMLDecodeError):
        return "is not valid TOML: a value is too deeply nested or too long; simplify it"
    lines = text.split("\n")
    found = re.search(r"at line (\d+)", str(error))
    number = int(found[1]) if found else len(text.rstrip().split("\n"))
    line = lines[number - 1].strip()
    uncommented = line[:500].split("#")[0]
    remedy = next((remedy for pattern, remedy in _TYPED_FAULTS if re.search(pattern, uncommented)), None)
    reason = re.sub(r" \(at .*", "", str(error))[:100]
    if "overwrite" in reason or "twice" in reason:
        remedy = "give each key and each table once"
    return f"line {number}, {brief(line)}, is not valid TOML ({reason}); {remedy or 'correct that line'}"


def parse_assignment(text: str) -> tuple[str, Any]:
    """KEY=VALUE, as --set takes it. A value that is not TOML is text, and an empty one removes the key."""
    with suppress(UnicodeError):  # in an ASCII locale, Python leaves the bytes of π undecoded
        text = text.encode(errors="surrogateescape").decode()
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or not all(key.split(".")):
        raise InputError(f"--set {brief(text)}: write TABLE.KEY=VALUE, such as time.end=10")
    return key, _value(value) if value else None


def parse_values(text: str) -> tuple[str, list[Any]]:
    """KEY=A,B,C or KEY=[A, B, C], as --vary takes it."""
    with suppress(UnicodeError):
        text = text.encode(errors="surrogateescape").decode()
    key, _, values = (part.strip() for part in text.partition("="))
    entries = _entries(values)
    if len(entries) == 1 and values[:1] + values[-1:] == "[]":
        entries = _entries(values[1:-1])
    if not all(key.split(".")) or not all(entries):
        raise InputError(f"--vary {brief(text)}: write TABLE.KEY=A,B,C, such as model.epsilon=0.01,0.02")
    return key, list(map(_value, entries))


def _value(text: str, depth: int = 0) -> Any:
    """A shell strips the quotes from [1, "2*pi"] and { file = "a.npy" }, so lists and tables do without them."""
    try:
        tables = parse_tables(f"value = {text}")
        return tables["value"] if len(tables) == 1 else text
    except InputError:
        brackets = text[:1] + text[-1:]
    if brackets not in ("[]", "{}") or depth == _DEEPEST or re.search(r"\d,0\d", text):
        return text
    entries = _entries(text[1:-1])
    if brackets == "[]":
        return [_value(entry, depth + 1) for entry in entries]
    pairs = [entry.partition("=") for entry in entries]
    if not all(equals for _, equals, _ in pairs):
        return text
    return {key.strip(): _value(value.strip(), depth + 1) for key, _, value in pairs}


def _entries(text: str) -> list[str]:
    """The parts between those commas that no brackets or quotes enclose."""
    entries, depth = [""], 0
    for token in re.findall(r"""(?s)"[^"]*"|'[^']*'|.""", text):
        depth += (token in "([{") - (token in ")]}")
        if token == "," and depth == 0:
            entries.append("")
        else:
            entries[-1] += token
    return [entry.strip() for entry in entries]
