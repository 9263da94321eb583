"""A formula in LaTeX, with its terms in the order in which they were written. It must already be known to be valid."""

import ast
import re
from collections.abc import Container
from typing import NamedTuple

from sympy.printing.latex import greek_letters_set, tex_greek_dictionary

from prsav.expressions.parse import chain
from prsav.expressions.syntax import LAMBDA, syntax_tree

#: Precedences, from the loosest. A derivative, or a sum over a family, would seem to act on any factor after it.
_SUM, _OPERATOR, _PRODUCT, _POWER, _ATOM = range(5)
_PREFIXES = {
    "dx": r"\partial_x", "dy": r"\partial_y", "dz": r"\partial_z", "rate": r"\partial_t", "grad": r"\nabla",
    "lap": r"\nabla^2", "div": r"\nabla\cdot", "sum": r"\sum_i",
}  # fmt: skip
_FORMS = {
    "grad2": (r"\left|\nabla {}\right|^2", _POWER, _ATOM),
    "potential": (r"\frac{{\delta E}}{{\delta {}}}", _POWER, _ATOM),
    "abs": (r"\left|{}\right|", _ATOM, _SUM),
    "sqrt": (r"\sqrt{{{}}}", _POWER, _SUM),
}
_JOINS = {
    ast.Lt: "<", ast.Gt: ">", ast.LtE: r"\le", ast.GtE: r"\ge", ast.Eq: "=", ast.NotEq: r"\ne", ast.Mod: r"\bmod",
    ast.And: r"\land", ast.BitAnd: r"\land", ast.Or: r"\lor", ast.BitOr: r"\lor",
}  # fmt: skip
_LINE_WIDTH = 60
_GREEK = {name: rf"\{name}" for name in greek_letters_set} | tex_greek_dictionary | {"epsilon": r"\varepsilon"}


class _Piece(NamedTuple):
    text: str
    precedence: int

    def at_least(self, precedence: int) -> str:
        return self.text if self.precedence >= precedence else rf"\left({self.text}\right)"


class Latex:
    """The names of `families` get the subscript i."""

    def __init__(self, families: Container[str] = ()) -> None:
        self._families = families

    def __call__(self, formula: str | float) -> str:
        return self._piece(syntax_tree(str(formula))).text

    def factor(self, formula: str | float) -> str:
        """In brackets, if another factor could not follow it without them."""
        return self._piece(syntax_tree(str(formula))).at_least(_PRODUCT)

    def lines(self, formula: str | float) -> list[str]:
        """A long sum, broken between its terms."""
        lines: list[str] = []
        for term in self._terms(syntax_tree(str(formula))):
            if lines and _width(lines[-1] + term) <= _LINE_WIDTH:
                lines[-1] += f" {term}"
            else:
                lines.append(term)
        return lines

    def _terms(self, node: ast.expr) -> list[str]:
        (_, first), *rest = chain(node, (ast.Add, ast.Sub))
        signed = (f"{'+-'[isinstance(op, ast.Sub)]} {self._piece(term).at_least(_OPERATOR)}" for op, term in rest)
        return [self._piece(first).text, *signed]

    def name(self, name: str) -> str:
        head, index = re.split(r"(?<=[^\W_])_|(?<=^[^\W\d])(?=\d+$)|$", name, maxsplit=1)
        head = _GREEK.get(head) or _word(head)
        parts = [_GREEK.get(index) or _word(index)] * bool(index) + ["i"] * (name in self._families)
        return f"{head}_{{{','.join(parts)}}}" if parts else head

    def _piece(self, node: ast.expr) -> _Piece:
        match node:
            case ast.Constant(value=int() | float() as value):
                text = number(value)
                return _Piece(text, _PRODUCT if "^" in text else _ATOM)
            case ast.Name(id="k2"):
                return _Piece("k^2", _POWER)
            case ast.Name(id=name):
                return _Piece(self.name("lambda" if name == LAMBDA else name), _ATOM)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return _Piece("+-"[isinstance(sign, ast.USub)] + self._piece(operand).at_least(_OPERATOR), _SUM)
            case ast.UnaryOp(operand=operand):
                return _Piece(rf"\left[\lnot {self._piece(operand).at_least(_ATOM)}\right]", _ATOM)
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return _Piece(" ".join(self._terms(node)), _SUM)
            case ast.BinOp(op=ast.Mult() | ast.Div()):
                return self._product(node)
            case ast.BinOp(op=ast.Pow(), left=base, right=exponent):
                return _Piece(f"{self._piece(base).at_least(_ATOM)}^{{{self._piece(exponent).text}}}", _POWER)
            case ast.BinOp(op=op):
                parts = [part for _, part in chain(node, (type(op),))]
                return self._joined(parts, [op] * (len(parts) - 1), _POWER)
            case ast.BoolOp(op=op, values=parts):
                return self._joined(parts, [op] * (len(parts) - 1), _POWER)
            case ast.Compare(left=left, ops=ops, comparators=rest):
                return self._joined([left, *rest], list(ops), _SUM)
        assert isinstance(node, ast.Call) and isinstance(node.func, ast.Name)
        return self._call(node.func.id, list(map(self._piece, node.args)))

    def _product(self, node: ast.expr) -> _Piece:
        (_, first), *rest = chain(node, (ast.Mult, ast.Div))
        sign = ""
        if isinstance(first, ast.UnaryOp) and isinstance(first.op, ast.USub):
            sign, first = "-", first.operand
        whole = self._piece(first)
        for op, part in rest:
            piece = self._piece(part)
            if isinstance(op, ast.Div):
                whole = _Piece(rf"\frac{{{whole.text}}}{{{piece.text}}}", _POWER)
            else:
                right = piece.at_least(_OPERATOR)
                space = r" \cdot " if right[0].isdigit() or right.startswith(r"\frac") else r"\,"
                precedence = _OPERATOR if piece.precedence == _OPERATOR else _PRODUCT
                whole = _Piece(whole.at_least(_PRODUCT) + space + right, precedence)
        return _Piece(sign + whole.text, _SUM) if sign else whole

    def _joined(self, parts: list[ast.expr], ops: list[ast.AST], precedence: int) -> _Piece:
        """A condition in square brackets is 1 where it holds, and else 0."""
        first, *rest = (self._piece(part).at_least(precedence) for part in parts)
        text = " ".join([first, *(f"{_JOINS[type(op)]} {part}" for op, part in zip(ops, rest, strict=True))])
        return _Piece(rf"\left[{text}\right]", _ATOM)

    def _call(self, name: str, arguments: list[_Piece]) -> _Piece:
        if name in _PREFIXES:
            return _Piece(f"{_PREFIXES[name]} {arguments[0].at_least(_PRODUCT if name == 'sum' else _ATOM)}", _OPERATOR)
        if name in _FORMS:
            form, precedence, inner = _FORMS[name]
            return _Piece(form.format(arguments[0].at_least(inner)), precedence)
        if name == "dot":
            return _Piece(r" \cdot ".join(each.at_least(_OPERATOR) for each in arguments), _OPERATOR)
        return _Piece(rf"{_word(name)}\left({', '.join(each.text for each in arguments)}\right)", _ATOM)


def _width(text: str) -> int:
    """About how many characters it takes once it is typeset."""
    return len(re.sub(r"\\[a-zA-Z]+", "x", re.sub(r"\\(left|right|mathrm|frac|,)|[{}^_ ]", "", text)))


def _word(text: str) -> str:
    if len(text) == 1 or text.isdigit():
        return text.replace("_", r"\_")
    return r"\mathrm{" + text.replace("_", r"\_") + "}"


def number(value: float, digits: int = 15) -> str:
    text = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", f"{value:.{digits}g}")
    return text.removeprefix(r"1 \times ")
