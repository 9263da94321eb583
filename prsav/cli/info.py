"""prsav info."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from prsav.terminal import clock, counted, say_table, times_joined

if TYPE_CHECKING:
    from prsav.storage.standing import Standing


def info(folder: Annotated[Path, typer.Argument(metavar="DIR", help="An output folder.")]) -> None:
    """Say how far a run has come. It changes nothing, so it is safe while the run goes on."""
    from prsav.parallel import OneProcess, Team
    from prsav.storage.standing import standing_of

    standing = standing_of(folder, Team(OneProcess()))
    rows = [("status", _status(standing)), ("case", _case(standing)), ("reached", _reached(standing))]
    say_table([*rows, ("checkpoints", _checkpoints(standing)), ("snapshots", _snapshots(standing))])


def _status(standing: "Standing") -> str:
    if (holder := standing.holder) is not None:
        return f"running, as process {holder.get('process', '?')} on {holder.get('host', '?')}" if holder else "running"
    if standing.is_finished:
        return "finished; a later time.end extends it"
    if not any(standing.records.values()):
        return "cannot be resumed, since it has no usable checkpoint"
    return f"{'killed' if standing.was_killed else 'stopped'} before the end; the same command resumes it"


def _case(standing: "Standing") -> str:
    case = standing.case
    try:
        shape = times_joined(case["grid"]["shape"])
        return (
            f"{case['model']['name']} on {shape} points with {case['scheme']['name']}, to t = {case['time']['end']:g}"
        )
    except (KeyError, TypeError, ValueError):
        return "unknown, since case.toml is missing or has been edited"


def _reached(standing: "Standing") -> str:
    row, end = standing.last_row, standing.end
    if not {"step", "time", "energy"} <= row.keys():
        return "no diagnostics yet"
    share = f" ({row['time'] / end:.1%})" if end else ""
    return f"step {row['step']:.0f}, t = {row['time']:.10g}{share}, E = {row['energy']:.10g}"


def _checkpoints(standing: "Standing") -> str:
    lines = []
    for path, record in standing.records.items():
        if record is None:
            lines.append(f"{path.name}: damaged")
        else:
            age = clock(max(0.0, time.time() - standing.written_at[path]))
            place = f"step {record['step']}, t = {record['time']:.10g}"
            lines.append(f"{path.name}: {place}, from {counted(record['ranks'], 'rank')}, {age} ago")
    return "\n".join(lines) or "none"


def _snapshots(standing: "Standing") -> str:
    latest = "" if standing.last_snapshot is None else f", the latest at t = {standing.last_snapshot:.10g}"
    return f"{standing.snapshots}{latest}"
