"""A model's energy and equations in LaTeX, for a notebook."""

import re
from collections.abc import Callable, Iterator

import sympy
from sympy.printing.latex import LatexPrinter

from prsav.expressions.variables import K2
from prsav.models.channels import Channel
from prsav.models.parsed import Parsed
from prsav.models.writing import with_grad2

_OPERATORS = {
    "dx": r"\partial_x {}", "dy": r"\partial_y {}", "dz": r"\partial_z {}", "lap": r"\nabla^2 {}", "grad": r"\nabla {}",
    "div": r"\nabla\cdot {}", "grad2": r"\left|\nabla {}\right|^2", "rate": r"\partial_t {}", "sum": r"\sum_i {}",
    "potential": r"\frac{{\delta E}}{{\delta {}}}",
}  # fmt: skip
#: Given a formula, the field whose key it is, and whether it is a factor.
Latex = Callable[..., str]


class _Printer(LatexPrinter):
    def __init__(self, parsed: Parsed) -> None:
        super().__init__()
        self._families = parsed.families

    def _print_Symbol(self, symbol: sympy.Symbol, style: str = "plain") -> str:
        if call := re.fullmatch(r"(\w+)\((.*)\)", symbol.name):
            return _OPERATORS[call[1]].format(self._print_Symbol(sympy.Symbol(call[2])))
        if symbol.name in self._families.members:
            return f"{{{super()._print_Symbol(symbol, style)}}}_i"
        return {"index": "i", K2.name: "k^2"}.get(symbol.name) or super()._print_Symbol(symbol, style)

    def _print_Pow(self, power: sympy.Pow) -> str:
        if power.base.is_Symbol and power.exp.is_positive and ("(" in power.base.name or power.base == K2):
            return rf"\left({self._print(power.base)}\right)^{{{self._print(power.exp)}}}"
        return super()._print_Pow(power)

    def _print_Float(self, number: sympy.Float) -> str:
        return _number(float(number))

    def _print_Function(self, call: sympy.Function, exp: str | None = None) -> str:
        name, first = type(call).__name__, call.args[0]
        if name in _OPERATORS:
            text = _OPERATORS[name].format(self.parenthesize(first, 50 if name == "sum" else 1000, strict=True))
        elif name == "less":
            text = rf"\left[{self._print(first)} < {self._print(call.args[1])}\right]"
        else:
            return super()._print_Function(call, exp)
        return text if exp is None else rf"\left({text}\right)^{{{exp}}}"


def _number(value: float) -> str:
    return re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", f"{value:.6g}")


def typeset(parsed: Parsed) -> str:
    families, printer = parsed.families, _Printer(parsed)

    definitions = {
        sympy.Symbol(name): formula for name, formula in parsed.definitions.items() if sympy.count_ops(formula) > 2
    }
    used: set[sympy.Symbol] = set()

    def latex(formula: sympy.Expr, field: str | None = None, bracketed: bool = False) -> str:
        formula = sympy.S(formula)
        for name, meaning in reversed(definitions.items()):  # they were written out as the model was read
            formula = formula.subs(meaning, name)
        used.update(formula.free_symbols)
        short = with_grad2(families.abridged(formula), ndim=3)
        short = short if field not in families.numbers else families.generic(short, families.numbers[field])
        short = short.xreplace({each: each.args[1] for each in short.atoms(sympy.Function) if _only_hides(each)})
        return printer.parenthesize(short, 50, strict=True) if bracketed else printer.doprint(short)

    fields = [families.members.get(name, [name])[0] for name in families.gathered_names(parsed.dynamics)]
    lines = [f"E &= {' + '.join(terms)}" for terms in [list(_energy_terms(parsed, fields, latex))] if terms]
    for field in fields:
        rate = " + ".join(_rate_terms(parsed, field, latex)).replace("+ -", "-") or "0"
        lines.append(rf"\frac{{\partial {latex(Channel(field).symbol, field)}}}{{\partial t}} &= {rate}")
    while definitions:
        name, meaning = definitions.popitem()
        if name in used:
            lines.append(f"{latex(name)} &= {latex(meaning)}")
    values = [f"{latex(sympy.Symbol(k))} = {_number(v)}" for k, v in parsed.parameters.items() if k.isidentifier()]
    values += [rf"i = 1, \dots, {count}" for count in sorted({len(each) for each in families.members.values()})]
    lines += ["& " + r",\quad ".join(values[start : start + 6]) for start in range(0, len(values), 6)]
    return r"$$\begin{aligned}" + r" \\ ".join(lines) + r"\end{aligned}$$"


def _only_hides(call: sympy.Function) -> bool:
    return type(call).__name__ == "where" and call.args[0] == 1


def _energy_terms(parsed: Parsed, fields: list[str], latex: Latex) -> Iterator[str]:
    yield from (rf"\int \left[{latex(density)}\right] dV" for density in parsed.densities if density != 0)
    for field in (each for each in fields if each in parsed.linear):
        over, u = r"\sum_i " * (field in parsed.families.numbers), latex(Channel(field).symbol, field)
        yield rf"\frac{{1}}{{2}} {over}\sum_k {latex(parsed.linear[field], field, True)} \left|\hat{{{u}}}_k\right|^2"
    for each in parsed.penalties:
        target = r"\text{its first value}" if each.target is None else _number(each.target)
        miss = rf"\int {latex(each.density, None, True)} \, dV - {target}"
        yield rf"\frac{{{_number(each.weight)}}}{{2}} \left({miss}\right)^2"
    yield from (rf"\int_{{{wall.side}}} {latex(wall.energy, None, True)} \, dA" for wall in parsed.walls)
    if parsed.elasticity:
        yield r"E_\text{elastic}"


def _rate_terms(parsed: Parsed, field: str, latex: Latex) -> Iterator[str]:
    u, dynamics = latex(Channel(field).symbol, field), parsed.dynamics[field]
    row = {b: entry for (a, b), entry in parsed.mobility_matrix.items() if a == field} or {
        field: parsed.mobility[field]
    }
    for other, entry in row.items() if dynamics != "driven" else ():
        m = "" if entry == 1 else latex(entry, field, True) + r"\,"
        mu = _OPERATORS["potential"].format(latex(Channel(other).symbol, field))
        yield {
            "conserved": rf"\nabla\cdot\left({m}\nabla {mu}\right)",
            "nonconserved": f"-{m}{mu}",
            "reversible": rf"-{m}\partial_x {mu}",
        }[dynamics]
    if field in parsed.sources:
        yield latex(parsed.sources[field], field)
    if parsed.flow:
        yield rf"-\mathbf{{v}}\cdot\nabla {u}"
    if parsed.noise != 0 and dynamics != "driven":
        yield r"\text{noise}"
