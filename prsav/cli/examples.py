"""The examples that come with prsav."""

import tomllib
from pathlib import Path
from typing import NamedTuple

_FOLDER = Path(__file__).parent.parent / "examples"


class Example(NamedTuple):
    name: str
    title: str
    subject: str

    @property
    def path(self) -> Path:
        notebook = _FOLDER / f"{self.name}.ipynb"
        return notebook if notebook.exists() else _FOLDER / f"{self.name}.toml"

    @property
    def file_name(self) -> str:
        """The default name of a user's copy."""
        return self.name.replace("/", "-") + self.path.suffix

    @property
    def command(self) -> str:
        """The command that runs or opens such a copy."""
        if self.path.suffix == ".ipynb":
            return "jupyter lab"
        return "prsav sweep" if "sweep" in tomllib.loads(self.path.read_text("utf-8")) else "prsav run"


def examples() -> dict[str, Example]:
    subjects = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
    return {
        name: Example(name, title, subject) for subject, titles in subjects.items() for name, title in titles.items()
    }
