"""The user's choice of scheme and steps."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator

from prsav.errors import InputError, suggestion
from prsav.expressions import normal_name
from prsav.models import Split
from prsav.models.split import Stabiliser
from prsav.settings import (
    Count,
    Missing,
    NonNegative,
    Positive,
    Problem,
    Settings,
    SettingsError,
    at_least,
    at_most,
    is_list,
    one_of,
    to_number,
    to_tuple,
)
from prsav.spelling import either, spelt

ADAPTIVE = "rsav-adaptive"
SCHEMES = ("sav-cn", "rsav-cn", "sav-bdf2", "rsav-bdf2", ADAPTIVE)
DEFAULT_TOLERANCE = 1e-5
DEFAULT_ORDER, HIGHEST_ORDER = 4, 5


def _weight(value: Any) -> float:
    if to_number(value) < 0:
        raise InputError(f"must be at least 0, not {to_number(value):g}")
    return to_number(value)


def _weight_or_table(value: Any) -> float | dict[str, float]:
    if not isinstance(value, Mapping):
        return _weight(value)
    return {normal_name(str(key)).replace(" ", ""): _weight(entry) for key, entry in value.items()}


def _one_or_each(convert: Callable[[Any], Any]) -> BeforeValidator:
    """One value for all the densities, or a list with one for each."""
    return BeforeValidator(lambda value: list(map(convert, to_tuple(value))) if is_list(value) else convert(value))


_Gamma = Annotated[Any, _one_or_each(_weight_or_table)]
_Constant = Annotated[Any, _one_or_each(_weight)]


class Chosen(Settings):
    """In the record of a run, the values that prsav chose. One that has not been edited since counts as left out."""

    gamma: _Gamma | None = None
    c0: _Constant | None = None


class Scheme(Settings):
    """The [scheme] table."""

    name: Annotated[str, one_of(*SCHEMES)] | None = None
    gamma: _Gamma | None = None
    c0: _Constant | None = None
    eta: Annotated[NonNegative, at_most(1)] = 0.95
    max_order: Annotated[Count, at_most(HIGHEST_ORDER)] | None = None
    chosen: Chosen | None = None


class Steps(Settings):
    """The keys of the [time] table that set the steps."""

    dt: Positive | None = None
    tolerance: Annotated[Positive, at_least(1e-12), at_most(0.1)] | None = None
    dt_min: Positive | None = None
    dt_max: Positive | None = None


def step_problems(scheme: Scheme, steps: Steps) -> list[Problem]:
    """The ways in which a scheme and its steps disagree, whatever the model."""
    problems = []
    if scheme.name == ADAPTIVE and steps.dt is not None:
        remedy = f"remove it{either(' (--set time.dt= does so)', '')}, or name a scheme with a fixed step"
        problems.append(("time.dt", f"{ADAPTIVE} chooses its own steps; {remedy}"))
    elif scheme.name not in (None, ADAPTIVE) and steps.dt is None:
        problems.append(("time.dt", Missing(f"is missing, and {scheme.name} needs it; add it, or use {ADAPTIVE}")))
    elif steps.dt is not None:
        adaptive_only = {f"time.{key}": getattr(steps, key) for key in ("tolerance", "dt_min", "dt_max")}
        given = [key for key, value in {**adaptive_only, "scheme.max_order": scheme.max_order}.items() if value]
        problems += [
            (key, f"is for {ADAPTIVE}, but {spelt('time.dt')} fixes the step; remove one of them") for key in given
        ]
    if steps.dt_min and steps.dt_max and steps.dt_min > steps.dt_max:
        problems.append(("time.dt_min", f"must be at most dt_max, {steps.dt_max:g}, not {steps.dt_min:g}"))
    return problems


class Method:
    """A scheme and its steps, checked against each other and against a model."""

    def __init__(self, scheme: Scheme, steps: Steps, split: Split) -> None:
        self.scheme, self.steps = scheme, steps
        self.name = scheme.name or (ADAPTIVE if steps.dt is None else "sav-cn" if split.reversible else "rsav-cn")
        self.adaptive = self.name == ADAPTIVE
        self.tolerance = steps.tolerance or DEFAULT_TOLERANCE
        self.max_order = scheme.max_order or DEFAULT_ORDER
        self._problems = step_problems(scheme, steps)
        self._is_noisy = split.is_noisy
        if split.is_noisy and steps.dt is None and not self._problems:
            remedy = "add it" if scheme.name is None else f"add it, and remove {spelt('scheme.name')}"
            self._problems.append(("time.dt", Missing(f"is missing, and noise needs a fixed step; {remedy}")))
        if split.reversible and self.name != "sav-cn":
            remedy = f"use sav-cn, with a {spelt('time.dt')}"
            self._problems.append(
                ("scheme.name", f"{self.name} would not conserve a reversible field's energy; {remedy}")
            )
        chosen = scheme.chosen or Chosen()
        constants = (self._for_each_density("c0", each.c0, split.densities) for each in (scheme, chosen))
        #: Each density's C, or None for the default.
        self.c0: list[float | None] = [None if c == default else c for c, default in zip(*constants, strict=False)]
        defaults = self._gammas(chosen.gamma, split)
        #: The values of γ that the user gave.
        self.gammas = {each: g for each, g in self._gammas(scheme.gamma, split).items() if g != defaults.get(each)}
        if self._problems:
            raise SettingsError(self._problems)

    def _for_each_density(self, key: str, value: Any, count: int) -> list[Any]:
        if not isinstance(value, list):
            return [value] * count
        if len(value) != count:
            remedy = "give one for each density, or one for all"
            self._problems.append((f"scheme.{key}", f"has {len(value)} entries, but the energy has {count}; {remedy}"))
        return value[:count]

    def _gammas(self, written: Any, split: Split) -> dict[Stabiliser, float]:
        found: dict[Stabiliser, float] = {}
        for density, given in enumerate(self._for_each_density("gamma", written, split.densities)):
            found |= self._gammas_of_density(given, [s for s in split.stabilisers if s.density == density], split)
        return found

    def _gammas_of_density(self, given: Any, stabilisers: list[Stabiliser], split: Split) -> dict[Stabiliser, float]:
        """A field's name stands for its stabiliser of lowest order. The others go by their labels."""
        lowest = {each.field: each for each in reversed(stabilisers)}
        named = {each.label: each for each in stabilisers} | lowest
        if given is not None and not isinstance(given, dict):
            given = dict.fromkeys(lowest, given)
        for family, members in split.families.members.items() if given else ():
            for form in ("{}", "grad2({})", "lap({})"):
                if form.format(family) in given:
                    given = dict.fromkeys(map(form.format, members), given[form.format(family)]) | given
                    del given[form.format(family)]
        known = {name for each in split.stabilisers for name in (each.field, each.label)}
        for name in given or {}:
            if name not in known:
                self._problems.append((f"scheme.gamma.{name}", f"unknown field; {suggestion(name, known)}"))
        return {named[name]: gamma for name, gamma in (given or {}).items() if name in named}

    @property
    def family(self) -> str:
        """One of cn, bdf2, adaptive and noise, which has one step whatever the name."""
        return "noise" if self._is_noisy else self.name.split("-")[1]

    @property
    def relaxed(self) -> bool:
        return self.name.startswith("rsav")
