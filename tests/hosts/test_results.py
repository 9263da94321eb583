"""Runs across hosts give the serial result, and send little more than they must."""

import math
import re
import shutil
import sys

import pytest
from across import UNEQUAL, assert_equal_to_rounding, finished
from launching import ROOT
from namespaces import FABRIC
from running import DT, write_case

import prsav

pytestmark = pytest.mark.timeout(900)

#: Runs each case into a folder beside it. Then counts what all links carry in a step of the first.
RUN_AND_COUNT = f"""
import pathlib, sys
import prsav
from prsav.parallel import Team

world = Team().comm
comm = world.Split(0, world.rank % 4)  # so that neighbouring ranks are on different hosts
team = Team(comm)

def bytes_sent():
    team.barrier()
    line = next(line for line in open("/proc/self/net/dev") if "{FABRIC}:" in line)
    counts = team.collect(int(line.split(":")[1].split()[8]))
    return sum(counts[rank] for rank in team.first_ranks)

for case in map(pathlib.Path, sys.argv[1:]):
    prsav.Case(case, comm=comm).run(case.with_name("across"))
with prsav.Case(sys.argv[1], comm=comm).simulation() as sim:
    space, totals = sim._trajectory.space, []
    for _ in range(5):
        sim.step(4)
        totals.append(bytes_sent())
    # The least, since a busy machine makes TCP send some packets twice.
    each = min(later - earlier for earlier, later in zip(totals, totals[1:])) / 4
    if team.is_root:
        print("grid", *space.layout.process_grid, "bytes", each, "overlapped", bool(space._transforms[0]._overlapped))
"""
ROUGH = {"phi": "0.3*sin(x)*cos(y) + 0.01*rand()"}


def case_in(folder, **tables):
    folder.mkdir()
    return write_case(folder, **tables)


def run_and_compare(hosts, ranks, cases):
    """The process grid of the first case, its traffic over the least possible, and whether that is overlapped."""
    said = finished(hosts, ranks, sys.executable, "-c", RUN_AND_COUNT, *cases, folder=cases[0].parent)
    for case in cases:
        prsav.Case(case).run(case.with_name("serial"))
        assert_equal_to_rounding(case.with_name("across"), case.with_name("serial"))
    grid, sent, overlapped = re.search(r"grid (.*) 1 bytes (\S+) overlapped (\w+)", said).groups()
    # Each of a step's two transforms spreads what a host holds over all hosts, in proportion to their ranks.
    staying = sum((count / sum(ranks.values())) ** 2 for count in ranks.values())
    least = 2 * 8 * math.prod(prsav.Case(cases[0]).setup.grid.shape) * (1 - staying)
    print(f"{ranks}: {float(sent) / least:.4f} of the least possible")
    return grid, float(sent) / least, overlapped == "True"


@pytest.mark.filterwarnings("ignore::prsav.PrsavWarning")
def test_slabs_on_unequal_hosts(hosts, tmp_path):
    few = {"end": 4 * DT, "dt": DT}
    large = case_in(tmp_path / "large", grid={"shape": [256, 64, 64], "size": "2*pi"}, initial=ROUGH, time=few)
    walls = case_in(
        tmp_path / "walls",
        model={"name": "mbe", "epsilon": 1, "mobility": 0.1},
        grid={"shape": [22, 19], "size": "2*pi", "boundary": ["periodic", "no-flux"]},
        time={"end": 0.2},
    )
    fftw = case_in(tmp_path / "fftw", grid={"shape": [22, 19, 14], "size": "2*pi", "fft": "fftw"}, time=few)
    released = tmp_path / "released"
    for name in ("across", "serial"):
        shutil.copytree(ROOT / "tests/stored/1/fixed", released / name)
    stored = shutil.copy(released / "serial/case.toml", released / "input.toml")

    grid, traffic, overlapped = run_and_compare(hosts, UNEQUAL, [large, walls, fftw, stored])
    assert (grid, overlapped) == ("4 1", True) and 1 < traffic < 1.05


@pytest.mark.filterwarnings("ignore::prsav.PrsavWarning")
def test_sixteen_ranks_as_pencils_dealt_to_the_hosts_in_turn(hosts, tmp_path):
    grid = {"shape": [2046, 12, 12], "size": "2*pi"}  # too few layers for slabs
    case = case_in(tmp_path / "pencils", grid=grid, initial=ROUGH, time={"end": 4 * DT, "dt": DT})
    ranks = {"ash": 4, "birch": 8, "cedar": 4}
    grid, traffic, _ = run_and_compare(hosts, ranks, [case])
    assert grid == "4 4" and 1 < traffic < 1.05
