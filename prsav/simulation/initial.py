"""The [initial] table: where each field's values come from."""

import itertools
import numbers
import os
from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from prsav.errors import InputError, nearest
from prsav.expressions import normal_name
from prsav.settings import Missing, Problems, brief, fault_in, is_list, to_number, to_table, to_whole, unknown
from prsav.simulation.starts import Drops, Voronoi
from prsav.simulation.starts.formula import FormulaSource, Names, not_finite
from prsav.simulation.starts.given import OwnBlock, checked_array, fill_from_python, real_array
from prsav.simulation.starts.pattern import Pattern
from prsav.space import Grid, Space, pieces
from prsav.spelling import file_source
from prsav.storage import checksum
from prsav.storage.field_files import FieldFile, fingerprint, read_field
from prsav.storage.sharing import require_same_file

#: Where a run's folder keeps the fields that came from Python.
SAVED_VALUES = "initial.h5"
#: The key that marks a table as a source of each kind.
SOURCE_KEYS: dict[str, type[FieldFile | Pattern]] = {"file": FieldFile, "voronoi": Voronoi, "drops": Drops}


class InitialFields:
    """A source for each field, and the seed. Relative paths start from `folder`.

    A family's entry serves each member that has none of its own. Without a grid, as when that has faults, the table is
    checked as far as it can be.
    """

    def __init__(
        self, table: Any, fields: Sequence[str], names: Names, grid: Grid | None, folder: Path, first_stream: int = 0
    ) -> None:
        given = {normal_name(key): value for key, value in to_table(table).items()}
        problems, self._streams = Problems(), itertools.count(first_stream)
        self._names, self._grid, self._folder, family = names, grid, folder, names.families.family
        self.seed = problems.attempt("seed", _to_seed, given.pop("seed", 0)) or 0
        known = [*names.families.gathered_names(fields), "seed"]
        problems += [(key, unknown(key, known)) for key in given if key not in (*fields, *known)]
        #: Each field's source, and the key that gave it.
        self._sources: dict[str, Any] = {}
        self._keys = {field: field if field in given else family.get(field, field) for field in fields}
        #: As they were written, by key.
        self._patterns: dict[str, Pattern] = {}
        for field, key in self._keys.items():
            if key in given:
                self._sources[field] = problems.attempt(key, self._source, field, key, given[key])
            elif any(member in given for member in names.families.members.get(key, ())):
                problems.append((key, f"is missing, and some members have no entry of their own; add {key} = 0"))
            else:
                problems.append((key, Missing(f"is missing; give an expression in quotes, or {file_source()}")))
        problems.raise_any()

    def _source(self, field: str, key: str, value: Any) -> Any:
        grid, names, members = self._grid, self._names, self._names.families.members.get(key)
        if isinstance(value, Mapping):
            value = _kind_of(value).of(value)
        if isinstance(value, Pattern):
            self._patterns[key], pattern = value, value.with_numbers(names.parameters, names.definitions)
            if grid:
                pattern._check_against(grid, members and len(members))  # type: ignore[arg-type]
            return pattern
        if isinstance(value, os.PathLike | FieldFile):
            source = FieldFile(value) if isinstance(value, os.PathLike) else value
            return source.model_copy(update={"file": str((self._folder / source.file).absolute())})
        if callable(value) or isinstance(value, OwnBlock):
            return value
        if is_list(value) or len(getattr(value, "shape", ())) > 0:
            if grid and members and real_array(value).shape == (len(members), *grid.shape):
                value = value[members.index(field)]
            return grid and checked_array(value, grid)
        if not isinstance(value, str | numbers.Real | np.ndarray):
            raise InputError(f"must be an expression, a number, a file, or a function or an array, not {brief(value)}")
        text = value if isinstance(value, str) else repr(to_number(value))
        formula = FormulaSource(text, field, grid.axes if grid else "xyz", names, self._streams)
        if grid and not names.fields:
            formula.try_out(grid)
        return formula

    @property
    def from_python(self) -> list[str]:
        """The fields whose values came from Python, which a case file cannot spell."""
        return [f for f, source in self._sources.items() if not isinstance(source, FormulaSource | FieldFile | Pattern)]

    @property
    def files(self) -> dict[str, FieldFile]:
        return {field: source for field, source in self._sources.items() if isinstance(source, FieldFile)}

    def with_values(self, blocks: Mapping[str, np.ndarray]) -> "InitialFields":
        """The same, but with this rank's block of every field given."""
        other = copy(self)
        other._sources = {field: OwnBlock(values) for field, values in blocks.items()}
        other._keys, other._patterns = {field: field for field in blocks}, {}
        return other

    def as_table(self) -> dict[str, Any]:
        table: dict[str, Any] = {}
        for field, source in self._sources.items():
            if isinstance(source, FormulaSource):
                table[self._keys[field]] = source.text
            elif isinstance(source, FieldFile | Pattern):
                table[self._keys[field]] = self._patterns.get(self._keys[field], source).as_table()
            else:
                table[self._keys[field]] = {"file": SAVED_VALUES}
        return {**table, "seed": self.seed}

    def evaluate(self, space: Space) -> np.ndarray:
        """This rank's block of each field. Collective."""
        values = np.empty((len(self._sources), *space.physical.shape))
        for key, fill in self._fillings(space, values):
            try:
                fill()
            except InputError as error:
                raise fault_in(f"initial.{key}", error) from None
        return values

    def _fillings(self, space: Space, values: np.ndarray) -> Iterator[tuple[str, Any]]:
        """A family's pattern fills all its members, so it comes before their own entries."""
        fields, families = list(self._sources), self._names.families
        for key in sorted(self._patterns, key=lambda key: key not in families.members):
            members = families.written_out([key])
            pattern = next(self._sources[field] for field in members if self._keys[field] == key)
            out = values[fields.index(members[0]) :][: len(members)]
            yield key, partial(pattern._fill, space, self.seed, out, members[0] in families.family)
        for field, out in zip(fields, values, strict=True):
            yield self._keys[field], partial(self._fill, space, field, out)

    def _fill(self, space: Space, field: str, out: np.ndarray) -> None:
        if isinstance(source := self._sources[field], FieldFile):
            require_same_file(space.team, Path(source.file), partial(fingerprint, source, field))
            read_field(source, field, space, out)
        with space.team.agreement():
            if isinstance(source, FormulaSource):
                source.fill(space, self.seed, out)
            elif not isinstance(source, FieldFile | Pattern):
                fill_from_python(source, space, out)
            _require_finite(out, space)

    def identities(self, space: Space, values: np.ndarray | None) -> dict[str, Any]:
        """What a restart compares: a formula's text, or a digest of content. A file that is gone has none."""
        found: dict[str, Any] = {}
        for f, (field, source) in enumerate(self._sources.items()):
            if isinstance(source, FormulaSource):
                found[field] = source.text
            elif isinstance(source, Pattern):
                found[field] = ", ".join(f"{key} = {entry}" for key, entry in source.as_table().items())
            elif isinstance(source, FieldFile) and not space.team.on_root(partial(_holds_saved_values, source)):
                digest = space.team.on_root(partial(fingerprint, source, field))
                options = source.model_dump(mode="json", include={"axes", "range", "resample"})
                found[field] = digest and {"content": digest, **options}
            else:
                values = self.evaluate(space) if values is None else values
                found[field] = {"content": f"{checksum(space.team, space.physical, values[f]):016x}"}
        return {**found, "seed": self.seed}


def _holds_saved_values(source: FieldFile) -> bool:
    """Such a file must have the identity of the array that it keeps, so that a run's case.toml can continue it."""
    path = Path(source.file)
    beside_case = path.name == SAVED_VALUES and all(map(os.path.isfile, (path, path.with_name("case.toml"))))
    return beside_case and source == FieldFile(path)


def _to_seed(value: Any) -> int:
    if to_whole(value) < 0:
        raise InputError(f"must be at least 0, not {brief(value)}")
    return to_whole(value)


def _kind_of(table: Mapping[str, Any]) -> type[FieldFile | Pattern]:
    """A table that lacks the marking key is taken for the kind whose other keys it has, or nearly."""

    def likeness(key: str) -> int:
        names = SOURCE_KEYS[key].model_fields
        return sum(100 * (name == key) + (nearest(name, names) is not None) for name in to_table(table))

    return SOURCE_KEYS[max(SOURCE_KEYS, key=likeness)]


def _require_finite(values: np.ndarray, space: Space) -> None:
    for index in pieces(values.shape):
        bad = np.argwhere(~np.isfinite(values[index]))
        if len(bad):
            point = np.add(space.physical.part(index).start, bad[0])[::-1]
            raise not_finite({axis: space.grid.coordinates(axis)[i] for axis, i in zip("xyz", point, strict=False)})
