"""Telling a file's format from its content, and opening the array in it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py

from prsav.errors import InputError
from prsav.settings import SettingsError
from prsav.storage.field_files.arrays import open_matlab, open_npy, open_npz
from prsav.storage.field_files.hdf5 import open_hdf5, open_matlab_hdf5, snapshot_in
from prsav.storage.field_files.matrix import parse_matrix
from prsav.storage.field_files.pictures import open_image
from prsav.storage.field_files.source import FORMAT_OF_SUFFIX, FieldFile, Format
from prsav.storage.field_files.stored import Stored
from prsav.storage.text import decode_text

# Patterns for a file's first bytes.
_SIGNATURES = {
    Format.NPY: rb"\x93NUMPY",
    Format.NPZ: rb"PK\x03\x04|PK\x05\x06",
    Format.HDF5: rb"\x89HDF",
    Format.IMAGE: rb"\x89PNG|II[*+]\0|MM\0[*+]|\xff\xd8\xff|BM.{4}\0{4}|GIF8[79]a|RIFF.{4}WEBP",
    # A MAT-file's header is free text, and then the version and the byte order.
    Format.MATLAB: rb"MATLAB \d\.\d MAT|.{124}(\0[\x01\x02]IM|[\x01\x02]\0MI)",
}
_PICKLES = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")


@contextmanager
def explained(source: FieldFile, field: str) -> Iterator[None]:
    """Turn any failure to read a file into one message that names it."""
    try:
        yield
    except Exception as error:  # decoders raise every kind on a damaged file, and no rank may fail alone
        raise InputError(f"cannot read {field} from {source.file}: {_cause(error)}") from None


def _cause(error: Exception) -> str:
    if isinstance(error, InputError):
        return "; ".join(str(error).splitlines())
    if isinstance(error, FileNotFoundError | NotADirectoryError):
        return "there is no such file; check the path"
    if isinstance(error, PermissionError):
        return "permission is denied; make it readable"
    if isinstance(error, MemoryError):
        return "it does not fit in memory; save it as .npy or HDF5, which are read block by block"
    if isinstance(error, ModuleNotFoundError):
        return f"the Python package {error.name} is missing; install prsav again, with its dependencies"
    detail = " ".join(str(error).split())[:160] or type(error).__name__
    return f"it is truncated, damaged or of an unusual kind ({detail}); copy or save it again"


def format_of(path: Path) -> Format:
    if path.is_dir():
        return Format.RUN
    if path.exists() and not path.is_file():
        raise InputError("it is a pipe or a device, which ranks cannot share; save the field in a file")
    with path.open("rb") as file:
        start = file.read(128)
    if not start:
        raise InputError("the file is empty; save the field again")
    if start.startswith(_PICKLES):
        raise InputError("it is a pickle, which is never loaded; save the array with numpy.save")
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, start, re.DOTALL):
            return kind
    named = FORMAT_OF_SUFFIX.get(path.suffix.lower(), Format.TEXT)
    if named is Format.MATLAB:  # version 4 has no signature, and save -ascii writes text
        return named if b"\0" in start[:16] else Format.TEXT
    if h5py.is_hdf5(path):
        return Format.HDF5
    if named is not Format.TEXT:
        raise InputError(f"its content is not that of {named.value}; save it again, or correct its name")
    return named


@contextmanager
def open_stored(source: FieldFile, field: str, grid_shape: tuple[int, ...]) -> Iterator[Stored]:
    """The array that a source names. Only a text matrix needs the grid's shape."""
    path = Path(source.file)
    kind = format_of(path)
    if problems := source.idle_keys(kind):
        raise SettingsError(problems)
    if kind is Format.RUN:
        path, kind = snapshot_in(path, source.time), Format.HDF5
    if kind is Format.HDF5 or (kind is Format.MATLAB and h5py.is_hdf5(path)):
        with (open_hdf5 if kind is Format.HDF5 else open_matlab_hdf5)(path, source.dataset, field) as stored:
            yield stored
    elif kind is Format.NPY:
        yield open_npy(path)
    elif kind is Format.NPZ:
        yield open_npz(path, source.dataset, field)
    elif kind is Format.MATLAB:
        yield open_matlab(path, source.dataset, field)
    elif kind is Format.IMAGE:
        yield open_image(path, source)
    else:
        yield Stored(parse_matrix(decode_text(path.read_bytes()), grid_shape))
