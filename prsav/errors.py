"""The failures that prsav reports, each with the exit status that the command gives it."""

from collections.abc import Iterable
from difflib import get_close_matches


class PrsavError(Exception):
    """A failure whose message names the cause and the remedy. Every rank raises it together."""

    exit_status = 1


class InputError(PrsavError, ValueError):
    """A case, an argument or an input file cannot be used."""

    exit_status = 2


class SolutionError(PrsavError):
    """The numerical solution broke down."""

    exit_status = 3


class StorageError(PrsavError):
    """Output could not be written: a full disk, say, or a folder in use."""


class PrsavWarning(UserWarning):
    """The run goes on, but its result may be wrong."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The remedy for a name that is not among the known ones."""
    names = sorted(known)
    by_lower_case = {name.lower(): name for name in names}
    nearest = get_close_matches(word.lower(), by_lower_case, n=1)
    if nearest:
        return f"did you mean '{by_lower_case[nearest[0]]}'?"
    return f"use one of: {', '.join(names)}" if names else "there is none to choose from"
