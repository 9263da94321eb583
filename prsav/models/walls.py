"""Wetting. A wall's energy acts on the cells beside it, as a density of that energy over their width."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import sympy
from pydantic import BeforeValidator

from prsav.errors import InputError
from prsav.expressions.functions import less
from prsav.expressions.variables import COORDINATES
from prsav.models.reading import Reader
from prsav.settings import Formula, Settings, brief, fault_in, to_tuple

SIDES = tuple(axis + end for axis in "xyz" for end in "-+")


class Extent(NamedTuple):
    """The box along one axis."""

    low: float
    length: float
    points: int


def _to_sides(value: Any) -> tuple[str, ...]:
    sides = tuple(each.strip().lower().replace("−", "-") if isinstance(each, str) else each for each in to_tuple(value))
    if not sides or not all(isinstance(side, str) and side in SIDES for side in sides):
        raise InputError(f"must be one of {', '.join(SIDES)}, or a list of them, not {brief(value)}")
    if len(set(sides)) < len(sides):
        raise InputError("names a side twice; name each once")
    return sides


class Wall(Settings):
    """An energy for each unit of a wall's area.

    Args:
        side: "x-", "x+", "y-", "y+", "z-" or "z+", or a list of them.
        energy: a formula in the fields, the coordinates and t.
    """

    side: Annotated[tuple[str, ...], BeforeValidator(_to_sides)]
    energy: Formula

    def parsed(self, reader: Reader, key: str) -> list["ParsedWall"]:
        energy = reader.formula(f"{key}.energy", self.energy, "wall")
        for side in self.side:
            if SIDES.index(side) >= 2 * reader.ndim:
                reader.problems.append((f"{key}.side", f"is {side}, but the grid is {reader.ndim}-D"))
        return [ParsedWall(key, side, energy) for side in self.side]


@dataclass(frozen=True)
class ParsedWall:
    key: str
    side: str
    energy: sympy.Expr


def wall_density(
    walls: Sequence[ParsedWall], box: Sequence[Extent], periodic: Sequence[bool]
) -> tuple[sympy.Expr, dict[str, float]]:
    """The density, and the constants in it. No user's name can spell those."""
    density = sympy.S.Zero
    constants: dict[str, float] = {}
    for wall in walls:
        axis, is_upper = divmod(SIDES.index(wall.side), 2)
        position, extent = COORDINATES[axis], box[axis]
        if periodic[axis]:
            raise fault_in(
                f"model.{wall.key}.side",
                f"is {wall.side}, but {position} is periodic, and has no wall; make it no-flux in grid.boundary",
            )
        place, width = sympy.Symbol(f"<{position} of {wall.side}>"), sympy.Symbol(f"<cell width in {position}>")
        constants |= {place.name: extent.low + is_upper * extent.length, width.name: extent.length / extent.points}
        distance = place - position if is_upper else position - place
        density += less(distance, width) * wall.energy.xreplace({position: place}) / width
    return density, constants
