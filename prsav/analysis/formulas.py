"""Pictures of any formula of a run's saved fields."""

import re
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import cache, partial
from typing import Any

import numpy as np

from prsav.analysis.images import FieldImage, cut_image, snapshot_image
from prsav.engine import NEW
from prsav.errors import InputError, suggestion
from prsav.expressions import Evaluator
from prsav.measuring import Language, Measure, Moment, State
from prsav.models import Model, Split, model_of
from prsav.models.walls import Extent
from prsav.parallel import OneProcess, Team
from prsav.schemes.formulas import Depth
from prsav.schemes.solver import Solver
from prsav.space import Space
from prsav.storage import Run, Snapshot
from prsav.storage.snapshot import gathered_names


class Imager:
    """Makes images of one run's snapshots, by a field's name or by a formula."""

    def __init__(self, run: Run, axis: str, position: float | None) -> None:
        self._run, self._axis, self._position = run, axis, position
        self._ever_saved = {name for each in run.snapshots for name in (*each.fields, *each.families)}
        self._splits: dict[str, tuple[Model, Split]] = {}

    def names(self) -> list[str]:
        """Those of the saved fields and families."""
        ends = self._run.snapshots[:1] + self._run.snapshots[-1:]
        return list(dict.fromkeys(name for each in ends for name in gathered_names(each.fields, each.families)))

    def can_show(self, snapshot: Snapshot, text: str) -> bool:
        """A restart may have added an output field, or dropped one."""
        return all(word in snapshot or word not in self._ever_saved for word in re.findall(r"\w+", text))

    def __call__(self, snapshot: Snapshot, text: str) -> FieldImage:
        if text in snapshot or "model" not in self._run.case:
            return snapshot_image(snapshot, text, axis=self._axis, position=self._position)
        model, split = self._model_at(snapshot.time)
        names = gathered_names(snapshot.fields, snapshot.families)
        language = Language(model, split, {name: len(snapshot.families.get(name, ())) or None for name in names})
        if text.isidentifier() and text not in language.names:
            raise InputError(
                f"no snapshot has a field named '{text}'; {suggestion(text, {*names, *language.quantities})}"
            )
        measure = language.read(text)
        symbols = {symbol.name for formula in measure.formulas for symbol in formula.free_symbols}
        if symbols <= {*snapshot.fields, *language.parameters, *"xyzt"}:
            read = partial(_at_points, snapshot, measure, language.parameters, symbols)
        else:
            read = partial(self._from_whole_fields, snapshot, measure, language)
        return cut_image(snapshot, text, read, measure.is_family, self._axis, self._position)

    def _model_at(self, time: float) -> tuple[Model, Split]:
        """A snapshot at the very time of a change was taken before it."""
        table, grid = dict(self._run.case["model"]), self._run.grid
        for change in reversed(self._run.case.get("changes", [])):
            if change["time"] >= time and (was := change.get("was")):
                table |= {"parameters": table["parameters"] | was} if "parameters" in table else was
        if repr(table) not in self._splits:
            model, box = model_of(table), tuple(map(Extent, grid.origin, grid.size, grid.shape))
            self._splits[repr(table)] = model, Split(model, grid.periodic, box)
        return self._splits[repr(table)]

    def _from_whole_fields(
        self, snapshot: Snapshot, measure: Measure, language: Language, index: tuple[slice, ...]
    ) -> Iterator[np.ndarray]:
        if snapshot.stride > 1:
            raise InputError(
                f"{snapshot.path} has only one point in {snapshot.stride} along each axis, so derivatives and "
                "potentials cannot be computed from it; save them during the run, with output.fields"
            )
        values = cache(lambda name: np.ascontiguousarray(snapshot[name][...].T, float))
        targets = [each.target or 0.0 for each in language.split.declared.penalties]  # a run's case has them all
        with closing(Space(snapshot.grid, Team(OneProcess()))) as space:
            responses = cache(partial(_responses, language.split, space, values, snapshot.time))
            state = State(snapshot.time, values, responses, targets)
            yield from (block.T[index] for block in Moment(language, space, state).values(measure))


def _at_points(
    snapshot: Snapshot, measure: Measure, numbers: dict[str, float], symbols: set[str], index: tuple[slice, ...]
) -> Iterator[np.ndarray]:
    lines = [line[cut] for line, cut in zip(snapshot.coordinates, index, strict=True)]
    known: dict[str, Any] = numbers | {"t": snapshot.time} | dict(zip("xyz", np.ix_(*lines), strict=False))
    known |= {name: snapshot[name][index] for name in snapshot.fields if name in symbols}
    return (np.broadcast_to(each, list(map(len, lines))) for each in Evaluator(measure.formulas)(known))


def _responses(split: Split, space: Space, values: Callable[[str], np.ndarray], time: float) -> np.ndarray:
    """The elastic solve, as a run would make it."""
    solver = Solver(split, space, (Depth(base=1, extrapolation=2, looks_ahead=True),), fixed_xi=0.0)
    solver.load(map(values, split.fields))
    solver.place(time)
    return solver.responses(NEW)
