"""Opening prsav's HDF5 files, and reading a rank's block from them."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py

from prsav.errors import InputError, PrsavError
from prsav.space import pieces
from prsav.storage.files import DamagedFileError, cause_of, require_known_version

#: The most that one call reads or writes. MPI-IO fails at 2 GiB, and a converted piece is a copy.
PIECE_BYTES = 1 << 22

#: What h5py makes of the HDF5 library's errors.
HDF5_ERRORS = (OSError, RuntimeError, KeyError, ValueError, TypeError)

# A file never changes once it has its name, so HDF5's locks, which some file systems refuse, guard nothing.
_CAN_SKIP_LOCKS = h5py.version.hdf5_version_tuple >= (1, 12, 1) or (
    (1, 10, 7) <= h5py.version.hdf5_version_tuple < (1, 11)
)
NO_LOCKING = {"locking": False} if _CAN_SKIP_LOCKS else {}


def io_pieces(shape: tuple[int, ...], itemsize: int) -> Iterator[tuple[slice, ...]]:
    """The boxes in which a block is read or written."""
    return pieces(shape, max(1, PIECE_BYTES // itemsize))


def open_to_read(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r", **NO_LOCKING)
    except OSError as error:
        # HDF5 insists on the same locking as any handle that the user already has on the file.
        if "locking" not in str(error):
            raise
        return h5py.File(path, "r")


@contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    """Open a file of a known version. Whatever then cannot be read from it counts as damage."""
    try:
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"cannot read {path}: {cause_of(error)}. Check the path.") from None
    try:
        with open_to_read(path) as file:
            require_known_version(path, int(file.attrs["format_version"]))
            yield file
    except PrsavError:
        raise
    except HDF5_ERRORS as error:
        raise DamagedFileError.at(path, cause_of(error)) from None
