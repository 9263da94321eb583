"""The communicator: sums, agreement and abort. One process is the trivial case."""

from prsav.parallel.launch import launched_ranks, launcher_rank, world_communicator
from prsav.parallel.team import Team

__all__ = ["Team", "launched_ranks", "launcher_rank", "world_communicator"]
