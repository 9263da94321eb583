"""prsav new."""

import shlex
from itertools import groupby
from pathlib import Path
from typing import Annotated

import typer

from prsav.cli.examples import Example, examples
from prsav.errors import InputError, StorageError, guess
from prsav.terminal import say, say_table


def new(
    example: Annotated[str | None, typer.Argument(help="Such as cahn-hilliard. Leave it out for the list.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where to write it.  [default: EXAMPLE.toml]")
    ] = None,
) -> None:
    """List the examples, or write one as a case file that runs as it is."""
    if example is None:
        if out is not None:
            raise InputError("--out needs an example to write, as in 'prsav new cahn-hilliard --out mine.toml'")
        return _list_examples()
    from prsav.parallel import Team
    from prsav.settings import to_path

    chosen = _named(example)
    path = to_path(out or chosen.file_name)
    Team().on_root(lambda: _write(path, chosen.path.read_text("utf-8")))
    say(f"Wrote {path}. Run it with:  {chosen.command} {shlex.quote(str(path))}")


def _list_examples() -> None:
    for subject, group in groupby(examples().values(), lambda each: each.subject):
        say(subject)
        say_table([(f"  {each.name}", each.title) for each in group], width=35)
    say("\nWrite one with:  prsav new cahn-hilliard")


def _named(word: str) -> Example:
    from prsav.settings import to_choice

    known = examples()
    known |= {name.replace("/", "-"): each for name, each in known.items()}
    word = word.removesuffix(".toml").removesuffix(".ipynb")
    try:
        return known[to_choice(word, known)]
    except InputError:
        remedy = f"{guess(word, examples())} 'prsav new' lists them".lstrip()
        raise InputError(f"there is no example {word!r}; {remedy}") from None


def _write(path: Path, text: str) -> None:
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path} exists already; move it, or choose another name with --out") from None
    except OSError as error:
        raise StorageError(f"cannot write {path}: {error.strerror}; choose another place with --out") from None
