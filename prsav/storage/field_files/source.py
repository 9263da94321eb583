"""The settings that say which file holds a field, and how to read it."""

from enum import Enum
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, model_validator

from prsav.errors import InputError
from prsav.settings import Number, PathText, Problem, Settings, SettingsError, Switch, brief, to_number, to_tuple


class Format(Enum):
    """The kinds of file, as messages name them."""

    NPY = "a NumPy .npy file"
    NPZ = "a NumPy .npz file"
    MATLAB = "a MATLAB file"
    HDF5 = "an HDF5 file"
    RUN = "a run folder"
    TEXT = "a text matrix"
    IMAGE = "an image"


FORMAT_OF_SUFFIX = {
    ".npy": Format.NPY,
    ".npz": Format.NPZ,
    ".mat": Format.MATLAB,
    **dict.fromkeys((".h5", ".hdf5"), Format.HDF5),
    **dict.fromkeys((".csv", ".tsv", ".txt"), Format.TEXT),
    **dict.fromkeys((".png", ".tif", ".tiff", ".jpg", ".jpeg", ".bmp", ".gif", ".webp"), Format.IMAGE),
}
_SERVED_BY_KEY = {
    "dataset": ({Format.NPZ, Format.MATLAB, Format.HDF5, Format.RUN}, ".npz, MATLAB, HDF5 and run folders"),
    "range": ({Format.IMAGE}, "images"),
    "time": ({Format.RUN}, "run folders"),
}


def _to_axes(value: Any) -> str:
    parts = to_tuple(value)
    text = "".join(parts) if all(isinstance(part, str) for part in parts) else ""
    letters = "".join(text.lower().replace(",", " ").split())
    if "".join(sorted(letters)) not in ("x", "xy", "xyz"):
        raise InputError(f'must name each of the axes once, such as "yx" or "zyx", not {brief(value)}')
    return letters


def _to_range(value: Any) -> tuple[float, ...]:
    ends = tuple(map(to_number, to_tuple(value)))
    if len(ends) != 2 or ends[0] == ends[1]:
        raise InputError(f"must be two different numbers, for black and for white, not {brief(value)}")
    return ends


class FieldFile(Settings):
    """A field that is read from a file.

    Args:
        file: a .npy, .npz, .mat, HDF5, text or image file, a snapshot, or a run folder.
        dataset: which array to read, where there are several. By default, the one named like the field.
        axes: the file's axes in order, such as "yx". By default arrays and text are indexed [x, y, z],
            labelled HDF5 follows its labels, and images are seen the right way up.
        range: the values of black and white in an image. By default -1 and 1.
        resample: interpolate to the grid if the shapes differ.
        time: which snapshot of a run folder to read. By default the last.
    """

    file: PathText
    dataset: str | None = None
    axes: Annotated[str, BeforeValidator(_to_axes)] | None = None
    range: Annotated[tuple[float, float], BeforeValidator(_to_range)] | None = None
    resample: Switch = False
    time: Number | None = None

    def __init__(self, /, file: Any = None, **options: Any) -> None:
        super().__init__(**({} if file is None else {"file": file}), **options)

    @model_validator(mode="after")
    def _refuse_idle_keys(self) -> "FieldFile":
        named = FORMAT_OF_SUFFIX.get(Path(self.file).suffix.lower())
        if named is not None and (problems := self.idle_keys(named)):
            raise SettingsError(problems)
        return self

    def idle_keys(self, kind: Format) -> list[Problem]:
        """The keys that are given, but would have no effect on a kind of file."""
        return [
            (key, f"applies to {served} only, not to {kind.value}; leave it out")
            for key, (kinds, served) in _SERVED_BY_KEY.items()
            if getattr(self, key) is not None and kind not in kinds
        ]
