"""prsav check."""

import math
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from prsav.cli.options import CaseArgument, OutOption, SetOption, read_case
from prsav.cli.run import folder_for, heading
from prsav.errors import InputError
from prsav.terminal import counted, say, say_table, times_joined

if TYPE_CHECKING:
    from prsav.case import Case
    from prsav.simulation.resources import DiskUse
    from prsav.simulation.setup import Setup
    from prsav.space import Layout

#: The most memory that is spent on trying the initial field, since this may run on a shared login node.
TRIAL_BYTES = 500e6
_MOST_RANKS_PLACED = 10**6


def check(
    case: CaseArgument,
    assignments: SetOption = None,
    ranks: Annotated[int, typer.Option(metavar="P", min=1, max=10**8, help="The number of MPI ranks to plan for.")] = 1,
    out: OutOption = None,
    nodes: Annotated[int, typer.Option(metavar="N", min=1, help="The nodes that they are spread over.")] = 1,
) -> None:
    """Check a case without running it, and show its equation, decomposition, memory and disk use."""
    from prsav.models.equation import describe
    from prsav.parallel import OneProcess
    from prsav.schemes.guarantees import guarantees
    from prsav.simulation.request import Invocation
    from prsav.simulation.resources import disk_use, require_disk
    from prsav.space import Layout

    hosts = _spread_over(nodes, ranks)
    chosen = read_case(case, assignments, OneProcess())
    setup, folder = chosen.setup, Path(str(Invocation(out=folder_for(case, out)).out))
    layout = Layout(setup.grid, ranks, hosts)
    use = disk_use(setup, chosen.outputs, 0.0, chosen.goal.end)
    with chosen._naming_the_file():
        start = _try_start(setup)
        held, reclaimed = _look_into(folder, setup)
        require_disk(use, chosen.outputs, folder, reclaimed)
    say(f"{heading(chosen, ranks)}\n\n{describe(setup.split)}\n")
    rows = [
        ("start", start),
        ("steps", _steps(chosen)),
        ("guarantees", "\n".join(guarantees(setup.split, setup.method))),
        ("decomposition", _decomposition(layout)),
    ]
    say_table([*rows, ("memory", _memory(setup, layout)), ("disk", _disk(use)), ("folder", f"{folder} {held}")])
    say(f"\n{case} is valid.")


def _spread_over(nodes: int, ranks: int) -> list[int] | None:
    """Each rank's node."""
    if nodes == 1:
        return None
    if nodes > ranks:
        raise InputError(f"--nodes {nodes} is more than --ranks {ranks}; give the ranks of the whole job")
    if ranks > _MOST_RANKS_PLACED:
        raise InputError(f"--nodes can place at most {_MOST_RANKS_PLACED:,} ranks; plan for fewer, or leave it out")
    return [rank * nodes // ranks for rank in range(ranks)]


def _look_into(folder: Path, setup: "Setup") -> tuple[str, int]:
    """What a run would make of the folder, and the bytes of prsav's files in it."""
    from prsav.parallel import OneProcess, Team
    from prsav.simulation.saved_run import differences_from, newest_record
    from prsav.storage import RunFolder

    place = RunFolder(folder, Team(OneProcess()))
    try:
        if (record := newest_record(folder)) is None:
            return "holds no run yet", 0
    except InputError as error:
        return f"is not ready:\n{error}", sum(place.sizes().values())
    held = f"holds this run, at step {record['step']}, t = {record['time']:.10g}"
    if changed := differences_from(record, setup):
        held = "\n".join(["holds a run with other physics, so this one needs --overwrite or another --out:", *changed])
    return held, sum(place.sizes().values())


def _try_start(setup: "Setup") -> str:
    from prsav.parallel import OneProcess, Team
    from prsav.simulation.resources import memory_per_rank
    from prsav.simulation.saved_run import on_one_process
    from prsav.simulation.trajectory import Trajectory
    from prsav.space import Layout

    whole = on_one_process(setup)
    if setup.changes:
        return f"only from its checkpoint, since a script has changed the run: {setup.changes[0].in_words}"
    if memory_per_rank(whole, Layout(whole.grid, 1)) > TRIAL_BYTES:
        _open_initial_files(setup)
        return "not tried, since the grid is large; check a coarser grid.shape too"
    with closing(Trajectory(whole, Team(OneProcess()), threads=1)) as trajectory:
        trajectory.start()
        return f"E = {trajectory.now.energy:.10g}, with gamma = {trajectory.integrator.constants.gamma_as_written()}"


def _open_initial_files(setup: "Setup") -> None:
    from prsav.settings import fault_in
    from prsav.storage.field_files import require_usable

    for field, source in setup.initial.files.items():
        try:
            require_usable(source, field, setup.grid)
        except InputError as error:
            raise fault_in(f"initial.{field}", error) from None


def _steps(case: "Case") -> str:
    method, dt = case.setup.method, case.setup.method.steps.dt
    how = f"adaptive, to a tolerance of {method.tolerance:g}" if dt is None else f"{case.goal.end / dt:,.0f} of {dt:g}"
    each, repeated = case.setup.routines.transforms
    return f"{how}, with {counted(each, 'transform')} each" + f", and {repeated} an elastic iteration" * bool(repeated)


def _decomposition(layout: "Layout") -> str:
    if layout.ranks == 1:
        return "one block, with no transposes"
    counts = zip(layout.grid.axes, layout.process_grid[::-1], strict=True)
    across = " and ".join(f"{count} across {axis}" for axis, count in counts if count > 1)
    block = layout.largest_physical_block
    excess = math.prod(block) * layout.ranks / layout.grid.points - 1
    return (
        f"{'pencils' if len(layout.transposes) > 1 else 'slabs'}, {across}\n"
        f"the largest block is {times_joined(block[::-1])} points, {excess:.0%} over an even share"
    ) + (f"\na transform sends {layout.link_share:.0%} of a field between nodes" if layout.link_share else "")


def _memory(setup: "Setup", layout: "Layout") -> str:
    from prsav.simulation.memory_limits import memory_limits
    from prsav.simulation.resources import INTERPRETER_BYTES, in_units, memory_per_rank

    arrays = memory_per_rank(setup, layout)
    each, here = arrays + INTERPRETER_BYTES, min(memory_limits().values())
    text = f"{in_units(each)} per rank, of which {in_units(arrays)} is arrays; {in_units(each * layout.ranks)} in all"
    return text + (f"\nthat is more than this machine's {in_units(here)}" if each * layout.ranks > here else "")


def _disk(use: "DiskUse") -> str:
    from prsav.simulation.resources import in_units

    def series(count: float | None, noun: str, size: float) -> str:
        many = f"an unknown number of {noun}s" if count is None else counted(count, noun)
        return f"{many} of {in_units(size)}"

    return (
        f"{'at least' if None in (use.snapshots, use.rows) else 'about'} {in_units(use.total)}\n"
        f"{series(use.snapshots, 'snapshot', use.snapshot)}\n"
        f"3 checkpoints of {in_units(use.checkpoint)}: two are kept while the next is written\n"
        f"{series(use.rows, 'diagnostics row', use.row)}"
    )
