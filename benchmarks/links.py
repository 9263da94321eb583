"""Two hosts of this machine, with a core each, on links of a chosen speed. Only root can make them."""

from namespaces import cluster
from timing import Figure, compare, label, workers

ONE_EACH = {"ash": 1, "birch": 1}
GIGABITS = (0.5, 1, 2, 4, 100)


def overlap():
    for kind, shape in (("step", (128,) * 3), ("adaptive", (128,) * 3), ("step", (2048, 2048))):
        with cluster(*ONE_EACH) as hosts, workers() as start:
            pair = [
                start("worker_prsav.py", each, 2, *shape, ranks=ONE_EACH, hosts=hosts)
                for each in (kind, f"{kind}-whole")
            ]
            for speed in GIGABITS:
                hosts.slow_links(speed * 1e9)
                ratio, detail = compare(*pair, 7)
                yield Figure(
                    f"overlapped / whole transposes, {kind}, {label(shape)}, {speed} Gbit/s", ratio, detail=detail
                )
