"""What pictures and movies show, read back from their pixels and their curves."""

import json
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest
from matplotlib import colormaps
from PIL import Image

from prsav import analysis
from prsav.analysis import plots
from prsav.analysis.drawing import caption
from prsav.errors import InputError, StorageError
from prsav.parallel import Team
from prsav.space import Block, Grid
from prsav.storage import LazyField, RunFolder, load

TIMES = [0.0, 0.5, 1.0]


def make_run(path, shape, size, sign=1, times=TIMES):
    """phi = (1 + t)(x + 10y + 100z), and c is 1 throughout."""
    grid = Grid(shape, size, boundary="no-flux")
    mesh = np.meshgrid(*map(grid.coordinates, range(grid.ndim)), indexing="ij")
    ramp = sum(10**axis * points for axis, points in enumerate(mesh)).T
    with closing(RunFolder(path, Team())) as folder:
        folder.open()
        folder.write_case({"grid": grid.as_table()})
        for step, time in enumerate(times):
            fields = {"phi": (1 + time) * ramp, "c": np.ones_like(ramp)}
            folder.write_snapshot(grid, Block.whole(ramp.shape), fields, time, step)
            energies = {"energy": sign / (1 + time), "modified_energy": sign / (2 + time)}
            rest = {"xi": time, "q_gap": -time, "q_gap_2": time}
            folder.append_row({"step": step, "time": time, "dt": 0.5 * bool(step), **energies, **rest})
    return path


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    root = tmp_path_factory.mktemp("runs")
    return {
        "line": make_run(root / "line", (8,), 1),
        "plane": make_run(root / "plane", (8, 6), (2, 1)),
        "odd": make_run(root / r"_$\frac$", (4, 4), (2, 1), sign=-1),
        "box": make_run(root / "box", (4, 6, 8), (1, 3, 2)),
        "empty": make_run(root / "empty", (4, 4), 1, times=[]),
    }


@pytest.fixture
def figures(monkeypatch):
    """The figures that `plot` would save, by name."""
    kept = {}
    monkeypatch.setattr(plots, "save_figure", lambda figure, path: kept.setdefault(path.stem, figure))
    return kept


def last_image(path):
    return analysis.snapshot_image(load(path).snapshots[-1])


def viridis(fraction):
    return 255 * np.array(colormaps["viridis"](float(fraction))[:3])


def test_importing_leaves_matplotlib_out_and_drawing_leaves_pyplot_out(tmp_path):
    script = (
        "import sys, prsav.analysis as a; assert 'matplotlib' not in sys.modules\n"
        "a.draw_summary(sys.argv[1], [], {'time': [0], 'energy': [1]}, 0)\n"
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "a.png"], check=True)


def test_a_plane_is_drawn_the_right_way_up_at_its_true_aspect(runs):
    figure = analysis.new_figure(4, 4, layout=None)
    axes, image = figure.add_subplot(), last_image(runs["plane"])
    analysis.draw_image(axes, image, limits=(0, 24))
    figure.canvas.draw()
    pixels = np.asarray(figure.canvas.buffer_rgba())[::-1, :, :3]
    for x, y in [(0.125, 0.25), (1.875, 0.25), (0.625, 0.75)]:
        column, row = axes.transData.transform((x, y)).astype(int)
        np.testing.assert_allclose(pixels[row, column], viridis(2 * (x + 10 * y) / 24), atol=2)
    assert axes.bbox.width / axes.bbox.height == pytest.approx(2)
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.child_axes[0].get_ylabel()) == ("x", "y", "phi")


@pytest.mark.parametrize("axis, position, shown", [("x", 0.375, "yz"), ("y", 2.75, "xz"), ("z", 0.125, "xy")])
def test_only_the_chosen_slice_is_read(runs, monkeypatch, axis, position, shown):
    sizes, read = [], LazyField.__getitem__
    monkeypatch.setattr(LazyField, "__getitem__", lambda *key: sizes.append(read(*key).size) or read(*key))
    image = analysis.snapshot_image(load(runs["box"]).snapshots[0], axis=axis, position=position + 0.05)
    place = {axis: position, shown[0]: image.coordinates[0][:, None], shown[1]: image.coordinates[1]}
    np.testing.assert_allclose(image.values, place["x"] + 10 * place["y"] + 100 * place["z"])
    assert (image.axes, image.cut, sizes) == (shown, (axis, position), [image.values.size])


def test_a_cut_that_is_zero_but_for_rounding_is_captioned_so():
    for position, shown in ((4.4e-16, "0"), (1e-6, "1e-06")):
        image = analysis.FieldImage("u", np.zeros((2, 2)), "xy", (), ((0, 3), (0, 2)), ("z", position))
        assert caption(image, 1) == f"t = 1,  z = {shown}"


def test_a_long_curve_is_thinned_but_keeps_its_ends_and_spikes():
    times = np.linspace(0, 1, 3_000_000)
    values = 1 - times
    values[[1_234_567, 2_345_678, 17]] = 5, -5, np.nan
    drawn = analysis.draw_curve(analysis.new_figure(4, 3).add_subplot(), times, values).get_ydata()
    assert len(drawn) <= 8000
    assert (drawn[0], drawn[-1], drawn.min(), drawn.max()) == (1, 0, -5, 5)


@pytest.mark.parametrize("run, rows", [("plane", 0), ("line", 1), ("box", 3)])
def test_the_summary_has_the_field_and_any_energy(runs, tmp_path, run, rows):
    table = {name: column[:rows] for name, column in load(runs[run]).diagnostics.items()}
    path = analysis.draw_summary(tmp_path / "summary.png", [last_image(runs[run])], table, 1.0)
    assert list(tmp_path.iterdir()) == [path]
    with Image.open(path) as picture:
        colours = {colour for _, colour in picture.convert("RGB").getcolors(1 << 24)}
    assert ((0xF2, 0x8E, 0x2B) in colours) == (rows > 0)
    assert ((253, 231, 36) in colours) == (run != "line")


def test_a_field_that_blew_up_is_drawn_on_the_scale_of_its_sane_values(runs):
    image = last_image(runs["plane"])
    image.values[...] = 2
    image.values[0, :5] = np.nan, np.inf, 1e308, -1e308, 1
    figure = analysis.new_figure(3, 2, layout=None)
    artist = analysis.draw_image(figure.add_subplot(), image)
    figure.canvas.draw()
    assert artist.get_clim() == (1, 2)


def test_a_summary_that_cannot_be_written_is_reported(tmp_path):
    with pytest.raises(InputError, match=r"end it in \.png"):
        analysis.draw_summary(tmp_path / "summary.doc", [], {}, 0)
    (tmp_path / "file").touch()
    with pytest.raises(StorageError, match="cannot write"):
        analysis.draw_summary(tmp_path / "file" / "summary.png", [], {}, 0)


def test_plot_writes_each_picture_into_the_first_run(runs):
    paths = analysis.plot([runs["plane"], runs["odd"]], fields="c", times=1)
    names = ["field_c", "energy", "q_gap", "xi", "dt"]
    assert paths == [runs["plane"] / "plots" / f"{name}.png" for name in names]
    assert all(path.read_bytes().startswith(b"\x89PNG") for path in paths)


def test_runs_share_a_colour_scale_and_their_histories_are_overlaid(runs, figures):
    analysis.plot([runs["plane"], load(runs["odd"])], times=[0.1, 7], labels=["a", "b"])
    panels = figures["field_phi"].axes
    assert [axes.get_title() for axes in panels] == ["a\nt = 0", "a\nt = 1", "b\nt = 0", "b\nt = 1"]
    for axes in panels:
        assert axes.images[0].get_clim() == pytest.approx((1 / 8 + 10 / 12, 2 * (15 / 8 + 110 / 12)))
    energies = [line.get_ydata()[-1] for line in figures["energy"].axes[0].lines]
    assert energies == pytest.approx([1 / 2, 1 / 3, -1 / 2, -1 / 3])
    assert [line.get_ydata()[-1] for line in figures["q_gap"].axes[0].lines] == [-1, 1, -1, 1]


def test_lines_are_overlaid_and_logarithmic_axes_leave_out_time_zero(runs, figures):
    analysis.plot(runs["line"], log="xy")
    firsts = [line.get_ydata()[0] for line in figures["field_phi"].axes[0].lines]
    assert firsts == pytest.approx([(1 + time) / 16 for time in TIMES])
    energy = figures["energy"].axes[0]
    assert (energy.get_xscale(), energy.get_yscale()) == ("log", "log")
    assert list(energy.lines[0].get_xdata()) == TIMES[1:]


@pytest.mark.parametrize(
    "tool, run, options, message",
    [
        (analysis.plot, "plane", {"fields": "ph"}, "did you mean 'phi'"),
        (analysis.plot, "plane", {"axis": "x"}, "this one is 2-D"),
        (analysis.plot, "box", {"position": 2.5}, "z from 0 to 2"),
        (analysis.plot, "plane", {"cmap": "virids"}, "did you mean 'viridis'"),
        (analysis.plot, "plane", {"labels": ["a", "b"]}, "labels"),
        (analysis.plot, "odd", {"log": "y", "fields": []}, "never positive"),
        (analysis.plot, "empty", {}, "no snapshots or diagnostics"),
        (analysis.movie, "empty", {}, "no snapshots"),
        (analysis.movie, "plane", {"fps": 0}, "fps must be"),
        (analysis.movie, "plane", {"field": "u"}, "no field 'u'"),
        (analysis.movie, "plane", {"out": "a.avi"}, r"\.gif, \.mp4"),
    ],
)
def test_a_bad_request_is_refused(runs, tool, run, options, message):
    with pytest.raises(InputError, match=message):
        tool(runs[run], **options)


def test_without_ffmpeg_the_movie_is_a_gif_on_one_colour_scale(runs, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="needs ffmpeg"):
        analysis.movie(runs["plane"], tmp_path / "a.mp4")
    path = analysis.movie(runs["plane"], fps=4)
    assert path == runs["plane"] / "plots" / "movie.gif"
    lowest, highest = 1 / 8 + 10 / 12, 15 / 8 + 110 / 12
    with Image.open(path) as gif:
        assert (gif.n_frames, gif.info["duration"]) == (3, 250)
        for frame, time in enumerate(TIMES):
            gif.seek(frame)
            plane = np.asarray(gif.convert("RGB"))[:, : int(0.8 * gif.width)].reshape(-1, 3).astype(int)
            brightest = plane[np.ptp(plane, axis=1) > 40, 1].max()
            fraction = ((1 + time) * highest - lowest) / (2 * highest - lowest)
            assert brightest == pytest.approx(viridis(fraction)[1], abs=4)


def install_ffmpeg(folder, monkeypatch, body):
    (folder / "ffmpeg").write_text(f"#!{sys.executable}\nimport json, sys\n{body}\n")
    (folder / "ffmpeg").chmod(0o755)
    monkeypatch.setenv("PATH", str(folder))


def test_ffmpeg_is_given_every_frame_at_the_size_it_is_told(runs, monkeypatch, tmp_path):
    body = "json.dump([sys.argv, len(sys.stdin.buffer.read())], open(sys.argv[-1][5:], 'w'))"
    install_ffmpeg(tmp_path, monkeypatch, body)
    path = analysis.movie(runs["line"])
    arguments, received = json.loads(path.read_text())
    width, height = map(int, arguments[arguments.index("-s") + 1].split("x"))
    assert (path.name, received) == ("movie.mp4", len(TIMES) * width * height * 3)


def test_a_failure_of_ffmpeg_is_reported_and_leaves_no_file(runs, monkeypatch, tmp_path):
    install_ffmpeg(tmp_path, monkeypatch, "sys.exit('no encoder')")
    with pytest.raises(StorageError, match="no encoder"):
        analysis.movie(runs["line"], tmp_path / "out" / "a.mp4")
    assert list((tmp_path / "out").iterdir()) == []
