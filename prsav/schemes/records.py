"""The numbers that pass between Python and the kernels, and where they lie in their arrays."""

from collections.abc import Sequence
from itertools import count, islice
from typing import Any, Generic, NamedTuple

from prsav.codegen import Code, Value
from prsav.models import Split
from prsav.schemes.formulas import Depth, Formula, Number


def formula_cells(formula: Formula[float], extrapolation: Sequence[float]) -> list[float]:
    """The `step` array after its first cell, which is the time of the sources."""
    cells = [*extrapolation, formula.dt, formula.h, formula.reach, *formula.base]
    for weights in formula.gaps:
        cells += weights
    return cells


def read_formula(code: Code, depth: Depth) -> tuple[Value, Formula[Value]]:
    """The time of the sources and the formula, as a kernel sees them."""
    cells = (code.read("step", i) for i in count())
    time, *extrapolation = islice(cells, depth.extrapolation)
    dt, h, reach, *base = islice(cells, depth.base + 2)
    gaps = [list(islice(cells, levels)) for levels in range(1, depth.gaps)]
    return time, Formula(dt, depth.base, h, reach, base, extrapolation, gaps)


class Trial(NamedTuple, Generic[Number]):
    """What is known of a level once it is written. A failed one holds NaN."""

    energy: Number
    modified_energy: Number
    dissipation: Number
    xi: Number
    q: list[Number]
    q_gap: list[Number]
    mean: list[Number]
    std: list[Number]
    speed: list[Number]
    #: The largest size that each field has had.
    peaks: list[Number]
    #: The integrals at the level, and at the extrapolation that led to it.
    integrals: list[Number]
    extrapolated: list[Number]
    #: ½ (φ, A φ).
    quadratic: Number
    #: How much of the energy may be rounding. Only adaptive steps keep it up to date.
    energy_noise: Number
    #: Each field's rate G A, averaged along the direction of motion.
    stiffness: list[Number]
    #: For one field after another, the distances from its extrapolations from 1, 2, … levels, in tolerances.
    gaps: list[Number]
    #: How many fields were zero until this step, and so have no scale for their error.
    newborn: Number

    @property
    def reported(self) -> tuple[Any, ...]:
        """The entries with which a report ends."""
        return self[:_REPORTED]


_REPORTED = Trial._fields.index("peaks")


class TrialLayout:
    """Each level has an array that holds its trial, from which later steps read q, the means and the peaks."""

    def __init__(self, split: Split, gaps: int) -> None:
        #: Each field has room for this many.
        self.gaps = gaps
        lengths = {"gaps": gaps * len(split.fields)}
        lengths |= dict.fromkeys(("q", "q_gap", "integrals", "extrapolated"), len(split.auxiliaries))
        lengths |= dict.fromkeys(("mean", "std", "speed", "peaks", "stiffness"), len(split.fields))
        self.size = 0
        self.places: dict[str, Any] = {}
        for name in Trial._fields:
            self.places[name] = slice(self.size, self.size + lengths[name]) if name in lengths else self.size
            self.size += lengths.get(name, 1)

    def read(self, code: Code, array: str, name: str) -> list[Value]:
        return [code.read(array, i) for i in range(self.size)[self.places[name]]]

    def write(self, code: Code, **entries: Any) -> None:
        """Write entries of the new level's trial."""
        for name, entry in entries.items():
            first, values = (
                (self.places[name].start, entry) if isinstance(entry, list) else (self.places[name], [entry])
            )
            for i, value in enumerate(values, first):
                code.write("trial", i, value)
