"""The language in which every model is declared."""

import keyword
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, ClassVar

import pydantic
from pydantic import BeforeValidator, model_validator

from prsav.errors import InputError
from prsav.expressions import RESERVED_NAMES, normal_name
from prsav.models.combinations import combination_problems
from prsav.models.elasticity import Elasticity
from prsav.models.families import MOST_MEMBERS, members_of
from prsav.models.flow import Flow
from prsav.models.mobility import read_mobilities
from prsav.models.parsed import Parsed, ParsedPenalty
from prsav.models.reading import Reader
from prsav.models.walls import Wall
from prsav.settings import (
    Count,
    Formula,
    Listed,
    Problem,
    Problems,
    Settings,
    SettingsError,
    at_most,
    brief,
    one_of,
    to_formula,
    to_table,
)

#: Keys that stand beside the fields' names in a case file.
_KEYS_BESIDE_FIELDS = ("seed", "structure_factor")


def _to_mobility(value: Any) -> Any:
    if not isinstance(value, Mapping):
        return to_formula(value)
    problems, row = Problems(), _with_normal_names(to_table(value))
    row = {name: problems.attempt(name, to_formula, entry) for name, entry in row.items()}
    problems.raise_any()
    return row


def _with_normal_names(table: Any) -> Any:
    if not isinstance(table, dict):
        return table
    renamed = {normal_name(key) if isinstance(key, str) else key: value for key, value in table.items()}
    if len(renamed) < len(table):
        raise InputError("has two names that a formula cannot tell apart, like ϵ and ε; rename one")
    return renamed


class Field(Settings):
    """How one field u of a custom model moves: du/dt = −G δE/δu + source.

    Args:
        dynamics: "conserved" (G μ = −div(M grad μ)), "nonconserved" (G μ = M μ), "reversible" (G μ = M dμ/dx) or
            "driven" (G = 0, so that the source alone moves the field).
        mobility: M. A number; a formula in the fields, their derivatives, x, y, z and t; a Fourier symbol in k2, kx,
            ky and kz; or the field's row of a symmetric matrix, as a table of formulas by field.
        linear: a further symbol, which adds ½ (u, linear u) to the energy.
        source: a formula in the fields, their derivatives, div(...), potential(u), rate(u), x, y, z and t.
        count: makes u a family of this many fields, u_1, u_2, …. In its own keys and inside sum(...), u is each
            member in turn, and `index` is that member's number.
    """

    dynamics: Annotated[str, one_of("conserved", "nonconserved", "reversible", "driven")]
    mobility: Annotated[str | float | dict[str, str | float], BeforeValidator(_to_mobility)] = 1.0
    linear: Formula | None = None
    source: Formula | None = None
    count: Annotated[Count, at_most(MOST_MEMBERS)] | None = None


class Penalty(Settings):
    """The energy weight/2 · (∫density − target)², which holds an integral near its target.

    The target defaults to the integral's initial value.
    """

    density: Formula
    weight: Formula
    target: Formula | None = None


class Model(Settings):
    """A free energy and a mobility."""

    name: ClassVar[str]

    @abstractmethod
    def declaration(self) -> "Custom":
        """The same model as a `Custom`, with its formulas."""

    def parsed(self, ndim: int) -> Parsed:
        """The formulas, read for a space of some dimension."""
        return self.declaration().parsed(ndim)

    def key_of(self, field: str, setting: str) -> str:
        """Where a field's setting stands in a case file."""
        return f"model.{setting}"

    def _repr_latex_(self) -> str:
        from prsav.models.typeset import typeset  # which imports this module

        return typeset(self.declaration())

    def as_table(self) -> dict[str, Any]:
        return {"name": self.name, **super().as_table()}


class Coupled(Model):
    """The keys that every model of prsav's own takes, after its others."""

    noise: Formula | None = pydantic.Field(None, kw_only=True)
    elasticity: Elasticity | None = pydantic.Field(None, kw_only=True)
    flow: Flow | None = pydantic.Field(None, kw_only=True)
    walls: Annotated[tuple[Wall, ...], Listed] | None = pydantic.Field(None, kw_only=True)


class Custom(Coupled):
    """Any free energy E = Σ ∫ density, of any number of fields.

    Args:
        energy: a density in the fields, grad2(u), lap(u), dx(u), dy(u), dz(u), the coordinates, t and the
            parameters. A list gives each density an auxiliary variable of its own. If all fields are driven, it may
            be left out.
        fields: each field's name, and how it moves.
        parameters: named numbers. One may be a formula in those before it.
        penalties: constraints on integrals.
        definitions: named formulas, each in those before it. Any other formula but a parameter's may use them.
        noise: kT, the strength of the thermal noise that balances each field's mobility.
        elasticity, flow, walls: coherency strain, a flow that carries the fields, and energies on the walls.
    """

    name: ClassVar[str] = "custom"

    energy: Annotated[tuple[Formula, ...], Listed]
    fields: Annotated[dict[str, Field], BeforeValidator(_with_normal_names)]
    parameters: Annotated[dict[str, Formula], BeforeValidator(_with_normal_names)] = {}  # noqa: RUF012
    penalties: Annotated[tuple[Penalty, ...], Listed] = ()
    definitions: Annotated[dict[str, Formula] | None, BeforeValidator(_with_normal_names)] = None

    @model_validator(mode="before")
    @classmethod
    def _without_energy(cls, values: Any) -> Any:
        fields = values.get("fields") if isinstance(values, dict) and "energy" not in values else None
        if not (fields and isinstance(fields, Mapping)):
            return values
        kinds = (
            each.get("dynamics") if isinstance(each, Mapping) else getattr(each, "dynamics", "")
            for each in fields.values()
        )
        return values | {"energy": 0} if all(str(kind).strip().lower() == "driven" for kind in kinds) else values

    @model_validator(mode="after")
    def _check(self) -> "Custom":
        problems = [(key, "is empty; give at least one") for key in ("energy", "fields") if not getattr(self, key)]
        members = [each for name, field in self.fields.items() if field.count for each in members_of(name, field.count)]
        taken: dict[str, Iterable[str]] = {"family's member": members}
        for table in ("parameters", "fields", "definitions"):
            problems += _name_problems(table, getattr(self, table) or (), taken)
            taken[table[:-1]] = getattr(self, table) or ()
        if len(members) > MOST_MEMBERS:
            problems.append(("fields", f"the families have {len(members)} members; use at most {MOST_MEMBERS} in all"))
        if problems:
            raise SettingsError(problems)
        self.parsed(ndim=3)
        return self

    def declaration(self) -> "Custom":
        return self

    def key_of(self, field: str, setting: str) -> str:
        return f"model.fields.{field if field in self.fields else field.rpartition('_')[0]}.{setting}"

    def _reader(self, ndim: int, further_fields: Mapping[str, int | None]) -> Reader:
        reader = Reader({**{name: field.count for name, field in self.fields.items()}, **further_fields}, ndim)
        for name, formula in self.parameters.items():
            reader.parameters[name] = reader.number(f"parameters.{name}", formula)
        reader.define(self.definitions or {})
        return reader

    def parsed(self, ndim: int) -> Parsed:
        reader = self._reader(ndim, {})

        def by_field(key: str) -> dict[str, Any]:
            return {name: getattr(field, key) for name, field in self.fields.items() if getattr(field, key) is not None}

        def formulas(key: str) -> dict[str, Any]:
            return {
                member: reader.formula(f"fields.{name}.{key}", text, key, of=member)
                for name, text in by_field(key).items()
                for member in reader.families.written_out([name])
            }

        def penalty(key: str, declared: Penalty) -> ParsedPenalty:
            weight = reader.number(f"{key}.weight", declared.weight)
            if weight <= 0:
                reader.problems.append((f"{key}.weight", f"must be greater than 0, not {weight:g}"))
            target = None if declared.target is None else reader.number(f"{key}.target", declared.target)
            return ParsedPenalty(reader.formula(f"{key}.density", declared.density, "penalty"), weight, target)

        keys = [f"energy[{i}]" for i in range(len(self.energy))] if len(self.energy) > 1 else ["energy"]
        dynamics = {
            each: field.dynamics for name, field in self.fields.items() for each in members_of(name, field.count)
        }
        parsed = Parsed(
            dynamics,
            reader.families,
            reader.parameters,
            reader.definitions,
            [reader.formula(key, text, "density") for key, text in zip(keys, self.energy, strict=True)],
            [penalty(f"penalties[{i}]", declared) for i, declared in enumerate(self.penalties)],
            *read_mobilities(reader, by_field("mobility"), dynamics),
            formulas("linear"),
            {field: source for field, source in formulas("source").items() if source != 0},
            reader.formula("noise", self.noise or 0, "noise"),
            self.elasticity.parsed(reader) if self.elasticity else None,
            self.flow.parsed(reader) if self.flow else None,
            [each for i, wall in enumerate(self.walls or ()) for each in wall.parsed(reader, f"walls[{i}]")],
        )
        reader.problems.raise_any()
        Problems(combination_problems(parsed, dynamics)).raise_any()
        return parsed


def _name_problems(table: str, names: Iterable[str], taken: Mapping[str, Iterable[str]]) -> list[Problem]:
    problems = []
    for name in names:
        if not name.isidentifier() or (keyword.iskeyword(name) and name != "lambda"):
            reason = "is not a usable name: use letters, digits and _, with no digit first"
        elif name in RESERVED_NAMES or name in _KEYS_BESIDE_FIELDS:
            reason = "is the name of a coordinate, a function or a key; choose another"
        elif kinds := [kind for kind, others in taken.items() if name in others]:
            reason = f"names both a {table[:-1]} and a {kinds[0]}; rename one"
        else:
            continue
        problems.append((table, f"{brief(name)} {reason}"))
    return problems
