"""Runs lists of stages over a rank's points and modes. It owns the memory, and knows nothing of energies or schemes."""

from prsav.engine.buffers import NEW, Level, Record, Ring, Work
from prsav.engine.engine import Engine
from prsav.engine.kernels import Kernels
from prsav.engine.stages import Forward, Inverse, Largest, Once, OverModes, OverPoints, Repeat, Routine, Stage, Sum
from prsav.engine.views import Modes, Numbers, Points

__all__ = [
    "NEW", "Engine", "Forward", "Inverse", "Kernels", "Largest", "Level", "Modes", "Numbers", "Once", "OverModes",
    "OverPoints", "Points", "Record", "Repeat", "Ring", "Routine", "Stage", "Sum", "Work",
]  # fmt: skip
