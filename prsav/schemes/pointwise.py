"""Work at the points, ordered so that its cost grows only in proportion to the members of a family.

First each member adds its terms to the sums over the family. Then each does its own work, with those sums at hand.
"""

from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from functools import partial
from itertools import zip_longest
from typing import Any, NamedTuple

import sympy

from prsav.engine import OverPoints, Points
from prsav.expressions.sums import outer_sums, outer_symbols, sum_depth, summed
from prsav.models import Split
from prsav.physics import Variables

#: The values of the variables in some formulas, or of all of them, at one time.
State = Callable[[Points, Sequence[sympy.Expr] | None], Variables]
_Sum = tuple[State, summed]
#: The spare array that holds a sum, or a variable, of some state.
_Spares = Mapping[tuple[Any, sympy.Expr], int]


class Job(NamedTuple):
    state: State
    #: Those that it evaluates. With None it is given every variable.
    formulas: Sequence[sympy.Expr] | None
    act: Callable[[Points, Variables], object]
    #: The field that it is for, if any.
    field: str | None = None


def over_points(
    split: Split, jobs: Sequence[Job], precise: Container[str] = (), costly: State | None = None
) -> OverPoints:
    """A `costly` state reads many levels, so the values that the sums take from it are kept for the members' work."""
    needed = [each for job in jobs for each in _sums_in(job.state, job.formulas or ())]
    spares = {each: spare for spare, each in enumerate(dict.fromkeys(needed))}
    in_sums = {symbol for state, node in spares if state == costly for symbol in node.free_symbols}
    members = [channel.symbol for channel in split.channels if channel.symbol in in_sums]
    member_spares = {(costly, symbol): spare for spare, symbol in enumerate(members, len(spares))}
    all_spares: _Spares = {**spares, **member_spares}

    def variables(points: Points, state: State, formulas: Sequence[sympy.Expr], kept: _Spares) -> Variables:
        parts = [node for formula in formulas for node in outer_sums(formula)]
        parts += sorted(set().union(*map(outer_symbols, formulas)), key=lambda symbol: symbol.name)
        at_hand = {part: points.kept(kept[state, part]) for part in parts if (state, part) in kept}
        return state(points, [part for part in parts if part not in at_hand]) | at_hand

    def add_terms(sums: list[_Sum], terms: Sequence[sympy.Expr | None], is_first: bool, points: Points) -> None:
        for (state, node), term in zip(sums, terms, strict=True):
            if term is not None:
                given, spare = variables(points, state, [term], spares), spares[state, node]
                value = points.evaluate(term, given)
                points.keep(spare, value if is_first else points.kept(spare) + value)
                for symbol in (symbol for symbol in given if (state, symbol) in member_spares):
                    points.keep(member_spares[state, symbol], given[symbol])

    def do(own: list[Job], points: Points) -> None:
        for state, formulas, act, _ in own:
            act(points, state(points, None) if formulas is None else variables(points, state, formulas, all_spares))

    actions: list[Callable[[Points], None]] = []
    for depth in sorted({sum_depth(node) for _, node in spares}):
        sums = [each for each in spares if sum_depth(each[1]) == depth]
        by_member = zip_longest(*(node.args for _, node in sums))
        actions += [partial(add_terms, sums, terms, i == 0) for i, terms in enumerate(by_member)]
    groups: dict[str | None, list[Job]] = {}
    for job in jobs:
        groups.setdefault(job.field if job.field in split.families.numbers else None, []).append(job)
    return OverPoints(*actions, *(partial(do, own) for own in groups.values()), precise=precise)


def _sums_in(state: State, formulas: Sequence[sympy.Expr]) -> Iterator[_Sum]:
    for node in dict.fromkeys(node for formula in formulas for node in outer_sums(formula)):
        yield from _sums_in(state, node.args if sum_depth(node) > 1 else ())
        yield state, node
