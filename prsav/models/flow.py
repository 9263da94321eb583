"""Creeping flow: its table, and the checks on an imposed velocity."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import sympy

from prsav.expressions import Evaluator
from prsav.expressions.variables import COORDINATES, TIME
from prsav.models.channels import UNIT_VECTORS
from prsav.models.reading import Reader
from prsav.models.source_language import div
from prsav.models.walls import Extent
from prsav.settings import Formula, Listed, Settings

_LINES, _ALONG = 64, 513
# Of the velocity's own size. It lets a constant typed to six digits pass.
_SLACK = 1e-5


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


@np.errstate(all="ignore")
def velocity_faults(
    velocity: Sequence[sympy.Expr], parameters: Mapping[str, float], box: Sequence[Extent], periodic: Sequence[bool]
) -> Iterator[str]:
    """It is tried along lines across the box, each at a time of its own."""
    if len(velocity) != len(box):
        yield f"needs a component for each axis of the grid, which is {len(box)}-D, but has {len(velocity)}"
        return
    slopes = [each.diff(axis) for each, axis in zip(velocity, COORDINATES, strict=False)]
    evaluate, draw = Evaluator([*velocity, *slopes]), np.random.default_rng(0).random
    for axis, (name, extent) in enumerate(zip("xyz", box, strict=False)):
        place = {other: each.low + each.length * draw((_LINES, 1)) for other, each in zip("xyz", box, strict=False)}
        place[name] = extent.low + extent.length * np.linspace(0, 1, _ALONG)
        if any(each.has(TIME) for each in velocity):
            place[TIME.name] = np.geomspace(1e-15, 1e15, _LINES)[:, None]
        found = np.array([np.broadcast_to(each, (_LINES, _ALONG)) for each in evaluate({**parameters, **place})])
        v, slope = np.split(np.where(np.isfinite(found), found, 0.0), 2)
        speed, spacing = abs(v).max(axis=(0, 2))[:, None], extent.length / (_ALONG - 1)
        divergence, ends = slope.sum(axis=0), v[axis] * (np.arange(_ALONG) % (_ALONG - 1) == 0)
        jumps = np.diff(v[axis], prepend=v[axis][:, -1:] if periodic[axis] else v[axis][:, :1])
        seam, smooth = jumps * (np.arange(_ALONG) == 0), 4 * spacing * abs(slope[axis]).max(axis=1, keepdims=True)
        remedy = "write it from a stream function s, as [dy(s), -dx(s)]"
        checks = [
            (divergence, abs(slope).sum(axis=0).max(axis=1, keepdims=True), f"has a divergence, {{}}; {remedy}"),
            (
                seam,
                speed,
                f"jumps across the periodic sides, by {{}}, which is a divergence; make it periodic in {name}",
            ),
            (jumps, speed + smooth / _SLACK, f"jumps along {name}, by {{}}, which is a divergence; {remedy}"),
            (
                ends * (not periodic[axis]),
                speed,
                f"crosses a wall, at a speed of {{}}; make its {name} component 0 there",
            ),
        ]
        for values, size, message in checks:
            if (faulty := abs(values) > _SLACK * size).any():
                worst = np.unravel_index((abs(values) * faulty).argmax(), values.shape)
                there = ", ".join(
                    f"{key} = {np.broadcast_to(each, values.shape)[worst]:.3g}" for key, each in place.items()
                )
                yield message.format(f"{values[worst]:.3g} at {there}")
                return
