"""prsav new."""

from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from prsav.errors import InputError, StorageError
from prsav.terminal import say


def new(
    model: Annotated[str, typer.Argument(help="allen-cahn, cahn-hilliard, mbe, pfc, diblock, heat or custom.")],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Where to write it.  [default: MODEL.toml]")] = None,
) -> None:
    """Write a commented case file that runs as it is."""
    import shlex

    from prsav.models import MODELS
    from prsav.parallel import Team
    from prsav.settings import to_choice, to_path

    name = to_choice(model, MODELS)
    path = to_path(out or f"{name}.toml")
    Team().on_root(lambda: _write(path, (files("prsav.case") / "templates" / f"{name}.toml").read_text("utf-8")))
    say(f"Wrote {path}. Run it with:  prsav run {shlex.quote(str(path))}")


def _write(path: Path, text: str) -> None:
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path} exists already; move it, or choose another name with --out") from None
    except OSError as error:
        raise StorageError(f"cannot write {path}: {error.strerror}; choose another place with --out") from None
