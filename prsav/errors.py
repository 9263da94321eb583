"""The failures that prsav reports, each with the exit status that the command gives it."""

from collections.abc import Iterable
from difflib import SequenceMatcher, get_close_matches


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


def _is_misspelling(word: str, name: str) -> bool:
    """Sharing a few letters, as rand and arctan do, is not enough."""
    is_jumbled = sorted(word) == sorted(name) or word in name or name in word
    return word[:1] == name[:1] or is_jumbled or SequenceMatcher(None, word, name).ratio() > 0.7


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known name of which a word may be a misspelling."""
    by_lower_case = {name.lower(): name for name in sorted(known)}
    close = [name for name in get_close_matches(word.lower(), by_lower_case) if _is_misspelling(word.lower(), name)]
    return by_lower_case[close[0]] if close else None


def guess(word: str, known: Iterable[str]) -> str:
    """A question that names what may have been meant, or nothing."""
    return f"did you mean '{meant}'?" if (meant := nearest(word, known)) else ""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The remedy for a name that is not among the known ones."""
    names = sorted(known)
    if question := guess(word, names):
        return question
    return f"use one of: {', '.join(names)}" if names else "there is none to choose from"
