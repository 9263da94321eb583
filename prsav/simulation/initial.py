"""Initial fields: from an expression, a number, a callable, an array or a file."""

import inspect
import itertools
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import sympy

from prsav.errors import InputError, suggestion
from prsav.expressions import Evaluator, normal_name, parse
from prsav.models import Split
from prsav.settings import Problems, brief, to_number, to_table, to_whole
from prsav.space import Block, Grid, Space, pieces
from prsav.storage import checksum
from prsav.storage.field_files import FieldFile, fingerprint, read_field

#: Where a run's folder keeps the fields that came from Python.
SAVED_VALUES = "initial.h5"


class _Formula:
    """Each rand() is a stream of its own over the whole grid, of which a rank draws just its part."""

    def __init__(self, text: str, grid: Grid, parameters: Mapping[str, float], streams: "itertools.count[int]") -> None:
        self.text, self._parameters = text, parameters
        self._streams: list[int] = []

        def rand() -> sympy.Symbol:
            self._streams.append(next(streams))
            return sympy.Symbol(f"rand({self._streams[-1]})")

        try:
            self._evaluate = Evaluator([parse(text, grid.axes, parameters, {"rand": (0, rand)})])
        except InputError as error:
            looks_like_path = Path(text[-8:]).suffix[1:].isalpha() or text.endswith(".h5")
            raise InputError(f'{error}. For a file, write {{ file = "..." }}' if looks_like_path else error) from None

    def fill(self, space: Space, seed: int, out: np.ndarray) -> None:
        for index in pieces(out.shape):
            piece = space.physical.part(index)
            noise = {f"rand({stream})": _noise(piece, seed, stream) for stream in self._streams}
            out[index] = self._evaluate({**self._parameters, **space.coordinates(piece), **noise})[0]


def _noise(piece: Block, seed: int, stream: int) -> np.ndarray:
    """Uniform on [−1, 1]. Ranks never split x, so each plane of a piece is one run of the stream."""
    values = np.empty(piece.shape)
    first = stream * math.prod(piece.global_shape) + int(np.ravel_multi_index(piece.start, piece.global_shape))
    for z, plane in enumerate(values if values.ndim == 3 else [values]):
        bits = np.random.PCG64(seed).advance(first + z * math.prod(piece.global_shape[1:]))
        np.random.Generator(bits).random(out=plane)
    return 2 * values - 1


class InitialFields:
    """The [initial] table: a source for each field, and the seed. Relative paths start from `folder`."""

    def __init__(self, table: Any, split: Split, grid: Grid, folder: Path) -> None:
        given = {normal_name(key): value for key, value in to_table(table).items()}
        problems, streams = Problems(), itertools.count()
        self.seed = problems.attempt("seed", _to_seed, given.pop("seed", 0)) or 0
        self._sources: dict[str, Any] = {}
        unknown = [key for key in given if key not in split.fields]
        problems += [(key, f"unknown key; {suggestion(key, [*split.fields, 'seed'])}") for key in unknown]
        for field in split.fields:
            if field in given:
                self._sources[field] = problems.attempt(field, _source, given[field], grid, split, streams, folder)
            else:
                problems.append((field, 'is missing; give an expression in quotes, or { file = "..." }'))
        problems.raise_any()
        #: The fields whose values came from Python, which a case file cannot spell.
        self.from_python = [
            field for field, source in self._sources.items() if not isinstance(source, _Formula | FieldFile)
        ]

    def as_table(self) -> dict[str, Any]:
        table: dict[str, Any] = {field: {"file": SAVED_VALUES} for field in self._sources}
        for field, source in self._sources.items():
            if field not in self.from_python:
                table[field] = source.text if isinstance(source, _Formula) else source.as_table()
        return {**table, "seed": self.seed}

    def evaluate(self, space: Space) -> np.ndarray:
        """This rank's block of each field. Collective."""
        values = np.empty((len(self._sources), *space.physical.shape))
        for (field, source), out in zip(self._sources.items(), values, strict=True):
            try:
                if isinstance(source, FieldFile):
                    read_field(source, field, space, out)
                with space.team.agreement():
                    if isinstance(source, _Formula):
                        source.fill(space, self.seed, out)
                    elif field in self.from_python:
                        _fill_from_python(source, space, out)
                    _require_finite(out, space)
            except InputError as error:
                raise InputError(f"initial.{field}: {error}") from None
        return values

    def identities(self, space: Space, values: np.ndarray | None) -> dict[str, Any]:
        """What a restart compares: a formula's text, or a digest of content. A file that is gone has none."""
        found: dict[str, Any] = {}
        for f, (field, source) in enumerate(self._sources.items()):
            if isinstance(source, _Formula):
                found[field] = source.text
            elif isinstance(source, FieldFile):
                digest = space.team.on_root(lambda: fingerprint(source, field))  # noqa: B023 - called at once
                options = source.model_dump(mode="json", include={"axes", "range", "resample"})
                found[field] = digest and {"content": digest, **options}
            else:
                assert values is not None
                found[field] = {"content": f"{checksum(space.team, space.physical, values[f]):016x}"}
        return {**found, "seed": self.seed}


def _to_seed(value: Any) -> int:
    if to_whole(value) < 0:
        raise InputError(f"must be at least 0, not {brief(value)}")
    return to_whole(value)


def _source(value: Any, grid: Grid, split: Split, streams: "itertools.count[int]", folder: Path) -> Any:
    if isinstance(value, os.PathLike | Mapping | FieldFile):
        source = FieldFile(value) if isinstance(value, os.PathLike) else FieldFile.of(value)
        return source.model_copy(update={"file": str((folder / source.file).absolute())})
    if callable(value):
        return value
    if isinstance(value, list | tuple) or len(getattr(value, "shape", ())) > 0:
        return _checked_array(value, grid.shape)
    return _Formula(value if isinstance(value, str) else repr(to_number(value)), grid, split.parameters, streams)


def _checked_array(value: Any, shape: tuple[int, ...]) -> np.ndarray:
    array = _real_array(value)
    if array.shape != shape:
        hint = "it looks transposed: " if array.shape == shape[::-1] else ""
        raise InputError(f"the array's shape is {array.shape}, but the grid's is {shape}; {hint}index it [x, y, z]")
    return array


def _real_array(value: Any) -> np.ndarray:
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "biuf":
        raise InputError(f"must be real numbers, not {brief(value)}")
    return array


def _fill_from_python(source: Any, space: Space, out: np.ndarray) -> None:
    if not callable(source):
        out[...] = source.T[space.physical.slices]
        return
    coordinates = [np.broadcast_to(axis, out.shape).T for axis in space.coordinates(space.physical).values()]
    try:
        inspect.signature(source).bind(*coordinates)
    except TypeError:
        raise InputError(f"the function must take the coordinates ({', '.join(space.grid.axes)})") from None
    except ValueError:
        pass  # a built-in that keeps its signature to itself
    values = _real_array(source(*coordinates))
    if values.shape not in ((), out.T.shape):
        raise InputError(f"the function returned shape {values.shape}; return the shape of x, {out.T.shape}")
    out.T[...] = values


def _require_finite(values: np.ndarray, space: Space) -> None:
    for index in pieces(values.shape):
        bad = np.argwhere(~np.isfinite(values[index]))
        if len(bad):
            point = np.add(space.physical.part(index).start, bad[0])[::-1]
            grid = space.grid
            place = ", ".join(f"{grid.axes[axis]} = {grid.coordinates(axis)[i]:g}" for axis, i in enumerate(point))
            raise InputError(f"is not finite at {place}; look for a division by zero, or a log or root of a negative")
