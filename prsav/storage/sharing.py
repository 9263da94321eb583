"""Making sure that a path means the same on every host, which it does not on a node's own disk."""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from prsav.errors import InputError
from prsav.parallel import Team, named_hosts
from prsav.storage.files import discard, temporary_name

#: How long a network file system is given to show one host what another has just made.
PATIENCE_SECONDS = 5.0

_REMEDY = "a file system that all hosts share, such as the cluster's scratch space"


def require_shared_folder(team: Team, folder: Path) -> None:
    """Refuse a folder, which need not exist yet, unless every host can write where rank 0 does. Collective."""
    if len(team.first_ranks) > 1 and (probe := team.on_root(lambda: _leave_probe(folder))):
        try:
            require_shared_file(team, probe, folder, os.R_OK | os.W_OK)
        finally:
            team.on_root(lambda: discard(probe))


def _leave_probe(folder: Path) -> Path | None:
    """A new file in the folder or the nearest one above it. If rank 0 cannot write there, its own writes say so."""
    with suppress(OSError, StopIteration):
        probe = temporary_name(next(filter(os.path.exists, (folder, *folder.parents))) / "probe")
        probe.touch(exist_ok=False)
        return probe
    return None


def require_shared_file(team: Team, path: Path, shown: Path, access: int = os.R_OK) -> None:
    """Refuse a file that rank 0 has and another host lacks. The message speaks of `shown`. Collective."""
    if len(team.first_ranks) == 1:
        return
    found = team.collect(team.rank not in team.first_ranks or _appears(path, access))
    if lacking := [host for host, has_it in zip(team.hosts, found, strict=True) if not has_it]:
        raise InputError(
            f"{shown} on {team.hosts[0]} cannot be {'written' if access & os.W_OK else 'read'} from "
            f"{named_hosts(lacking)}. Use a place on {_REMEDY}."
        )


def _appears(path: Path, access: int) -> bool:
    ends = time.monotonic() + PATIENCE_SECONDS
    while not os.access(path, access):
        if time.monotonic() > ends:
            return False
        with suppress(OSError):
            os.scandir(path.parent).close()  # opening a folder makes NFS ask the server about it again
        time.sleep(0.05)
    return True


def require_same_file(team: Team, path: Path, digest: Callable[[], str | None]) -> None:
    """Refuse an input unless all hosts have it, or equal copies of it. A missing file has no digest. Collective."""
    if len(team.first_ranks) == 1:
        return
    with team.agreement():
        own = digest() if team.rank in team.first_ranks else None
    found = team.collect(own)
    digests = {team.hosts[rank]: found[rank] for rank in team.first_ranks}
    having = [host for host in digests if digests[host] is not None]
    if others := having and [host for host in digests if digests[host] is None]:
        raise InputError(f"{path} is on {named_hosts(having)}, but not on {named_hosts(others)}. Put it on {_REMEDY}.")
    if others := [host for host in digests if digests[host] != found[0]]:
        raise InputError(f"{path} on {team.hosts[0]} differs from that on {named_hosts(others)}. Put it on {_REMEDY}.")
