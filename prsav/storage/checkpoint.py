"""Checkpoints: a record and some distributed arrays, with every byte of the file under a checksum."""

import json
import os
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from prsav.parallel import Team
from prsav.space import Block
from prsav.storage.checksums import checksum
from prsav.storage.files import DamagedFileError
from prsav.storage.hdf5_reading import io_pieces, open_to_read, reading
from prsav.storage.hdf5_writing import SharedArray, write_file
from prsav.storage.sharing import require_shared_file


def write_checkpoint(
    path: str | os.PathLike[str],
    team: Team,
    record: dict[str, Any],
    arrays: Mapping[str, tuple[Block, np.ndarray]],
) -> None:
    """Write rank 0's record, which JSON must be able to hold, and every rank's block of each array."""
    text = json.dumps(record).encode()
    shared = [SharedArray(_dataset(name), block, data, data.dtype) for name, (block, data) in arrays.items()]
    sums = [checksum(team, array.block, array.values) for array in shared]

    def describe(file: h5py.File) -> None:
        file.require_group("arrays")
        for array, total in zip(shared, sums, strict=True):
            file[array.name].attrs["checksum"] = np.uint64(total)
        file["record"] = np.bytes_(text)
        file["seal"] = np.zeros(1, "<u4")

    write_file(Path(path), team, shared, describe, finish=_seal)


class Checkpoint:
    """A checkpoint whose record is sound. Each array is checked as it is read.

    Raises:
        DamagedFileError: the file is not as it was written.
        InputError: it cannot be opened, or is of a later format.
    """

    def __init__(self, path: str | os.PathLike[str], team: Team) -> None:
        self.path, self._team = Path(path), team
        self.record: dict[str, Any] = team.on_root(self._read_record)
        require_shared_file(team, self.path, self.path)

    def read_into(self, name: str, block: Block, out: np.ndarray) -> None:
        """Fill `out` with this rank's block of an array. The file may come from any number of ranks."""
        with self._team.agreement(), reading(self.path) as file:
            dataset = file.get(_dataset(name))
            if dataset is None:
                raise DamagedFileError.at(self.path, f"it has no array '{name}'")
            if (dataset.shape, dataset.dtype) != (block.global_shape, out.dtype):
                found, wanted = f"{dataset.dtype} {dataset.shape}", f"{out.dtype} {block.global_shape}"
                raise DamagedFileError.at(self.path, f"its array '{name}' is {found}, not {wanted}")
            expected = int(dataset.attrs["checksum"])
            for index in io_pieces(block.shape, out.itemsize):
                out[index] = dataset[block.part(index).slices]
        if checksum(self._team, block, out) != expected:
            raise DamagedFileError.at(self.path, f"its array '{name}' does not match its checksum")

    def _read_record(self) -> dict[str, Any]:
        with reading(self.path) as file:
            if "record" not in file:
                raise DamagedFileError.at(self.path, "it has no checkpoint record")
            if file["seal"][0] != _checksum_around_arrays(self.path, file):
                raise DamagedFileError.at(self.path, "its record and metadata do not match their checksum")
            return json.loads(bytes(file["record"][()]))


def _dataset(name: str) -> str:
    # Escaped, so that "phi" and "phi/previous" can both be arrays.
    return "arrays/" + name.replace("%", "%25").replace("/", "%2F")


def _seal(path: Path) -> None:
    with open_to_read(path) as file:
        offset, total = file["seal"].id.get_offset(), _checksum_around_arrays(path, file)
    with path.open("r+b", buffering=0) as raw:
        os.pwrite(raw.fileno(), total.to_bytes(4, "little"), offset)
        os.fsync(raw.fileno())


def _checksum_around_arrays(path: Path, file: h5py.File) -> int:
    """The CRC-32 of all bytes but those of the arrays and of the seal itself."""
    datasets = [file["seal"], *(file["arrays"][name] for name in file["arrays"])]
    total = 0
    with path.open("rb") as raw:
        for start, length in sorted((dataset.id.get_offset(), dataset.nbytes) for dataset in datasets):
            total = zlib.crc32(raw.read(start - raw.tell()), total)
            raw.seek(start + length)
        return zlib.crc32(raw.read(), total)
