"""Reading a run back, whether it is finished, going on or was killed."""

import operator
import os
import warnings
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from prsav.errors import InputError, PrsavWarning
from prsav.settings import brief, to_number
from prsav.space import Grid
from prsav.storage.contents import Contents, numbered_files
from prsav.storage.diagnostics import read_diagnostics
from prsav.storage.files import DamagedFileError
from prsav.storage.snapshot import Snapshot, gathered_names

if TYPE_CHECKING:
    import xarray


def load(path: str | os.PathLike[str]) -> "Run":
    """Open a run's output folder, on this process alone. Load it again to see what has been written since."""
    return Run(path)


class Run:
    """The output of a run. Fields are read only when they are indexed.

    Attributes:
        path: its folder.
        case: its case, with every default filled in.
        snapshots: its snapshots, in order of time.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"a run is loaded from the path of its folder, not from {brief(path)}")
        contents = self._contents = Contents(path)
        self.path = contents.folder
        self.snapshots: list[Snapshot] = _sound_snapshots(contents)
        has_case = contents.is_ours(contents.case)
        if not has_case and not self.snapshots:
            raise InputError(why_no_run(contents))
        self.case: dict[str, Any] = contents.read_case() if has_case else {}

    @cached_property
    def grid(self) -> Grid:
        return Grid(**self.case["grid"]) if "grid" in self.case else self._snapshot(-1).grid

    @property
    def fields(self) -> tuple[str, ...]:
        """The names of the fields."""
        if self.snapshots:
            return self.snapshots[-1].fields
        return tuple(name.removeprefix("mean_") for name in self.diagnostics if name.startswith("mean_"))

    @property
    def times(self) -> np.ndarray:
        """The time of each snapshot."""
        return np.array([snapshot.time for snapshot in self.snapshots], np.float64)

    @property
    def steps(self) -> np.ndarray:
        """The step of each snapshot."""
        return np.array([snapshot.step for snapshot in self.snapshots], np.int64)

    @cached_property
    def diagnostics(self) -> dict[str, np.ndarray]:
        """Each column of diagnostics.csv by name. NaN stands where a column was not being recorded."""
        return read_diagnostics(self._contents.diagnostics)

    def field(self, name: str | None = None, index: int = -1, *, time: float | None = None) -> Any:
        """A field, indexed [x, y, z], that is read as it is used; or a family, indexed [member, x, y, z].

        Args:
            name: which field. By default, the first.
            index: which snapshot. By default, the last.
            time: take the snapshot nearest to this time instead.
        """
        if time is not None and self.snapshots:
            index = int(np.argmin(np.abs(self.times - to_number(time))))
        snapshot = self._snapshot(index)
        return snapshot[gathered_names(snapshot.fields, snapshot.families)[0] if name is None else name]

    def to_xarray(self) -> "xarray.Dataset":
        """The snapshots as a lazily read dataset, with dimensions (time, x, y, z).

        If their strides differ, it has the points that they all share.
        """
        self._snapshot(0)
        try:
            from prsav.storage.xarray_series import series_dataset
        except ImportError as error:
            raise InputError(f"to_xarray needs xarray ({error}). Run 'pip install xarray'.") from None
        return series_dataset(self.snapshots)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the last snapshot and the energy: to a file, or else as a Matplotlib figure, which a notebook shows."""
        from prsav.analysis.figures import save_figure
        from prsav.analysis.summary import run_figure

        return run_figure(self) if path is None else save_figure(run_figure(self), path)

    def _repr_png_(self) -> bytes | None:
        return self.plot()._repr_png_() if self.snapshots or self.diagnostics else None

    def __repr__(self) -> str:
        return f"<run {self.path}: {len(self.snapshots)} snapshots>"

    def _snapshot(self, index: int) -> Snapshot:
        count = len(self.snapshots)
        if count == 0:
            raise InputError(f"{self.path} has no snapshot yet. Let the run go on, or set output.snapshots.")
        try:
            return self.snapshots[operator.index(index)]
        except (IndexError, TypeError):
            raise InputError(
                f"{self.path} has no snapshot {brief(index)}; use a whole number from {-count} to {count - 1}"
            ) from None


def _sound_snapshots(contents: Contents) -> list[Snapshot]:
    snapshots = []
    for path in numbered_files(contents.snapshots):
        try:
            snapshots.append(Snapshot(path))
        except DamagedFileError as error:
            warnings.warn(f"{error}. It is left out.", PrsavWarning, stacklevel=4)
        except InputError:
            if path.exists():  # otherwise a restart has just taken it back
                raise
    return snapshots


def why_no_run(contents: Contents) -> str:
    if not contents.root.exists():
        return f"{contents.folder} does not exist. Give the output folder of a run."
    if not contents.root.is_dir():
        return f"{contents.folder} is a file. Give the output folder of a run."
    if numbered_files(contents.checkpoints):
        return f"{contents.folder} holds only a checkpoint so far. Let the run go on, or run it again."
    return f"{contents.folder} holds no output of prsav. Give the folder that a run wrote (its --out)."
