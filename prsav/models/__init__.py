"""An energy and a mobility, declared once, and its split into a linear part and auxiliary variables."""

from prsav.models.builtin import MBE, MODELS, PFC, AllenCahn, CahnHilliard, Diblock, Heat
from prsav.models.custom import Custom, Field, Model, Penalty
from prsav.models.split import Split

__all__ = [
    "MBE", "MODELS", "PFC", "AllenCahn", "CahnHilliard", "Custom", "Diblock", "Field", "Heat", "Model", "Penalty",
    "Split",
]  # fmt: skip
