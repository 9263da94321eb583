"""Relaxed scalar auxiliary variable schemes for phase-field gradient flows, on one process or many."""

from prsav.errors import InputError, PrsavError, PrsavWarning, SolutionError, StorageError

__version__ = "1.0.0"
__all__ = ["InputError", "PrsavError", "PrsavWarning", "SolutionError", "StorageError"]
