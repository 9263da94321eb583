"""NumPy's and MATLAB's own formats."""

import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from prsav.errors import InputError
from prsav.storage.field_files.stored import Stored, check_dtype, choose_array

_NUMERIC_CLASSES = ("double", "single", "logical", "sparse", "int", "uint")


class _MappedArray:
    """Maps its file afresh for each read, so that pages already read do not count as this rank's memory."""

    def __init__(self, path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self._path, self._offset, self.shape, self.dtype = path, offset, shape, dtype

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        return np.array(np.memmap(self._path, self.dtype, "r", self._offset, self.shape)[index])


def open_npy(path: Path) -> Stored:
    with path.open("rb") as file:
        shape, fortran_order, dtype = _header(file)
        offset = file.tell()
    stored = Stored(
        _MappedArray(path, offset, shape[::-1] if fortran_order else shape, dtype),
        reversed_order=fortran_order,
    )
    needed, present = offset + math.prod(shape) * dtype.itemsize, path.stat().st_size
    if present < needed:
        raise InputError(f"it is truncated, with {present} of its {needed} bytes; copy or save it again")
    return stored


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    is_first_version = npy.read_magic(file) == (1, 0)
    return npy.read_array_header_1_0(file) if is_first_version else npy.read_array_header_2_0(file)


def open_npz(path: Path, dataset: str | None, field: str) -> Stored:
    with zipfile.ZipFile(path) as archive:
        headers = {}
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    headers[member.removesuffix(".npy")] = _header(file)
        if not headers:
            raise InputError("it is a zip archive or a spreadsheet with no NumPy array; save as .npy or CSV")
        name = choose_array({name: header[0] for name, header in headers.items()}, dataset, field)
        check_dtype(headers[name][2])
        with archive.open(f"{name}.npy") as file:
            return Stored(npy.read_array(file, allow_pickle=False))


def open_matlab(path: Path, dataset: str | None, field: str) -> Stored:
    """A MAT-file from before version 7.3, which is HDF5."""
    from scipy.io import loadmat, whosmat
    from scipy.sparse import issparse

    with path.open("rb") as file:
        found = {name: (shape, kind) for name, shape, kind in whosmat(file)}
        shapes = {name: shape if is_numeric_class(kind) else () for name, (shape, kind) in found.items()}
        name = choose_array(shapes, dataset, field)
        check_matlab_class(name, found[name][1])
        file.seek(0)
        array = loadmat(file, variable_names=[name], spmatrix=False)[name]
    return Stored(array.toarray() if issparse(array) else array)


def is_numeric_class(kind: str) -> bool:
    return kind.startswith(_NUMERIC_CLASSES)


def check_matlab_class(name: str, kind: str) -> None:
    if not is_numeric_class(kind):
        raise InputError(f"'{name}' is a MATLAB {kind}; save the field as a numeric array of its own")
