"""A model's energy and equations in LaTeX, as its user wrote them, for a notebook."""

import re
from collections.abc import Iterator, Mapping

from prsav.expressions import normal_name
from prsav.expressions.latex import Latex, number
from prsav.models.custom import Custom

_VALUES_IN_A_LINE = 4
_BREAK = r" \\ &\quad "


def typeset(model: Custom) -> str:
    families = {name: field.count for name, field in model.fields.items() if field.count}
    latex = Latex(families)
    terms = list(_energy_terms(model, latex))
    lines = ["E &= " + f"{_BREAK}+ ".join(terms)] * bool(terms)
    for name in model.fields:
        rate = " + ".join(_rate_terms(model, name, latex)).replace("+ -", "- ") or "0"
        lines.append(rf"\frac{{\partial {latex(name)}}}{{\partial t}} &= {rate}")
    lines += [*_elastic_lines(model, latex), *_flow_lines(model, latex)]
    lines += [f"{latex(name)} &= {_BREAK.join(latex.lines(text))}" for name, text in _used_definitions(model).items()]
    parameters = model.parsed(ndim=3).parameters
    values = [f"{latex(name)} = {number(parameters[name], 6)}" for name in model.parameters]
    values += [f"kT = {latex(model.noise)}"] if model.noise else []
    values += [rf"i = 1, \ldots, {count}" for count in sorted(set(families.values()))]
    lines += [
        "& " + r",\quad ".join(values[i : i + _VALUES_IN_A_LINE]) for i in range(0, len(values), _VALUES_IN_A_LINE)
    ]
    return r"$$\begin{aligned}" + r" \\ ".join(lines) + r"\end{aligned}$$"


def _used_definitions(model: Custom) -> dict[str, str | float]:
    """Others serve only the initial fields, or the outputs."""
    definitions, text = dict(model.definitions or {}), str(model.as_table() | {"definitions": None})
    for name in reversed(list(definitions)):
        if re.search(rf"(\b|\\[nt]){name}\b", normal_name(text)):
            text += f" {definitions[name]}"
        else:
            del definitions[name]
    return definitions


def _energy_terms(model: Custom, latex: Latex) -> Iterator[str]:
    for lines in (latex.lines(density) for density in model.energy if density != 0):
        opening, closing = (r"\left[", r"\right]") if len(lines) == 1 else (r"\Big[", r"\Big]")
        yield rf"\int {opening}{_BREAK.join(lines)}{closing} dV"
    for name, field in model.fields.items():
        if field.linear is not None:
            over = r"\sum_i " * bool(field.count)
            yield rf"\frac{{V}}{{2}} {over}\sum_k {latex.factor(field.linear)} \left|\hat{{{latex(name)}}}_k\right|^2"
    for each in model.penalties:
        target = r"\text{its initial value}" if each.target is None else latex.factor(each.target)
        miss = rf"\int {latex.factor(each.density)}\,dV - {target}"
        yield rf"\frac{{{latex(each.weight)}}}{{2}} \left({miss}\right)^2"
    for wall in model.walls or ():
        yield rf"\int_{{\text{{{', '.join(wall.side)}}}}} \left[{latex(wall.energy)}\right] dA"
    if model.elasticity:
        strain, work = r"(\varepsilon - \varepsilon^0)", r" - \bar\sigma : \varepsilon" * bool(model.elasticity.stress)
        yield rf"\min_\varepsilon \int \left[\frac{{1}}{{2}} {strain} : C : {strain}{work}\right] dV"


def _mobility_row(model: Custom, name: str) -> dict[str, str | float]:
    """The matrix is symmetric, so an entry may have been given in the other field's row."""
    own, others = model.fields[name].mobility, {other: field.mobility for other, field in model.fields.items()}
    row = dict(own) if isinstance(own, Mapping) else {name: own}
    return {
        other: entries[name] for other, entries in others.items() if isinstance(entries, Mapping) and name in entries
    } | row


def _rate_terms(model: Custom, name: str, latex: Latex) -> Iterator[str]:
    field = model.fields[name]
    for other, entry in _mobility_row(model, name).items() if field.dynamics != "driven" else ():
        factor, mu = latex.factor(entry), latex(f"potential({other})")
        m = "" if factor == "1" else factor + r"\,"
        yield {
            "conserved": rf"\nabla\cdot\left({m}\nabla {mu}\right)",
            "nonconserved": f"-{m}{mu}",
            "reversible": rf"-{m}\partial_x {mu}",
        }[field.dynamics]
    if field.source is not None:
        yield latex(field.source)
    if model.flow:
        yield rf"-\mathbf{{v}}\cdot\nabla {latex(name)}"
    if model.noise and field.dynamics != "driven":
        yield r"\text{noise}"


def _elastic_lines(model: Custom, latex: Latex) -> Iterator[str]:
    if not (solid := model.elasticity):
        return
    yield from (
        f"{latex('C_' + key[1:] if key[0] == 'c' else key)} &= {latex(v)}" for key, v in solid.stiffness.items()
    )
    for symbol, tensor in (
        (r"\varepsilon^0", solid.eigenstrain),
        (r"\bar\sigma", solid.stress),
        (r"\bar\varepsilon", solid.strain),
    ):
        yield from (f"{symbol}_{{{key}}} &= {latex(entry)}" for key, entry in (tensor or {}).items())
    if solid.strain == {}:
        yield r"\bar\varepsilon &= 0"


def _flow_lines(model: Custom, latex: Latex) -> Iterator[str]:
    if not (flow := model.flow):
        return
    drags = {r"\mathbf{w}": flow.friction, r"(-\nabla^2\mathbf{w})": flow.viscosity}
    drag = [rf"{latex.factor(factor)}\,{text}" for text, factor in drags.items() if factor]
    imposed = [rf"\left({', '.join(map(latex, flow.velocity))}\right)"] if flow.velocity else []
    yield r"\mathbf{v} &= " + " + ".join([r"\mathbf{w}"] * bool(drag) + imposed)
    if drag:
        forces = (latex(f"{name}*grad(potential({name}))") for name in model.fields)
        forces = (
            r"\sum_i " * bool(field.count) + force for field, force in zip(model.fields.values(), forces, strict=True)
        )
        yield rf"0 &= {' + '.join([*drag, *forces])} + \nabla p, \quad \nabla\cdot\mathbf{{w}} = 0"
