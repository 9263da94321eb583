"""A declaration, with its formulas read."""

from dataclasses import dataclass

import sympy

from prsav.models.elasticity import ParsedElasticity
from prsav.models.families import Families
from prsav.models.flow import ParsedFlow
from prsav.models.walls import ParsedWall


@dataclass(frozen=True)
class ParsedPenalty:
    density: sympy.Expr
    weight: float
    target: float | None


@dataclass(frozen=True)
class Parsed:
    """Definitions are written out wherever they are used. Parameters stay symbols."""

    #: By field, with each family expanded into its members.
    dynamics: dict[str, str]
    families: Families
    parameters: dict[str, float]
    definitions: dict[str, sympy.Expr]
    densities: list[sympy.Expr]
    penalties: list[ParsedPenalty]
    #: Those that are Fourier symbols, by field; and all the others, by both orders of each pair of fields.
    mobility: dict[str, sympy.Expr]
    mobility_matrix: dict[tuple[str, str], sympy.Expr]
    linear: dict[str, sympy.Expr]
    sources: dict[str, sympy.Expr]
    #: kT.
    noise: sympy.Expr
    elasticity: ParsedElasticity | None
    flow: ParsedFlow | None
    walls: list[ParsedWall]
