"""Structure factors, probes, plots and movies. Matplotlib is imported only when a picture is drawn."""

from prsav.analysis.drawing import draw_curve, draw_image
from prsav.analysis.figures import new_figure, save_figure
from prsav.analysis.histories import history_figure
from prsav.analysis.images import FieldImage, image_of, snapshot_image
from prsav.analysis.movies import movie
from prsav.analysis.plots import field_figure, plot
from prsav.analysis.probes import Probes, checked_points
from prsav.analysis.saved import coarsening_length, structure_factor
from prsav.analysis.structure import RadialSpectrum, StructureFactor
from prsav.analysis.summary import draw_summary

__all__ = [
    "FieldImage",
    "Probes",
    "RadialSpectrum",
    "StructureFactor",
    "checked_points",
    "coarsening_length",
    "draw_curve",
    "draw_image",
    "draw_summary",
    "field_figure",
    "history_figure",
    "image_of",
    "movie",
    "new_figure",
    "plot",
    "save_figure",
    "snapshot_image",
    "structure_factor",
]
