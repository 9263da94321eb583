"""From a TOML file to a run."""

from prsav.case.case import Case

__all__ = ["Case"]
