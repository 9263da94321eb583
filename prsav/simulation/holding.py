"""What an output folder holds, compared with a case, as one process sees it. No array is read."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from prsav.errors import InputError
from prsav.parallel import OneProcess, Team
from prsav.simulation.identity import differences, physics_of
from prsav.simulation.migration import up_to_date
from prsav.simulation.request import Goal
from prsav.simulation.resuming import from_newest_sound
from prsav.simulation.setup import Setup
from prsav.space import Space
from prsav.spelling import spelt
from prsav.storage import RunFolder


def on_one_process(setup: Setup) -> Setup:
    return replace(setup, grid=setup.grid.model_copy(update={"fft": "ducc", "process_grid": None}))


def newest_record(folder: Path) -> dict[str, Any] | None:
    """That of its newest sound checkpoint, or None if a run can start afresh there."""
    place = RunFolder(folder, team := Team(OneProcess()))
    if checkpoints := place.checkpoints():
        return from_newest_sound(checkpoints, team, lambda checkpoint: up_to_date(checkpoint.record))
    place.require_empty()
    return None


def differences_from(record: dict[str, Any], setup: Setup) -> list[str]:
    with closing(Space(on_one_process(setup).grid, Team(OneProcess()))) as space:
        wanted = physics_of(setup, setup.initial.identities(space, None))
    is_alike = record["case"].get("changes", []) == [change.as_table() for change in setup.changes]
    return differences(wanted, record["given"], record["resolved"]) + ["a script has changed it"] * (not is_alike)


def holds_finished(folder: Path, setup: Setup, goal: Goal) -> bool:
    """Whether it holds this run, finished. One that holds another is refused."""
    if (record := newest_record(folder)) is None:
        return False
    if changed := differences_from(record, setup):
        raise InputError(
            "\n  ".join([f"{folder} holds a run with other physics:", *changed])
            + f"\nTo replace it, add {spelt('--overwrite')}; or choose another folder with {spelt('--out')}."
        )
    reached = record["case"]["time"]
    is_as_far = record["time"] >= goal.end or (reached.get("end"), reached.get("steady")) == (goal.end, goal.steady)
    return is_as_far and RunFolder(folder, Team(OneProcess())).summary_path.exists()
