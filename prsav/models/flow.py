"""Creeping flow: its table."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
import sympy

from prsav.expressions import Evaluator
from prsav.models.channels import UNIT_VECTORS
from prsav.models.reading import Reader
from prsav.models.source_language import div
from prsav.settings import Formula, Listed, Settings


class Flow(Settings):
    """An incompressible flow that carries every field. It solves friction·v − viscosity·Δv + ∇p = −Σ u ∇μ.

    Args:
        viscosity: alone, it gives Stokes flow.
        friction: alone, it gives Hele-Shaw flow, and with a viscosity Brinkman flow.
        velocity: an imposed flow, alone or added: a formula in x, y, z and t for each axis.
    """

    viscosity: Formula | None = None
    friction: Formula | None = None
    velocity: Annotated[tuple[Formula, ...], Listed] | None = None

    def parsed(self, reader: Reader) -> "ParsedFlow":
        faults = len(reader.problems)
        drags = {
            key: reader.formula(f"flow.{key}", getattr(self, key) or 0, "drag") for key in ("viscosity", "friction")
        }
        velocity = [
            reader.formula(f"flow.velocity[{i}]", text, "velocity") for i, text in enumerate(self.velocity or ())
        ]
        values = dict(zip(drags, Evaluator(list(drags.values()))(reader.parameters), strict=True))
        for key, value in values.items():
            if not 0 <= value < np.inf:
                reader.problems.append((f"flow.{key}", f"must be at least 0, not {value:g}"))
        if len(reader.problems) == faults and not any(values.values()) and not velocity:
            reader.problems.append(("flow", "has nothing to resist the flow; give a viscosity or a friction above 0"))
        return ParsedFlow(**drags, is_driven=any(values.values()), velocity=velocity)


@dataclass(frozen=True)
class ParsedFlow:
    viscosity: sympy.Expr
    friction: sympy.Expr
    #: Whether the fields drive a flow.
    is_driven: bool
    velocity: list[sympy.Expr]

    def advection(self, field: str) -> sympy.Expr:
        """What the imposed velocity adds to a field's source."""
        flux = sympy.Add(
            *(sympy.Symbol(field) * v * unit for v, unit in zip(self.velocity, UNIT_VECTORS, strict=False))
        )
        return sympy.S.Zero if flux == 0 else -div(flux)
