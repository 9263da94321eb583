"""A run's snapshots as a GIF or an MP4."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from prsav.analysis.drawing import COLOUR_MAP, draw_image, panel_size, set_caption, value_range
from prsav.analysis.figures import checked_path, new_figure, new_file
from prsav.analysis.formulas import Imager
from prsav.analysis.images import FieldImage
from prsav.analysis.saved import RunOrPath, as_run
from prsav.errors import InputError, StorageError
from prsav.settings import to_number
from prsav.storage import Snapshot

# A GIF counts in hundredths of a second, and viewers slow down frames shorter than two.
_FPS_RANGE = {".gif": (0.01, 50), ".mp4": (0.01, 240)}


def movie(
    run: RunOrPath,
    out: str | os.PathLike[str] | None = None,
    *,
    field: str | None = None,
    fps: float = 10,
    axis: str = "z",
    position: float | None = None,
    cmap: str = COLOUR_MAP,
) -> Path:
    """Write a frame for each snapshot, all on one colour scale, and return the file. One process calls it.

    Args:
        run: a run folder, or what `load` returns.
        out: a .gif or .mp4 file. By default plots/movie.mp4 in the run, or movie.gif if there is no ffmpeg.
        field: a field's name, or a formula. By default, the first field.
        fps: frames per second.
        axis: the axis across which a 3-D field is cut.
        position: where on that axis. By default, the middle.
        cmap: one of Matplotlib's colour maps.
    """
    loaded, ffmpeg = as_run(run), shutil.which("ffmpeg")
    default = loaded.path / "plots" / ("movie.mp4" if ffmpeg else "movie.gif")
    target = checked_path(default if out is None else out, tuple(_FPS_RANGE))
    kind, fps = target.suffix.lower(), to_number(fps)
    slowest, fastest = _FPS_RANGE[kind]
    if not slowest <= fps <= fastest:
        raise InputError(f"fps must be from {slowest} to {fastest} for a {kind} file, not {fps:g}")
    if kind == ".mp4" and ffmpeg is None:
        raise InputError(f"{target.name} needs ffmpeg, which is not on the PATH; install it, or write a .gif")
    if not len(loaded.snapshots):
        raise InputError(f"{loaded.path} has no snapshots yet; let the run go on first")
    imager = Imager(loaded, axis, position)
    shown = imager.names()[0] if field is None else str(field)
    snapshots = [each for each in loaded.snapshots if imager.can_show(each, shown)]
    frames = _frames(snapshots, partial(imager, text=shown), cmap)
    first = next(frames)
    with new_file(target) as file:
        if ffmpeg and kind == ".mp4":
            _write_mp4(file.name, first, frames, fps, ffmpeg)
        else:
            _write_gif(file, first, frames, fps, has_bar=imager(snapshots[0], shown).members is None)
    return target


def _frames(
    snapshots: Sequence[Snapshot], image_of: Callable[[Snapshot], FieldImage], cmap: str
) -> Iterator[np.ndarray]:
    """RGB frames. Each slice is read twice, first for the colour scale, so that only one is ever held."""
    limits = value_range(map(image_of, snapshots))
    first = image_of(snapshots[0])
    # Fixed margins, in inches, so that nothing jitters from frame to frame.
    inches = np.array([[1.0, 0.65], panel_size(first, 4.0)])
    width, height = inches.sum(axis=0)
    figure = new_figure(width + (1.5 if len(first.axes) == 2 else 0.3), height + 0.45, layout=None)
    axes = figure.add_axes(tuple((inches / figure.get_size_inches()).ravel()))
    draw = partial(draw_image, axes, limits=limits, cmap=cmap, **_line_style(first))
    artist = draw(image=first)
    for snapshot in snapshots:
        image = image_of(snapshot)
        artist.remove()
        artist = draw(image=image, colour_bar=False)
        set_caption(axes, image, snapshot.time)
        figure.canvas.draw()
        yield np.array(figure.canvas.buffer_rgba())[..., :3]  # type: ignore[attr-defined]


def _line_style(image: FieldImage) -> dict[str, Any]:
    return {"color": "C0"} if len(image.axes) == 1 else {}


def _write_gif(file: BinaryIO, first: np.ndarray, rest: Iterator[np.ndarray], fps: float, has_bar: bool) -> None:
    from PIL import GifImagePlugin, Image

    # The first frame's colour bar has every colour that any frame needs, and one palette does not flicker.
    palette = Image.fromarray(first).quantize(256, Image.Quantize.MAXCOVERAGE)
    file.writelines(GifImagePlugin.getheader(palette, info={"loop": 0})[0])
    # Frame by frame: Pillow's save_all would hold the whole movie in memory.
    for pixels in chain([first], rest):
        frame = Image.fromarray(pixels)
        frame = frame.quantize(palette=palette, dither=Image.Dither.NONE) if has_bar else frame.quantize(256)
        file.writelines(GifImagePlugin.getdata(frame, duration=10 * round(100 / fps), include_color_table=not has_bar))
    file.write(b";")


def _write_mp4(path: str, first: np.ndarray, rest: Iterator[np.ndarray], fps: float, ffmpeg: str) -> None:
    height, width, _ = first.shape
    source = f"-f rawvideo -pix_fmt rgb24 -s {width}x{height} -r {fps} -i -"
    # Players want 4:2:0 colour, which needs even sides.
    result = "-vf pad=ceil(iw/2)*2:ceil(ih/2)*2:color=white -pix_fmt yuv420p -q:v 2 -f mp4"
    command = [ffmpeg, "-y", "-loglevel", "error", *source.split(), *result.split(), f"file:{path}"]
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log)
        assert process.stdin is not None
        try:
            with suppress(BrokenPipeError), process.stdin as pipe:
                for pixels in chain([first], rest):
                    pipe.write(pixels.tobytes())
        finally:
            status = process.wait()
        if status != 0:
            log.seek(0)
            reason = " ".join(log.read().decode(errors="replace").split())[-200:] or f"status {status}"
            raise StorageError(f"ffmpeg could not write the movie ({reason}); fix that, or write a .gif")
