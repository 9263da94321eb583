"""The derived equation and its split, written for a person to read."""

from collections.abc import Sequence

import sympy
from sympy.printing.str import StrPrinter

from prsav.expressions.variables import COORDINATES, K2, ODD_WAVENUMBERS, WAVENUMBERS
from prsav.models.channels import Channel
from prsav.models.families import INDEX
from prsav.models.source_stiffness import POTENTIAL_SYMBOL
from prsav.models.split import Split
from prsav.models.tensors import Tensor, name_of
from prsav.models.writing import gathered_squares, with_grad2


def describe(split: Split) -> str:
    """The equations of motion, the split that the schemes use, and the parameters' values."""
    fields, parameters = _shown_fields(split), split.declared.parameters
    sections = {
        "Equation": [line for field in fields for line in _equation(split, field)] + _penalty_forces(split),
        "Split": [line for field in fields for line in _symbols(split, field)] + _auxiliaries(split),
        "Parameters": [
            ", ".join(f"{name} = {value:.12g}" for name, value in parameters.items() if name.isidentifier())
        ],
    }
    for name, members in split.families.members.items():
        if others := len(set(members) - set(fields)):
            sections["Equation"].append(f"Likewise for the other {others} of the family {name}.")
    sections["Equation"] += [*_flow_lines(split), *_elastic_lines(split), *_wall_lines(split)]
    if split.is_noisy:
        sections["Equation"].append(
            f"The noise has the covariance 2 kT G, with kT = {_text(split, split.declared.noise)}."
        )
    if any("[" in line for line in sections["Equation"]):
        sections["Equation"].append("[s] multiplies each Fourier mode by the symbol s.")
    return "\n".join("\n  ".join([f"{title}:", *lines]) for title, lines in sections.items() if any(lines))


def _shown_fields(split: Split) -> list[str]:
    """One member stands for all those of its family that no formula names."""
    families = split.families
    alike = [[each for each in members if each not in families.named] for members in families.members.values()]
    return [field for field in split.fields if not any(field in members[1:] for members in alike)]


class _Printer(StrPrinter):
    def _print_Symbol(self, symbol: sympy.Symbol) -> str:
        return symbol.name.removeprefix(INDEX.name)

    def _print_Float(self, number: sympy.Float) -> str:
        return f"{float(number):.12g}"

    def _print_less(self, comparison: sympy.Expr) -> str:
        return "({} < {})".format(*map(self._print, comparison.args))


def _text(split: Split, expression: sympy.Expr) -> str:
    return _Printer().doprint(split.families.abridged(sympy.S(expression)))


def _sum(terms: Sequence[str]) -> str:
    kept = [term for term in terms if term != "0"] or ["0"]
    return kept[0] + "".join(f" - {term[1:]}" if term.startswith("-") else f" + {term}" for term in kept[1:])


def _times(split: Split, factor: sympy.Expr, operand: str) -> str:
    """A product with its factor first, which SymPy's own order does not promise."""
    if factor in (1, -1):
        return "-" * (factor == -1) + operand
    return f"{_bracketed(split, factor)}*{operand}"


def _bracketed(split: Split, factor: sympy.Expr) -> str:
    return f"({_text(split, factor)})" if factor.is_Add else _text(split, factor)


def _name(split: Split, letter: str, field: str) -> str:
    return f"{letter}_{field}" if len(split.fields) > 1 else letter


def _numbered(split: Split, letter: str, index: int) -> str:
    return f"{letter}{index + 1}" if len(split.auxiliaries) > 1 else letter


def _slopes(split: Split, field: str) -> list[sympy.Symbol]:
    return [Channel(field, 1, axis).symbol for axis in range(len(split.periodic))]


def _with_grad2(split: Split, density: sympy.Expr) -> sympy.Expr:
    return with_grad2(density, len(split.periodic))


def _with_k2(split: Split, symbol: sympy.Expr) -> sympy.Expr:
    symbol = symbol.xreplace(dict(zip(ODD_WAVENUMBERS, WAVENUMBERS, strict=True)))
    return gathered_squares(symbol, WAVENUMBERS[: len(split.periodic)], K2)


def _applied(split: Split, operator: str, operand: sympy.Expr) -> sympy.Expr:
    """A linear operator on an expression, with constant factors taken out."""
    if operand == 0:
        return operand
    variables = [symbol for symbol in operand.free_symbols if symbol.name not in split.parameters]
    constant, varying = operand.as_independent(*variables, as_Add=False)
    if operator == "div" and varying.is_Symbol:
        return constant * sympy.Symbol(varying.name.replace("grad", "lap", 1))
    return constant * sympy.Function(operator)(varying)


def variation(split: Split, density: sympy.Expr, field: str) -> list[sympy.Expr]:
    """The terms of the variational derivative of ∫density, by the Euler-Lagrange formula."""
    density = _with_grad2(split, density)
    flux = 2 * density.diff(sympy.Symbol(f"grad2({field})")) * sympy.Symbol(f"grad({field})")
    along_axes = zip(COORDINATES, _slopes(split, field), strict=False)
    return [
        density.diff(Channel(field).symbol),
        -_applied(split, "div", flux),
        *(-_applied(split, f"d{axis}", density.diff(slope)) for axis, slope in along_axes),
        _applied(split, "lap", density.diff(Channel(field, 2).symbol)),
    ]


def _equation(split: Split, field: str) -> list[str]:
    declared, potential = split.declared, _name(split, "μ", field)
    source = _text(split, declared.sources.get(field, sympy.S.Zero))
    source = _sum([source, f"-div({field}*velocity)"]) if declared.flow else source
    if split.is_driven(field):
        return [f"∂{field}/∂t = {source}", *[_potential(split, field)] * (field in split.source_terms.potentials)]
    operator = {"conserved": "lap({})", "nonconserved": "{}", "reversible": "dx({})"}[split.dynamics[field]]
    flow, mobility = operator.format(potential), declared.mobility[field]
    if any(symbol.name not in split.parameters for symbol in mobility.free_symbols):
        flow, mobility = f"[{_text(split, mobility)}] {flow}", sympy.S.One
    rate = [_times(split, mobility if split.dynamics[field] == "conserved" else -mobility, flow)]
    if split.has_varying_mobility(field):
        rate = [_varying_flow(split, field)]
    noise = "noise" if field in split.noisy_fields else "0"
    return [f"∂{field}/∂t = {_sum([*rate, source, noise])}", _potential(split, field)]


def _potential(split: Split, field: str) -> str:
    declared = split.declared
    terms = [_text(split, term) for term in variation(split, sympy.Add(*declared.densities), field)]
    if split.elasticity and split.elasticity.density.has(*(c.symbol for c in split.channels if c.field == field)):
        terms.append(f"δE_el/δ{field}")
    if field in declared.linear:
        terms.append(f"[{_text(split, declared.linear[field])}] {field}")
    for i, penalty in enumerate(declared.penalties, split.densities):
        pull = _sum([_text(split, term) for term in variation(split, penalty.density, field)])
        terms.append("0" if pull == "0" else f"{_numbered(split, 'p', i)}*({pull})")
    return f"{_name(split, 'μ', field)} = {_sum(terms)}"


def _varying_flow(split: Split, field: str) -> str:
    row = {b: _with_grad2(split, m) for (a, b), m in split.declared.mobility_matrix.items() if a == field}
    if split.is_conserved(field):
        return "div({})".format(
            _sum([_times(split, row[b], f"grad({_name(split, 'μ', b)})") for b in split.fields if b in row])
        )
    return _sum([_times(split, -row[b], _name(split, "μ", b)) for b in split.fields if b in row])


def _flow_lines(split: Split) -> list[str]:
    if not (flow := split.declared.flow):
        return []
    imposed = f"({', '.join(_text(split, each) for each in flow.velocity)})"
    if not flow.is_driven:
        return [f"velocity = {imposed}"]
    drag = [
        _times(split, factor, text)
        for factor, text in ((flow.friction, "w"), (-flow.viscosity, "lap(w)"))
        if factor != 0
    ]
    force = [f"-{f}*grad({_name(split, 'μ', f)})" for f in split.fields if split.energy_holds(f)]
    velocity = f"w + {imposed}" if flow.velocity else "w"
    return [f"velocity = {velocity}, where {_sum([*drag, 'grad(pressure)'])} = {_sum(force)}, and div(w) = 0"]


def _elastic_lines(split: Split) -> list[str]:
    if not (elastic := split.declared.elasticity):
        return []

    def listed(tensor: Tensor) -> str:
        return ", ".join(f"{name_of(pair)} = {_text(split, entry)}" for pair, entry in tensor.items()) or "0"

    work = "" if elastic.is_clamped or not elastic.load else " - (mean stress):ε"
    return [
        f"E_el = the minimum of ∫(e:C:e/2{work}) over the strains ε, with e = ε - eigenstrain",
        "  C: " + ", ".join(f"{name} = {_text(split, entry)}" for name, entry in elastic.stiffness._asdict().items()),
        f"  eigenstrain: {listed(elastic.eigenstrain)}",
        f"  mean {'strain' if elastic.is_clamped else 'stress'}: {listed(elastic.load)}",
    ]


def _wall_lines(split: Split) -> list[str]:
    return [
        f"The wall {wall.side} has the energy {_text(split, wall.energy)} for each unit of area."
        for wall in split.declared.walls
    ]


def _miss(split: Split, index: int) -> str:
    """How far a penalty's integral is from its target."""
    penalty = split.declared.penalties[index - split.densities]
    target = "-its initial value" if penalty.target is None else f"{-penalty.target + 0.0:.12g}"
    return _sum([f"∫({_text(split, _with_grad2(split, penalty.density))})", target])


def _penalty_forces(split: Split) -> list[str]:
    return [
        f"{_numbered(split, 'p', i)} = {penalty.weight:.12g}*({_miss(split, i)})"
        for i, penalty in enumerate(split.declared.penalties, split.densities)
    ]


def _symbols(split: Split, field: str) -> list[str]:
    turn = sympy.Symbol("i") if split.dynamics[field] == "reversible" else 1
    gammas = {each.gamma: sympy.Symbol(_gamma(split, each.density, each.label)) for each in split.stabilisers}
    is_varying = split.has_varying_mobility(field)
    symbols = {
        "G₀" if is_varying else "G": turn * split.mobility[field] * (sympy.Symbol("max(M)") if is_varying else 1),
        "L": split.linear[field],
        "S": split.stabiliser_symbol(field).xreplace(gammas),
    }
    symbols = {} if split.is_driven(field) else symbols
    if stiffness := split.source_terms.stiffness.get(field):
        bounds = (sympy.Function("max")(_with_grad2(split, c)) * shape for shape, c in stiffness.varying.items())
        implicit = sympy.Add(stiffness.decay, sympy.Symbol("i") * stiffness.frequency, *bounds)
        symbols["P"] = implicit.xreplace({POTENTIAL_SYMBOL: sympy.Symbol("(L + S)")})
    return [
        ", ".join(f"{_name(split, key, field)} = {_text(split, _with_k2(split, s))}" for key, s in symbols.items())
    ] * bool(symbols)


def _gamma(split: Split, density: int, label: str) -> str:
    alone = sum(each.density == density for each in split.stabilisers) == 1
    return (f"γ{density + 1}" if split.densities > 1 else "γ") + ("" if alone else f"[{label}]")


def _auxiliaries(split: Split) -> list[str]:
    lines, fields = [], _shown_fields(split)
    for i, auxiliary in enumerate(split.auxiliaries if split.stabilisers else ()):
        name = _numbered(split, "Q", i)
        if auxiliary.penalty is not None:
            lines.append(f"{name} = sqrt({auxiliary.penalty.weight:.12g}/2)*({_miss(split, i)})")
            continue
        shares = [
            f"-{_gamma(split, i, each.label)}/2*{_bracketed(split, _with_grad2(split, each.squares))}"
            for each in split.stabilisers
            if each.density == i and each.field in fields
        ]
        shares += ["-..."] * (len(fields) < len(split.fields))
        integrand = _sum([_text(split, _with_grad2(split, auxiliary.density)), *shares, "shift"])
        lines.append(f"{name}² = ∫({integrand}) + c0")
    return lines
