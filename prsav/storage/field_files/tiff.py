"""The pages of a TIFF file, through tifffile."""

import math
import os
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from PIL import ImageOps
from tifffile import COMPRESSION, PHOTOMETRIC, TiffFile

from prsav.errors import InputError
from prsav.storage.field_files.bitmaps import grey_at_8_bits, open_with_pillow
from prsav.storage.field_files.grey import MOST_PIXELS, ORIENTATION_TAG, TOO_MANY_PIXELS, Grey
from prsav.storage.field_files.tiff_colours import COLOUR_CHANNELS, grey_of_samples

# What tifffile cannot decode, or leaves in another colour space. Pillow reads these, at up to 8 bits.
_PILLOW_COLOURS = (PHOTOMETRIC.YCBCR, PHOTOMETRIC.CIELAB)
_PILLOW_COMPRESSIONS = (2, 3, 4, 6, 32809)  # three kinds of fax, old JPEG, ThunderScan; tifffile's names for them vary


def tiff_pages(path: Path) -> Iterator[Grey]:
    # For ScanImage's files, tifffile would guess the places of pages instead of following their chain.
    with TiffFile(path, is_scanimage=False) as tiff, ExitStack() as closing:
        pages = _full_size([page.aspage() for page in tiff.pages])
        _require_last_page(tiff)
        for page in pages:
            _require_readable(page, tiff.filehandle.size)
        # Stacking the pages copies them. Running out of memory part of the way would end the process with no message.
        if 2 * sum(page.nbytes for page in pages) > os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"):
            raise MemoryError
        pages = _in_stack_order(tiff, pages)
        image = None
        for page in pages:
            if page.photometric in _PILLOW_COLOURS or page.compression in _PILLOW_COMPRESSIONS:
                image = image or closing.enter_context(open_with_pillow(path, ["TIFF"]))
                image.seek(page.index)
                yield grey_at_8_bits(ImageOps.exif_transpose(image))
            else:
                # ImageJ's largest stacks and MetaMorph's describe one page, and put the others behind it.
                yield from _planes(tiff.series[0] if _has_unlisted_pages(tiff) else page, page)


def _planes(holder: Any, page: Any) -> Iterator[Grey]:
    separate, _, rows, columns, interleaved = page.shaped
    samples = holder.asarray(maxworkers=1).reshape(-1, *page.shaped)
    for plane in np.moveaxis(samples, 1, -2).reshape(-1, rows, columns, separate * interleaved):
        yield grey_of_samples(plane, page).upright(page.tags.valueof(ORIENTATION_TAG))


def _has_unlisted_pages(tiff: Any) -> bool:
    """A page that was copied out of a stack keeps the stack's description, but not the pixels that it describes."""
    if len(tiff.pages) > 1 or not tiff.series[0].is_truncated:
        return False
    page = tiff.pages.first
    start, end = page.dataoffsets[0], page.dataoffsets[0] + tiff.series[0].nbytes
    if start < page.offset < end:
        return False
    return end <= tiff.filehandle.size or bool(tiff.is_shaped and tiff.shaped_metadata[0].get("truncated"))


def _require_last_page(tiff: Any) -> None:
    """Each page points to the next, and the last to nothing. tifffile just stops where that chain is cut."""
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    if tiff.filehandle.read(tiff.tiff.offsetsize) != bytes(tiff.tiff.offsetsize):
        raise ValueError(f"it breaks off after page {len(tiff.pages)}")


def _full_size(pages: list[Any]) -> list[Any]:
    """Leave out thumbnails and overviews."""
    if not pages:
        raise ValueError("it has no page")
    if all(page.is_reduced and page.subifds for page in pages):
        raise InputError("its pages are only previews, as in a camera's raw file; export it as a plain TIFF")
    largest = max(map(_pixels, pages))
    return [page for page in pages if not page.is_reduced or _pixels(page) == largest]


def _pixels(page: Any) -> int:
    return page.imagelength * page.imagewidth


def _require_readable(page: Any, file_size: int) -> None:
    """tifffile fills what is missing with zeros, so that is looked for first."""
    if _pixels(page) > MOST_PIXELS:
        raise InputError(TOO_MANY_PIXELS)
    if page.photometric not in (*COLOUR_CHANNELS, *_PILLOW_COLOURS):
        kind = getattr(page.photometric, "name", page.photometric)
        raise InputError(f"it has a page of the photometric kind {kind}; save it as plain grey or RGB")
    if page.dtype is None or not _pixels(page):
        raise ValueError("its samples are of no known type or number")
    if np.max(page.bitspersample) > 16 and page.bitspersample not in (32, 64, 128):  # tifffile garbles some of them
        raise InputError(f"its samples have {page.bitspersample} bits; save it with 8, 16, 32 or 64")
    parts = list(zip(page.dataoffsets, page.databytecounts, strict=False))[: math.prod(page.chunked)]
    if page.compression == COMPRESSION.NONE:
        bits = np.broadcast_to(page.bitspersample, page.samplesperpixel).sum()
        # Subsampled colour takes fewer bytes than its samples.
        is_short = 8 * sum(page.databytecounts) < _pixels(page) * bits and page.photometric != PHOTOMETRIC.YCBCR
    else:
        is_short = any(offset + count > file_size for offset, count in parts)
    if is_short or len(parts) < math.prod(page.chunked) or not all(map(all, parts)):
        raise ValueError(f"some pixels of page {page.index + 1} are missing")


def _in_stack_order(tiff: Any, pages: list[Any]) -> list[Any]:
    """The pages from the lowest z. ImageJ, OME and tifffile itself describe what their pages run over."""
    imagej = tiff.imagej_metadata or {}
    if len(pages) > 1 and imagej.get("channels", 1) > 1 and imagej.get("mode") in ("composite", "color"):
        raise InputError(f"its pages are {imagej['channels']} colour channels; save the one that is the field")
    if tiff.is_ome and tiff.series[0].kind == "ome":
        return _ome_order(tiff, pages)
    if len(pages) > 1 or _has_unlisted_pages(tiff):
        for series in tiff.series:
            _require_one_axis(_stack_shape(series))
    return pages


def _ome_order(tiff: Any, pages: list[Any]) -> list[Any]:
    """An OME image may be spread over several files, of which only this one counts."""
    by_index, ordered = {page.index: page for page in pages}, []
    for series in tiff.series:
        own = {place: page for place, page in enumerate(series) if page is not None and page.parent is tiff}
        places = np.unravel_index(np.array(list(own), int), (1, *_stack_shape(series)))
        _require_one_axis((len(tiff.series), *(len(set(along)) for along in places)))
        ordered += [by_index[page.index] for page in own.values() if page.index in by_index]
    return ordered if len(ordered) == len(pages) else pages


def _stack_shape(series: Any) -> tuple[int, ...]:
    """The lengths of a series' axes, without those of one page."""
    planes, shape = series.size // series.keyframe.size, list(series.shape)
    while math.prod(shape) > planes:
        shape.pop()
    return tuple(shape)


def _require_one_axis(shape: tuple[int, ...]) -> None:
    if len(counts := [str(count) for count in shape if count > 1]) > 1:
        raise InputError(
            f"its pages run over several axes ({'×'.join(counts)}), such as time, depth and channel; "
            "save one channel at one time"
        )
