"""One point of a scaling study: time a case's steps on the ranks that run this, and redraw the curve."""

import argparse
import csv
import math
import sys
from pathlib import Path

import prsav
from prsav.case.reading import parse_assignment
from prsav.parallel import Team
from prsav.storage import FORMAT_VERSION

WARM_UP_STEPS = 3
SHARES = ("transforms", "kernels", "communication")

Point = dict[str, float]


def measure(case: prsav.Case, team: Team, threads: int, seconds: float) -> Point:
    """Rejected tries count as steps, so that adaptive runs of unequal length compare fairly."""
    with case.simulation(threads=threads) as simulation:
        simulation.run(case.goal.end, max_steps=WARM_UP_STEPS, diagnostics=[])
        before = simulation.transforms
        result = simulation.run(case.goal.end, walltime=seconds, diagnostics=[])
        steps = (simulation.transforms - before) // case.setup.routines.transforms[0]
    if steps == 0:
        raise prsav.InputError("the case ends before it can be timed; raise time.end")
    spent = result.seconds["total"] - result.seconds["output"]
    shares = {kind: result.seconds[kind] / spent for kind in SHARES}
    return {"ranks": team.size, "steps": steps, "seconds_per_step": spent / steps, **shares}


def add_point(table: Path, point: Point) -> list[Point]:
    """Speed-up and efficiency are relative to the fewest ranks."""
    points = {point["ranks"]: point}
    if table.exists():
        for row in csv.DictReader(table.read_text().splitlines()):
            points.setdefault(int(row["ranks"]), {key: float(value) for key, value in row.items()})
    rows = [points[ranks] for ranks in sorted(points)]
    for row in rows:
        speedup = rows[0]["seconds_per_step"] / row["seconds_per_step"]
        row.update(speedup=speedup, efficiency=speedup * rows[0]["ranks"] / row["ranks"], format_version=FORMAT_VERSION)
    lines = [",".join(rows[0]), *(",".join(f"{value:.6g}" for value in row.values()) for row in rows)]
    table.parent.mkdir(parents=True, exist_ok=True)
    table.write_text("\n".join(lines) + "\n")
    return rows


def draw(rows: list[Point], path: Path) -> None:
    from matplotlib.figure import Figure

    ranks, times = [row["ranks"] for row in rows], [row["seconds_per_step"] for row in rows]
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    pace, shares = figure.subplots(1, 2)
    pace.loglog(ranks, times, "o-", label="measured")
    pace.loglog(ranks, [times[0] * ranks[0] / count for count in ranks], ":", color="grey", label="ideal")
    pace.set_ylabel("seconds a step")
    shares.semilogx(ranks, [row["efficiency"] for row in rows], "o-", label="parallel efficiency")
    shares.semilogx(ranks, [row["communication"] for row in rows], "s-", label="share of time in communication")
    shares.set_ylim(bottom=0)
    for axes in (pace, shares):
        axes.set_xticks(ranks, [f"{count:g}" for count in ranks])
        axes.set_xticks([], minor=True)
        axes.set_xlabel("ranks")
        axes.legend(frameon=False)
    figure.savefig(path, dpi=150)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path)
    parser.add_argument("--out", type=Path, required=True, help="the folder of scaling.csv and scaling.png")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="override a key")
    parser.add_argument("--threads", type=int, default=1, help="threads for each rank")
    parser.add_argument("--seconds", type=float, default=20, help="about how long to take steps for")
    options, team = parser.parse_args(), Team()
    if not 2 <= options.seconds < math.inf:
        parser.error("--seconds must be at least 2")
    try:
        case = prsav.Case(options.case, dict(map(parse_assignment, options.set)))
        point = measure(case, team, options.threads, options.seconds)
    except prsav.PrsavError as error:
        if team.is_root:
            print(f"error: {error}", file=sys.stderr, flush=True)
        team.barrier()
        return error.exit_status
    if team.is_root:
        draw(add_point(options.out / "scaling.csv", point), options.out / "scaling.png")
    return 0


if __name__ == "__main__":
    sys.exit(main())
