"""Named fields, of which each rank has a block, as users ask for them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from prsav.analysis import FieldImage, image_of
from prsav.errors import InputError, suggestion
from prsav.expressions import normal_name
from prsav.settings import brief
from prsav.space import Space
from prsav.storage.snapshot import gathered_names


def field_named(name: Any, fields: list[str], families: dict[str, list[str]], default: str | None = None) -> str:
    """The name of a field, a family or a member. It may be left out where there is only one."""
    names = gathered_names(fields, families)
    if name is None and (default or len(names) == 1):
        return default or names[0]
    if isinstance(name, str) and (known := normal_name(name)) in (*names, *fields):
        return known
    wanted = "is needed, since there are several fields" if name is None else f"there is no field {brief(name)}"
    raise InputError(f"name: {wanted}; {suggestion(name if isinstance(name, str) else '', names)}")


@dataclass(frozen=True)
class Blocks:
    space: Space
    #: In storage order.
    values: dict[str, np.ndarray]
    families: dict[str, list[str]]

    def copy(self) -> "Blocks":
        return replace(self, values={name: block.copy() for name, block in self.values.items()})

    def local(self, name: str) -> np.ndarray:
        """Indexed [x, y, z], or [member, x, y, z] for a family."""
        if name in self.families:
            return np.array(list(map(self.local, self.families[name])))
        return self.values[name].copy().T

    def whole(self, name: str) -> np.ndarray:
        """Collective."""
        if name in self.families:
            return np.array(list(map(self.whole, self.families[name])))
        return self.space.gather(self.values[name]).T

    def images(self) -> list[FieldImage]:
        """Collective."""
        return [
            image_of(self.space, [self.values[each] for each in self.families[name]], name)
            if name in self.families
            else image_of(self.space, self.values[name], name)
            for name in gathered_names(self.values, self.families)
        ]
