"""prsav plot and prsav movie."""

from pathlib import Path
from typing import Annotated

import typer

from prsav.terminal import say

AxisOption = Annotated[str, typer.Option(metavar="x|y|z", help="In 3-D, the axis across which to slice.")]
PositionOption = Annotated[float | None, typer.Option(help="Where to slice.  [default: the middle]")]
ColourOption = Annotated[str, typer.Option(help="A Matplotlib colour map.")]


def plot(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Output folders; several are overlaid.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Where to draw.  [default: DIR/plots]")] = None,
    fields: Annotated[list[str] | None, typer.Option("--field", help="A field, or any formula; repeatable.")] = None,
    times: Annotated[list[float] | None, typer.Option("--time", help="The snapshot nearest this; repeatable.")] = None,
    axis: AxisOption = "z",
    position: PositionOption = None,
    log: Annotated[str, typer.Option(metavar="none|x|y|xy", help="The histories' logarithmic axes.")] = "none",
    labels: Annotated[list[str] | None, typer.Option("--label", help="A run's name; one for each.")] = None,
    cmap: ColourOption = "viridis",
    format: Annotated[str, typer.Option(help="The pictures' format, such as png, pdf or svg.")] = "png",
    columns: Annotated[list[str] | None, typer.Option("--column", help="A column of the CSV; repeatable.")] = None,
) -> None:
    """Draw a run's snapshots and diagnostics, or any formula of its fields."""
    from prsav import analysis
    from prsav.parallel import Team

    def draw() -> list[Path]:
        return analysis.plot(
            folders, out, fields=fields or None, times=times or None, axis=axis, position=position, log=log,
            labels=labels or None, cmap=cmap, format=format, columns=columns or None,
        )  # fmt: skip

    for path in Team().on_root(draw):
        say(f"Wrote {path}")


def movie(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="An output folder.")],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="A .gif or .mp4.  [default: in DIR/plots]")] = None,
    field: Annotated[str | None, typer.Option(help="A field, or any formula.  [default: the first]")] = None,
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
