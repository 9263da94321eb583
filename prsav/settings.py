"""Checked settings. The Python API and the case file share these, so both refuse the same things."""

import inspect
import math
import numbers
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import wraps
from itertools import islice
from pathlib import Path
from typing import Annotated, Any, ParamSpec, Self, TypeVar

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, ValidationError

from prsav.errors import InputError, nearest, suggestion
from prsav.expressions import normal_name, parse_constant

Problem = tuple[str, str]
P = ParamSpec("P")
T = TypeVar("T")
_LONGEST_LIST = 10**6


class Unknown(str):
    """The message for a key that is not known."""

    #: The known key of which it may be a misspelling.
    meant: str | None = None


class Missing(str):
    """The message for a key that is not given."""


def unknown(name: str, known: Iterable[str], kind: str = "key") -> Unknown:
    message = Unknown(f"unknown {kind}; {suggestion(name, known)}")
    message.meant = nearest(name, known)
    return message


class SettingsError(InputError):
    """Everything that is wrong with some settings, as (key, message) pairs."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        found = list(dict.fromkeys(problems))
        # A misspelt key is one fault, not two.
        meant = {f"{key[: key.rfind('.') + 1]}{text.meant}" for key, text in found if isinstance(text, Unknown)}
        self.problems = [(key, text) for key, text in found if not (key in meant and isinstance(text, Missing))]
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(f"{key}: {message}" if key else message for key, message in self.problems)


def fault_in(key: str, message: object) -> SettingsError:
    return SettingsError([(key, str(message))])


def problems_in(error: InputError, key: str = "") -> list[Problem]:
    """An error's problems, as seen from the table that holds `key`."""
    found = error.problems if isinstance(error, SettingsError) else [("", str(error))]
    return [(".".join(filter(None, (key, inner))), message) for inner, message in found]


class Problems(list[Problem]):
    """Gathers the faults of independent settings, so that the user hears of them all at once."""

    def attempt(self, key: str, build: Callable[..., T], *arguments: Any) -> T | None:
        try:
            return build(*arguments)
        except InputError as error:
            self.extend(problems_in(error, key))
            return None

    def raise_any(self) -> None:
        if self:
            raise SettingsError(self)


def checked(key: str, convert: Callable[[Any], T], value: Any) -> T:
    """One converted value, whose fault is reported under its name."""
    try:
        return convert(value)
    except InputError as error:
        raise SettingsError(problems_in(error, key)) from None


class Settings(BaseModel):
    """A frozen group of settings that reports all its faults at once, as a SettingsError.

    They may be given by position, in the order in which they are declared.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True, arbitrary_types_allowed=True)

    def __init__(self, /, *positional: Any, **values: Any) -> None:
        names = type(self)._keys()
        if len(positional) > len(names):
            raise InputError(f"{type(self).__name__} takes only these arguments: {', '.join(names)}")
        by_position = dict(zip(names, positional, strict=False))
        if twice := [(name, "is given twice, by position and by name") for name in by_position if name in values]:
            raise SettingsError(twice)
        try:
            super().__init__(**by_position, **values)
        except ValidationError as error:
            found = [problem for fault in error.errors() for problem in type(self)._explain(fault)]
            raise SettingsError(found) from None

    def __setattr__(self, name: str, value: Any) -> None:
        raise InputError(f"{name}: cannot be changed; build a new {type(self).__name__}")

    def __repr_args__(self) -> Iterator[tuple[str, Any]]:
        return ((name, value) for name, value in self if value is not None)

    def __str__(self) -> str:
        return repr(self)

    @classmethod
    def _keys(cls) -> list[str]:
        """In the order of their positions. pydantic puts a base class's first, but these may ask to come last."""
        return sorted(cls.model_fields, key=lambda name: bool(cls.model_fields[name].kw_only))

    @classmethod
    def _explain(cls, fault: Any) -> list[Problem]:
        key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in fault["loc"]).lstrip(".")
        cause = fault.get("ctx", {}).get("error")
        if isinstance(cause, InputError):
            return problems_in(cause, key)
        if fault["type"] == "extra_forbidden":
            return [(key, unknown(key, cls.model_fields))]
        if fault["type"] == "missing":
            return [(key, Missing("is missing; add it"))]
        wanted = _WANTED.get(fault["type"]) or fault["msg"].removeprefix("Input should be ")
        return [(key, f"must be {wanted}, not {brief(fault['input'])}")]

    @classmethod
    def of(cls, table: Any) -> Self:
        """The settings that a table gives, unless they are built already."""
        return table if isinstance(table, cls) else cls(**to_table(table))

    def as_table(self) -> dict[str, Any]:
        """The settings as plain values that a case file can hold."""
        return self.model_dump(mode="json", exclude_none=True)


_WANTED = {
    "dict_type": "a table of keys and values",
    "model_type": "a table of keys and values",
    "string_type": "text in quotes",
    "tuple_type": "a list",
}


def checked_call(function: Callable[P, T]) -> Callable[P, T]:
    """Make a method refuse a misspelt or missing argument as a case file would a key."""
    signature = inspect.signature(function)
    names = list(signature.parameters)[1:]

    @wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> T:
        Problems((name, unknown(name, names, "argument")) for name in keywords if name not in names).raise_any()
        try:
            signature.bind(*arguments, **keywords)
        except TypeError as error:
            raise InputError(f"{error}; the arguments are: {', '.join(names)}") from None
        return function(*arguments, **keywords)

    return call


def accepts(function: Callable[..., Any], count: int) -> bool:
    """Whether a user's function can be called with some number of arguments."""
    if isinstance(function, np.ufunc):
        return function.nin == count
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:
        pass  # a built-in that keeps its signature to itself
    return True


def brief(value: Any) -> str:
    """A value as it is quoted in a message."""
    try:
        text = " ".join(repr(value.item() if isinstance(value, np.generic) else value).split())
    except (ValueError, RecursionError):  # Python will not print thousands of digits, or of brackets
        text = f"a huge {type(value).__name__}"
    return text if len(text) <= 50 else f"{text[:47]}..."


def to_number(value: Any) -> float:
    """A finite number, from a number or a constant expression."""
    if isinstance(value, str):
        return parse_constant(value)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, numbers.Real):
        raise InputError(f"must be a number, not {brief(value)}")
    if (isinstance(value, int | Fraction) and not -1e308 <= value <= 1e308) or not math.isfinite(value):
        raise InputError(f"must be a finite number, not {brief(value)}")
    return float(value)


def to_formula(value: Any) -> str | float:
    return value if isinstance(value, str) else to_number(value)


def to_whole(value: Any) -> int:
    """A whole number, which may be written 128.0 or "2**7"."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool | np.timedelta64):
        whole = int(value)
    elif to_number(value).is_integer():
        whole = int(to_number(value))
    else:
        raise InputError(f"must be a whole number, not {brief(value)}")
    if abs(whole) >= 2**63:
        raise InputError(f"must be less than 2**63, not {brief(value)}")
    return whole


def is_list(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Sequence) and not isinstance(value, str | bytes | bytearray)


def to_tuple(value: Any) -> tuple[Any, ...]:
    """A list of any kind as a tuple; one value stands for a list of one."""
    if not is_list(value):
        return (value,)
    entries = tuple(islice(value, _LONGEST_LIST + 1))
    if len(entries) > _LONGEST_LIST:
        raise InputError(f"has more than {_LONGEST_LIST:,} entries; give fewer")
    return entries


def to_path(value: Any) -> Path:
    """A path, with ~ for the home folder."""
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(text, str) or not text.strip() or "\0" in text:
        raise InputError(f"must be a path, not {brief(value)}")
    return Path(os.path.expanduser(text))  # noqa: PTH111 - Path.expanduser fails on an unknown ~name


def to_table(value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise InputError(f"must be a table of keys and values, not {brief(value)}")
    return dict(value)


def to_switch(value: Any) -> bool:
    if isinstance(value, str) and value.strip().lower() in ("true", "false"):
        return value.strip().lower() == "true"
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"must be true or false, not {brief(value)}")
    return bool(value)


def to_choice(value: Any, names: Iterable[str]) -> str:
    """One of some names, whatever its case and whatever stands between its words."""
    by_letters = {name.replace("-", ""): name for name in names}
    letters = re.sub(r"[\s_\-‐-―−]", "", normal_name(value)).lower() if isinstance(value, str) else ""
    if letters not in by_letters:
        raise InputError(
            f"unknown name {brief(value)}; {suggestion(str(value) if letters else '', by_letters.values())}"
        )
    return by_letters[letters]


def one_of(*names: str) -> BeforeValidator:
    return BeforeValidator(lambda value: to_choice(value, names))


def _not_below(value: float, low: float, strictly: bool) -> float:
    if value < low or (strictly and value == low):
        raise InputError(f"must be {'greater than' if strictly else 'at least'} {low:g}, not {value:g}")
    return value


def at_least(low: float, *, strictly: bool = False) -> AfterValidator:
    return AfterValidator(lambda value: _not_below(value, low, strictly))


def to_positive(value: Any) -> float:
    return _not_below(to_number(value), 0, strictly=True)


def at_most(high: float) -> AfterValidator:
    def check(value: float) -> float:
        if value > high:
            raise InputError(f"must be at most {high:g}, not {value:.15g}")
        return value

    return AfterValidator(check)


Formula = Annotated[str | float, BeforeValidator(to_formula)]
Switch = Annotated[bool, BeforeValidator(to_switch)]
PathText = Annotated[str, BeforeValidator(lambda value: str(to_path(value)))]
Listed = BeforeValidator(to_tuple)
Number = Annotated[float, BeforeValidator(to_number)]
Positive = Annotated[float, BeforeValidator(to_positive)]
NonNegative = Annotated[Number, at_least(0)]
Whole = Annotated[int, BeforeValidator(to_whole), at_least(0)]
Count = Annotated[int, BeforeValidator(to_whole), at_least(1)]
