"""The gallery's Markdown. An example's equation comes from its case file, as it does in a notebook."""

from itertools import groupby, zip_longest

import prsav

from .entries import ENTRIES

_NOTICE = "<!-- 'make gallery' writes this page. -->"
_COLUMNS = 4
_INTRODUCTION = """# Gallery

Every example comes with prsav. Choose a picture to see its equation, its case file, how long it takes and what it is
checked against. To start on a model of your own, take the nearest one and change it.

```sh
prsav new                    # list them
prsav new dendrite           # write dendrite.toml here
prsav new energy-to-figure   # a Jupyter notebook that goes from an energy to a figure
```

Each time is from the command to its end, on one core of [the Zen 5 machine](../performance.md#machines), with another
example running on the other core.
"""


def pages(times):
    """Each one's text, by the name of its file."""
    texts = {f"{entry.stem}.md": _page(entry, times[name]) for name, entry in ENTRIES.items()}
    return {name: f"{_NOTICE}\n\n{text}" for name, text in {"index.md": _index(), **texts}.items()}


def _index():
    lines = [_INTRODUCTION]
    for subject, group in groupby(ENTRIES.values(), lambda entry: entry.example.subject):
        lines += [f"## {subject}\n", "| " * _COLUMNS + "|", "|---" * _COLUMNS + "|"]
        for row in zip_longest(*[map(_tile, group)] * _COLUMNS, fillvalue=""):
            lines.append(f"| {' | '.join(row)} |")
        lines.append("")
    return "\n".join(lines)


def _tile(entry):
    title, page = entry.example.title, f"{entry.stem}.md"
    return f"[![{entry.example.name}](images/{entry.stem}-small.webp)]({page})<br>[{title}]({page})"


def _caption(entry, setup):
    field = entry.field or next(iter(setup.model.declaration().fields))
    parts = [f"The field `{field}`"]
    if field in setup.split.families.members:
        parts = [f"The family `{field}`, with a colour for each member"]
    if setup.grid.ndim == 3:
        parts.append("on three faces of the box" if entry.plane is None else f"on the plane z = {entry.plane:g}")
    parts += ["mirrored at the walls"] * bool(entry.mirror) + ["in a part of the box"] * bool(entry.window)
    return ", ".join(parts) + "."


def _page(entry, seconds):
    example = entry.example
    setup = prsav.Case(example.path).setup
    equation = setup.model._repr_latex_().strip("$")
    for joint in (r"\begin{aligned}", r" \\ "):
        equation = equation.replace(joint, f"{joint.rstrip()}\n")
    equation = equation.replace(r"\end{aligned}", "\n\\end{aligned}")
    took = f"{seconds} s" if seconds < 100 else f"{seconds / 60:.0f} minutes"
    return f"""# {example.title}

![{example.title}](images/{entry.stem}.webp)

{_caption(entry, setup)}

```sh
prsav new {example.name}
{example.command} {example.file_name}
```

**Time:** {took} on one core.

**Checked against:** {entry.check} (`{entry.checked_in}`)

## Equation

```math
{equation}
```

## Case file

```toml
{example.path.read_text("utf-8")}```
"""
