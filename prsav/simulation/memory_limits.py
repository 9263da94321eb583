"""The limits on this process's memory: the machine's, and those of a Slurm job or a container around it."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

PROCESS = Path("/proc/self")
MACHINE = "machine"

_LIMIT_FILES = {"cgroup": "memory.limit_in_bytes", "cgroup2": "memory.max"}


def memory_limits() -> dict[str, int]:
    """Bytes, by what they limit: the whole machine, or the processes in a control group."""
    limits = {MACHINE: os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")}
    with suppress(OSError):  # not every system has control groups
        for path in _limit_files():
            with suppress(OSError, ValueError):  # a group need have no limit
                limits[str(path.parent)] = int(path.read_text())
    return limits


def _limit_files() -> Iterator[Path]:
    """Those of this process's own group and of each above it: Slurm limits the job, and not each task."""
    groups = {}
    for line in (PROCESS / "cgroup").read_text().splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = Path(group)
    for line in (PROCESS / "mountinfo").read_text(errors="replace").splitlines():
        mount, _, system = line.partition(" - ")
        (top, place), kind = mount.split()[3:5], system.partition(" ")[0]
        if kind in groups and groups[kind].is_relative_to(top):
            inner = groups[kind].relative_to(top)
            yield from (Path(place, level, _LIMIT_FILES[kind]) for level in (inner, *inner.parents))
