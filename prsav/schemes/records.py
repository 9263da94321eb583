"""What the stages of a scheme share, and the numbers that pass between them and Python."""

from itertools import islice
from typing import Any, Generic, NamedTuple

import sympy

from prsav.codegen import Value
from prsav.engine import Level, Numbers, Record, Ring, Work
from prsav.models import Split
from prsav.schemes.formulas import Depth, Formula, Number


def formula_record(depth: Depth) -> Record:
    gaps = sum(range(depth.gaps))
    return Record(dt=None, h=None, reach=None, base=depth.base - 1, extrapolation=depth.extrapolation - 1, gaps=gaps)


def formula_cells(formula: Formula[float], depth: Depth) -> list[float]:
    """The numbers of a `formula_record`. The levels that the formula does not reach get no weight."""
    cells = [formula.dt, formula.h, formula.reach, *formula.base, *[0.0] * (depth.base - 1 - len(formula.base))]
    cells += formula.extrapolation
    cells += [0.0] * (depth.extrapolation - 1 - len(formula.extrapolation))
    for weights in formula.gaps:
        cells += weights
    return cells + [0.0] * sum(range(len(formula.gaps) + 1, depth.gaps))


def read_formula(numbers: Numbers, record: Record, depth: Depth) -> Formula[Value]:
    entries = {name: numbers.read(record, name) for name in record.places}
    weights = iter(entries.pop("gaps"))
    return Formula(order=depth.base, gaps=[list(islice(weights, count)) for count in range(1, depth.gaps)], **entries)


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
    measured: list[Number]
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
    #: 1 for each field that was zero until this step, and so has no scale for its error.
    was_zero: list[Number]

    @property
    def reported(self) -> tuple[Any, ...]:
        """The entries with which a report ends."""
        return self[:_REPORTED]


_REPORTED = Trial._fields.index("peaks")


def saved_responses(split: Split) -> list[sympy.Symbol]:
    """Those that come from an iteration, which a restart could not repeat to the same bits."""
    return split.responses if split.elasticity and not split.elasticity.is_uniform else []


class Buffers:
    """For one model, and the deepest step of one scheme."""

    def __init__(self, split: Split, depth: Depth) -> None:
        fields, auxiliaries = len(split.fields), len(split.auxiliaries)
        #: Each level is kept in both spaces, and has a trial, from which later steps read q, the means and the peaks.
        self.spectra, self.channels = Ring("modes", fields), Ring("points", len(split.channels), depth.slots_at_points)
        self.responses = Ring("points", len(split.responses), None if saved_responses(split) else depth.slots_at_points)
        #: Each field has room for this many gaps in a trial.
        self.gaps = depth.gaps
        lengths = dict.fromkeys(("q", "q_gap", "integrals", "extrapolated"), auxiliaries)
        lengths |= dict.fromkeys(("mean", "std", "speed", "peaks", "stiffness", "was_zero"), fields)
        lengths |= {"gaps": depth.gaps * fields, "measured": len(split.measured)}
        self.trials = Record(**{name: lengths.get(name) for name in Trial._fields})
        #: It takes the forces to the modes, and the channels back.
        self.work = Work([force.channel.axis for force in split.forces], [channel.axis for channel in split.channels])
        self.solution = Record(s=auxiliaries, c=2, q_tilde=auxiliaries)
        #: The times at which this step and the next take their formulas, and that of the new level.
        self.times = Record(now=None, next=None, level=None)
        self.next_step = Record(extrapolation=depth.extrapolation - 1)

    def older_than(self, at_points: int, at_modes: int, levels: int) -> frozenset[Level]:
        """Of some number of levels, all but the newest few at the points and the newest few at the modes."""
        firsts = {self.channels: at_points, self.responses: at_points, self.spectra: at_modes}
        return frozenset(ring[age] for ring, first in firsts.items() for age in range(first, levels))
