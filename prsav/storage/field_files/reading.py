"""Filling a rank's block from a file, and telling later whether that file has changed."""

import hashlib
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from prsav.errors import InputError
from prsav.space import Grid, Space, pieces
from prsav.storage.field_files.opening import explained, format_of, open_stored
from prsav.storage.field_files.oriented import Oriented
from prsav.storage.field_files.resampling import resample
from prsav.storage.field_files.source import FieldFile, Format
from prsav.storage.field_files.stored import Sampling
from prsav.storage.text import decode_text

# Checkpoints keep fingerprints, so these belong to the file format.
_PIECE_VALUES = 1 << 16
_MOST_PIECES = 512


def read_field(source: FieldFile, name: str, space: Space, out: np.ndarray) -> None:
    """Fill this rank's block, in storage order, with the field called `name`. It is collective."""
    with (
        space.team.agreement(),
        explained(source, name),
        open_stored(source, name, space.grid.shape) as stored,
    ):
        array = Oriented(stored, source.axes, space.grid)
        if source.resample and not _has_same_points(array, space):
            resample(array, space, out)
        elif array.shape != space.physical.global_shape:
            raise InputError(array.why_shape_differs())
        else:
            for index in array.pieces(out.shape):
                out[index] = array.read(space.physical.part(index).slices)


def require_usable(source: FieldFile, name: str, grid: Grid) -> None:
    """Refuse a file that `read_field` could not open, or fit to a grid. Not collective."""
    with explained(source, name), open_stored(source, name, grid.shape) as stored:
        array = Oriented(stored, source.axes, grid)
        if not source.resample and array.shape != grid.shape[::-1]:
            raise InputError(array.why_shape_differs())


def _has_same_points(array: Oriented, space: Space) -> bool:
    return all(
        np.array_equal(array.sampling(axis).positions, Sampling.even(count, periodic).positions)
        for axis, (count, periodic) in enumerate(zip(space.grid.shape, space.grid.periodic, strict=True))
    )


def fingerprint(source: FieldFile, name: str) -> str | None:
    """A digest of the array that `read_field` would read, or None if the file is missing. Not collective.

    The file's name, its date and its other arrays play no part. Every value counts in an array of up to 2²⁵,
    and in a larger one 512 evenly spread pieces do, of up to 65,536 values each. All of a text matrix's text
    counts. A file that is there but cannot be read raises InputError.
    """
    path, digest = Path(source.file), hashlib.sha256()
    with explained(source, name):
        if not path.exists():
            return None
        if format_of(path) is Format.TEXT:
            digest.update(decode_text(path.read_bytes()).encode())
            return digest.hexdigest()
        with open_stored(source, name, ()) as stored:
            shape = tuple(map(int, stored.array.shape))
            digest.update(repr((shape, stored.labels, bool(stored.reversed_order))).encode())
            for index in _sample(shape):
                digest.update(stored.read(index).astype("<f8").tobytes())
    return digest.hexdigest()


def _sample(shape: tuple[int, ...]) -> Iterator[tuple[slice, ...]]:
    size = math.prod(shape)
    if size <= _MOST_PIECES * _PIECE_VALUES:
        yield from pieces(shape, _PIECE_VALUES)
        return
    steps = [max(1, _PIECE_VALUES // math.prod(shape[axis + 1 :])) for axis in range(len(shape))]
    for number in range(_MOST_PIECES):
        point = np.unravel_index((size - 1) * number // (_MOST_PIECES - 1), shape)
        starts = [int(place) // step * step for place, step in zip(point, steps, strict=True)]
        yield tuple(slice(start, start + step) for start, step in zip(starts, steps, strict=True))
