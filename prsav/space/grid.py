"""The box and its points."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import ConfigDict, ValidationInfo, field_validator

from prsav.errors import InputError
from prsav.settings import Count, Listed, Number, Positive, Settings, at_least, brief, one_of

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

    model_config = ConfigDict(validate_default=True)

    shape: Annotated[tuple[Annotated[Count, at_least(2)], ...], Listed]
    size: Annotated[tuple[Positive, ...], Listed]
    origin: Annotated[tuple[Number, ...], Listed] = (0.0,)
    boundary: Annotated[tuple[Annotated[str, one_of("periodic", "no-flux")], ...], Listed] = ("periodic",)
    fft: Annotated[str, one_of("ducc", "fftw")] = "ducc"
    process_grid: Annotated[tuple[Count, ...], Listed] | None = None

    # Each check sees the settings above it that are sound, so that all the faults are found together.
    @field_validator("shape")
    @classmethod
    def _check_axes(cls, shape: tuple[int, ...]) -> tuple[int, ...]:
        if not 1 <= len(shape) <= 3:
            raise InputError(f"must have 1 to 3 entries, not {len(shape)}")
        return shape

    @field_validator("size", "origin", "boundary")
    @classmethod
    def _give_each_axis_a_value(cls, values: tuple[Any, ...], sound: ValidationInfo) -> tuple[Any, ...]:
        ndim = len(sound.data.get("shape", values))
        if len(values) not in (1, ndim):
            remedy = "give one for each axis, or one for all (and write decimals with a point)"
            raise InputError(f"has {len(values)} entries, but shape has {ndim}; {remedy}")
        return values * ndim if len(values) == 1 else values

    @field_validator("size")
    @classmethod
    def _check_size(cls, size: tuple[float, ...]) -> tuple[float, ...]:
        if not all(1e-30 < length < 1e30 for length in size):
            raise InputError("must lie between 1e-30 and 1e30; change the unit of length")
        return size

    @field_validator("origin")
    @classmethod
    def _check_origin(cls, origin: tuple[float, ...], sound: ValidationInfo) -> tuple[float, ...]:
        if any(abs(low) > 1e9 * length for low, length in zip(origin, sound.data.get("size", ()), strict=False)):
            raise InputError("is over 1e9 box lengths from 0, where rounding would blur the points; move it nearer")
        return origin

    @field_validator("fft")
    @classmethod
    def _check_engine(cls, fft: str, sound: ValidationInfo) -> str:
        if fft == "fftw" and "no-flux" in sound.data.get("boundary", ()):
            raise InputError("'fftw' works on periodic grids only; use 'ducc' with no-flux walls")
        shape = sound.data.get("shape", ())
        if fft == "fftw" and len(shape) > 1 and shape[0] == 2:  # PFFT tells a real transform by its change of length
            raise InputError("'fftw' needs at least 3 points along x; use 'ducc', or more points")
        return fft

    @field_validator("process_grid")
    @classmethod
    def _check_process_grid(cls, counts: tuple[int, ...] | None, sound: ValidationInfo) -> tuple[int, ...] | None:
        if counts is not None and (len(counts) != 2 or len(sound.data.get("shape", AXES)) != 3):
            raise InputError("is two counts, for a 3-D grid only; correct it or leave it out")
        return counts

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

    def coordinates(self, axis: int | str) -> np.ndarray:
        """The points on one axis: "x" or 0, and so on. Between no-flux walls they are the cells' centres."""
        if not isinstance(axis, int | str | np.integer) or axis not in (*self.axes, *range(self.ndim)):
            raise InputError(f"axis: must be one of {', '.join(self.axes)}, or its number from 0, not {brief(axis)}")
        number = self.axes.index(axis) if isinstance(axis, str) else axis
        return self._positions(number, np.arange(self.shape[number]))

    def _positions(self, axis: int, indices: np.ndarray) -> np.ndarray:
        offset = 0.0 if self.periodic[axis] else 0.5
        return self.origin[axis] + (indices + offset) * self.size[axis] / self.shape[axis]
