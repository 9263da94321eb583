"""Two ranks, against two independent processes and against mpi4py-fft's own transform."""

from timing import Figure, compare, label, repeats_for, workers


def efficiency():
    """Two processes slow each other through the memory that they share, so they are the fair yardstick."""
    for shape in [(2048, 2048), (256,) * 3]:
        with workers() as start:
            loners = [start("worker_prsav.py", "step", 3, *shape, core=core) for core in (0, 1)]
            team = start("worker_prsav.py", "step", 3, *shape, ranks=2)

            def two_at_once(loners=loners):
                for loner in loners:
                    loner.begin()
                return 1 / sum(1 / loner.end() for loner in loners)

            ratio, detail = compare(two_at_once, team, 9)
        yield Figure(f"2 ranks' throughput / two processes', {label(shape)}", ratio, at_least=0.75, detail=detail)


def transform_pairs():
    for shape in [(64, 64), (128, 128), (512, 512), (2048, 2048), (32,) * 3, (128,) * 3, (256,) * 3]:
        with workers() as start:
            pairs = [start("worker_prsav.py", kind, repeats_for(shape), *shape, ranks=2) for kind in ("pair", "pfft")]
            ratio, detail = compare(*pairs, 9)
        yield Figure(f"transform pair / PFFT's, 2 ranks, {label(shape)}", ratio, 1, detail=detail)
