"""From a TOML file to a run."""

from prsav.case.case import Case
from prsav.case.convergence import Convergence, converge

__all__ = ["Case", "Convergence", "converge"]
