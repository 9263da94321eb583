"""Working without MPI, which a login node may not be able to start."""

from typing import Any


class OneProcess:
    """Stands in for a communicator: this process by itself, even under mpirun."""

    def Get_rank(self) -> int:
        return 0

    def Get_size(self) -> int:
        return 1

    def Allreduce(self, source: Any, target: Any, operation: Any = None) -> None:
        """prsav reduces in place, which leaves one process's values as they are."""
