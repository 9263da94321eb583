"""Fuzzing the formula parser and the case reader: `make fuzz`. Anything but a prompt InputError is a fault.

An input's first byte says how the rest is used: as a formula's text, as choices in the grammar of formulas, as a
case file's bytes, or as choices of keys and values to set in a sound case.
"""

import sys
import tomllib
from contextlib import suppress
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["prsav"]):
    import prsav
    from prsav.case.overrides import override
    from prsav.case.reading import parse_assignment, parse_tables, parse_values
    from prsav.case.tables import KEYS, build
    from prsav.case.variants import to_lists, variants_of
    from prsav.expressions.functions import FUNCTIONS
    from prsav.parallel import OneProcess, Team
    from prsav.storage.text import decode_text

CASE = """
[model]
name = "custom"
parameters = { a = 2 }
energy = "c^2 + sum(g^2)"
fields = { c = { dynamics = "conserved" }, g = { dynamics = "nonconserved", count = 2 } }
[grid]
shape = [8, 8]
size = 40
[initial]
c = { drops = 2, radius = [1, 2], width = 1 }
g = { voronoi = 3 }
[time]
end = 1
dt = 0.1
"""
FORMULA_KEYS = [
    "model.energy", "model.fields.g.mobility", "model.fields.c.mobility.g", "model.fields.g.source", "model.noise",
    "model.fields.c.source", "model.fields.c.linear", "model.definitions.h", "model.parameters.a", "initial.c",
    "initial.g", "initial.c.radius", "output.fields.f", "output.integrals.i", "output.domains.d", "grid.size",
]  # fmt: skip
OTHER_KEYS = [
    *(f"{table}.{key}" for table, keys in KEYS.items() for key in keys), "model.fields.g.count", "initial.g_1",
    "initial.g.voronoi", "initial.c.drops", "initial.c.width", "initial.c.outside", "model.fields.g_1.dynamics",
    "model.elasticity.stiffness.young", "model.flow.velocity", "model.walls", "sweep.a", "changes", "format_version",
]  # fmt: skip
NAMES = ["c", "g", "g", "g_1", "a", "x", "y", "t", "index", "k2", "kx", "bulk_energy", "0", "1", "2", "0.5", "1e300"]
OPERATORS = ["sum", "sum", "grad", "div", "lap", "grad2", "dx", "dy", "potential", "rate"]
CALLS = [*((name, 1) for name in OPERATORS), ("dot", 2), *((name, count) for name, (count, _) in FUNCTIONS.items())]
VALUES = [0, 1, 3, -1, 257, 2**63, 1e-300, 1e300, float("nan"), True, "", "g", "no-flux", "a*pi", [], [1, 2], [[]], {}]
TEAM, TABLES = Team(OneProcess()), tomllib.loads(CASE)


def formula(data, depth=0):
    choice = data.ConsumeIntInRange(0, 5) if depth < 7 else 0
    if choice < 2:
        return data.PickValueInList(NAMES)
    if choice < 4:
        return f"({formula(data, depth + 1)} {data.PickValueInList(list('+-**/^^<%'))} {formula(data, depth + 1)})"
    name, count = data.PickValueInList(CALLS[: len(OPERATORS) + 1] if choice == 4 else CALLS)
    return f"{name}({', '.join(formula(data, depth + 1) for _ in range(count))})"


def value(data, depth=0):
    choice = data.ConsumeIntInRange(0, 5) if depth < 2 else 0
    if choice == 4:
        return [value(data, depth + 1) for _ in range(data.ConsumeIntInRange(1, 2))]
    if choice == 5:
        keys = ["time", "parameters", "was", "a", "c", "drops", "voronoi", "radius", "file", "side", "energy", "every"]
        return {data.PickValueInList(keys): value(data, depth + 1) for _ in range(data.ConsumeIntInRange(1, 3))}
    return formula(data, 5) if choice == 3 else data.PickValueInList(VALUES)


def tables_from(raw):
    kind, data = raw[0] % 5 if raw else 0, atheris.FuzzedDataProvider(raw[1:])
    if kind == 0:
        return parse_tables(decode_text(raw[1:]))
    if kind == 1:
        text = raw[1:].decode(errors="surrogateescape")
        with suppress(prsav.InputError):
            variants_of(to_lists(dict([parse_values(text)])))
        return override(TABLES, *parse_assignment(text))
    if kind == 2:
        return override(TABLES, FORMULA_KEYS[raw[1:2][0] % len(FORMULA_KEYS) if raw[1:] else 0], decode_text(raw[2:]))
    if kind == 3:
        return override(TABLES, data.PickValueInList(FORMULA_KEYS), formula(data))
    return override(
        override(TABLES, data.PickValueInList(OTHER_KEYS), value(data)), data.PickValueInList(OTHER_KEYS), value(data)
    )


def read(raw):
    with suppress(prsav.InputError):
        build(tables_from(raw), {}, Path("nowhere"), TEAM)


if __name__ == "__main__":
    corpus = Path(sys.argv[1])
    corpus.mkdir(parents=True, exist_ok=True)
    seeds = [b"\0" + CASE.encode(), b"\1initial.c={drops=2, radius=[1, 2]}", b"\1model.parameters.a=1,2*pi"]
    for number in range(len(FORMULA_KEYS)):
        seeds += [bytes([2, number]) + text for text in (b"sum(g^2*(1 - index))/a", b"div(c*grad(potential(c)))")]
    for number, seed in enumerate(seeds):
        (corpus / f"seed-{number}").write_bytes(seed)
    atheris.Setup(sys.argv, read)
    atheris.Fuzz()
