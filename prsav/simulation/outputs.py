"""What a run records, and when."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator

from prsav.settings import Count, Formula, Listed, Number, Settings, Switch, one_of, to_table, to_tuple
from prsav.simulation.schedules import AnySchedule, Schedule, SimulatedSchedule


def _named(probes: Any) -> Any:
    """Points that come in a list are named by their place in it."""
    if isinstance(probes, Mapping):
        return to_table(probes)
    return {str(i): point for i, point in enumerate(to_tuple(probes), 1)}


def _by_name(formulas: Any) -> Any:
    """In a list, each is its own name, as stress_xx may be."""
    return to_table(formulas) if isinstance(formulas, Mapping) else {str(each): each for each in to_tuple(formulas)}


_Formulas = Annotated[dict[str, Formula], BeforeValidator(_by_name)]


class Outputs(Settings):
    """The [output] table."""

    snapshots: SimulatedSchedule = Schedule(times=[0])
    diagnostics: SimulatedSchedule = Schedule(steps=1)
    checkpoints: AnySchedule = Schedule(minutes=10)
    snapshot_dtype: Annotated[str, one_of("float64", "float32")] = "float64"
    snapshot_stride: Count = 1
    structure_factor: Switch = False
    probes: Annotated[dict[str, Annotated[tuple[Number, ...], Listed]], BeforeValidator(_named)] = {}  # noqa: RUF012
    fields: _Formulas | None = None
    integrals: _Formulas | None = None
    domains: _Formulas | None = None
    energy_parts: Switch | None = None

    def as_table(self) -> dict[str, Any]:
        schedules = {key: value.as_written() for key, value in self if isinstance(value, Schedule)}
        return super().as_table() | schedules
