"""The line or plane of a field that a picture shows."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from prsav.errors import InputError
from prsav.settings import to_choice, to_number
from prsav.space import Grid, Space
from prsav.storage import Snapshot
from prsav.storage.snapshot import gathered_names

MOST_PIXELS = 1024
_MOST_LINE_POINTS = 1 << 16
_MOST_SHEET_POINTS = 1 << 24


@dataclass(frozen=True, eq=False)
class FieldImage:
    """A line or a plane of a field.

    Attributes:
        name: the field's name.
        values: indexed like `axes`, so [x, y] for a plane across z.
        axes: the names of the axes that are shown, such as "x", "xy" or "xz".
        coordinates: the evenly spaced points on each of those axes.
        limits: the ends of the box on each of them.
        cut: for a slice of a 3-D field, the other axis and the position on it.
        members: for a family, the member that is largest in size at each point, from 0. `values` are that member's.
    """

    name: str
    values: np.ndarray
    axes: str
    coordinates: tuple[np.ndarray, ...]
    limits: tuple[tuple[float, float], ...]
    cut: tuple[str, float] | None = None
    members: np.ndarray | None = None

    def thinned(self, panels: int) -> "FieldImage":
        """With no more points than one of many panels can show."""
        stride = max(1, math.isqrt(self.values.size * panels // _MOST_SHEET_POINTS))
        index = (slice(None, None, stride),) * self.values.ndim
        members = None if self.members is None else self.members[index].copy()
        coordinates = tuple(line[::stride] for line in self.coordinates)
        return replace(self, values=self.values[index].copy(), coordinates=coordinates, members=members)


def strongest(members: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """At each point, the value of the member that is largest in size, and its place among them."""
    members = iter(members)
    first = next(members)
    values, places = np.array(first, float), np.zeros(np.shape(first), int)
    for place, member in enumerate(members, 1):
        wins = abs(member) > abs(values)
        values[wins], places[wins] = member[wins], place
    return values, places


def image_of(space: Space, values: np.ndarray | list[np.ndarray], name: str) -> FieldImage:
    """The line, the plane or the middle z slice of a field or a family, from each rank's blocks. It is collective."""
    grid = space.grid
    points = [grid.coordinates(axis) for axis in range(grid.ndim)]
    index, image = _blank_image(name, grid, points, "z", None)
    wanted = [np.arange(count)[cut] for count, cut in zip(grid.shape, index, strict=True)][::-1]
    held = [
        np.flatnonzero((cut.start <= rows) & (rows < cut.stop))
        for rows, cut in zip(wanted, space.physical.slices, strict=True)
    ]
    local = [rows[own] - start for rows, own, start in zip(wanted, held, space.physical.start, strict=True)]

    def whole(own: np.ndarray) -> np.ndarray:
        shown = np.zeros([len(rows) for rows in wanted], own.dtype)
        shown[np.ix_(*held)] = own
        return space.team.sum(shown).T.reshape(image.values.shape)

    if not isinstance(values, list):
        return replace(image, values=whole(values[np.ix_(*local)]))
    largest, members = map(whole, strongest(member[np.ix_(*local)] for member in values))
    return replace(image, values=largest, members=members)


def snapshot_image(
    snapshot: Snapshot, field: str | None = None, *, axis: str = "z", position: float | None = None
) -> FieldImage:
    """The image of a saved field, by default the first. Only the points that it shows are read.

    A 3-D field is cut across `axis`, at the plane nearest to `position`, by default the middle one.
    """
    name = gathered_names(snapshot.fields, snapshot.families)[0] if field is None else field
    fields = [snapshot[each] for each in snapshot.families.get(name, [name])]
    is_family = name in snapshot.families
    return cut_image(snapshot, name, lambda index: (each[index] for each in fields), is_family, axis, position)


def cut_image(
    snapshot: Snapshot,
    name: str,
    read: Callable[[tuple[slice, ...]], Iterable[np.ndarray]],
    is_family: bool,
    axis: str,
    position: float | None,
) -> FieldImage:
    """`read` gives the values at an index [x, y, z] of the snapshot's points: a field's, or each member's."""
    index, image = _blank_image(name, snapshot.grid, list(snapshot.coordinates), axis, position)
    values, members = (each.reshape(image.values.shape) for each in strongest(read(index)))
    return replace(image, values=values, members=members if is_family else None)


def _blank_image(
    name: str, grid: Grid, points: list[np.ndarray], across: str, position: float | None
) -> tuple[tuple[slice, ...], FieldImage]:
    """Which points to show, as an index [x, y, z], and their image with its values still to come."""
    across = to_choice(across, "xyz")
    most = _MOST_LINE_POINTS if grid.ndim == 1 else MOST_PIXELS
    index = [slice(0, len(line), -(-len(line) // most)) for line in points]
    shown, cut = list(range(grid.ndim)), None
    if grid.ndim == 3:
        axis = shown.pop(grid.axes.index(across))
        plane = _nearest_plane(grid, axis, points[axis], position)
        index[axis], cut = slice(plane, plane + 1), (across, float(points[axis][plane]))
    elif across != "z" or position is not None:
        raise InputError(f"axis and position cut a 3-D field, but this one is {grid.ndim}-D; leave them out")
    coordinates = tuple(points[axis][index[axis]] for axis in shown)
    limits = tuple((grid.origin[axis], grid.origin[axis] + grid.size[axis]) for axis in shown)
    blank = np.broadcast_to(0.0, [len(line) for line in coordinates])
    axes = "".join(grid.axes[axis] for axis in shown)
    return tuple(index), FieldImage(name, blank, axes, coordinates, limits, cut)


def _nearest_plane(grid: Grid, axis: int, points: np.ndarray, position: float | None) -> int:
    if position is None:
        return len(points) // 2
    position, low, length = to_number(position), grid.origin[axis], grid.size[axis]
    if not low <= position <= low + length * (1 + 1e-9):
        span = f"{grid.axes[axis]} from {low:g} to {low + length:g}"
        raise InputError(f"position {position:g} is outside the box; give {span}")
    distance = np.abs(points - position)
    return int(np.argmin(np.minimum(distance, length - distance) if grid.periodic[axis] else distance))
