"""Relaxed scalar auxiliary variable schemes for phase-field gradient flows, on one process or many."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from prsav.errors import InputError, PrsavError, PrsavWarning, SolutionError, StorageError

if TYPE_CHECKING:
    from prsav.analysis import StructureFactor, coarsening_length, movie, plot, structure_factor
    from prsav.case import Case, Convergence, Sweep, converge, sweep
    from prsav.models import (
        MBE,
        PFC,
        AllenCahn,
        CahnHilliard,
        Custom,
        Diblock,
        Elasticity,
        Field,
        Flow,
        Heat,
        Model,
        Penalty,
        Wall,
    )
    from prsav.simulation import Drops, Result, Schedule, Simulation, Voronoi
    from prsav.space import Grid
    from prsav.storage import Run, Snapshot, load
    from prsav.storage.field_files import FieldFile

__version__ = "1.1.0"
__all__ = [
    "MBE", "PFC", "AllenCahn", "CahnHilliard", "Case", "Convergence", "Custom", "Diblock", "Drops", "Elasticity",
    "Field", "FieldFile", "Flow", "Grid", "Heat", "InputError", "Model", "Penalty", "PrsavError", "PrsavWarning",
    "Result", "Run", "Schedule", "Simulation", "Snapshot", "SolutionError", "StorageError", "StructureFactor", "Sweep",
    "Voronoi", "Wall", "coarsening_length", "converge", "load", "movie", "plot", "structure_factor", "sweep",
]  # fmt: skip

# Imported on first use, so that 'prsav --help' need not wait for NumPy and SymPy.
_PARTS = ("space", "models", "storage", "storage.field_files", "analysis", "simulation", "case")


def __getattr__(name: str) -> Any:
    for part in _PARTS if name in __all__ else ():
        module = import_module(f"prsav.{part}")
        if name in module.__all__:
            return getattr(module, name)
    raise AttributeError(f"module 'prsav' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
