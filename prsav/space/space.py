"""A grid shared among the ranks of a team."""

import math
from collections.abc import Collection

import numpy as np

from prsav.parallel import LinkWatch, Team
from prsav.space.block import Block, pieces
from prsav.space.ducc_transform import DuccTransform
from prsav.space.fftw_transform import FftwTransform
from prsav.space.grid import Grid
from prsav.space.layout import Layout
from prsav.space.modes import AxisModes, axis_modes, normalisation, spectral_dtype, spectral_shape
from prsav.space.pencils import Pencils
from prsav.space.plan import Executor, Plan
from prsav.space.transform import Transform

# Large enough to hide the cost of a call, and small enough for a few arrays to stay in cache.
SLAB_POINTS = 1 << 16
#: The most that one message of `gather` holds. MPI counts in 32 bits.
GATHERED_POINTS = 1 << 22


class Space:
    """This rank's part of a grid, in physical and in spectral space. Building and closing it are collective."""

    def __init__(self, grid: Grid, team: Team, threads: int = 1) -> None:
        self.grid, self.team = grid, team
        self.layout = Layout(grid, team.size, team.hosts)
        self._links = LinkWatch(team)
        self.executor = Executor(threads)
        self._pencils = Pencils(team, self.layout)
        self.physical = self._pencils.block(grid.shape[::-1], grid.ndim - 1)
        self.spectral = self._pencils.block(spectral_shape(grid), 0)
        self.spectral_dtype = spectral_dtype(grid)
        #: This rank's modes on each axis, from x.
        self.modes: list[AxisModes] = [
            axis_modes(grid, axis)[cut] for axis, cut in enumerate(self.spectral.slices[::-1])
        ]
        self._transforms: list[Transform] = []
        self._spare: Transform | None = None

    @property
    def slabs(self) -> list[slice]:
        """The cuts of the first storage axis in which the inner parts of transforms are done."""
        length, *rest = self.physical.shape
        count = -(-length // max(1, SLAB_POINTS // math.prod(rest))) if rest else 1
        return [slice(length * i // count, length * (i + 1) // count) for i in range(count)]

    def coordinates(self, block: Block) -> dict[str, np.ndarray]:
        """Each coordinate by name, shaped to broadcast over a block in storage order."""
        return {
            name: along(axis, self.grid.coordinates(axis)[cut])
            for axis, (name, cut) in enumerate(zip(self.grid.axes, block.slices[::-1], strict=True))
        }

    def new_transform(self, slots: int) -> Transform:
        """An engine with work arrays of its own."""
        if self.grid.fft == "fftw":
            self._transforms.append(FftwTransform(self.grid, self._pencils, slots, self.executor.threads))
        else:
            self._transforms.append(DuccTransform(self.grid, self._pencils, slots, self.executor.threads, self.slabs))
        return self._transforms[-1]

    def release(self, transforms: Collection[Transform]) -> None:
        for transform in [each for each in self._transforms if each in transforms]:
            transform.close()
            self._transforms.remove(transform)

    def _spare_transform(self) -> Transform:
        if self._spare is None:
            self._spare = self.new_transform(1)
        return self._spare

    def forward(
        self,
        values: np.ndarray,
        out: np.ndarray,
        derivative: int | None = None,
        engine: Transform | None = None,
    ) -> np.ndarray:
        """The coefficients of one array. An engine that is idle saves the memory of a spare one."""
        engine = engine or self._spare_transform()
        inner = [engine.forward_inner(0, derivative, slab, values[slab]) for slab in self.slabs]
        self._run(self.executor.side_by_side(inner), engine.forward_outer([derivative]))
        return np.multiply(engine.spectra.values[0], normalisation(self.grid), out=out)

    def inverse(self, spectrum: np.ndarray, out: np.ndarray, derivative: int | None = None) -> np.ndarray:
        """The values of one array, from its coefficients."""
        engine = self._spare_transform()
        engine.spectra.values[0] = spectrum
        inner = [engine.inverse_inner(0, derivative, slab, out[slab]) for slab in self.slabs]
        self._run(engine.inverse_outer([derivative]), self.executor.side_by_side(inner))
        return out

    def gather(self, values: np.ndarray) -> np.ndarray:
        """The whole of a field, on every rank, from each one's block."""
        whole = np.empty(self.physical.global_shape)
        for owner, block in enumerate(self.team.collect(self.physical)):
            for index in pieces(block.shape, GATHERED_POINTS):
                part = block.part(index)
                piece = np.ascontiguousarray(values[index]) if owner == self.team.rank else np.empty(part.shape)
                whole[part.slices] = self.team.share(piece, owner)
        return whole

    def _run(self, first: Plan, second: Plan) -> None:
        self.executor.run(first + second)

    def close(self) -> None:
        for transform in self._transforms:
            transform.close()
        self._transforms, self._spare = [], None
        self._pencils.close()
        self.executor.close()
        self._links.close()


def along(axis: int, values: np.ndarray) -> np.ndarray:
    """Values on one axis (0 is x), shaped to broadcast over an array in storage order."""
    return values.reshape(-1, *[1] * axis)
