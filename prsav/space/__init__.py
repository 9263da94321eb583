"""The grid, its pencils, transforms, wavenumbers and Parseval weights.

Users index arrays [x, y, z]. Inside prsav and in its files, arrays are in storage order, [z, y, x], so that
x is contiguous. Each is the other's transpose.
"""

from prsav.space.block import Block, pieces
from prsav.space.grid import Grid
from prsav.space.layout import Layout
from prsav.space.space import Space
from prsav.space.transform import Transform

__all__ = ["Block", "Grid", "Layout", "Space", "Transform", "pieces"]
