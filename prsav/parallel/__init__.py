"""The communicator: sums, agreement and abort. One process is the trivial case."""

from prsav.parallel.alone import OneProcess
from prsav.parallel.launch import launched_ranks, world_communicator
from prsav.parallel.team import Team

__all__ = ["OneProcess", "Team", "launched_ranks", "world_communicator"]
