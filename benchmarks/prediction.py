"""The cost model, fitted to this machine, checked on it, and carried to large ones. Only root can make the hosts."""

import math
import os
import statistics
from dataclasses import replace

from cost_model import Machine, counts
from namespaces import cluster
from timing import Figure, label, workers

FITTED = (160,) * 3
HOSTS = ("ash", "birch", "cedar")
CORES = len(os.sched_getaffinity(0))
ON_ONE_NODE = [((points,) * 3, ranks) for points in (128, 240) for ranks in (1, 2, 3, 4)]
#: Shapes, ranks and nodes. The last grid has too few layers for slabs.
ON_SLOW_LINKS = [
    ((128,) * 3, 2, 2),
    ((2048, 2048), 2, 2),
    ((144,) * 3, 3, 3),
    ((128,) * 3, 4, 2),
    ((65536, 6, 6), 4, 2),
]
GIGABITS = (0.25, 1, 4)
#: The bytes a second that a gigabit carries, since TCP puts 1,448 in a frame of 1,514.
PAYLOAD = 1e9 / 8 * 1448 / 1514
LARGE = {1024: (64, 1024, 16384), 2048: (512, 4096, 16384), 4096: (4096, 16384)}
RANKS_ON_A_NODE = 64


def _stepping(start, shape, ranks, nodes=1, hosts=None):
    where = dict.fromkeys(HOSTS[:nodes], ranks // nodes) if hosts else ranks
    return start("worker_prsav.py", "step", 2, *shape, ranks=where, hosts=hosts)


def _beside(worker, yardstick, rounds):
    """The median seconds of a step, and of the yardstick's in the same rounds, as the machine drifts."""
    worker()
    return map(statistics.median, zip(*[(worker(), yardstick()) for _ in range(rounds)], strict=True))


def _fit(yardstick, hosts):
    """One constant from each of three runs at one size: on one rank, on two, and on two hosts with fast links."""
    alone = statistics.median(yardstick() for _ in range(21))
    machine = Machine(alone / Machine(1).step(FITTED, 1), latency=1e-6)
    for constant, count, nodes in (("move", "moved", 1), ("send", "crossing", 2)):
        with workers() as start:
            seconds, now = _beside(_stepping(start, FITTED, 2, nodes, hosts if nodes > 1 else None), yardstick, 21)
        unexplained = max(0.0, seconds * alone / now - machine.step(FITTED, 2, nodes))
        machine = replace(machine, **{constant: unexplained / getattr(counts(FITTED, 2, nodes), count)})
    return machine, alone


def check_and_predict():
    with cluster(*HOSTS) as hosts, workers() as start:
        yardstick = _stepping(start, FITTED, 1)
        here, alone = _fit(yardstick, hosts)
        detail = f"{here.move * 1e9:.3f} ns a byte moved, and {here.send * 1e9:.3f} ns more a byte sent by TCP"
        yield Figure("cost model: nanoseconds of work", here.work * 1e9, detail=detail)

        def over_model(worker, machine, shape, ranks, nodes):
            seconds, now = _beside(worker, yardstick, 9)
            turns = math.ceil(ranks / CORES)  # ranks beyond the cores take turns
            return seconds / machine.slower(turns * now / alone).step(shape, ranks, nodes), f"{seconds * 1e3:.3g} ms"

        for shape, ranks in ON_ONE_NODE:
            with workers() as start_case:
                ratio, detail = over_model(_stepping(start_case, shape, ranks), here, shape, ranks, 1)
            yield Figure(f"measured / model, {label(shape)}, {ranks} on {CORES} cores", ratio, detail=detail)
        for shape, ranks, nodes in ON_SLOW_LINKS:
            with workers() as start_case:
                worker = _stepping(start_case, shape, ranks, nodes, hosts)
                for speed in GIGABITS:
                    hosts.slow_links(speed * 1e9)
                    ratio, detail = over_model(worker, replace(here, bandwidth=speed * PAYLOAD), shape, ranks, nodes)
                    what = f"measured / model, {label(shape)}, {ranks} on {nodes} hosts, {speed} Gbit/s"
                    yield Figure(what, ratio, 1.25, 0.8, detail)
    yield from _predict(here)


def _predict(here):
    # A node has one 200 Gbit/s link, of which all-to-all traffic gets half. Its adapter spares the cores TCP's work.
    large = replace(here, send=0, latency=2e-6, bandwidth=12.5e9)
    for points, rank_counts in LARGE.items():
        for ranks in rank_counts:
            job = (points,) * 3, ranks, ranks // RANKS_ON_A_NODE
            each, seconds = counts(*job), large.step(*job)
            share = Machine(here.work).step(*job) / seconds
            detail = f"{each.messages} messages, and {each.crossing / 1e6:.3g} MB off the node; {share:.0%} computing"
            yield Figure(f"predicted seconds a step, {label(job[0])} on {ranks} ranks", seconds, detail=detail)
