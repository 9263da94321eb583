"""A picture, or a stack of them, as a field."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from prsav.errors import InputError
from prsav.storage.field_files.grey import Grey
from prsav.storage.field_files.source import FieldFile
from prsav.storage.field_files.stored import Stored

_DEFAULT_RANGE = (-1.0, 1.0)
_TIFF_BYTE_ORDERS = (b"II", b"MM")
# tifffile only logs that a tag is cut off, and goes on without it.
_LOGGED_DAMAGE = re.compile(r"invalid value offset|corrupted tag list")


def open_image(path: Path, source: FieldFile) -> Stored:
    with _checked_decoder_logs():
        pixels, white = _stack(_pages(path))
    if not _rows_are_x(source.axes, pixels.shape):
        pixels = pixels[:, ::-1]
    # Samples with no white of their own are the field's values, unless a range says otherwise.
    ends = source.range or ((0.0, 1.0) if white is None else _DEFAULT_RANGE)
    labels = ("z", "y", "x") if pixels.shape[0] > 1 or pixels.shape[2] > 1 else ("z", "x", "y")
    return Stored(pixels, labels, levels=(white or 1, *ends))


def _rows_are_x(axes: str | None, shape: tuple[int, ...]) -> bool:
    """Rows are stored from the top, and only x counts that way."""
    return axes[-2] == "x" if axes is not None and len(axes) > 1 else shape[2] == 1


def _pages(path: Path) -> list[Grey]:
    # Imported here, because the decoders are slow to load and most runs need none.
    from prsav.storage.field_files.bitmaps import bitmap_pages
    from prsav.storage.field_files.tiff import tiff_pages

    with path.open("rb") as file:
        is_tiff = file.read(2) in _TIFF_BYTE_ORDERS
    return list(tiff_pages(path)) if is_tiff else bitmap_pages(path)


def _stack(pages: list[Grey]) -> tuple[np.ndarray, int | None]:
    """Grey levels as [page, row, column], and the level of white."""
    first = pages[0]
    for number, page in enumerate(pages, 1):
        if (page.levels.shape, page.white) != (first.levels.shape, first.white):
            raise InputError(f"page {number} differs from page 1 in size or depth; save them all alike")
    return np.stack([page.levels for page in pages]), first.white


@contextmanager
def _checked_decoder_logs() -> Iterator[None]:
    """Keep the decoders' remarks off the screen, and fail if one of them tells of damage."""
    remarks: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        remarks.append(record.getMessage())
        return False

    loggers = [logging.getLogger(name) for name in ("tifffile", "imagecodecs")]
    for logger in loggers:
        logger.addFilter(note)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(note)
        if damage := next(filter(None, map(_LOGGED_DAMAGE.search, remarks)), None):
            raise ValueError(damage[0])
