"""The user's choice of scheme and steps."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator

from prsav.errors import InputError, suggestion
from prsav.expressions import normal_name
from prsav.models import Split
from prsav.models.split import Stabiliser
from prsav.settings import (
    Count,
    NonNegative,
    Positive,
    Problem,
    Settings,
    SettingsError,
    at_least,
    at_most,
    one_of,
    to_number,
    to_tuple,
)

ADAPTIVE = "rsav-adaptive"
SCHEMES = ("sav-cn", "rsav-cn", "sav-bdf2", "rsav-bdf2", ADAPTIVE)
DEFAULT_TOLERANCE = 1e-5
HIGHEST_ORDER = 5


def _weights(value: Any) -> Any:
    """A number that is not negative, or a list or a table of them, or a list of tables."""
    if isinstance(value, Mapping):
        return {normal_name(str(key)).replace(" ", ""): _weight(entry) for key, entry in value.items()}
    entries = to_tuple(value)
    if len(entries) == 1 and entries[0] is value:
        return _weight(value)
    return [_weights(entry) if isinstance(entry, Mapping) else _weight(entry) for entry in entries]


def _weight(value: Any) -> float:
    if to_number(value) < 0:
        raise InputError(f"must be at least 0, not {to_number(value):g}")
    return to_number(value)


class Scheme(Settings):
    """The [scheme] table."""

    name: Annotated[str, one_of(*SCHEMES)] | None = None
    gamma: Annotated[Any, BeforeValidator(_weights)] | None = None
    c0: Annotated[float | list[float], BeforeValidator(_weights)] = 1.0
    eta: Annotated[NonNegative, at_most(1)] = 0.95
    max_order: Annotated[Count, at_most(HIGHEST_ORDER)] | None = None


class Steps(Settings):
    """The keys of the [time] table that set the steps."""

    dt: Positive | None = None
    tolerance: Annotated[Positive, at_least(1e-12), at_most(0.1)] | None = None
    dt_min: Positive | None = None
    dt_max: Positive | None = None


class Method:
    """A scheme and its steps, checked against each other and against a model."""

    def __init__(self, scheme: Scheme, steps: Steps, split: Split) -> None:
        self.scheme, self.steps = scheme, steps
        self.name = scheme.name or (ADAPTIVE if steps.dt is None else "sav-cn" if split.reversible else "rsav-cn")
        self.adaptive = self.name == ADAPTIVE
        self.tolerance = steps.tolerance or DEFAULT_TOLERANCE
        self.max_order = scheme.max_order or HIGHEST_ORDER
        self._problems: list[Problem] = []
        self._check_steps()
        if split.reversible and self.name != "sav-cn":
            remedy = "use sav-cn, with a time.dt"
            self._problems.append(("scheme.name", f"{self.name} would drain a reversible field's energy; {remedy}"))
        self.c0: list[float] = self._for_each_density("c0", split.densities)
        #: The values of γ that the user gave.
        self.gammas: dict[Stabiliser, float] = {}
        for density, given in enumerate(self._for_each_density("gamma", split.densities)):
            self._take_gamma(given, [each for each in split.stabilisers if each.density == density], split)
        if self._problems:
            raise SettingsError(self._problems)

    def _check_steps(self) -> None:
        steps, problems = self.steps, self._problems
        if self.adaptive and steps.dt is not None:
            remedy = "remove it (--set time.dt= does so), or name a scheme with a fixed step"
            problems.append(("time.dt", f"{ADAPTIVE} chooses its own steps; {remedy}"))
        if not self.adaptive and steps.dt is None:
            problems.append(("time.dt", f"is missing, and {self.name} needs it; add it, or use {ADAPTIVE}"))
        adaptive_only = {f"time.{key}": getattr(steps, key) for key in ("tolerance", "dt_min", "dt_max")}
        for key, value in {**adaptive_only, "scheme.max_order": self.scheme.max_order}.items():
            if value is not None and not self.adaptive:
                problems.append((key, f"is for {ADAPTIVE}, but time.dt fixes the step; remove one of them"))
        if steps.dt_min and steps.dt_max and steps.dt_min > steps.dt_max:
            problems.append(("time.dt_min", f"must be at most dt_max, {steps.dt_max:g}, not {steps.dt_min:g}"))

    def _for_each_density(self, key: str, count: int) -> list[Any]:
        value = getattr(self.scheme, key)
        if not isinstance(value, list):
            return [value] * count
        if len(value) != count:
            remedy = "give one for each density, or one for all"
            self._problems.append((f"scheme.{key}", f"has {len(value)} entries, but the energy has {count}; {remedy}"))
        return value[:count]

    def _take_gamma(self, given: Any, stabilisers: list[Stabiliser], split: Split) -> None:
        """A field's name stands for its stabiliser of lowest order. The others go by their labels."""
        lowest = {each.field: each for each in reversed(stabilisers)}
        named = {each.label: each for each in stabilisers} | lowest
        if given is not None and not isinstance(given, dict):
            given = dict.fromkeys(lowest, given)
        known = {name for each in split.stabilisers for name in (each.field, each.label)}
        for name, gamma in (given or {}).items():
            if name in named:
                self.gammas[named[name]] = gamma
            elif name not in known:
                self._problems.append((f"scheme.gamma.{name}", f"unknown field; {suggestion(name, known)}"))

    @property
    def family(self) -> str:
        """ "cn", "bdf2" or "adaptive"."""
        return self.name.split("-")[1]

    @property
    def relaxed(self) -> bool:
        return self.name.startswith("rsav")
