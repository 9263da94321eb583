"""What an RSAV-CN Cahn-Hilliard step costs on any number of ranks: counts, a check, and a prediction.

    time = work · points · log₂(all points)  +  Σ transposes (bytes / bandwidth + messages · latency)
           + 2 reductions · 2 log₂(ranks) · latency

Points, bytes and messages are the fullest rank's. tests/test_cost_model.py holds the counts to the solver's own.
"""

import math
import os
import statistics
from dataclasses import dataclass

from timing import Figure, compare, label, workers

import prsav
from prsav.space import Layout

TRANSFORMS, REDUCTIONS = 2, 2


@dataclass(frozen=True)
class Counts:
    """For one step of the fullest rank. `moved` includes the part of a transpose that stays on the rank."""

    points: int
    messages: int
    sent: float
    moved: int


def counts(shape, ranks):
    layout = Layout(prsav.Grid(shape, 1), ranks)
    before_transposes = zip(layout.largest_spectral_blocks, reversed(layout.process_grid[:-1]), strict=False)
    transposes = [(16 * math.prod(block), peers) for block, peers in before_transposes if peers > 1]
    return Counts(
        math.prod(layout.largest_physical_block),
        TRANSFORMS * sum(peers - 1 for _, peers in transposes),
        TRANSFORMS * sum(size * (peers - 1) / peers for size, peers in transposes),
        TRANSFORMS * sum(size for size, _ in transposes),
    )


@dataclass(frozen=True)
class Machine:
    """Seconds for a point's work over log₂ of the points, for moving a byte, for sending one, and for a message."""

    work: float
    move: float
    send: float
    latency: float

    def step(self, shape, ranks):
        each = counts(shape, ranks)
        computing = self.work * each.points * math.log2(math.prod(shape))
        messages = each.messages + REDUCTIONS * 2 * math.log2(ranks)
        return computing + each.moved * self.move + each.sent * self.send + messages * self.latency


def _measured(fitted, cases):
    """Seconds a step, by shape and ranks. Each takes turns with the fitted size on one rank, as the machine drifts."""
    with workers() as start:
        yardstick = start("worker_prsav.py", "step", 3, *fitted)
        seconds = {(fitted, 1): statistics.median(yardstick() for _ in range(21))}
        for shape, ranks in cases:
            with workers() as start_case:
                ratio, _ = compare(start_case("worker_prsav.py", "step", 3, *shape, ranks=ranks), yardstick, 9)
            seconds[shape, ranks] = ratio * seconds[fitted, 1]
    return seconds


def check_and_predict():
    """Fit two constants at one size on 1 and 2 ranks, check them at others, then add a network."""
    fitted, latency = (160,) * 3, 1e-6
    checked = [((points,) * 3, ranks) for points in (128, 240) for ranks in (1, 2, 3, 4)]
    measured = _measured(fitted, [(fitted, 2), *checked])
    work = measured[fitted, 1] / Machine(1, 0, 0, 0).step(fitted, 1)
    move = (measured[fitted, 2] - Machine(work, 0, 0, latency).step(fitted, 2)) / counts(fitted, 2).moved
    here, cores = Machine(work, max(move, 0.0), 0, latency), len(os.sched_getaffinity(0))
    yield Figure("cost model: nanoseconds of work", work * 1e9, detail=f"and {here.move * 1e9:.3f} ns a byte moved")
    for shape, ranks in checked:
        turns = math.ceil(ranks / cores)  # ranks beyond the cores take turns
        ratio = measured[shape, ranks] / (turns * here.step(shape, ranks))
        yield Figure(f"cost model: measured / model, {label(shape)}, {ranks} on {cores} cores", ratio)
    # 64 ranks on a node share one 200 Gbit/s link, of which all-to-all traffic gets half.
    cluster = Machine(here.work, here.move, send=64 / 12.5e9, latency=2e-6)
    for points, rank_counts in ((1024, (64, 1024, 16384)), (2048, (512, 4096, 16384)), (4096, (4096, 16384))):
        for ranks in rank_counts:
            shape = (points,) * 3
            each, seconds = counts(shape, ranks), cluster.step(shape, ranks)
            share = Machine(here.work, 0, 0, 0).step(shape, ranks) / seconds
            detail = f"{each.messages} messages and {each.sent / 1e6:.3g} MB a rank; {share:.0%} computing"
            yield Figure(f"predicted seconds a step, {label(shape)} on {ranks} ranks", seconds, detail=detail)
