"""Arguments, progress and exit status. A command imports what it needs only when it runs."""

from prsav.cli.app import main

__all__ = ["main"]
