"""The communicator: sums, agreement, abort and the watch on its links. One process is the trivial case."""

from prsav.parallel.alone import OneProcess
from prsav.parallel.launch import library_name
from prsav.parallel.link_watch import LinkWatch
from prsav.parallel.team import Team, named_hosts

__all__ = ["LinkWatch", "OneProcess", "Team", "library_name", "named_hosts"]
