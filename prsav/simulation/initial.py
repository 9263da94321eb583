"""Initial fields: from an expression, a number, a callable, an array or a file."""

import itertools
import math
import numbers
import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import sympy

from prsav.errors import InputError
from prsav.expressions import VALUE_ONLY, Evaluator, normal_name, parse
from prsav.expressions.parse import require_only
from prsav.settings import Missing, Problems, accepts, brief, fault_in, is_list, to_number, to_table, to_whole, unknown
from prsav.space import Block, Grid, Space, pieces
from prsav.spelling import file_source
from prsav.storage import checksum
from prsav.storage.field_files import FieldFile, fingerprint, read_field
from prsav.storage.field_files.source import FORMAT_OF_SUFFIX
from prsav.storage.sharing import require_same_file

#: Where a run's folder keeps the fields that came from Python.
SAVED_VALUES = "initial.h5"
_SAMPLES_PER_AXIS = 16


class Names(NamedTuple):
    """What an initial formula may use of its model."""

    parameters: Mapping[str, float]
    definitions: Mapping[str, sympy.Expr]


class _Formula:
    """Each rand() is a stream of its own over the whole grid, of which a rank draws just its part."""

    def __init__(self, text: str, axes: str, names: Names, streams: "itertools.count[int]") -> None:
        self.text, self._parameters = text, {**names.parameters, "t": 0.0}
        self._streams: list[int] = []

        def rand() -> sympy.Symbol:
            self._streams.append(next(streams))
            return sympy.Symbol(f"rand({self._streams[-1]})")

        try:
            expression = parse(text, axes, names.parameters, {**VALUE_ONLY, "rand": (0, rand)}, names.definitions)
        except InputError:
            if text.startswith(("/", "./", "../", "~/")) or Path(text).suffix.lower() in FORMAT_OF_SUFFIX:
                raise InputError(f"{brief(text)} is not a formula; for a file, write {file_source()}") from None
            raise
        require_only(expression, [*axes, *self._parameters, *(f"rand({stream})" for stream in self._streams)])
        self._evaluate = Evaluator([expression])

    def try_out(self, grid: Grid) -> None:
        """Look at a few of the grid's points, so that the commonest fault is reported with all the others."""
        spaced = [np.unique(np.arange(_SAMPLES_PER_AXIS) * float(n) // _SAMPLES_PER_AXIS) for n in grid.shape]
        positions = [grid._positions(axis, indices) for axis, indices in enumerate(spaced)]
        points = dict(zip(grid.axes, np.meshgrid(*positions, indexing="ij"), strict=True))
        noise = {f"rand({stream})": np.random.default_rng(stream).uniform(-1, 1) for stream in self._streams}
        values = self._evaluate({**self._parameters, **points, **noise})[0]
        for index in np.argwhere(~np.isfinite(values + points["x"]))[:1]:
            raise _not_finite({axis: along[tuple(index)] for axis, along in points.items()})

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
    """The [initial] table: a source for each field, and the seed. Relative paths start from `folder`.

    Without a grid, as when it has faults of its own, it is checked as far as it can be.
    """

    def __init__(self, table: Any, fields: Sequence[str], names: Names, grid: Grid | None, folder: Path) -> None:
        given = {normal_name(key): value for key, value in to_table(table).items()}
        problems, streams = Problems(), itertools.count()
        self.seed = problems.attempt("seed", _to_seed, given.pop("seed", 0)) or 0
        self._sources: dict[str, Any] = {}
        problems += [(key, unknown(key, [*fields, "seed"])) for key in given if key not in fields]
        for field in fields:
            if field in given:
                self._sources[field] = problems.attempt(field, _source, given[field], grid, names, streams, folder)
            else:
                problems.append((field, Missing(f"is missing; give an expression in quotes, or {file_source()}")))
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
                    require_same_file(space.team, Path(source.file), partial(fingerprint, source, field))
                    read_field(source, field, space, out)
                with space.team.agreement():
                    if isinstance(source, _Formula):
                        source.fill(space, self.seed, out)
                    elif field in self.from_python:
                        _fill_from_python(source, space, out)
                    _require_finite(out, space)
            except InputError as error:
                raise fault_in(f"initial.{field}", error) from None
        return values

    def identities(self, space: Space, values: np.ndarray | None) -> dict[str, Any]:
        """What a restart compares: a formula's text, or a digest of content. A file that is gone has none."""
        found: dict[str, Any] = {}
        for f, (field, source) in enumerate(self._sources.items()):
            if isinstance(source, _Formula):
                found[field] = source.text
            elif isinstance(source, FieldFile) and not space.team.on_root(partial(_holds_saved_values, source)):
                digest = space.team.on_root(partial(fingerprint, source, field))
                options = source.model_dump(mode="json", include={"axes", "range", "resample"})
                found[field] = digest and {"content": digest, **options}
            else:
                values = self.evaluate(space) if values is None else values
                found[field] = {"content": f"{checksum(space.team, space.physical, values[f]):016x}"}
        return {**found, "seed": self.seed}


def _holds_saved_values(source: FieldFile) -> bool:
    """Such a file must have the identity of the array that it keeps, so that a run's case.toml can continue it."""
    path = Path(source.file)
    beside_case = path.name == SAVED_VALUES and all(map(os.path.isfile, (path, path.with_name("case.toml"))))
    return beside_case and source == FieldFile(path)


def _to_seed(value: Any) -> int:
    if to_whole(value) < 0:
        raise InputError(f"must be at least 0, not {brief(value)}")
    return to_whole(value)


def _source(value: Any, grid: Grid | None, names: Names, streams: "itertools.count[int]", folder: Path) -> Any:
    if isinstance(value, os.PathLike | Mapping | FieldFile):
        source = FieldFile(value) if isinstance(value, os.PathLike) else FieldFile.of(value)
        return source.model_copy(update={"file": str((folder / source.file).absolute())})
    if callable(value):
        return value
    if is_list(value) or len(getattr(value, "shape", ())) > 0:
        return grid and _checked_array(value, grid)
    if not isinstance(value, str | numbers.Real | np.ndarray):
        raise InputError(f"must be an expression, a number, a file, or a function or an array, not {brief(value)}")
    text = value if isinstance(value, str) else repr(to_number(value))
    formula = _Formula(text, grid.axes if grid else "xyz", names, streams)
    if grid:
        formula.try_out(grid)
    return formula


def _checked_array(value: Any, grid: Grid) -> np.ndarray:
    array, shape, labels = _real_array(value), grid.shape, getattr(value, "dims", ())
    if set(labels) == set(grid.axes):  # as xarray has them
        array = array.transpose([labels.index(axis) for axis in grid.axes])
    if array.shape != shape:
        hint = "it looks transposed: " * (array.shape == shape[::-1])
        hint = hint or "leave out the end point, and " * (array.shape == tuple(count + 1 for count in shape))
        raise InputError(f"the array's shape is {array.shape}, but the grid's is {shape}; {hint}index it [x, y, z]")
    return array


def _real_array(value: Any) -> np.ndarray:
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise InputError("has masked values; fill them in")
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
    if not accepts(source, len(coordinates)):
        raise InputError(f"the function must take the coordinates ({', '.join(space.grid.axes)})")
    values = _real_array(source(*coordinates))
    if values.shape not in ((), out.T.shape):
        raise InputError(f"the function returned shape {values.shape}; return the shape of x, {out.T.shape}")
    out.T[...] = values


def _require_finite(values: np.ndarray, space: Space) -> None:
    for index in pieces(values.shape):
        bad = np.argwhere(~np.isfinite(values[index]))
        if len(bad):
            point = np.add(space.physical.part(index).start, bad[0])[::-1]
            raise _not_finite({axis: space.grid.coordinates(axis)[i] for axis, i in zip("xyz", point, strict=False)})


def _not_finite(point: Mapping[str, float]) -> InputError:
    place = ", ".join(f"{axis} = {position:g}" for axis, position in point.items())
    return InputError(f"is not finite at {place}; look for a division by zero, or a log or root of a negative")
