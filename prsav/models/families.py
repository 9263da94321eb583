"""Families of fields. In a formula a family's name stands for any one member, and `index` for that member's number."""

from collections.abc import Iterable, Mapping
from itertools import product

import sympy

from prsav.errors import InputError
from prsav.expressions.functions import Operators
from prsav.expressions.sums import outer_sums, outer_symbols, sum_depth, summed
from prsav.models.channels import UNIT_VECTORS, channels_of
from prsav.models.source_language import is_vector, potential, rate

MOST_MEMBERS = 256
#: No user's name can spell this, or the constants that take its place in each member's formulas.
INDEX = sympy.Symbol("index#")
_DEEPEST_SUM = 2
_MOST_PRODUCTS = 32


def members_of(field: str, count: int | None) -> list[str]:
    """A field with no count is its own only member."""
    return [field] if count is None else [f"{field}_{number}" for number in range(1, count + 1)]


def _symbols_of(field: str) -> list[sympy.Symbol]:
    return [*(channel.symbol for channel in channels_of(field, 3)), potential(field), rate(field)]


class Families:
    def __init__(self, counts: Mapping[str, int | None]) -> None:
        self.members = {name: members_of(name, count) for name, count in counts.items() if count is not None}
        #: Each member's family, and its number.
        self.family = {member: name for name, members in self.members.items() for member in members}
        self.numbers = {member: i for members in self.members.values() for i, member in enumerate(members, 1)}
        self.constants = {f"{INDEX}{number}": float(number) for number in self.numbers.values()}
        #: The members that some formula names by themselves.
        self.named: set[str] = set()
        self._generic = {symbol: name for name in self.members for symbol in _symbols_of(name)}
        self._owners = {symbol: member for member in self.family for symbol in _symbols_of(member)}

    def written_out(self, names: Iterable[str]) -> list[str]:
        return [member for name in names for member in self.members.get(name, [name])]

    def gathered_names(self, fields: Iterable[str]) -> list[str]:
        """The inverse."""
        return list(dict.fromkeys(self.family.get(field, field) for field in fields))

    @property
    def operators(self) -> Operators:
        """For the parser."""
        return {"sum": (1, self._sum)} if self.members else {}

    def definitions(self, taken: Iterable[str]) -> dict[str, sympy.Expr]:
        """For the parser. A user's own `index` wins."""
        return {"index": INDEX} if self.members and "index" not in taken else {}

    def open_in(self, formula: sympy.Expr) -> list[str]:
        """The families whose names stand in a formula, outside any sum."""
        return sorted({self._generic[symbol] for symbol in outer_symbols(formula) if symbol in self._generic})

    def count_for(self, formula: sympy.Expr) -> int | None:
        """How many members a formula is about, if it is about each in turn."""
        names = self.open_in(formula) or list(self.members) * (INDEX in outer_symbols(formula))
        if len(counts := {len(self.members[name]) for name in names}) > 1:
            raise InputError(
                f"it does not say whether to go over {' or '.join(names)}, which have different counts; give each "
                "family a sum of its own"
            )
        return min(counts, default=None)

    def for_member(self, formula: sympy.Expr, number: int) -> sympy.Expr:
        rule = {INDEX: sympy.Symbol(f"{INDEX}{number}")}
        for name in self.open_in(formula):
            rule |= dict(zip(_symbols_of(name), _symbols_of(self.members[name][number - 1]), strict=True))
        return formula.xreplace(rule | {node: node for node in outer_sums(formula)})

    def bound(self, formula: sympy.Expr, field: str | None) -> sympy.Expr:
        """A formula of the whole model, or one of a field's own."""
        names = self.open_in(formula)
        self._note_named(formula)
        if field is not None and field in self.family:
            count = len(self.members[self.family[field]])
            if not (names := [name for name in names if len(self.members[name]) != count]):
                return self.for_member(formula, self.numbers[field])
        if names:
            raise InputError(
                f"{names[0]} is a family, and this does not say which member; put it inside sum(...), as in "
                f"sum({names[0]}^2), or name one, as {names[0]}_1"
            )
        if INDEX in outer_symbols(formula):
            raise InputError("index is the number of a family's member; use it inside sum(...), or in a family's keys")
        return formula

    def _sum(self, term: sympy.Expr) -> sympy.Expr:
        count = self.count_for(term) or self.count_for(INDEX)
        assert count
        self._note_named(term)
        found = []
        for shared, own in self._separated(term):
            terms = [self.for_member(own, number) for number in range(1, count + 1)]
            is_plain = not self.open_in(own) or own.has(*UNIT_VECTORS) or is_vector(own)
            found.append(shared * (sympy.Add if is_plain else summed)(*terms))
        if any(sum_depth(node) > _DEEPEST_SUM for each in found for node in outer_sums(each)):
            raise InputError(f"its sums are nested more than {_DEEPEST_SUM} deep; take the inner ones out as factors")
        return sympy.Add(*found)

    def _note_named(self, formula: sympy.Expr) -> None:
        self.named |= {self._owners[symbol] for symbol in outer_symbols(formula) if symbol in self._owners}

    def _separated(self, term: sympy.Expr) -> list[tuple[sympy.Expr, sympy.Expr]]:
        """Pairs of factors that add up to a term. Inner sums are in the first of each, as far as they can be."""
        if not outer_sums(term):
            return [(sympy.S.One, term)]
        if not self.open_in(term) and INDEX not in outer_symbols(term):
            return [(term, sympy.S.One)]
        if term.is_Add:
            return [pair for part in term.args for pair in self._separated(part)]
        is_power = term.is_Pow and term.exp.is_Integer and term.exp > 1
        pairs = [(sympy.S.One, sympy.S.One)]
        for factor in [term.base] * int(term.exp) if is_power else term.args if term.is_Mul else ():
            pairs = [(a * c, b * d) for (a, b), (c, d) in product(pairs, self._separated(factor))]
            if len(pairs) > _MOST_PRODUCTS:
                return [(sympy.S.One, term)]
        return pairs if is_power or term.is_Mul else [(sympy.S.One, term)]

    def generic(self, formula: sympy.Expr, number: int) -> sympy.Expr:
        """For people: a member's formula, with the family's name and `index` back in it."""
        rule = {sympy.Symbol(f"{INDEX}{number}"): sympy.Symbol("index")}
        for member in (each for each in self.family if self.numbers[each] == number):
            names = ([*_symbols_of(each), sympy.Symbol(f"grad2({each})")] for each in (member, self.family[member]))
            rule |= dict(zip(*names, strict=True))
        return formula.xreplace(rule)

    def abridged(self, formula: sympy.Expr) -> sympy.Expr:
        """For people: each sum of like terms as sum(...)."""

        def short(*terms: sympy.Expr) -> sympy.Expr:
            forms = {self.generic(term, number) for number, term in enumerate(terms, 1)}
            return sympy.Function("sum")(*forms) if len(forms) == 1 else sympy.Add(*terms)

        return formula.xreplace({node: short(*map(self.abridged, node.args)) for node in outer_sums(formula)})

    def gathered(self, total: sympy.Expr) -> sympy.Expr:
        """The same, with all the terms that are about a single member in one sum."""
        by_number: dict[int, list[sympy.Expr]] = {}
        rest: list[sympy.Expr] = []
        for whole in sympy.Add.make_args(total):
            for term in whole.args if isinstance(whole, summed) else [whole]:
                numbers = {self.numbers[self._owners[each]] for each in term.free_symbols if each in self._owners}
                (by_number.setdefault(min(numbers), []) if len(numbers) == 1 else rest).append(term)
        return sympy.Add(*rest, summed(*(sympy.Add(*by_number[number]) for number in sorted(by_number))))
