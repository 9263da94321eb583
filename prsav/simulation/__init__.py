"""The loop, its schedules and its stop rules."""

from prsav.simulation.api import Simulation
from prsav.simulation.result import Result
from prsav.simulation.schedules import Schedule
from prsav.simulation.starts import Drops, Voronoi

__all__ = ["Drops", "Result", "Schedule", "Simulation", "Voronoi"]
