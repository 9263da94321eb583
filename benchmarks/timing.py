"""Timing contenders side by side. A shared machine drifts, so only ratios within a round mean anything."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
LAUNCH = HERE.parent / "scripts" / "launch.sh"

#: Does its work once, and returns the seconds that it took.
Contender = Callable[[], float]


@dataclass(frozen=True)
class Figure:
    what: str
    value: float
    at_most: float | None = None
    at_least: float | None = None
    detail: str = ""

    def __str__(self) -> str:
        target = ", ".join(f"{sign} {limit:g}" for sign, limit in (("≥", self.at_least), ("≤", self.at_most)) if limit)
        missed = (self.at_most and self.value > self.at_most) or (self.at_least and self.value < self.at_least)
        value = f"{self.value:.3g}" if self.value < 100 else f"{self.value:.0f}"
        return f"| {self.what} | {value} | {target}{' (missed)' if missed else ''} | {self.detail} |"


def timed(work: Callable[[], object], repeats: int = 1) -> Contender:
    def contender() -> float:
        start = time.perf_counter()
        for _ in range(repeats):
            work()
        return (time.perf_counter() - start) / repeats

    return contender


def compare(first: Contender, second: Contender, rounds: int, warm_up: bool = True) -> tuple[float, str]:
    """The median of first/second over rounds in which they alternate, and the two median times as text."""
    if warm_up:
        first(), second()
    times = [(first(), second()) for _ in range(rounds)]
    medians = (statistics.median(column) for column in zip(*times, strict=True))
    return statistics.median(a / b for a, b in times), " / ".join(f"{1e3 * seconds:.3g} ms" for seconds in medians)


def label(shape: Sequence[int]) -> str:
    return f"{shape[0]}{'²³'[len(shape) - 2]}" if len(set(shape)) == 1 else "×".join(map(str, shape))


def repeats_for(shape: Sequence[int]) -> int:
    """Enough that a contender has its data back in cache for nearly all of them."""
    return max(1, (1 << 22) // shape[0] ** len(shape))


class Worker:
    """A contender in processes of its own, which speak the protocol of serving.py."""

    def __init__(
        self, script: str, *arguments: object, ranks: Any = 1, core: int = 0, python: object = None, hosts: Any = None
    ) -> None:
        """On a cluster of `hosts`, `ranks` has the count on each."""
        command = [python or sys.executable, HERE / script, *arguments]
        cores = sorted(os.sched_getaffinity(0))
        pin = ["taskset", "-c", cores[core % len(cores)]] if ranks == 1 else []
        # A fresh environment: importing MPI here may have left its own variables in the process's.
        self._process = subprocess.Popen(
            hosts.mpirun(ranks, *command) if hosts else [str(part) for part in (*pin, LAUNCH, ranks, *command)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=hosts.environment() if hosts else dict(os.environ),
        )
        self.greeting = self._reply()

    def _reply(self) -> str:
        for line in self._process.stdout:
            if line.startswith("reply "):
                return line.removeprefix("reply ").strip()
        raise SystemExit(f"a benchmark's worker failed: {self._process.args}")

    def begin(self, line: str = "go") -> None:
        print(line, file=self._process.stdin, flush=True)

    def end(self) -> float:
        return float(self._reply())

    def __call__(self) -> float:
        self.begin()
        return self.end()

    def close(self) -> None:
        self.begin("stop")
        self._process.wait()


@contextmanager
def workers() -> Iterator[Callable[..., Worker]]:
    """Gives a function that starts a worker, which lasts as long as the block."""
    with ExitStack() as stack:

        def start(*arguments: object, **options: object) -> Worker:
            worker = Worker(*arguments, **options)
            stack.callback(worker.close)
            return worker

        yield start
