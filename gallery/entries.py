"""What the gallery knows of each example."""

import tomllib
from dataclasses import dataclass
from pathlib import Path

from prsav.cli.examples import Example, examples

ROOT = Path(__file__).resolve().parent.parent
PAGES = ROOT / "docs" / "gallery"
TIMES = ROOT / "gallery" / "times.json"


@dataclass(frozen=True)
class Entry:
    """The keys of entries.toml."""

    example: Example
    #: What it is checked against, and the file under tests/ or benchmarks/ that does so.
    check: str
    checked_in: str
    #: The field that is drawn, and Matplotlib's colour map.
    field: str | None = None
    colours: str = "viridis"
    #: The times that are drawn, if not the first, middle and last snapshots.
    times: tuple[float, ...] = ()
    #: Which of those is the thumbnail, from 0.
    thumbnail: int = -1
    #: The least and greatest x, and then y, if only a part of the box is drawn.
    window: tuple[float, ...] = ()
    #: The axes across which the picture is mirrored at the lower wall.
    mirror: str = ""
    #: For a 3-D case, the z of the plane that is drawn. Without it, three faces of the box are.
    plane: float | None = None

    @property
    def stem(self):
        return Path(self.example.file_name).stem

    @property
    def folder(self):
        return ROOT / "runs" / "gallery" / self.stem

    @property
    def is_sweep(self):
        return self.example.command == "prsav sweep"


_KEYS = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
ENTRIES = {name: Entry(each, **_KEYS[name]) for name, each in examples().items() if each.path.suffix == ".toml"}
