"""Naming a setting in a message as the user writes it: a case file's key, a flag, or a Python argument."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_IN_PYTHON = ContextVar("in_python", default=False)
_ARGUMENTS = {
    "time.end": "until", "scheme.name": "scheme", "initial.seed": "seed",
    "--overwrite": "overwrite=True", "--out": "out=",
}  # fmt: skip
_TABLES_OF_ARGUMENTS = ("time", "scheme", "output")


@contextmanager
def spelling_arguments() -> Iterator[None]:
    """Messages that are made in this block are for a caller of `Simulation`."""
    token = _IN_PYTHON.set(True)
    try:
        yield
    finally:
        _IN_PYTHON.reset(token)


def either(in_case: str, in_python: str) -> str:
    return in_python if _IN_PYTHON.get() else in_case


def spelt(name: str) -> str:
    """A dotted key, or a flag."""
    table, _, key = name.partition(".")
    return either(name, _ARGUMENTS.get(name, key if key and table in _TABLES_OF_ARGUMENTS else name))


def file_source(path: object = "...") -> str:
    return either(f'{{ file = "{path}" }}', f'prsav.FieldFile("{path}")')
