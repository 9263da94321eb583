"""Work laid out once as a list of calls, so that a step spends no time deciding what to do."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from time import perf_counter

TRANSFORMS, KERNELS, COMMUNICATION, OUTPUT = "transforms", "kernels", "communication", "output"
#: For a task that runs plans of its own.
TIMED_WITHIN = "within"

#: What the time counts towards, and the call.
Task = tuple[str, Callable[[], object]]
Plan = list[Task]


class Executor:
    """Runs plans, on one thread or several, and keeps the time that each kind of work took."""

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads
        self._seconds = dict.fromkeys((TRANSFORMS, KERNELS, COMMUNICATION, OUTPUT, TIMED_WITHIN), 0.0)
        self._pool = ThreadPoolExecutor(threads - 1) if threads > 1 else None

    @property
    def seconds(self) -> dict[str, float]:
        return {kind: spent for kind, spent in self._seconds.items() if kind != TIMED_WITHIN}

    def run(self, plan: Plan) -> None:
        seconds, start = self._seconds, perf_counter()
        for kind, call in plan:
            call()
            now = perf_counter()
            seconds[kind] += now - start
            start = now

    @contextmanager
    def timing(self, kind: str) -> Iterator[None]:
        """Count a block of code, and any plans that it runs, as one kind of work."""
        before, start = self._seconds.copy(), perf_counter()
        try:
            yield
        finally:
            self._seconds.update(before)
            self._seconds[kind] += perf_counter() - start

    def side_by_side(self, plans: Sequence[Plan]) -> Plan:
        """One plan for independent ones. Plan i runs on thread i % threads, which may have its own scratch."""
        lanes = [[task for plan in plans[lane :: self.threads] for task in plan] for lane in range(self.threads)]
        return [(TIMED_WITHIN, partial(self._run_lanes, lanes))] if any(lanes[1:]) else lanes[0]

    def _run_lanes(self, lanes: list[Plan]) -> None:
        assert self._pool is not None
        others = [self._pool.submit(_run_untimed, lane) for lane in lanes[1:] if lane]
        self.run(lanes[0])
        for other in others:
            other.result()

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown()


def _run_untimed(plan: Plan) -> None:
    for _, call in plan:
        call()
