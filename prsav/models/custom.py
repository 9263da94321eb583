"""The language in which every model is declared."""

import keyword
from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import sympy
from pydantic import BeforeValidator, model_validator

from prsav.errors import InputError
from prsav.expressions import RESERVED_NAMES, normal_name, parse, parse_constant
from prsav.expressions.functions import Operators
from prsav.models.channels import derivative_operators
from prsav.settings import Listed, Problem, Settings, SettingsError, brief, one_of, to_number

#: Keys that stand beside the fields' names in a case file.
_KEYS_BESIDE_FIELDS = ("seed", "structure_factor")

_BELONGS = {
    "mobility": "a mobility is a number or a Fourier symbol in k2, kx, ky and kz. A degenerate or varying one is "
    "not supported, because the step would no longer be diagonal in the transform; use a constant",
    "linear": "it is a Fourier symbol in k2, kx, ky and kz; put any other term in model.energy",
    "source": "a source is a formula in x, y, z and t; put a reaction term in model.energy, as its potential",
    "density": "a density is a formula in the fields and the coordinates; give a drive in time as a field's "
    "'source', and a Fourier symbol as its 'linear'",
}

Formula = Annotated[str | float, BeforeValidator(lambda value: value if isinstance(value, str) else to_number(value))]


class Field(Settings):
    """How one field u of a custom model moves: du/dt = −G δE/δu + source.

    Args:
        dynamics: "conserved" (G = mobility·k2), "nonconserved" (G = mobility) or "reversible"
            (G = mobility·d/dx).
        mobility: a number, or a Fourier symbol in k2, kx, ky, kz and the parameters.
        linear: a further symbol, which adds ½ (u, linear u) to the energy.
        source: a formula in x, y, z, t and the parameters.
    """

    dynamics: Annotated[str, one_of("conserved", "nonconserved", "reversible")]
    mobility: Formula = 1.0
    linear: Formula | None = None
    source: Formula | None = None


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
        """The model, written out."""

    def as_table(self) -> dict[str, Any]:
        return {"name": self.name, **super().as_table()}


@dataclass(frozen=True)
class ParsedPenalty:
    density: sympy.Expr
    weight: float
    target: float | None


@dataclass(frozen=True)
class Parsed:
    """A declaration's formulas as SymPy expressions. Parameters stay symbols."""

    parameters: dict[str, float]
    densities: list[sympy.Expr]
    penalties: list[ParsedPenalty]
    mobility: dict[str, sympy.Expr]
    linear: dict[str, sympy.Expr]
    sources: dict[str, sympy.Expr]


def _with_normal_names(table: Any) -> Any:
    if not isinstance(table, dict):
        return table
    renamed = {normal_name(key) if isinstance(key, str) else key: value for key, value in table.items()}
    if len(renamed) < len(table):
        raise InputError("has two names that a formula cannot tell apart, like ϵ and ε; rename one")
    return renamed


class Custom(Model):
    """Any free energy E = Σ ∫ density, of any number of fields.

    Args:
        energy: a density in the fields, grad2(u), lap(u), dx(u), dy(u), dz(u), the coordinates and the
            parameters. A list gives each density an auxiliary variable of its own.
        fields: each field's name, and how it moves.
        parameters: named numbers. One may be a formula in those before it.
        penalties: constraints on integrals.
    """

    name: ClassVar[str] = "custom"

    energy: Annotated[tuple[Formula, ...], Listed]
    fields: Annotated[dict[str, Field], BeforeValidator(_with_normal_names)]
    parameters: Annotated[dict[str, Formula], BeforeValidator(_with_normal_names)] = {}  # noqa: RUF012
    penalties: Annotated[tuple[Penalty, ...], Listed] = ()

    @model_validator(mode="after")
    def _check(self) -> "Custom":
        problems = [(key, "is empty; give at least one") for key in ("energy", "fields") if not getattr(self, key)]
        problems += _name_problems("parameters", self.parameters, taken=())
        problems += _name_problems("fields", self.fields, taken=self.parameters)
        if problems:
            raise SettingsError(problems)
        self.parsed(ndim=3)
        return self

    def declaration(self) -> "Custom":
        return self

    def parsed(self, ndim: int) -> Parsed:
        """The formulas, read for a space of some dimension."""
        reader, axes = _Reader(self.fields), list("xyz"[:ndim])
        for name, formula in self.parameters.items():
            reader.parameters[name] = reader.number(f"parameters.{name}", formula)
        in_density = [*self.fields, *axes], derivative_operators(list(self.fields), ndim)
        wavenumbers = ["k2", *(f"k{axis}" for axis in axes)]

        def by_field(key: str, variables: list[str]) -> dict[str, sympy.Expr]:
            formulas = {name: getattr(field, key) for name, field in self.fields.items()}
            given = {name: formula for name, formula in formulas.items() if formula is not None}
            return {name: reader.read(f"fields.{name}.{key}", text, variables) for name, text in given.items()}

        def penalty(key: str, declared: Penalty) -> ParsedPenalty:
            weight = reader.number(f"{key}.weight", declared.weight)
            if weight <= 0:
                reader.problems.append((f"{key}.weight", f"must be greater than 0, not {weight:g}"))
            target = None if declared.target is None else reader.number(f"{key}.target", declared.target)
            return ParsedPenalty(reader.read(f"{key}.density", declared.density, *in_density), weight, target)

        keys = [f"energy[{i}]" for i in range(len(self.energy))] if len(self.energy) > 1 else ["energy"]
        parsed = Parsed(
            reader.parameters,
            [reader.read(key, text, *in_density) for key, text in zip(keys, self.energy, strict=True)],
            [penalty(f"penalties[{i}]", declared) for i, declared in enumerate(self.penalties)],
            by_field("mobility", wavenumbers),
            by_field("linear", wavenumbers),
            by_field("source", [*axes, "t"]),
        )
        if reader.problems:
            raise SettingsError(reader.problems)
        return parsed


class _Reader:
    """Reads on past a bad formula, so that all of them are reported together."""

    def __init__(self, fields: Iterable[str]) -> None:
        self._fields = list(fields)
        self.parameters: dict[str, float] = {}
        self.problems: list[Problem] = []

    def read(
        self, key: str, formula: str | float, variables: list[str], operators: Operators | None = None
    ) -> sympy.Expr:
        try:
            return parse(str(formula), variables, self.parameters, operators)
        except InputError as error:
            self.problems.append((key, self._misplaced(key, str(formula), variables) or str(error)))
            return sympy.S.One

    def _misplaced(self, key: str, text: str, allowed: Iterable[str]) -> str | None:
        """The reason, if a formula's only fault is a variable that belongs in another kind of formula."""
        kind = key.rpartition(".")[2]
        kind = kind if kind in _BELONGS else "density"
        strangers = {"mobility": "xyzt", "linear": "xyzt", "source": ["k2"], "density": ["t", "k2"]}[kind]
        wider = {*allowed, *self._fields, *strangers}
        try:
            used = parse(text, wider, self.parameters, derivative_operators(self._fields, ndim=3)).free_symbols
        except InputError:
            return None
        names = sorted({symbol.name.split("(")[-1].rstrip(")") for symbol in used} & wider - set(allowed))
        return f"cannot depend on {', '.join(names)}: {_BELONGS[kind]}" if names else None

    def number(self, key: str, formula: str | float) -> float:
        if not isinstance(formula, str):
            return formula
        try:
            return parse_constant(formula, self.parameters)
        except InputError as error:
            self.problems.append((key, str(error)))
            return 1.0


def _name_problems(table: str, names: Iterable[str], taken: Iterable[str]) -> list[Problem]:
    problems = []
    for name in names:
        if not name.isidentifier() or (keyword.iskeyword(name) and name != "lambda"):
            reason = "is not a usable name: use letters, digits and _, with no digit first"
        elif name in RESERVED_NAMES or name in _KEYS_BESIDE_FIELDS:
            reason = "is the name of a coordinate, a function or a key; choose another"
        elif name in taken:
            reason = "names both a field and a parameter; rename one"
        else:
            continue
        problems.append((table, f"{brief(name)} {reason}"))
    return problems
