"""A mobility M that varies: G μ is −∇·(M ∇μ) for conserved fields, and M μ for the others. M may be a matrix.

Each step takes ∇μ̄, or μ̄, to the points, multiplies it by M(φ̄) there, and brings the flux back.
"""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import sympy

from prsav.codegen import Value, larger, smaller, sqrt, total, where
from prsav.engine import Engine, Forward, Inverse, Largest, Level, Modes, OverModes, OverPoints, Points, Stage, Work
from prsav.models import Split
from prsav.physics.coupling import Coupling, Stepping, Variables, parts_in_time
from prsav.physics.places import worst_place
from prsav.settings import Problem
from prsav.space import Space

# M may fall below zero by this share of its largest value, as where a field overshoots. It then counts as zero.
_OVERSHOOT, _OVERSHOOT_AT_START = 0.05, 0.01
_SUSPECT = "mobility may be negative"
_AFTER_OVERSHOOT = "Correct it; or, if a field only overshoots its range, write the mobility as max(..., 0)."
_AT_THE_START = (
    "Correct it, or start further inside the range where it is positive. An initial field with sharp edges overshoots "
    "when prsav removes its finest Fourier modes, so smooth any such edges, as with tanh."
)


class Mobility(Coupling):
    def __init__(self, split: Split, work: Work) -> None:
        super().__init__(split, work)
        self._formulas = {pair: split.evaluable(formula) for pair, formula in split.mobility_matrix.items()}
        self._fluxes, axes = Work(), range(len(split.periodic))
        #: For each field, the slot of its flux along each axis. A nonconserved field has one, along none.
        self._slots: dict[str, dict[int | None, int]] = {
            field: {axis: self._fluxes.claim_forward(axis) for axis in (axes if split.is_conserved(field) else [None])}
            for field in self.fields
        }
        self._fluxes.inverse.extend(self._fluxes.forward)

    @staticmethod
    def fields_in(split: Split) -> list[str]:
        return list(filter(split.has_varying_mobility, split.fields))

    def stages(self, step: Stepping, wave: int) -> list[Stage]:
        if wave:
            return []
        return [
            OverModes(*(partial(self._write_gradient, step, field) for field in self.fields)),
            Inverse(self._fluxes),
            OverPoints(partial(self._multiply, step)),
            Forward(self._fluxes),
            Largest(),
        ]

    def _write_gradient(self, step: Stepping, field: str, modes: Modes) -> None:
        mu_hat = step.terms(modes, field).potential_hat
        for axis, slot in self._slots[field].items():
            modes.store(self._fluxes, slot, mu_hat if axis is None else modes.derivative(axis, mu_hat))

    def _multiply(self, step: Stepping, points: Points) -> None:
        matrix = self._matrix(points, step.extrapolated(points, self._formulas.values()))
        gradients = [points.load(self._fluxes, slot) for slot in range(len(self._fluxes.forward))]
        for field, slots in self._slots.items():
            for axis, slot in slots.items():
                row = (entry * gradients[self._slots[b][axis]] for (a, b), entry in matrix.items() if a == field)
                points.store(self._fluxes, slot, total(row))

    def flow_hat(self, modes: Modes, field: str, h: Value) -> Value:
        fluxes = {axis: modes.load(self._fluxes, slot) for axis, slot in self._slots[field].items()}
        parts = (flux if axis is None else modes.derivative(axis, flux, adjoint=True) for axis, flux in fluxes.items())
        return h * modes.normalisation * total(parts)

    def mobility_key(self, field: str) -> str:
        return f"mobility of {field}"

    def survey(self, points: Points, variables: Variables) -> None:
        matrix = self._matrix(points, variables)
        for field in self.fields:
            points.keep_largest(f"slowness of {field}", 1.0 / matrix[field, field])

    def least_share(self, engine: Engine) -> float:
        if len(self._formulas) > len(self.fields):  # a matrix may be singular
            return 0.0
        contrasts = (engine.largest(f"slowness of {f}") * engine.largest(self.mobility_key(f)) for f in self.fields)
        return min(1 / contrast if contrast > 0 else 0.0 for contrast in contrasts)

    def _matrix(self, points: Points, variables: Variables) -> dict[tuple[str, str], Value]:
        """M, less any overshoot. It keeps the largest M₀ that bounds each row, and notes if M may be at fault.

        The bound is Gershgorin's, with each field scaled by its own mobility, so that it has that field's units.
        """
        given = {pair: points.evaluate(formula, variables) for pair, formula in self._formulas.items()}
        slack = [_OVERSHOOT * points.largest(self.mobility_key(field)) for field in self.fields]
        for pivot in _pivots(given, self.fields, slack):
            points.keep_largest(_SUSPECT, where(pivot < 0.0, 1.0, where(pivot < math.inf, 0.0, 1.0)))
        matrix = {(a, a): larger(given[a, a], 0.0) for a in self.fields}
        bounds = {a: matrix[a, a] for a in self.fields}
        for a, b in filter(given.__contains__, combinations(self.fields, 2)):
            most = sqrt(matrix[a, a] * matrix[b, b])
            matrix[a, b] = matrix[b, a] = smaller(larger(given[a, b], -most), most)
            correlation = where(most > 0.0, abs(matrix[a, b]) / most, 0.0)
            bounds |= {field: bounds[field] + correlation * matrix[field, field] for field in (a, b)}
        for field, bound in bounds.items():
            points.keep_largest(self.mobility_key(field), bound)
        return matrix

    def terms_in_time(self) -> list[tuple[str | None, sympy.Expr]]:
        return [(None, part) for part in parts_in_time(self.split, *self.split.mobility_matrix.values())]

    def fault(self, engine: Engine, space: Space, channels: Level, time: float) -> Problem | None:
        if not engine.largest(_SUSPECT):
            return None
        share = _OVERSHOOT if time else _OVERSHOOT_AT_START
        largest = (engine.largest(self.mobility_key(field)) for field in self.fields)
        slack = [share * each if each < math.inf else 0.0 for each in largest]

        def pivots(entries: Sequence[Any]) -> np.ndarray:
            return np.array(_pivots(dict(zip(self._formulas, entries, strict=True)), self.fields, slack))

        formulas = list(self._formulas.values())
        place, values = worst_place(
            self.split, space, engine.array(channels), time, formulas, lambda entries: pivots(entries).min(axis=0)
        )
        with np.errstate(all="ignore"):
            faulty = [
                field
                for field, pivot in zip(self.fields, pivots(list(np.array(values))), strict=True)
                if not 0 <= pivot < math.inf
            ]
        if not faulty:
            return None
        there, remedy = dict(zip(self._formulas, values, strict=True)), _AFTER_OVERSHOOT if time else _AT_THE_START
        if not engine.largest(self.mobility_key(faulty[0])):
            remedy = "It is positive nowhere, so check its formula, and the range of the fields."
        return self.split.key_of(faulty[0], "mobility"), self._message(faulty[0], place, there, remedy)

    def _message(self, field: str, place: str, there: Mapping[tuple[str, str], float], remedy: str) -> str:
        own = there[field, field]
        if not all(math.isfinite(there[pair]) for pair in self._formulas):
            return f"is not finite {place}. Keep any divisor, root or logarithm in it within its domain."
        if own < 0:
            return f"is negative ({own:.4g}) {place}, so the energy would grow. {remedy}"
        rows = (", ".join(f"{there.get((a, b), 0):.4g}" for b in self.fields) for a in self.fields)
        return (
            f"the matrix of mobilities is not positive semi-definite {place}, so the energy would grow. Its "
            f"rows for {', '.join(self.fields)} are [{'], ['.join(rows)}] there. Weaken the entries between fields."
        )


def _pivots(matrix: Mapping[tuple[str, str], Any], fields: Sequence[str], slack: Sequence[Any]) -> list[Any]:
    """Those of a symmetric matrix with some slack added to its diagonal. None is negative if it is semi-definite."""
    rest = {**matrix, **{(a, a): matrix[a, a] + each + 1e-300 for a, each in zip(fields, slack, strict=True)}}
    for i, a in enumerate(fields):
        later = [b for b in fields[i + 1 :] if (a, b) in rest]
        for b in later:
            factor = rest[a, b] / rest[a, a]
            rest |= {(b, c): rest.get((b, c), 0.0) - factor * rest[a, c] for c in later}
    return [rest[a, a] for a in fields]
