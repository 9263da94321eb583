"""A refinement study: one case at finer and finer steps, each solution compared with the next."""

import csv
import io
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np

from prsav.analysis.figures import checked_path, new_figure, new_file, plain, save_figure
from prsav.case.case import Case
from prsav.errors import InputError, SolutionError
from prsav.parallel import Team
from prsav.schemes import Method
from prsav.settings import Count, Settings, at_least, at_most
from prsav.simulation import Simulation
from prsav.simulation.setup import Setup
from prsav.space import pieces
from prsav.storage import FORMAT_VERSION

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TIGHTEST_TOLERANCE = 1e-12
# A difference this small beside the quantity itself is rounding error, and has no order.
_ROUNDING = 1e-13


class _Study(Settings):
    levels: Annotated[Count, at_least(3), at_most(20)]


@dataclass(frozen=True, eq=False)
class Convergence:
    """The table of a refinement study, the same on every rank. Print it to read it.

    It has a row for each level but the finest. A row's errors are its differences from the next level.

    Attributes:
        refined: "dt" or "tolerance".
        values: that setting, in each row.
        steps: the steps that each row took.
        time: when the solutions were compared.
        errors: for each field by name, the L² norm over the box; for "q", "q_2", … and "energy", the absolute
            value. A field that has one of those names is "field_NAME".
        orders: how fast each error fell since the row before, as a power of the number of steps. It is NaN in
            the first row, and where an error is down to rounding.
    """

    refined: str
    values: np.ndarray
    steps: np.ndarray
    time: float
    errors: dict[str, np.ndarray]
    orders: dict[str, np.ndarray]
    _team: Team = field(repr=False)

    def __str__(self) -> str:
        columns = [[self.refined, *(f"{value:.6g}" for value in self.values)], ["steps", *map(str, self.steps)]]
        for name, errors in self.errors.items():
            columns.append([f"{name} error", *(f"{error:.3e}" for error in errors)])
            columns.append(["order", *("-" if math.isnan(order) else f"{order:.2f}" for order in self.orders[name])])
        aligned = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
        return "\n".join("  ".join(row) for row in zip(*aligned, strict=True))

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the table as a .csv file, at full precision. Call it on every rank; rank 0 writes."""
        return self._team.on_root(lambda: self._write(checked_path(path, (".csv",))))

    def _write(self, target: Path) -> Path:
        columns = {self.refined: self.values, "steps": self.steps, "time": np.full(len(self.steps), self.time)}
        for name, errors in self.errors.items():
            columns |= {f"error_{name}": errors, f"order_{name}": self.orders[name]}
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow([*columns, "format_version"])
        writer.writerows([*("" if math.isnan(cell) else cell for cell in row), FORMAT_VERSION] for row in rows)
        with new_file(target) as file:
            file.write(text.getvalue().encode())
        return target

    def plot(self, path: str | os.PathLike[str]) -> Path:
        """Draw the errors against the step. Call it on every rank; rank 0 writes the picture."""

        def write() -> Path:
            figure = new_figure(6.4, 4.6)
            self.draw(figure.add_subplot())
            return save_figure(figure, path)

        return self._team.on_root(write)

    def draw(self, axes: "Axes", names: Sequence[str] | None = None) -> None:
        """Draw some errors, by default all, on Matplotlib axes of this process. The legend gives the last orders."""
        fixed = self.refined == "dt"
        axes.set(xlabel="δt" if fixed else "mean δt", ylabel=f"difference from the next level at t = {self.time:.6g}")
        axes.set(xscale="log", yscale="log")
        axes.grid(True, color="0.9", linewidth=0.7)
        step = self.time / self.steps
        chosen = {name: self.errors[name] for name in names or self.errors}
        visible = {name: np.where(errors > 0, errors, np.nan) for name, errors in chosen.items() if errors.any()}
        for name, errors in visible.items():
            known = self.orders[name][np.isfinite(self.orders[name])]
            axes.plot(step, errors, "o-", label=plain(name) + (f", order {known[-1]:.2f}" if len(known) else ""))
        if visible and fixed:
            above = 3 * np.nanmax([errors / step**2 for errors in visible.values()])
            axes.plot(step, above * step**2, "--", color="0.5", label="slope 2")
        if visible:
            axes.legend(frameon=False)


@dataclass
class _Solution:
    steps: int
    #: This rank's block of each field.
    blocks: dict[str, np.ndarray]
    scalars: dict[str, float]


def converge(
    case: Case | str | os.PathLike[str],
    *,
    levels: int = 5,
    threads: int = 1,
    progress: Callable[[str], object] | None = None,
) -> Convergence:
    """Run a case to its end at several levels of accuracy in time. Under mpirun, every rank makes the same call.

    The first level is the case as it stands. Each further one halves a fixed step, or divides the tolerance of
    adaptive steps by ten. Nothing is written, and the case's [output] table and `steady` are ignored.

    Args:
        case: a Case, or the path of a case file.
        levels: how many runs to make. Three give one order.
        threads: the threads of each rank.
        progress: called with a line of text before each level.
    """
    levels = _Study(levels=levels).levels
    case = case if isinstance(case, Case) else Case(case)
    refined, values = _ladder(case.setup.method, levels)
    end = _common_end(case)
    steps, differences, previous = [], [], None
    for number, value in enumerate(values, 1):
        label = f"level {number} of {levels}, {refined} = {value:.6g}"
        if progress:
            progress(label)
        try:
            solution = _solve(case, _with_steps(case.setup, refined, value), end, threads)
        except SolutionError as error:
            raise SolutionError(f"at {label}: {error}") from None
        if previous is not None:
            steps.append(previous.steps)
            differences.append(_compare(previous, solution, case))
        previous = solution
    errors, sizes = ({name: np.array([row[name][i] for row in differences]) for name in differences[0]} for i in (0, 1))
    orders = {name: _orders(np.array(steps), errors[name], sizes[name]) for name in errors}
    return Convergence(refined, np.array(values[:-1]), np.array(steps), end, errors, orders, case._team)


def _ladder(method: Method, levels: int) -> tuple[str, list[float]]:
    if method.family == "noise":
        raise InputError(
            "model.noise: each step length draws other noise, so the fields cannot converge; compare the averages of "
            "whole runs, or set model.noise to 0"
        )
    if method.steps.dt is not None:
        return "dt", [method.steps.dt / 2**level for level in range(levels)]
    tolerances = [float(f"{method.tolerance / 10**level:.15g}") for level in range(levels)]
    if tolerances[-1] < _TIGHTEST_TOLERANCE:
        raise InputError(
            f"levels: {levels} of them would take the tolerance from {method.tolerance:g} to {tolerances[-1]:g}, "
            f"and the tightest is {_TIGHTEST_TOLERANCE:g}; use fewer, or start from a larger time.tolerance"
        )
    return "tolerance", tolerances


def _common_end(case: Case) -> float:
    """A time that every level reaches exactly: with fixed steps, the nearest that the coarsest does."""
    end, dt = case.goal.end, case.setup.method.steps.dt
    if end == 0:
        raise InputError(f"{case.path}: time.end: is 0, which leaves no steps to refine; give a later end")
    return end if dt is None else float(f"{max(1, round(end / dt)) * dt:.15g}")


def _with_steps(setup: Setup, key: str, value: float) -> Setup:
    steps = setup.method.steps.model_copy(update={key: value})
    return replace(setup, method=Method(setup.method.scheme, steps, setup.split))


def _solve(case: Case, setup: Setup, end: float, threads: int) -> _Solution:
    with case._naming_the_file(), Simulation._of(setup, case._team, threads) as simulation:
        simulation.run(until=end, diagnostics=[])
        scalars = {f"q_{number}" if number > 1 else "q": q for number, q in enumerate(simulation.q.tolist(), 1)}
        scalars["energy"] = simulation.energy
        blocks = {
            f"field_{name}" if name in scalars else name: simulation.local_field(name).T for name in simulation.fields
        }
        return _Solution(simulation.steps, blocks, scalars)


def _compare(coarse: _Solution, fine: _Solution, case: Case) -> dict[str, tuple[float, float]]:
    """Each quantity's difference between two levels, and its size."""
    squares = np.zeros((len(fine.blocks), 2))
    for sums, (name, block) in zip(squares, fine.blocks.items(), strict=True):
        for index in pieces(block.shape):
            sums += np.square(block[index] - coarse.blocks[name][index]).sum(), np.square(block[index]).sum()
    grid = case.setup.grid
    norms = np.sqrt(case._team.sum(squares) * math.prod(grid.size) / grid.points)
    fields = {name: (error, size) for name, (error, size) in zip(fine.blocks, norms.tolist(), strict=True)}
    return fields | {name: (abs(value - coarse.scalars[name]), abs(value)) for name, value in fine.scalars.items()}


def _orders(steps: np.ndarray, errors: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    logs = np.log(np.where(errors > _ROUNDING * sizes, errors, np.nan))
    refinement = np.diff(np.log(steps))
    return np.array([math.nan, *(-np.diff(logs) / np.where(refinement > 0, refinement, np.nan))])
