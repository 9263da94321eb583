"""Checked settings. The Python API and the case file share these, so both refuse the same things."""

import math
import numbers
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, Self, TypeVar

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, ValidationError

from prsav.errors import InputError, suggestion
from prsav.expressions import parse_constant

Problem = tuple[str, str]
T = TypeVar("T")


class SettingsError(InputError):
    """Everything that is wrong with some settings, as (key, message) pairs."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = list(dict.fromkeys(problems))
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(f"{key}: {message}" if key else message for key, message in self.problems)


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


class Settings(BaseModel):
    """A frozen group of settings that reports all its faults at once, as a SettingsError."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True, arbitrary_types_allowed=True)

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            found = [problem for fault in error.errors() for problem in type(self)._explain(fault)]
            raise SettingsError(found) from None

    @classmethod
    def _explain(cls, fault: Any) -> list[Problem]:
        key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in fault["loc"]).lstrip(".")
        cause = fault.get("ctx", {}).get("error")
        if isinstance(cause, InputError):
            return problems_in(cause, key)
        if fault["type"] == "extra_forbidden":
            return [(key, f"unknown key; {suggestion(key, cls.model_fields)}")]
        if fault["type"] == "missing":
            return [(key, "is missing; add it")]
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


def brief(value: Any) -> str:
    """A value as it is quoted in a message."""
    text = " ".join(repr(value).split())
    return text if len(text) <= 50 else f"{text[:47]}..."


def to_number(value: Any) -> float:
    """A finite number, from a number or a constant expression."""
    if isinstance(value, str):
        return parse_constant(value)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"must be a number, not {brief(value)}")
    if (isinstance(value, int) and abs(value) > 1e308) or not math.isfinite(value):
        raise InputError(f"must be a finite number, not {brief(value)}")
    return float(value)


def to_whole(value: Any) -> int:
    """A whole number, which may be written 128.0 or "2**7"."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        whole = int(value)
    elif to_number(value).is_integer():
        whole = int(to_number(value))
    else:
        raise InputError(f"must be a whole number, not {brief(value)}")
    if abs(whole) >= 2**63:
        raise InputError(f"must be less than 2**63, not {brief(value)}")
    return whole


def to_tuple(value: Any) -> tuple[Any, ...]:
    """A list of any kind as a tuple; one value stands for a list of one."""
    is_list = isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim > 0)
    return tuple(value) if is_list else (value,)


def to_table(value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise InputError(f"must be a table of keys and values, not {brief(value)}")
    return dict(value)


def to_switch(value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"must be true or false, not {brief(value)}")
    return bool(value)


def to_choice(value: Any, names: Iterable[str]) -> str:
    """One of some names, whatever its case and whatever stands between its words."""
    by_letters = {name.replace("-", ""): name for name in names}
    letters = re.sub(r"[\s_\-‐-―−]", "", value).lower() if isinstance(value, str) else ""
    if letters not in by_letters:
        raise InputError(f"unknown name {brief(value)}; {suggestion(str(value), by_letters.values())}")
    return by_letters[letters]


def one_of(*names: str) -> BeforeValidator:
    return BeforeValidator(lambda value: to_choice(value, names))


def at_least(low: float, *, strictly: bool = False) -> AfterValidator:
    def check(value: float) -> float:
        if value < low or (strictly and value == low):
            raise InputError(f"must be {'greater than' if strictly else 'at least'} {low:g}, not {value:g}")
        return value

    return AfterValidator(check)


def at_most(high: float) -> AfterValidator:
    def check(value: float) -> float:
        if value > high:
            raise InputError(f"must be at most {high:g}, not {value:g}")
        return value

    return AfterValidator(check)


Switch = Annotated[bool, BeforeValidator(to_switch)]
Listed = BeforeValidator(to_tuple)
Number = Annotated[float, BeforeValidator(to_number)]
Positive = Annotated[Number, at_least(0, strictly=True)]
NonNegative = Annotated[Number, at_least(0)]
Whole = Annotated[int, BeforeValidator(to_whole), at_least(0)]
Count = Annotated[int, BeforeValidator(to_whole), at_least(1)]
