"""What an output folder holds, compared with a case, as one process sees it. No array is read."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from prsav.errors import InputError
from prsav.parallel import OneProcess, Team
from prsav.settings import brief
from prsav.simulation.changes import how_to_replace
from prsav.simulation.identity import differences, physics_of
from prsav.simulation.migration import up_to_date
from prsav.simulation.outputs import Outputs
from prsav.simulation.request import Goal
from prsav.simulation.resuming import from_newest_undamaged
from prsav.simulation.setup import Setup
from prsav.space import Space
from prsav.spelling import spelt
from prsav.storage import RunFolder

#: The keys of [output] that decide what is in a last row or snapshot.
_MEASURED = ("fields", "integrals", "domains", "energy_parts", "probes", "structure_factor")


def on_one_process(setup: Setup) -> Setup:
    return replace(setup, grid=setup.grid.model_copy(update={"fft": "ducc", "process_grid": None}))


def newest_record(folder: Path) -> dict[str, Any] | None:
    """The record of its newest undamaged checkpoint, or None if a run can start afresh there."""
    place = RunFolder(folder, team := Team(OneProcess()))
    if checkpoints := place.checkpoints():
        return from_newest_undamaged(checkpoints, team, lambda checkpoint: up_to_date(checkpoint.record))
    place.require_empty()
    return None


def differences_from(record: dict[str, Any], setup: Setup) -> list[str]:
    with closing(Space(on_one_process(setup).grid, Team(OneProcess()))) as space:
        wanted = physics_of(setup, setup.initial.identities(space, None))
    is_alike = record["case"].get("changes", []) == [change.as_table() for change in setup.changes]
    return differences(wanted, record["given"], record["resolved"]) + ["a script has changed it"] * (not is_alike)


def holds_finished(folder: Path, setup: Setup, goal: Goal, outputs: Outputs) -> bool:
    """Whether it holds this run, finished. One that holds another is refused."""
    if (record := newest_record(folder)) is None:
        return False
    if changed := differences_from(record, setup):
        raise InputError("\n  ".join([f"{folder} holds a run with other physics:", *changed]) + f"\n{how_to_replace()}")
    stored, wanted = record["case"], {"output": outputs.as_table(), "time": goal.as_table()}
    keys = [("output", key) for key in _MEASURED] + [("time", "end")] * (stored["time"]["end"] > goal.end)
    is_as_far = stored["time"]["end"] >= goal.end and stored["time"].get("steady") == goal.steady
    if not ((is_as_far or record["time"] >= goal.end) and RunFolder(folder, Team(OneProcess())).summary_path.exists()):
        return False
    for table, key in keys:
        if (was := stored[table].get(key)) != (now := wanted[table].get(key)):
            raise InputError(
                f"{folder} was finished with {table}.{key} = {brief(was)}, so it has no results for {brief(now)}. To "
                f"run it again, add {spelt('--overwrite')}; or choose another folder with {spelt('--out')}."
            )
    return True
