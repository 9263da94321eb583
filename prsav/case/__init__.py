"""From a TOML file to a run."""

from prsav.case.case import Case
from prsav.case.convergence import Convergence, converge
from prsav.case.sweep_results import Sweep
from prsav.case.sweeping import sweep

__all__ = ["Case", "Convergence", "Sweep", "converge", "sweep"]
