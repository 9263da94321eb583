"""The box and its points."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import model_validator

from prsav.settings import Count, Listed, Number, Positive, Settings, SettingsError, at_least, one_of

AXES = "xyz"


class Grid(Settings):
    """A uniform grid on a box of one to three axes, given in the order x, y, z.

    Args:
        shape: the points on each axis, even or odd.
        size: the length of each axis, or one length for all.
        origin: the box's lowest corner.
        boundary: "periodic" or "no-flux", or one of them for each axis.
        fft: "ducc", or "fftw" for mpi4py-fft's PFFT.
        process_grid: in 3-D, the ranks across z and across y. By default they are chosen to suit the shape.
    """

    shape: Annotated[tuple[Annotated[Count, at_least(2)], ...], Listed]
    size: Annotated[tuple[Positive, ...], Listed]
    origin: Annotated[tuple[Number, ...], Listed] = (0.0,)
    boundary: Annotated[tuple[Annotated[str, one_of("periodic", "no-flux")], ...], Listed] = ("periodic",)
    fft: Annotated[str, one_of("ducc", "fftw")] = "ducc"
    process_grid: Annotated[tuple[Count, ...], Listed] | None = None

    def __init__(self, /, shape: Any = None, size: Any = None, **options: Any) -> None:
        given = {key: value for key, value in (("shape", shape), ("size", size)) if value is not None}
        super().__init__(**given, **options)

    @model_validator(mode="after")
    def _give_each_axis_a_value(self) -> "Grid":
        if not 1 <= self.ndim <= 3:
            raise SettingsError([("shape", f"must have 1 to 3 entries, not {self.ndim}")])
        problems = []
        for key in ("size", "origin", "boundary"):
            values = getattr(self, key)
            if len(values) == 1:
                object.__setattr__(self, key, values * self.ndim)
            elif len(values) != self.ndim:
                remedy = "give one for each axis, or one for all (and write decimals with a point)"
                problems.append((key, f"has {len(values)} entries, but shape has {self.ndim}; {remedy}"))
        if not all(1e-30 < length < 1e30 for length in self.size):
            problems.append(("size", "must lie between 1e-30 and 1e30; change the unit of length"))
        if self.fft == "fftw" and not all(self.periodic):
            problems.append(("fft", "'fftw' serves periodic grids only; use 'ducc' with no-flux walls"))
        if self.process_grid is not None and (self.ndim != 3 or len(self.process_grid) != 2):
            problems.append(("process_grid", "is two counts, for a 3-D grid only; correct it or leave it out"))
        if problems:
            raise SettingsError(problems)
        return self

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def axes(self) -> str:
        """The names of the axes: "x", "xy" or "xyz"."""
        return AXES[: self.ndim]

    @property
    def periodic(self) -> tuple[bool, ...]:
        return tuple(kind == "periodic" for kind in self.boundary)

    @property
    def points(self) -> int:
        return math.prod(self.shape)

    @property
    def volume(self) -> float:
        return math.prod(self.size)

    @property
    def spacing(self) -> tuple[float, ...]:
        return tuple(length / count for length, count in zip(self.size, self.shape, strict=True))

    def coordinates(self, axis: int) -> np.ndarray:
        """The points on one axis (0 is x). Between no-flux walls they are the cells' centres."""
        offset = 0.0 if self.periodic[axis] else 0.5
        return self.origin[axis] + (np.arange(self.shape[axis]) + offset) * self.size[axis] / self.shape[axis]
