"""Parts of a model that are valid by themselves, but cannot be combined."""

import math
from collections.abc import Iterator, Mapping

from prsav.errors import InputError
from prsav.expressions import Evaluator
from prsav.expressions.variables import TIME
from prsav.models.channels import channels_of
from prsav.models.parsed import Parsed
from prsav.models.sources import waves_of
from prsav.settings import Problem


def combination_problems(parsed: Parsed, dynamics: Mapping[str, str]) -> Iterator[Problem]:
    yield from _of_rates(parsed, list(dynamics))
    if parsed.flow and parsed.flow.is_driven and "reversible" in dynamics.values():
        yield "flow", "cannot be driven by a reversible field, whose energy it would dissipate; remove one of the two"
    if not 0 <= (kt := first_noise(parsed)) < math.inf:
        yield "noise", f"must be at least 0, not {kt:g}"
    elif is_noisy(parsed):
        yield from (("noise", reason) for reason in _against_noise(parsed, dynamics))


def first_noise(parsed: Parsed) -> float:
    return float(Evaluator([parsed.noise])({**parsed.parameters, TIME.name: 0.0})[0])


def is_noisy(parsed: Parsed) -> bool:
    return parsed.noise.has(TIME) or first_noise(parsed) > 0


def _of_rates(parsed: Parsed, fields: list[str]) -> Iterator[Problem]:
    try:
        late = [field for wave in waves_of(parsed.sources, fields)[1:] for field in wave]
    except InputError as error:
        yield "fields", str(error)
        return
    for i, penalty in enumerate(parsed.penalties):
        for field in late:
            if penalty.density.has(*(channel.symbol for channel in channels_of(field, 3))):
                yield f"penalties[{i}].density", f"cannot contain {field}, whose source has a rate; write that rate out"


def _against_noise(parsed: Parsed, dynamics: Mapping[str, str]) -> Iterator[str]:
    if varying := [field for field in dynamics if (field, field) in parsed.mobility_matrix]:
        yield (
            f"needs each mobility to be a number or a Fourier symbol, but that of {', '.join(varying)} is not, and "
            "the temperature would be wrong; use a constant mobility, or put rand() in the initial field instead"
        )
    if parsed.flow and parsed.flow.is_driven:
        yield "cannot be combined with a flow that the fields drive, which would need its own noise; remove one"
    if "reversible" in dynamics.values():
        yield "cannot be combined with a reversible field, which has no friction to balance it; remove one of the two"
    if set(dynamics.values()) == {"driven"}:
        yield "acts through a mobility, and a driven field has none; make a field conserved or nonconserved"
