"""Structure factors, probes, plots and movies. Matplotlib is imported only when a picture is drawn."""

from prsav.analysis.drawing import draw_curve, draw_image
from prsav.analysis.figures import new_figure, save_figure
from prsav.analysis.images import FieldImage, image_of, snapshot_image
from prsav.analysis.probes import Probes, checked_points
from prsav.analysis.structure import RadialSpectrum, StructureFactor
from prsav.analysis.summary import draw_summary

__all__ = [
    "FieldImage",
    "Probes",
    "RadialSpectrum",
    "StructureFactor",
    "checked_points",
    "draw_curve",
    "draw_image",
    "draw_summary",
    "image_of",
    "new_figure",
    "save_figure",
    "snapshot_image",
]
