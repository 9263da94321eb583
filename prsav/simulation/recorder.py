"""Turning the present state into rows and snapshots, kept in a folder or in memory."""

import math
import time
from functools import cached_property
from typing import Any

import numpy as np

from prsav.analysis import Probes, RadialSpectrum
from prsav.schemes import Report
from prsav.simulation.measurements import Measurements
from prsav.simulation.outputs import Outputs
from prsav.simulation.trajectory import Trajectory
from prsav.storage import RunFolder
from prsav.storage.diagnostics import FLUSH_SECONDS

Row = dict[str, float]


class Recorder:
    """Collective. Without a folder, rows join a list and there are no snapshots.

    A row's minima and maxima need a reduction that a step does not have. So rows wait with each rank's own, and
    `flush` reduces those of many rows at once.
    """

    def __init__(self, trajectory: Trajectory, outputs: Outputs, folder: RunFolder | None, rows: list[Row]) -> None:
        self._trajectory, self._outputs, self._folder = trajectory, outputs, folder
        self._keep_row = rows.append if folder is None else folder.append_row
        split = trajectory.setup.split
        self.measurements = Measurements(trajectory.setup.model, split, outputs)
        self._fields = split.fields
        #: A family's members have their statistics together.
        self._groups = {
            name: split.families.written_out([name]) for name in split.families.gathered_names(split.fields)
        }
        self._places = [[split.fields.index(field) for field in group] for group in self._groups.values()]
        suffixes = ["", *(f"_{i + 1}" for i in range(1, len(split.auxiliaries)))]
        self._columns = [
            *("step", "time", "dt", "energy", "modified_energy", "dissipation", "xi"),
            *(name + suffix for suffix in suffixes for name in ("q", "q_gap")),
            *(f"{name}_{field}" for field in self._groups for name in ("mean", "std", "min", "max")),
            *("order", "rejections", *split.measured),
            *(f"length_{field}" for field in self._groups if outputs.structure_factor),
            *(f"probe_{name}_{field}" for field in split.fields for name in outputs.probes),
        ]
        self._probes = Probes(trajectory.space, list(outputs.probes.values())) if outputs.probes else None
        self._waiting: list[Row] = []
        #: For each row that waits, this rank's −min and max of each field.
        self._extremes: list[list[tuple[float, float]]] = []
        self._flushed = -math.inf
        #: The times of the latest row and snapshot.
        self.latest: dict[str, Any] = {
            "row": rows[-1]["time"] if rows and not folder else None,
            "snapshot": None,
        }

    @cached_property
    def _radial(self) -> RadialSpectrum:
        return RadialSpectrum(self._trajectory.space)

    def write_row(self) -> None:
        trajectory, now = self._trajectory, self._trajectory.now
        if self.latest["row"] == now.time:
            return
        extremes = [(-values.min(), values.max()) for values in map(trajectory.values, self._fields)]
        row = [now.step, now.time, now.dt, now.energy, now.modified_energy, now.dissipation, now.xi]
        for pair in zip(now.q, now.q_gap, strict=True):
            row += pair
        for places in self._places:
            row += *_pooled(now, places), math.nan, math.nan
        row += now.order, now.rejections, *now.measured
        if self._outputs.structure_factor:
            row += [self._radial(*map(trajectory.spectrum, group)).length for group in self._groups.values()]
        if self._probes is not None:
            row += [value for field in self._fields for value in self._probes(trajectory.spectrum(field)).tolist()]
        named = dict(zip(self._columns, row, strict=True))
        if self.measurements.adds_columns:
            named |= self.measurements.columns(trajectory.moment(), trajectory.space, now.energy)
        self._waiting.append(named)
        self._extremes.append(extremes)
        self.latest["row"] = now.time

    def wants_flush(self, now: float) -> bool:
        """Not collective."""
        return bool(self._waiting) and now >= self._flushed + FLUSH_SECONDS

    def flush(self) -> None:
        """Write the rows that wait, and raise any failure to do so."""
        if self._waiting:
            self._hand_over(self._trajectory.team.max(np.array(self._extremes)))
        if self._folder is not None:
            self._folder.flush()
        self._flushed = time.monotonic()

    def salvage(self) -> None:
        """Keep the rows that wait, after a failure that other ranks may not share. Not collective."""
        extremes = np.array(self._extremes)
        self._hand_over(extremes if self._trajectory.team.size == 1 else np.full_like(extremes, math.nan))

    def _hand_over(self, extremes: np.ndarray) -> None:
        rows, self._waiting, self._extremes = self._waiting, [], []
        for row, pairs in zip(rows, extremes.tolist(), strict=False):
            for field, places in zip(self._groups, self._places, strict=True):
                below, above = pairs[places[0]] if len(places) == 1 else np.max([pairs[f] for f in places], 0).tolist()
                row[f"min_{field}"], row[f"max_{field}"] = -below, above
            self._keep_row(row)

    def write_snapshot(self) -> None:
        trajectory, outputs, now = self._trajectory, self._outputs, self._trajectory.now
        if self._folder is None or self.latest["snapshot"] == now.time:
            return
        extras: dict[str, np.ndarray] = {}
        for field, group in self._groups.items() if outputs.structure_factor else ():
            factor = self._radial(*map(trajectory.spectrum, group))
            extras |= {"structure_factor/k": factor.k, f"structure_factor/power_{field}": factor.power}
        self._folder.write_snapshot(
            trajectory.setup.grid,
            trajectory.space.physical,
            self.fields(),
            now.time,
            now.step,
            dtype=outputs.snapshot_dtype,
            stride=outputs.snapshot_stride,
            extras=extras,
            families=self.families,
        )
        self.latest["snapshot"] = now.time

    def fields(self) -> dict[str, np.ndarray]:
        """This rank's blocks of the model's fields, and then of the outputs."""
        own = {field: self._trajectory.values(field) for field in self._fields}
        return own | (self.measurements.fields(self._trajectory.moment()) if self._outputs.fields else {})

    @property
    def families(self) -> dict[str, list[str]]:
        return self._trajectory.setup.split.families.members | self.measurements.families


def _pooled(report: Report, places: list[int]) -> tuple[float, float]:
    """The mean and the standard deviation of the values of some fields, taken together."""
    if len(places) == 1:
        return report.mean[places[0]], report.std[places[0]]
    mean = math.fsum(report.mean[f] for f in places) / len(places)
    return mean, math.hypot(*(math.hypot(report.std[f], report.mean[f] - mean) for f in places)) / len(places) ** 0.5
