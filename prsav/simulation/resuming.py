"""Resuming from the newest undamaged checkpoint."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

from prsav.errors import InputError, PrsavWarning
from prsav.parallel import Team
from prsav.spelling import spelt
from prsav.storage import Checkpoint, DamagedFileError

T = TypeVar("T")


def from_newest_undamaged(paths: Sequence[Path], team: Team, use: Callable[[Checkpoint], T]) -> T:
    """Use the first checkpoint that can be read, with a warning for each damaged one before it. Collective."""
    damage: list[str] = []
    for path in paths:
        try:
            outcome = use(Checkpoint(path, team))
        except DamagedFileError as error:
            damage.append(str(error))
            continue
        for message in damage if team.is_root else ():
            warnings.warn(f"{message} Going on from the earlier checkpoint, {path}.", PrsavWarning, stacklevel=2)
        return outcome
    raise InputError(
        "\n  ".join(["every checkpoint is damaged, and nothing has been deleted:", *damage])
        + f"\nRestore one from a backup, start a new run from the last snapshot, "
        f"or start again with {spelt('--overwrite')}."
    )
