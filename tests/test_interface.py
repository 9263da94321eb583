"""What outside scripts depend on, and the order in which the parts of the package may import each other."""

import ast
import inspect
from dataclasses import fields, is_dataclass

from launching import ROOT

import prsav
from prsav.settings import Settings

PARTS = (
    "errors", "spelling", "terminal", "parallel", "expressions", "settings", "codegen", "space", "engine", "models",
    "physics", "schemes", "measuring", "storage", "analysis", "simulation", "case", "cli",
)  # fmt: skip
#: Methods of public classes that only the other parts of prsav call.
INTERNAL = {"as_table", "as_written", "count", "idle_keys", "key_of", "next_time", "parsed"}


def signature(function):
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name not in ("self", "cls")]
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in parameters]))


def lines_for(name):
    thing = getattr(prsav, name)
    if not isinstance(thing, type):
        yield name + signature(thing)
        return
    if issubclass(thing, Exception):
        yield f"{name} < {', '.join(base.__name__ for base in thing.__bases__)}"
    elif issubclass(thing, Settings):
        fields_of = thing.model_fields
        keys = [key if fields_of[key].is_required() else f"{key}={fields_of[key].default!r}" for key in thing._keys()]
        yield f"{name}({', '.join(keys)})"
    elif is_dataclass(thing):
        yield from (f"{name}.{field.name}" for field in fields(thing) if not field.name.startswith("_"))
    else:
        yield name + signature(thing)
    for member in vars(thing):
        if not member.startswith(("_", "model_")) and member not in INTERNAL:
            value = getattr(thing, member)
            yield f"{name}.{member}{signature(value) if callable(value) else ''}"


def interface():
    return {line for name in prsav.__all__ for line in lines_for(name)}


def test_the_public_names_and_signatures_are_the_pinned_ones():
    """Lines may be added to interface.txt, and keywords to a line. Any other change breaks somebody's script."""
    assert interface() == set((ROOT / "tests/interface.txt").read_text("utf-8").splitlines())


def imported_parts(path):
    """A method by which an object shows itself may import the drawing as it is called."""
    nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
    showing = [node for node in nodes if isinstance(node, ast.FunctionDef) and node.name in ("plot", "_repr_png_")]
    for node in set(nodes) - {inner for method in showing if method.col_offset for inner in ast.walk(method)}:
        modules = [alias.name for alias in node.names] if isinstance(node, ast.Import | ast.ImportFrom) else []
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            modules = [f"{node.module}.{name}" for name in modules]
        yield from (module.split(".")[1] for module in modules if module.startswith("prsav."))


def test_each_part_imports_only_those_before_it():
    for path in (ROOT / "prsav").rglob("*.py"):
        part = path.relative_to(ROOT).parts[1].removesuffix(".py")
        if not part.startswith("__"):
            allowed = {*PARTS[: PARTS.index(part) + 1], "__version__"}
            assert set(imported_parts(path)) <= allowed, path
