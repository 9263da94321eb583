"""Turning the present state into rows and snapshots, kept in a folder or in memory."""

from functools import cached_property
from typing import Any

import numpy as np

from prsav.analysis import Probes, RadialSpectrum
from prsav.simulation.outputs import Outputs
from prsav.simulation.trajectory import Trajectory
from prsav.storage import RunFolder

Row = dict[str, float]


class Recorder:
    """Collective. Without a folder, rows join a list and there are no snapshots."""

    def __init__(self, trajectory: Trajectory, outputs: Outputs, folder: RunFolder | None, rows: list[Row]) -> None:
        self._trajectory, self._outputs, self._folder = trajectory, outputs, folder
        self._keep_row = rows.append if folder is None else folder.append_row
        split = trajectory.setup.split
        self._fields = split.fields
        suffixes = ["", *(f"_{i + 1}" for i in range(1, len(split.auxiliaries)))]
        self._columns = [
            *("step", "time", "dt", "energy", "modified_energy", "dissipation", "xi"),
            *(name + suffix for suffix in suffixes for name in ("q", "q_gap")),
            *(f"{name}_{field}" for field in split.fields for name in ("mean", "std", "min", "max")),
            *("order", "rejections"),
            *(f"length_{field}" for field in split.fields if outputs.structure_factor),
            *(f"probe_{name}_{field}" for field in split.fields for name in outputs.probes),
        ]
        self._probes = Probes(trajectory.space, list(outputs.probes.values())) if outputs.probes else None
        self._extremes = np.empty((len(split.fields), 2))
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
        for f, field in enumerate(self._fields):
            values = trajectory.values(field)
            self._extremes[f] = -values.min(), values.max()
        extremes = trajectory.team.max(self._extremes).tolist()
        row = [now.step, now.time, now.dt, now.energy, now.modified_energy, now.dissipation, now.xi]
        for pair in zip(now.q, now.q_gap, strict=True):
            row += pair
        for mean, std, (below, above) in zip(now.mean, now.std, extremes, strict=True):
            row += mean, std, -below, above
        row += now.order, now.rejections
        if self._outputs.structure_factor:
            row += [self._radial(trajectory.spectrum(field)).length for field in self._fields]
        if self._probes is not None:
            row += [value for field in self._fields for value in self._probes(trajectory.spectrum(field)).tolist()]
        self._keep_row(dict(zip(self._columns, row, strict=True)))
        self.latest["row"] = now.time

    def write_snapshot(self) -> None:
        trajectory, outputs, now = self._trajectory, self._outputs, self._trajectory.now
        if self._folder is None or self.latest["snapshot"] == now.time:
            return
        extras: dict[str, np.ndarray] = {}
        for field in self._fields if outputs.structure_factor else ():
            factor = self._radial(trajectory.spectrum(field))
            extras |= {"structure_factor/k": factor.k, f"structure_factor/power_{field}": factor.power}
        self._folder.write_snapshot(
            trajectory.setup.grid,
            trajectory.space.physical,
            {field: trajectory.values(field) for field in self._fields},
            now.time,
            now.step,
            dtype=outputs.snapshot_dtype,
            stride=outputs.snapshot_stride,
            extras=extras,
        )
        self.latest["snapshot"] = now.time
