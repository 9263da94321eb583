"""What all of prsav's files share: a format version, and being replaced whole or not at all."""

import errno
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from prsav.errors import InputError, StorageError

FORMAT_VERSION = 2

# MPI-IO names its own helper files by adding to the end of ours.
TEMPORARY_PATTERN = ".*.prsav-tmp*"

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class DamagedFileError(InputError):
    """A file is not as prsav wrote it."""

    @classmethod
    def at(cls, path: Path, cause: object) -> "DamagedFileError":
        return cls(f"{path} is damaged, or is not a file of this kind from prsav: {cause}")


def require_known_version(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, but this prsav reads only up to version {FORMAT_VERSION}. "
            "Upgrade prsav to use it."
        )


def cause_of(error: Exception) -> str:
    """An error of the system or of HDF5, in one line."""
    number = getattr(error, "errno", None)
    return os.strerror(number) if number else " ".join(str(error).split())


def write_failure(path: Path, error: Exception) -> StorageError:
    if getattr(error, "errno", None) in _NO_ROOM:
        remedy = "Make room, or raise the quota, and run again."
    else:
        remedy = "Check that the folder has room and that every rank can write to it, or choose another."
    return StorageError(f"cannot write {path}: {cause_of(error)}. {remedy}")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report the system's errors as a failure to write a path."""
    try:
        yield
    except OSError as error:
        raise write_failure(path, error) from None


def temporary_name(path: Path) -> Path:
    """A name beside a path. It is new each time, so a dying rank cannot write into its successor's file."""
    return path.parent / f".{path.name}.{secrets.token_hex(4)}.prsav-tmp"


def discard(path: Path) -> None:
    """Delete a file, where failing to do so would do no harm."""
    with suppress(OSError):
        path.unlink()


def sync_folder(folder: Path) -> None:
    """Make the names in a folder outlast a power cut, on the file systems that can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def sync_file(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def write_all(descriptor: int, data: bytes | memoryview) -> None:
    """Write all of some bytes. That is one call, unless the system takes only a part."""
    rest = memoryview(data)
    while rest:
        rest = rest[os.write(descriptor, rest) :]


def publish(temporary: Path, path: Path) -> None:
    """Give a finished and synced file its name."""
    with writing(path):
        temporary.replace(path)
    sync_folder(path.parent)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A new file, which takes the place of a path once it is whole."""
    temporary = temporary_name(path)
    try:
        with writing(path), temporary.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        publish(temporary, path)
    finally:
        discard(temporary)


def replace_text(path: Path, text: str) -> None:
    """Make a file hold some text. One that does so already is left untouched."""
    content = text.encode()
    with suppress(OSError):
        if path.stat().st_size == len(content) and path.read_bytes() == content:
            return
    with replacing(path) as file:
        file.write(content)
