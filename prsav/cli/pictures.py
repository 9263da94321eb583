"""prsav plot and prsav movie."""

from pathlib import Path
from typing import Annotated

import typer

from prsav.cli.terminal import say

AxisOption = Annotated[str, typer.Option(metavar="x|y|z", help="In 3-D, the axis across which to slice.")]
PositionOption = Annotated[float | None, typer.Option(help="Where to slice.  [default: the middle]")]
ColourOption = Annotated[str, typer.Option(help="A Matplotlib colour map.")]


def plot(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Output folders; several are overlaid.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Where to draw.  [default: DIR/plots]")] = None,
    fields: Annotated[list[str] | None, typer.Option("--field", help="Draw only this field; repeatable.")] = None,
    times: Annotated[list[float] | None, typer.Option("--time", help="The snapshot nearest this; repeatable.")] = None,
    axis: AxisOption = "z",
    position: PositionOption = None,
    log: Annotated[str, typer.Option(metavar="none|x|y|xy", help="The energy's logarithmic axes.")] = "none",
    labels: Annotated[list[str] | None, typer.Option("--label", help="A run's name; one for each.")] = None,
    cmap: ColourOption = "viridis",
    format: Annotated[str, typer.Option(help="The pictures' format, such as png, pdf or svg.")] = "png",
) -> None:
    """Draw snapshots, the energy, q - Q, xi and the step."""
    from prsav import analysis
    from prsav.parallel import Team

    def draw() -> list[Path]:
        return analysis.plot(
            folders, out, fields=fields or None, times=times or None, axis=axis, position=position, log=log,
            labels=labels or None, cmap=cmap, format=format,
        )  # fmt: skip

    for path in Team().on_root(draw):
        say(f"Wrote {path}")


def movie(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="An output folder.")],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="A .gif or .mp4.  [default: in DIR/plots]")] = None,
    field: Annotated[str | None, typer.Option(help="The field to show.  [default: the first]")] = None,
    fps: Annotated[float, typer.Option(help="Frames a second.")] = 10,
    axis: AxisOption = "z",
    position: PositionOption = None,
    cmap: ColourOption = "viridis",
) -> None:
    """Make a movie of the snapshots: MP4 where ffmpeg is present, and GIF otherwise."""
    from prsav import analysis
    from prsav.parallel import Team

    def film() -> Path:
        return analysis.movie(folder, out, field=field, fps=fps, axis=axis, position=position, cmap=cmap)

    say(f"Wrote {Team().on_root(film)}")
