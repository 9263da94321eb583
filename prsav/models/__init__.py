"""An energy and a mobility, declared once, and its split into a linear part and auxiliary variables."""

from prsav.models.builtin import MBE, MODELS, PFC, AllenCahn, CahnHilliard, Diblock, Heat, model_of
from prsav.models.custom import Custom, Field, Model, Penalty
from prsav.models.elasticity import Elasticity
from prsav.models.flow import Flow
from prsav.models.split import Split
from prsav.models.walls import Wall

__all__ = [
    "MBE", "MODELS", "PFC", "AllenCahn", "CahnHilliard", "Custom", "Diblock", "Elasticity", "Field", "Flow", "Heat",
    "Model", "Penalty", "Split", "Wall", "model_of",
]  # fmt: skip
