"""prsav doctor."""

import os
import platform
import sys
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from prsav import __version__
from prsav.errors import PrsavError
from prsav.terminal import counted, say, say_table, times_joined

if TYPE_CHECKING:
    import numpy as np

    from prsav.parallel import Team
    from prsav.space import Space

_PACKAGES = ("numpy", "llvmlite", "ducc0", "h5py", "mpi4py", "mpi4py-fft")
_MOST_HOSTS_SHOWN = 8
_ROUNDING = 1e-12
_NO_MPI = "none, so prsav runs on one process; for more, run 'make setup' or 'pip install \".[mpi]\"'"


def doctor(
    folder: Annotated[Path, typer.Option("--dir", metavar="DIR", help="Where to try a write.")] = Path(),
) -> None:
    """Report MPI, the ranks and HDF5, and try a distributed transform and a write. Start it as you would a run."""
    from prsav.parallel import Team

    team, library = Team(), _library()
    rows = [("prsav", _versions()), ("MPI", library or _NO_MPI), ("ranks", _ranks(team)), ("HDF5", _hdf5())]
    trials = [("transform", partial(_try_transform, team, "ducc"))]
    if library and find_spec("mpi4py_fft"):
        trials.append(("transform", partial(_try_transform, team, "fftw")))
    trials.append(("write", partial(_try_write, team, folder)))
    say_table(rows, width=11)  # at once, in case a trial hangs
    failures = sum(not _report(label, trial) for label, trial in trials)
    if failures:
        raise PrsavError(f"{counted(failures, 'trial')} failed; see above")
    say("All is well.")


def _report(label: str, trial: Callable[[], str]) -> bool:
    try:
        text, passed = f"ok: {trial()}", True
    except PrsavError as error:
        text, passed = f"FAILED: {error}", False
    say_table([(label, text)], width=11)
    return passed


def _versions() -> str:
    from importlib.metadata import PackageNotFoundError, version

    def installed(name: str) -> str:
        try:
            return f"{name} {version(name)}"
        except PackageNotFoundError:
            return f"no {name}"

    return f"{__version__}, on Python {platform.python_version()} ({sys.executable})\n" + ", ".join(
        map(installed, _PACKAGES)
    )


def _library() -> str | None:
    from prsav.parallel import library_name

    try:
        return library_name()
    except (ImportError, RuntimeError):
        return None


def _ranks(team: "Team") -> str:
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))
    places = list(zip(team.hosts, team.collect(cores), strict=True))
    hosts = Counter(host for host, _ in places)
    usable = Counter(host for host, _ in {(host, core) for host, cores in places for core in cores})
    lines = [f"{team.size} on {counted(len(hosts), 'host')}"]
    for host, count in list(hosts.items())[:_MOST_HOSTS_SHOWN]:
        lines.append(f"{host}: {counted(count, 'rank')} on {counted(usable[host], 'core')}")
    if len(hosts) > _MOST_HOSTS_SHOWN:
        lines.append(f"and {len(hosts) - _MOST_HOSTS_SHOWN} more")
    if crowded := [host for host in hosts if hosts[host] > usable[host]]:
        lines.append(f"ranks share cores on {crowded[0]}, which is slow; start fewer, or check the launcher's binding")
    return "\n".join(lines)


def _hdf5() -> str:
    import h5py

    kind = (
        "parallel"
        if h5py.get_config().mpi
        else "serial, so ranks take turns to write; 'make setup' can build a parallel one"
    )
    return f"{h5py.version.hdf5_version}, {kind}"


def _space(team: "Team", fft: str) -> "Space":
    """A grid that any rank count fits, though not evenly."""
    from prsav.space import Grid, Space

    across = max(count for count in range(1, int(team.size**0.5) + 1) if team.size % count == 0)
    shape = (2 * across + 10, team.size // across + 9, team.size // across + 11)
    return Space(Grid(shape=shape, size="2*pi", fft=fft), team)


def _wave(space: "Space") -> tuple["np.ndarray", "np.ndarray"]:
    """A field, and its derivative along y."""
    import numpy as np

    x, y, z = space.coordinates(space.physical).values()
    return np.sin(x + 2 * y + 3 * z), 2 * np.cos(x + 2 * y + 3 * z)


def _try_transform(team: "Team", fft: str) -> str:
    import numpy as np

    with closing(_space(team, fft)) as space:
        values, slope = _wave(space)
        spectrum = space.forward(values, np.empty(space.spectral.shape, space.spectral_dtype))
        found = space.inverse(spectrum * 1j * space.modes[1].wavenumber[:, None], np.empty_like(values))
        error = team.max(np.array([np.nan_to_num(abs(found - slope), nan=np.inf).max()]))[0]
    text = f"with {fft}, a derivative on {times_joined(space.grid.shape)} points is off by {error:.1e}"
    if error > _ROUNDING:
        raise PrsavError(f"{text}; rebuild .venv with the modules that are loaded now")
    return text


def _try_write(team: "Team", folder: Path) -> str:
    import numpy as np

    from prsav.settings import to_path
    from prsav.storage import Checkpoint, write_checkpoint
    from prsav.storage.files import discard, temporary_name
    from prsav.storage.sharing import require_shared_folder

    require_shared_folder(team, to_path(folder))
    path = team.broadcast(temporary_name(to_path(folder) / "doctor"))
    with closing(_space(team, "ducc")) as space:
        values = _wave(space)[0]
        try:
            write_checkpoint(path, team, {}, {"wave": (space.physical, values)})
            Checkpoint(path, team).read_into("wave", space.physical, np.empty_like(values))
        finally:
            team.on_root(lambda: discard(path))
    return f"{counted(team.size, 'rank')} wrote a checkpoint in {folder.absolute()}, and it matched its checksum"
