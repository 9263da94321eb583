"""The arguments that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from prsav.case import Case

CaseArgument = Annotated[Path, typer.Argument(metavar="CASE.toml", help="The case file.", readable=False)]
OutOption = Annotated[str | None, typer.Option(metavar="DIR", help="The output folder.  [default: runs/CASE]")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in time.end=10. An empty value removes it."),
]


def read_case(path: Path, assignments: list[str] | None, comm: Any = None) -> "Case":
    from prsav.case import Case
    from prsav.case.reading import parse_assignment

    return Case(path, dict(map(parse_assignment, assignments or ())), comm=comm)
