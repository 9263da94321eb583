"""What a run needs in memory and on disk, worked out before it starts."""

import math
import os
import shutil
import warnings
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from prsav.errors import InputError, PrsavWarning
from prsav.models.channels import Channel
from prsav.parallel import Team
from prsav.schemes.integrator import controller_for
from prsav.schemes.records import saved_responses
from prsav.schemes.symbols import is_inline
from prsav.settings import fault_in
from prsav.simulation.measurements import Measurements
from prsav.simulation.memory_limits import MACHINE, memory_limits
from prsav.simulation.outputs import Outputs
from prsav.simulation.setup import Setup
from prsav.space import Layout
from prsav.space.memory import padded_shape
from prsav.space.modes import spectral_dtype, spectral_shape
from prsav.spelling import spelt

#: Python, NumPy, LLVM and the rest, on each rank.
INTERPRETER_BYTES = 300e6
_FILE_OVERHEAD = 8192


def in_units(count: float) -> str:
    """A number of bytes, for people."""
    power = min(6, int(math.log10(max(count, 1)) // 3))
    return f"{count / 1000**power:.3g} {('B', 'kB', 'MB', 'GB', 'TB', 'PB', 'EB')[power]}"


def memory_per_rank(setup: Setup, layout: Layout) -> float:
    """The most memory that any one rank's arrays take at once, in bytes."""
    split, grid = setup.split, setup.grid
    physical = 8 * math.prod(layout.largest_physical_block)
    modes, dtype = max(map(math.prod, layout.largest_spectral_blocks)), spectral_dtype(grid)
    spectral = dtype.itemsize * modes
    levels = controller_for(setup.method, split).depth.slots
    tables = sum(not is_inline(symbol) for symbol in (*split.linear.values(), *split.mobility.values()))
    unheld = sum(Channel(field) not in split.channels for field in split.fields)
    kernels = setup.routines.kernels
    slots = sum(kernels.slots.values()) + bool(unheld)
    copies = 2 if layout.transposes or (any(grid.periodic) and not grid.periodic[0]) else 1
    padded = max(math.prod(padded_shape(block, dtype)) for block in layout.largest_spectral_blocks) * dtype.itemsize
    work = slots * copies * padded if grid.fft == "ducc" else (2 * slots + 2 * grid.ndim) * spectral
    sizes = {"points": physical, "modes": spectral}
    state = sum(ring.slots * sizes[ring.over] * ring.places(levels) for ring in kernels.rings)
    return state + work + 8 * tables * modes + (len(split.fields) + unheld) * physical


def require_memory(setup: Setup, team: Team) -> None:
    """Refuse a run whose arrays exceed a limit that some ranks share. Collective."""
    each, limits = memory_per_rank(setup, Layout(setup.grid, team.size, team.hosts)), memory_limits()
    everyone = zip(team.hosts, team.collect(list(limits)), strict=True)
    sharing = Counter(group for host, groups in everyone if host == team.hosts[team.rank] for group in groups)
    tightest = min(limits, key=lambda group: limits[group] / sharing[group])
    needed, limit = sharing[tightest] * each, in_units(limits[tightest])
    with team.agreement():
        if needed > limits[tightest]:
            room = f"which has {limit}; use a coarser grid, or more nodes"
            if tightest != MACHINE:
                room = (
                    f"where the job or container may use {limit}; ask for {in_units(each + INTERPRETER_BYTES)} a rank "
                    "(Slurm's --mem-per-cpu), or use a coarser grid, or more nodes"
                )
            raise fault_in(
                "grid.shape",
                f"a {'×'.join(map(str, setup.grid.shape))} grid needs about {in_units(needed)} "
                f"of memory on this machine, {room}",
            )


@dataclass(frozen=True)
class DiskUse:
    """Bytes. A count that depends on adaptive steps is not known in advance, and is None."""

    snapshot: float
    snapshots: float | None
    checkpoint: float
    row: float
    rows: float | None

    @property
    def fields(self) -> float:
        """Two checkpoints are kept, and a third stands beside them while it is written."""
        return self.snapshot * (self.snapshots or 1) + 3 * self.checkpoint

    @property
    def total(self) -> float:
        return self.fields + self.row * (self.rows or 1)


def disk_use(setup: Setup, outputs: Outputs, start: float, end: float) -> DiskUse:
    grid, fields, dt = setup.grid, len(setup.split.fields), setup.method.steps.dt
    points = math.prod(-(-count // outputs.snapshot_stride) for count in grid.shape)
    level = fields * math.prod(spectral_shape(grid)) * spectral_dtype(grid).itemsize
    level += len(saved_responses(setup.split)) * grid.points * 8
    saved = fields + len(Measurements(setup.model, setup.split, outputs).field_names)
    named = len(setup.split.families.gathered_names(setup.split.fields))
    measured = len(outputs.integrals or ()) + 2 * len(outputs.domains or ())
    return DiskUse(
        snapshot=saved * points * (4 if outputs.snapshot_dtype == "float32" else 8) + _FILE_OVERHEAD,
        snapshots=outputs.snapshots.count(start, end, dt),
        checkpoint=controller_for(setup.method, setup.split).depth.kept * level + _FILE_OVERHEAD,
        row=20 * (7 + 2 * len(setup.split.auxiliaries) + 4 * named + fields * len(outputs.probes) + measured),
        rows=outputs.diagnostics.count(start, end, dt),
    )


def require_disk(use: DiskUse, outputs: Outputs, folder: Path, reclaimed: float = 0) -> None:
    """On one process. `reclaimed` is the size of the files there that the run will replace."""
    existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if os.path.exists(path))  # noqa: PTH110
    free = shutil.disk_usage(existing).free + reclaimed
    room = f"but the disk of {folder} has {in_units(free)} free"
    # Room for one of each is found out by trying, which gives the true cause.
    if (use.snapshots or 0) > 2 and use.fields > free > use.snapshot + use.checkpoint:
        raise fault_in(
            "output.snapshots",
            f"{use.snapshots:.6g} snapshots and the checkpoints would take {in_units(use.fields)}, "
            f"{room}; ask for fewer, set {spelt('output.snapshot_dtype')} or snapshot_stride, "
            f"or choose another {spelt('--out')}",
        )
    if use.row * (use.rows or 0) > max(free, 1e6):
        message = f"output.diagnostics: {use.rows:.6g} rows would take {in_units(use.total)}, {room}; ask for fewer"
        if outputs.diagnostics.steps is None:
            raise InputError(message)
        # Rows by the step come no faster than steps do, and a far-off end often just means "until stopped".
        warnings.warn(message, PrsavWarning, stacklevel=2)
