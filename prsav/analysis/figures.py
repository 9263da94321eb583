"""Making and saving figures. They need no screen, and leave Matplotlib's global state alone."""

import io
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, Literal

from prsav.errors import InputError
from prsav.settings import checked, to_path
from prsav.storage.files import replacing, writing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".tif", ".tiff", ".webp", ".eps")
DOTS_PER_INCH = 150
_DOTS_IN_NOTEBOOKS = 90
_LONGEST_NAME = 60


def new_figure(width: float, height: float, layout: Literal["constrained"] | None = "constrained") -> "Figure":
    """An empty Agg figure, sized in inches. With no layout, axes stay where they are put."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    figure = _shown_figure()(figsize=(width, height), dpi=DOTS_PER_INCH, layout=layout)
    FigureCanvasAgg(figure)
    return figure


@cache
def _shown_figure() -> type["Figure"]:
    from matplotlib.figure import Figure

    return type("Figure", (Figure,), {"_repr_png_": png_of})  # a notebook shows a plain one only after pyplot's set-up


def png_of(figure: "Figure") -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=_DOTS_IN_NOTEBOOKS, bbox_inches="tight")
    return picture.getvalue()


def save_figure(figure: "Figure", path: str | os.PathLike[str]) -> Path:
    """Write a figure in the format that the path's suffix names. The file appears whole or not at all."""
    target = checked_path(path, PICTURE_SUFFIXES)
    with new_file(target) as file:
        figure.savefig(file, format=target.suffix[1:].lower(), dpi=DOTS_PER_INCH, bbox_inches="tight")
    return target


def plain(text: str) -> str:
    """A user's text, in a form that Matplotlib does not take for mathematics."""
    return text.encode(errors="replace").decode().replace("$", r"\$")


def file_names(titles: list[str]) -> list[str]:
    """Formulas may differ only in characters that a file's name cannot have."""
    names: list[str] = []
    for title in titles:
        stem = re.sub(r"\W", "_", title)[:_LONGEST_NAME]
        names.append(next(name for i in count(1) if (name := stem + f"-{i}" * (i > 1)) not in names))
    return names


def checked_path(path: str | os.PathLike[str], suffixes: tuple[str, ...]) -> Path:
    target = checked("path", to_path, path)
    if target.suffix.lower() not in suffixes:
        raise InputError(f"cannot tell what format to write {target} in; end it in {', '.join(suffixes)}")
    return target


@contextmanager
def new_file(target: Path) -> Iterator[BinaryIO]:
    """A file that takes the target's place once it is whole, in a folder that is made if need be."""
    with writing(target):
        target.parent.mkdir(parents=True, exist_ok=True)
    with replacing(target) as file:
        yield file


def require_writable(folder: Path) -> None:
    """Make a folder and try it, before the work whose results it is to hold."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
