"""Writing distributed arrays to a new HDF5 file, which appears whole or not at all.

Rank 0 alone makes the file with all its metadata, and reserves the room for the arrays. That is where a full
disk shows, before any rank can be left waiting in MPI-IO. Then all ranks fill the arrays in.
"""

import ctypes
import errno
import io
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from prsav.errors import PrsavError
from prsav.parallel import Team
from prsav.space import Block
from prsav.storage.files import (
    FORMAT_VERSION,
    discard,
    publish,
    sync_file,
    temporary_name,
    write_all,
    write_failure,
)
from prsav.storage.hdf5_reading import HDF5_ERRORS, NO_LOCKING, io_pieces
from prsav.storage.sharing import require_shared_file

# The oldest file format that checksums its metadata.
_LIBRARY_VERSIONS = ("v108", "v108")
# Open MPI 4 copies a file's path, with a suffix, into 256 bytes.
_LONGEST_MPI_PATH = 235


@dataclass(frozen=True)
class SharedArray:
    """This rank's block of a dataset, and the type that the file holds."""

    name: str
    block: Block
    values: np.ndarray
    dtype: np.dtype

    def pieces(self) -> list[tuple[slice, ...]]:
        return list(io_pieces(self.block.shape, self.dtype.itemsize))

    def stored(self, index: tuple[slice, ...]) -> np.ndarray:
        with np.errstate(over="ignore", under="ignore"):
            return np.ascontiguousarray(self.values[index], self.dtype)


def write_file(
    path: Path,
    team: Team,
    arrays: Sequence[SharedArray],
    describe: Callable[[h5py.File], None],
    finish: Callable[[Path], None] | None = None,
) -> None:
    """Write, sync, read back and rename.

    Args:
        describe: adds the metadata, on rank 0, once the arrays' datasets exist.
        finish: has the last word on the file, on rank 0, before it is renamed.
    """
    temporary = team.broadcast(temporary_name(path))
    try:
        with _together(team, path):
            if team.is_root:
                _make_skeleton(temporary, arrays, describe)
        require_shared_file(team, temporary, path.parent, os.R_OK | os.W_OK)
        fill = _fill_collectively if _can_use_mpio(team, temporary) else _fill_in_turns
        fill(temporary, path, team, arrays)
        with _together(team, path):
            _compare(temporary, arrays)
        with _together(team, path):
            if team.is_root:
                if finish is not None:
                    finish(temporary)
                publish(temporary, path)
    except BaseException:
        discard(temporary)
        raise


@contextmanager
def _together(team: Team, path: Path) -> Iterator[None]:
    """Raise any rank's failure to write on all of them. The block must make no collective call."""
    with team.agreement():
        try:
            yield
        except PrsavError:
            raise
        except HDF5_ERRORS as error:
            raise write_failure(path, error) from None


class _ShieldedFile(io.FileIO):
    """A file that keeps failed writes from HDF5, which cannot close a file after one, and may crash."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        self._attempt(write_all, self.fileno(), data)
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        size = self.tell() if size is None else size
        self._attempt(os.ftruncate, self.fileno(), size)
        return size

    def _attempt(self, action: Callable[..., None], *arguments: Any) -> None:
        if self.failure is None:
            try:
                action(*arguments)
            except OSError as error:
                self.failure = error


@contextmanager
def _open_alone(path: Path, *, new: bool) -> Iterator[h5py.File]:
    with _ShieldedFile(path, "x+" if new else "r+") as raw:
        try:
            with h5py.File(raw, "w" if new else "r+", libver=_LIBRARY_VERSIONS) as file:
                yield file
        finally:
            if raw.failure is not None:
                raise raw.failure


@contextmanager
def _open_beside_threads(path: Path, comm: Any = None) -> Iterator[h5py.Group]:
    """A file's root group: for all of a communicator's ranks to write, or else for this one to read.

    h5py stops every other thread while it opens or closes a file. On a slow disk or a dead link that would stop the
    heartbeats of the lease and of the link watch, so these two calls go to HDF5 through ctypes, which does not.
    """
    access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    access.set_libver_bounds(h5py.h5f.LIBVER_EARLIEST, h5py.h5f.LIBVER_LATEST)
    if NO_LOCKING:
        access.set_file_locking(False, ignore_when_disabled=False)
    if comm is not None:
        from mpi4py import MPI

        access.set_fapl_mpio(comm, MPI.INFO_NULL)
    library = ctypes.CDLL(h5py.h5f.__file__)  # which leads to the very HDF5 that h5py uses
    library.H5Fopen.restype = ctypes.c_int64
    mode = h5py.h5f.ACC_RDONLY if comm is None else h5py.h5f.ACC_RDWR
    handle = library.H5Fopen(os.fsencode(path), mode, ctypes.c_int64(access.id))
    if handle < 0:
        raise OSError("HDF5 cannot open it")
    file = h5py.h5f.FileID(handle)
    try:
        yield h5py.Group(h5py.h5g.open(file, b"/"))
    finally:
        for member in h5py.h5f.get_obj_ids(file, h5py.h5f.OBJ_DATASET | h5py.h5f.OBJ_GROUP):
            while member.valid:
                h5py.h5i.dec_ref(member)
        status = library.H5Fclose(ctypes.c_int64(handle))
    if status < 0:
        raise OSError("HDF5 cannot close it")


def _make_skeleton(path: Path, arrays: Sequence[SharedArray], describe: Callable[[h5py.File], None]) -> None:
    with _open_alone(path, new=True) as file:
        file.attrs["format_version"] = FORMAT_VERSION
        for array in arrays:
            layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            layout.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            file.create_dataset(array.name, array.block.global_shape, array.dtype, dcpl=layout)
        describe(file)
    _reserve_room(path)


def _reserve_room(path: Path) -> None:
    """Claim the disk space of a sparse file, or at least see that it is free."""
    size = path.stat().st_size
    # Not os.posix_fallocate: where the file system cannot reserve, that writes to every block.
    allocate = getattr(ctypes.CDLL(None, use_errno=True), "fallocate64", None)
    if allocate is not None:
        with path.open("r+b") as file:
            if allocate(file.fileno(), 0, ctypes.c_int64(0), ctypes.c_int64(size)) == 0:
                return
            if (number := ctypes.get_errno()) in (errno.ENOSPC, errno.EDQUOT):
                raise OSError(number, os.strerror(number))
    disk = shutil.disk_usage(path)
    if disk.total > 0 and disk.free < size:  # some file systems report no size at all
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def _can_use_mpio(team: Team, path: Path) -> bool:
    # ROMIO reads whatever stands before a colon as the name of a file system.
    is_plain = ":" not in str(path) and len(os.fsencode(path)) <= _LONGEST_MPI_PATH
    return team.size > 1 and h5py.get_config().mpi and is_plain


def _fill_in_turns(temporary: Path, path: Path, team: Team, arrays: Sequence[SharedArray]) -> None:
    for turn in range(team.size):
        with _together(team, path):
            if turn == team.rank:
                with _open_alone(temporary, new=False) as file:
                    for array in arrays:
                        dataset = file[array.name]
                        for index in array.pieces():
                            _write_piece(dataset, array, index)
                sync_file(temporary)


def _fill_collectively(temporary: Path, path: Path, team: Team, arrays: Sequence[SharedArray]) -> None:
    with _together(team, path):
        temporary.open("r+b").close()
    calls = team.max(np.array([len(array.pieces()) for array in arrays], np.int64))
    transfer = h5py.h5p.create(h5py.h5p.DATASET_XFER)
    transfer.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
    failures: list[Exception] = []
    with _noting(failures), _open_beside_threads(temporary, team.comm) as file:
        for array, count in zip(arrays, calls, strict=True):
            dataset, own = file[array.name], array.pieces()
            # Every rank makes every call, even one that has run out of pieces or has failed.
            for index in [*own, *[None] * (count - len(own))]:
                with _noting(failures):
                    _write_piece(dataset, array, index, transfer)
    with _together(team, path):
        if failures:
            raise failures[0]
        sync_file(temporary)


@contextmanager
def _noting(failures: list[Exception]) -> Iterator[None]:
    try:
        yield
    except HDF5_ERRORS as error:
        failures.append(error)


def _write_piece(
    dataset: h5py.Dataset, array: SharedArray, index: tuple[slice, ...] | None, transfer: Any = None
) -> None:
    """Write one piece, or nothing. Indexing a dataset would skip the call for an empty piece."""
    values = np.zeros(1, array.dtype) if index is None else array.stored(index)
    in_memory, in_file = h5py.h5s.create_simple(values.shape), dataset.id.get_space()
    if index is None:
        in_memory.select_none()
        in_file.select_none()
    else:
        part = array.block.part(index)
        in_file.select_hyperslab(part.start, part.shape)
    dataset.id.write(in_memory, in_file, values, dxpl=transfer)


def _compare(path: Path, arrays: Sequence[SharedArray]) -> None:
    """Read this rank's blocks back: some MPI libraries lose or misplace a write without saying so."""
    with _open_beside_threads(path) as file:
        for array in arrays:
            dataset = file[array.name]
            word = f"u{min(8, array.dtype.itemsize)}"
            for index in array.pieces():
                found = dataset[array.block.part(index).slices]
                if not np.array_equal(found.view(word), array.stored(index).view(word)):
                    raise OSError(f"'{array.name}' reads back other than it was written (is the disk full?)")
