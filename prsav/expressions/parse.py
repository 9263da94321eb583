"""Text to SymPy. Python's parser gives the tree, and only whitelisted nodes are turned into mathematics."""

import ast
import math
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import sympy

from prsav.errors import InputError, suggestion
from prsav.expressions.evaluate import Evaluator
from prsav.expressions.functions import FUNCTIONS, Operators, less, modulo, raised, sign
from prsav.expressions.sums import summed
from prsav.expressions.syntax import LAMBDA, MAX_DEPTH, STRAY_COMMA, TOO_DEEP, syntax_tree

MAX_FACTORS = 24
MAX_SIZE = 4000
MAX_EXPONENT = 100
#: How deeply a formula may nest once its definitions are written out.
MAX_HEIGHT = 48

_VARIABLES = ("x", "y", "z", "t", "k2", "kx", "ky", "kz")
RESERVED_NAMES = frozenset({*FUNCTIONS, *_VARIABLES, "pi", "π", "rand", "dx", "dy", "dz", "lap", "grad2"})
_ELSEWHERE = {
    **dict.fromkeys(("rand", "randn", "random"), "random numbers come from rand(), and only in an initial field"),
    **dict.fromkeys(
        ("lap", "grad2", "grad"), "derivatives can be used only in the formulas of a model, and in outputs"
    ),
    **dict.fromkeys(("div", "potential"), "div and potential can be used only in a field's source, or in an output"),
    "rate": "rate can be used only in a field's source",
    **dict.fromkeys(("sum", "index"), "sum and index need a family, which is a field with a count"),
}


def normal_name(name: str) -> str:
    """A name as it reads inside an expression, where look-alikes such as ϵ and ε are one letter."""
    return unicodedata.normalize("NFKC", name)


def parse(
    text: str,
    variables: Iterable[str] = (),
    parameters: Mapping[str, float] | None = None,
    operators: Operators | None = None,
    definitions: Mapping[str, sympy.Expr] | None = None,
    misplaced: Iterable[str] = (),
) -> sympy.Expr:
    """The expression that a text spells, in symbols named for the variables and parameters.

    Operators are further functions, each with its argument count and its builder. Definitions are written out.
    `misplaced` names do not belong here, but are read as variables so that the caller can say why.
    """
    builder = _Builder(set(variables), parameters or {}, {**FUNCTIONS, **(operators or {})}, definitions or {})
    builder.misplaced = set(misplaced)
    try:
        return builder.build(syntax_tree(text), depth=0)
    except InputError as error:
        shown = text if len(text) <= 60 else f"{text[:57]}..."
        raise InputError(f"cannot read {shown!r}: {error}") from None


def parse_constant(
    text: str, parameters: Mapping[str, float] | None = None, definitions: Mapping[str, sympy.Expr] | None = None
) -> float:
    """The value of an expression with no variables."""
    expression = parse(text, (), parameters, None, definitions)
    require_only(expression, parameters or ())
    value = float(Evaluator([expression])(parameters or {})[0])
    if not math.isfinite(value):
        raise InputError(f"{text!r} is not a finite real number; check the parameters in it")
    return value


def require_only(expression: sympy.Expr, names: Iterable[str]) -> None:
    """Refuse a variable that has come in with a definition, and has no value here."""
    if others := sorted({symbol.name for symbol in expression.free_symbols} - set(names)):
        raise InputError(f"uses a definition that depends on {', '.join(others)}, which is not known here")


def _number(value: float) -> sympy.Expr:
    if not math.isfinite(value):
        raise InputError("part of it is not a finite real number; look for a division by zero or a huge power")
    return sympy.Integer(int(value)) if value.is_integer() and abs(value) <= 1e6 else sympy.Float(value)


def chain(node: ast.expr, kinds: tuple[type, ...]) -> list[tuple[ast.operator | None, ast.expr]]:
    """The operands of a + b - c, or of a * b / c: a long sum is not a deep one."""
    links: list[tuple[ast.operator | None, ast.expr]] = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, kinds):
        links.append((node.op, node.right))
        node = node.left
    return [(None, node), *reversed(links)]


def _truth(value: sympy.Expr) -> sympy.Expr:
    return value if isinstance(value, less) else sign(value) ** 2


_COMPARISONS: dict[type, Callable[[sympy.Expr, sympy.Expr], sympy.Expr]] = {
    ast.Lt: less,
    ast.Gt: lambda a, b: less(b, a),
    ast.LtE: lambda a, b: 1 - less(b, a),
    ast.GtE: lambda a, b: 1 - less(a, b),
    ast.NotEq: lambda a, b: less(a, b) + less(b, a),
    ast.Eq: lambda a, b: 1 - less(a, b) - less(b, a),
}


class _Builder:
    def __init__(
        self, variables: set[str], parameters: Mapping[str, float], functions: Operators, definitions: Mapping[str, Any]
    ) -> None:
        self.variables, self.parameters, self.functions, self.definitions = (
            variables,
            parameters,
            functions,
            definitions,
        )
        self.misplaced: set[str] = set()
        self._sizes: dict[sympy.Expr, int] = {}
        self._heights: dict[sympy.Expr, int] = {}

    def build(self, node: ast.expr, depth: int) -> sympy.Expr:
        if depth > MAX_DEPTH:
            raise InputError(TOO_DEEP)
        expression = self._translate(node, lambda child: self.build(child, depth + 1))
        if self._size(expression) > MAX_SIZE:
            raise InputError(f"with its definitions substituted, it has more than {MAX_SIZE} parts; simplify it")
        if self.definitions and self._heights[expression] > MAX_HEIGHT:
            raise InputError(f"with its definitions substituted, it is nested more than {MAX_HEIGHT} deep; simplify it")
        return expression if expression.free_symbols else self._fold(expression)

    def _size(self, expression: sympy.Expr) -> int:
        """The nodes in the tree, counted in linear time. Refuses an unusable number on the way."""
        if expression not in self._sizes:
            if expression.is_Atom and not expression.is_Symbol:
                self._fold(expression)
            sizes = list(map(self._size, expression.args))
            self._sizes[expression] = 1 + (max(sizes) if isinstance(expression, summed) else sum(sizes))
            self._heights[expression] = 1 + max((self._heights[part] for part in expression.args), default=0)
        return self._sizes[expression]

    def _fold(self, expression: sympy.Expr) -> sympy.Expr:
        """Constants are worked out in floating point, where 9**9**9 overflows at once."""
        return _number(float(Evaluator([expression])(self.parameters)[0]))

    def _translate(self, node: ast.expr, build: Callable[[ast.expr], sympy.Expr]) -> sympy.Expr:
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return _number(float(value) if abs(value) < 1.7e308 else math.inf)
            case ast.Name(id=name):
                return self._name("lambda" if name == LAMBDA else name)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as op, operand=operand):
                return -build(operand) if isinstance(op, ast.USub) else build(operand)
            case ast.UnaryOp(op=ast.Not() | ast.Invert(), operand=operand):
                return 1 - _truth(build(operand))
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                terms = chain(node, (ast.Add, ast.Sub))
                return sympy.Add(*(-build(term) if isinstance(op, ast.Sub) else build(term) for op, term in terms))
            case ast.BinOp(op=ast.Mult() | ast.Div()):
                factors = chain(node, (ast.Mult, ast.Div))
                return _product([1 / build(part) if isinstance(op, ast.Div) else build(part) for op, part in factors])
            case ast.BinOp(op=ast.Pow(), left=base, right=exponent):
                return self._power(build(base), build(exponent))
            case ast.BinOp(op=ast.Mod(), left=left, right=right):
                return modulo(build(left), build(right))
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr() as op):
                return _logic(isinstance(op, ast.BitAnd), [build(part) for _, part in chain(node, (type(op),))])
            case ast.BoolOp(op=op, values=operands):
                return _logic(isinstance(op, ast.And), [build(operand) for operand in operands])
            case ast.Compare(left=left, ops=ops, comparators=rest) if all(type(op) in _COMPARISONS for op in ops):
                _refuse_loose_logic([left, *rest])
                sides = [build(side) for side in (left, *rest)]
                return _product([_COMPARISONS[type(op)](*sides[i : i + 2]) for i, op in enumerate(ops)])
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._call(name, arguments, build)
            case ast.Tuple():
                raise InputError(STRAY_COMMA)
            case ast.IfExp():
                raise InputError("for a choice, write where(condition, a, b)")
            case ast.Attribute(value=ast.Name()) | ast.Call(func=ast.Attribute(value=ast.Name())):
                raise InputError("a name cannot have a dot in it; write sin(x) and pi, not np.sin(x) and np.pi")
        raise InputError("only numbers, names, + - * / ** %, comparisons and calls such as sin(x) are allowed")

    def _name(self, name: str) -> sympy.Expr:
        if name in self.definitions:
            return self.definitions[name]
        if name in self.variables or name in self.parameters or name in self.misplaced:
            return sympy.Symbol(name)
        if name in ("pi", "Pi", "PI", "π"):
            return sympy.Float(math.pi)
        if name in self.functions:
            raise InputError(f"'{name}' is a function; call it, as in {name}(...)")
        if name.lower() in ("inf", "infinity", "nan"):
            return _number(math.inf)
        remedy = "write exp(1) for Euler's number" if name == "e" else _ELSEWHERE.get(name)
        if name in ("rate", "potential", "sum"):  # with no brackets, these are likely a user's own names
            remedy = None
        known = filter(str.isidentifier, {*self.variables, *self.parameters, *self.definitions, "pi"})
        raise InputError(f"unknown name '{name[:40]}'; {remedy or suggestion(name, known)}")

    def _call(self, name: str, arguments: list[ast.expr], build: Callable[[ast.expr], sympy.Expr]) -> sympy.Expr:
        if name not in self.functions:
            remedy = _ELSEWHERE.get(name) or suggestion(name, self.functions)
            raise InputError(f"unknown function '{name[:40]}'; {remedy}")
        count, function = self.functions[name]
        if len(arguments) != count:
            remedy = "; write decimals with a point" if len(arguments) > count > 0 else ""
            raise InputError(f"{name} takes {count} argument{'s' * (count != 1)}, not {len(arguments)}{remedy}")
        operands = [build(argument) for argument in arguments]
        if not operands or name not in FUNCTIONS or any(operand.free_symbols for operand in operands):
            return function(*operands)
        # SymPy would work a constant call out exactly, perhaps to a complex number or for a very long time.
        stand_ins = sympy.symbols(f"a:{count}")
        values = {symbol.name: float(operand) for symbol, operand in zip(stand_ins, operands, strict=True)}
        return _number(float(Evaluator([function(*stand_ins)])(values)[0]))

    def _power(self, base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
        if all(symbol.name in self.parameters for symbol in exponent.free_symbols):
            exponent = self._fold(exponent)  # a known whole power compiles to multiplications
        if not (base.free_symbols or exponent.free_symbols):
            return self._fold(sympy.Pow(base, exponent, evaluate=False))
        if exponent.is_Number and float(2 * exponent).is_integer():
            exponent = sympy.Rational(int(2 * exponent), 2)
        _check_exponent(exponent)
        power = raised(base, exponent)
        for factor in sympy.Mul.make_args(power):
            _check_exponent(factor.as_base_exp()[1])
        return power


def _check_exponent(exponent: sympy.Expr) -> None:
    if exponent.is_Number and abs(exponent) > MAX_EXPONENT:
        raise InputError(f"it has a power beyond {MAX_EXPONENT}; use a smaller one, or exp and log")


def _product(factors: list[sympy.Expr]) -> sympy.Expr:
    product = sympy.Mul(*factors)
    if len(sympy.Mul.make_args(product)) > MAX_FACTORS:
        raise InputError(f"it has a product of more than {MAX_FACTORS} factors; simplify it")
    return product


def _refuse_loose_logic(sides: list[ast.expr]) -> None:
    """Python reads x > 0 & y > 0 as x > (0 & y) > 0, which nobody means."""
    if any(isinstance(getattr(side, "op", None), ast.BitAnd | ast.BitOr | ast.Invert) for side in sides):
        raise InputError("put each comparison in brackets, as in (x > 0) & (y > 0), or join them with 'and' and 'or'")


def _logic(is_and: bool, operands: list[sympy.Expr]) -> sympy.Expr:
    if is_and:
        return _product([_truth(operand) for operand in operands])
    return less(0, sympy.Add(*map(_truth, operands)))
