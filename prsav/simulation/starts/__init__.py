"""Where initial fields come from: formulas, values from Python, and random patterns."""

from prsav.simulation.starts.drops import Drops
from prsav.simulation.starts.voronoi import Voronoi

__all__ = ["Drops", "Voronoi"]
