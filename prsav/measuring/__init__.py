"""Users' formulas of a solution: at the points, integrated over the box, or as domains to count."""

from prsav.measuring.domains import count_domains
from prsav.measuring.language import Language, Measure
from prsav.measuring.moment import Moment, State

__all__ = ["Language", "Measure", "Moment", "State", "count_domains"]
