"""prsav manual."""

import re
from pathlib import Path
from typing import Annotated

import typer

from prsav.errors import InputError, guess
from prsav.terminal import say, say_table

_FOLDER = (Path(__file__).parent.parent / "manual").resolve()


def manual(
    page: Annotated[str | None, typer.Argument(help="Such as tutorial. Leave it out for the list.")] = None,
) -> None:
    """List the pages of the manual, or print one."""
    pages = {path.relative_to(_FOLDER).with_suffix("").as_posix(): path for path in _FOLDER.rglob("*.md")}
    if page is None:
        contents = re.findall(r"(?m)^\| \[(.+?)\]\((\S+)\.md\)", pages["index"].read_text("utf-8"))
        say_table([(name, title) for title, name in contents], width=18)
        say(f"\nPrint one with:  prsav manual tutorial\nThey are Markdown files in {_FOLDER}")
    elif (name := page.lower().removesuffix(".md")) in pages:
        say(pages[name].read_text("utf-8"))
    else:
        remedy = f"{guess(name, pages)} 'prsav manual' lists them".lstrip()
        raise InputError(f"the manual has no page {page!r}; {remedy}")
