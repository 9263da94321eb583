"""A field from a formula."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import sympy

from prsav.errors import InputError
from prsav.expressions import VALUE_ONLY, Evaluator, parse
from prsav.expressions.parse import require_only
from prsav.models.families import Families
from prsav.settings import brief
from prsav.space import Block, Grid, Space, pieces
from prsav.spelling import file_source
from prsav.storage.field_files.source import FORMAT_OF_SUFFIX

_SAMPLES_PER_AXIS = 16


class Names(NamedTuple):
    """What a formula may use of its model, and of a run that is under way."""

    parameters: Mapping[str, float]
    definitions: Mapping[str, sympy.Expr]
    families: Families
    time: float = 0.0
    #: This rank's block of each field.
    fields: Mapping[str, np.ndarray] = {}


class FormulaSource:
    """Each rand() is a stream of its own over the whole grid, of which a rank draws just its part."""

    def __init__(self, text: str, field: str, axes: str, names: Names, streams: Iterator[int]) -> None:
        self.text, self._parameters, families = text, {**names.parameters, "t": names.time}, names.families
        self._streams: list[int] = []

        def rand() -> sympy.Symbol:
            self._streams.append(next(streams))
            return sympy.Symbol(f"rand({self._streams[-1]})")

        variables = [*axes, *(["t", *names.fields, *families.members] if names.fields else [])]
        operators = {**VALUE_ONLY, "rand": (0, rand), **(families.operators if names.fields else {})}
        try:
            expression = parse(text, variables, names.parameters, operators, names.definitions)
        except InputError:
            if text.startswith(("/", "./", "../", "~/")) or Path(text).suffix.lower() in FORMAT_OF_SUFFIX:
                raise InputError(f"{brief(text)} is not a formula; for a file, write {file_source()}") from None
            raise
        expression = families.bound(expression, field)
        require_only(expression, [*variables, *self._parameters, *(f"rand({stream})" for stream in self._streams)])
        self._evaluate, used = Evaluator([expression]), {symbol.name for symbol in expression.free_symbols}
        self._fields = {name: values for name, values in names.fields.items() if name in used}

    def try_out(self, grid: Grid) -> None:
        """Look at a few of the grid's points, so that the commonest fault is reported with all the others."""
        spaced = [np.unique(np.arange(_SAMPLES_PER_AXIS) * float(n) // _SAMPLES_PER_AXIS) for n in grid.shape]
        positions = [grid._positions(axis, indices) for axis, indices in enumerate(spaced)]
        points = dict(zip(grid.axes, np.meshgrid(*positions, indexing="ij"), strict=True))
        noise = {f"rand({stream})": np.random.default_rng(stream).uniform(-1, 1) for stream in self._streams}
        values = self._evaluate({**self._parameters, **points, **noise})[0]
        for index in np.argwhere(~np.isfinite(values + points["x"]))[:1]:
            raise not_finite({axis: along[tuple(index)] for axis, along in points.items()})

    def fill(self, space: Space, seed: int, out: np.ndarray) -> None:
        for index in pieces(out.shape):
            piece = space.physical.part(index)
            noise = {f"rand({stream})": _noise(piece, seed, stream) for stream in self._streams}
            fields = {name: values[index] for name, values in self._fields.items()}
            out[index] = self._evaluate({**self._parameters, **space.coordinates(piece), **noise, **fields})[0]


def _noise(piece: Block, seed: int, stream: int) -> np.ndarray:
    """Uniform on [−1, 1]. Ranks never split x, so each plane of a piece is one run of the stream."""
    values = np.empty(piece.shape)
    first = stream * math.prod(piece.global_shape) + int(np.ravel_multi_index(piece.start, piece.global_shape))
    for z, plane in enumerate(values if values.ndim == 3 else [values]):
        bits = np.random.PCG64(seed).advance(first + z * math.prod(piece.global_shape[1:]))
        np.random.Generator(bits).random(out=plane)
    return 2 * values - 1


def not_finite(point: Mapping[str, float]) -> InputError:
    place = ", ".join(f"{axis} = {position:g}" for axis, position in point.items())
    return InputError(f"is not finite at {place}; look for a division by zero, or a log or root of a negative")
