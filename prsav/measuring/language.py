"""Reading a formula that is to be measured. It may hold all that a source does but rates, and the quantities here."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import sympy

from prsav.errors import InputError
from prsav.measuring.plan import OutputPlan
from prsav.models import Model, Split
from prsav.models.channels import channels_of
from prsav.models.families import members_of
from prsav.models.source_language import potential, rate
from prsav.models.tensors import components, name_of

TOTAL = "energy_density"
#: By name, the kind of each quantity and its axes.
Quantities = dict[str, tuple[str, tuple[int, ...]]]


def energy_parts(split: Split) -> list[str]:
    """Those that a model has. They add up to its energy."""
    declared, ndim = split.declared, len(split.periodic)
    slopes = {channel.symbol for field in split.fields for channel in channels_of(field, ndim) if channel.order}
    present = {
        "bulk": True,
        "gradient": any(slopes & density.free_symbols for density in declared.densities),
        "nonlocal": declared.linear,
        "elastic": declared.elasticity,
        "wall": declared.walls,
        "penalty": declared.penalties,
    }
    return [f"{kind}_energy" for kind, is_there in present.items() if is_there]


def _quantities(split: Split) -> Iterator[tuple[str, tuple[str, tuple[int, ...]]]]:
    ndim = len(split.periodic)
    for name in (*energy_parts(split), TOTAL):
        yield name, (name, ())
    for pair in components(3) if split.elasticity else ():
        if pair[1] < ndim or pair[0] == pair[1]:
            for kind in ("stress", "strain"):
                yield from ((f"{kind}_{name_of(order)}", (kind, pair)) for order in (pair, (pair[1], pair[0])))
    for axis in range(ndim) if split.declared.flow else ():
        yield f"velocity_{'xyz'[axis]}", ("velocity", (axis,))


@dataclass(frozen=True)
class Measure:
    """One of the user's formulas, in channels and in the derived variables of a plan.

    It has one formula for each member if it is about a family's members in turn, and else a single one.
    """

    formulas: list[sympy.Expr]
    plan: OutputPlan
    is_family: bool


class Language:
    """That of one model. `saved` has further fields, as a snapshot may, each with its count if it is a family."""

    def __init__(self, model: Model, split: Split, saved: Mapping[str, int | None] | None = None) -> None:
        declaration, self.split = model.declaration(), split
        self.own_names = {*declaration.fields, *split.fields}
        self._of_the_model = {*declaration.parameters, *(declaration.definitions or ())}
        taken = self.own_names | self._of_the_model
        saved = {name: count for name, count in (saved or {}).items() if name not in taken}
        self.quantities: Quantities = {name: kind for name, kind in _quantities(split) if name not in {*taken, *saved}}
        self._reader = declaration._reader(len(split.periodic), dict.fromkeys(self.quantities) | saved)
        self.names = {*taken, *saved, *self.quantities, *self._reader.families.family, *"xyzt"}
        #: All that has values at the points.
        self.arrays = [*split.fields, *self._reader.families.written_out(saved), *self.quantities]
        imposed = split.declared.flow.velocity if split.declared.flow else []
        for axis, part in zip("xyz", imposed, strict=False):  # its derivatives are then exact
            if (name := f"velocity_{axis}") in self.quantities:
                self._reader.define_for_outputs(name, sympy.Symbol(name) + part)

    def read(self, text: str | float, name: str | None = None) -> Measure:
        """Later formulas may use its name."""
        split, families = self.split, self._reader.families
        template = self._reader.output(text)
        count = families.count_for(template)
        formulas = [families.for_member(template, i + 1) for i in range(count)] if count else [template]
        symbols = set().union(*(formula.free_symbols for formula in formulas))
        if symbols & set(map(rate, self.arrays)):
            raise InputError("rate can be used only in a source; write the rate out, with potential(...)")
        for other in (each for each in self.arrays if each not in split.fields and potential(each) in symbols):
            raise InputError(f"potential takes one of the model's fields, and {other} is none of them")
        if name in self._of_the_model and str(text).strip() != name:
            raise InputError(f"'{name}' is the name of a parameter or a definition; choose another")
        if name:
            self._reader.define_for_outputs(name, template)
            for member, formula in zip(members_of(name, count), formulas, strict=True):
                self._reader.define_for_outputs(member, formula)
        plan = OutputPlan({each: self.odd_axes(each) for each in self.arrays}, self.parameters, split.periodic)
        return Measure([split.evaluable(plan.at_points(formula)) for formula in formulas], plan, count is not None)

    def odd_axes(self, name: str) -> set[int]:
        """Those in whose walls a quantity changes sign."""
        axes = self.quantities.get(name, ("", ()))[1]
        return {axis for axis in axes if axes.count(axis) == 1}

    @property
    def parameters(self) -> dict[str, float]:
        return self.split.parameters | self._reader.families.constants
