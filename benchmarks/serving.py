"""A worker's side of timing.Worker: for each line "go", do the work and reply with its time."""

import sys
import time
from collections.abc import Callable


def repeating(once: Callable[[], object]) -> Callable[[int], None]:
    def work(repeats: int) -> None:
        for _ in range(repeats):
            once()

    return work


def serve(
    work: Callable[[int], object],
    repeats: int,
    comm: object = None,
    greeting: str = "ready",
    times_itself: bool = False,
) -> None:
    """The work is told how many times to repeat itself, and the reply is the time of one, which it may return."""
    is_root, is_parallel = comm is None or comm.rank == 0, comm is not None and comm.size > 1
    reply = greeting
    while True:
        if is_root:
            print("reply", reply, flush=True)
        line = sys.stdin.readline().strip() if is_root else ""
        if is_parallel:
            waiting = comm.Ibarrier()
            while not waiting.Test():  # a blocking wait would spin, and take a core from the other contender
                time.sleep(0.002)
            line = comm.bcast(line)
            comm.Barrier()
        if line != "go":
            return
        start = time.perf_counter()
        seconds = work(repeats)
        reply = repr(seconds if times_itself else (time.perf_counter() - start) / repeats)
