"""Pictures of formulas, columns, families and results; and saved fields as arrays."""

import json
import subprocess

import numpy as np
import pytest
from running import simulation

import prsav
from prsav.analysis.drawing import draw_image
from prsav.analysis.figures import new_figure
from prsav.analysis.formulas import Imager


@pytest.fixture(scope="module")
def strained(tmp_path_factory):
    """A 3-D run with a change in it, and some values from while it was alive, by time."""
    elasticity = prsav.Elasticity({"young": "200 + 20*c", "poisson": 0.3}, {"xx": "e*c"})
    model = prsav.Custom(
        "a*c^4 + grad2(c)", {"c": prsav.Field("conserved")}, {"a": 1, "e": 0.02}, elasticity=elasticity
    )
    folder, alive = tmp_path_factory.mktemp("strained"), {}
    with prsav.Simulation(model, prsav.Grid((12, 11, 13), "2*pi"), "cos(x)*cos(y + z)/5", dt=0.01) as sim:
        for end in (0.02, 0.04):
            sim.run(end, out=folder, fields={"square": "c^2"}, integrals={"fourth": "c^4"})
            alive[end] = {text: sim.evaluate(text) for text in ("a*c^2 + z*t", "potential(c)", "stress_xy", "dz(c^2)")}
            sim.set_parameters(a=30)
    return prsav.load(folder), alive


def test_a_formula_of_saved_fields_has_the_values_that_it_had_during_the_run(strained):
    run, alive = strained
    imager = Imager(run, "y", run.grid.coordinates("y")[3])
    for snapshot in run.snapshots[1:]:
        for text, values in alive[snapshot.time].items():
            image = imager(snapshot, text.replace("a*c^2", "a*square"))
            np.testing.assert_allclose(image.values, values[:, 3], atol=1e-6 * abs(values).max(), err_msg=text)


def test_plot_draws_any_column_and_formula(strained, tmp_path):
    def names(**options):
        return [path.stem for path in prsav.plot(strained[0], tmp_path, times=0, **options)]

    assert names() == ["field_c", "field_square", "energy", "q_gap", "xi", "dt", "elastic_energy", "integral_fourth"]
    assert names(columns="std_c", fields=["c+1", "c-1"], log="y") == ["field_c_1", "field_c_1-2", "std_c"]
    with pytest.raises(prsav.InputError, match="no column named 'std'; did you mean 'std_c'"):
        names(columns="std")
    with pytest.raises(prsav.InputError, match="no snapshot has a field named 'sqare'; did you mean 'square'"):
        names(fields="sqare")


def test_a_strided_snapshot_gives_formulas_of_values_but_no_derivatives(tmp_path):
    with simulation() as sim:
        result = sim.run(0.01, out=tmp_path, snapshot_stride=2)
    run = prsav.load(tmp_path)
    imager = Imager(run, "z", None)
    np.testing.assert_allclose(imager(run.snapshots[-1], "epsilon*phi").values, 0.5 * result.field()[::2, ::2])
    with pytest.raises(prsav.InputError, match=r"save them during the run, with output\.fields"):
        imager(run.snapshots[-1], "lap(phi)")


def test_an_output_field_that_a_restart_adds_is_there_from_then_on(tmp_path):
    with simulation() as sim:
        sim.run(0.01, out=tmp_path)
        result = sim.run(0.02, out=tmp_path, fields={"w": "2*phi"})
    series = prsav.load(tmp_path).to_xarray().w.values
    assert np.isnan(series[:2]).all() and np.array_equal(series[2], result.field("w"))
    assert [path.stem for path in prsav.plot(result, fields="w + 1", columns=[])] == ["field_w___1"]


def test_a_family_is_one_map_of_grains(tmp_path):
    model = prsav.Custom("sum(g^2)", {"g": prsav.Field("nonconserved", count=6)})
    with prsav.Simulation(model, prsav.Grid((40, 30), (4, 3)), prsav.Voronoi(6, 0.02), dt=1) as sim:
        result = sim.run(0, out=tmp_path)
    run, owners = prsav.load(tmp_path), result.field().argmax(axis=0)
    for image in (*result._images, Imager(run, "z", None)(run.snapshots[0], "g")):
        assert np.array_equal(image.members, owners)
    colours, inside = draw_image(new_figure(3, 3).add_subplot(), image).get_array(), result.field().max(axis=0) > 0.9999
    palette = np.array([colours[((owners == member) & inside).T].mean(axis=0) for member in range(6)])
    assert (np.linalg.norm(palette[:, None] - palette, axis=-1) + np.eye(6)).min() > 0.2
    assert [path.stem for path in prsav.plot(result, columns=[], fields=None)] == ["field_g"]


def test_a_result_with_no_folder_is_drawn_too(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with simulation() as sim:
        result = sim.run(0.05)
        assert np.array_equal(sim.plot().axes[0].images[0].get_array(), sim.field().T)
    field, energy, *_ = prsav.plot(result)
    for figure in (field, result.plot()):
        assert np.array_equal(figure.axes[0].images[0].get_array(), result.field().T)
    assert np.array_equal(energy.axes[0].lines[0].get_ydata(), result.diagnostics["energy"])
    assert list(tmp_path.iterdir()) == [] and prsav.plot(result, "out", columns="dt")[0].exists()


def test_a_saved_field_behaves_as_an_array(strained):
    field = strained[0].field()
    array = np.asarray(field)
    assert (field.max(), field.std(), np.mean(field), field.T.shape) == (
        array.max(),
        array.std(),
        array.mean(),
        (13, 11, 12),
    )
    for found, expected in [
        (2 * field + field, 3 * array),
        (abs(-field) > 0.1, abs(array) > 0.1),
        (np.sin(field), np.sin(array)),
    ]:
        assert type(found) is np.ndarray and np.array_equal(found, expected)
    assert np.array_equal(field[field > 0], array[array > 0]) and np.array_equal(list(field), array)
    with pytest.raises(AttributeError, match="use it on a copy"):
        field.sort()
    field += 1
    assert np.array_equal(field, array + 1) and np.array_equal(strained[0].field(), array)


def test_a_real_ffmpeg_makes_an_mp4_that_plays(strained, tmp_path):
    path = prsav.movie(strained[0], tmp_path / "a b.mp4", field="c^3", fps=4)
    probe = ["ffprobe", "-v", "error", "-count_frames", "-show_streams", "-of", "json", path]
    (stream,) = json.loads(subprocess.run(probe, capture_output=True, check=True).stdout)["streams"]
    assert (stream["nb_read_frames"], stream["r_frame_rate"], stream["pix_fmt"]) == ("3", "4/1", "yuv420p")
    decode = ["ffmpeg", "-v", "error", "-i", path, "-f", "rawvideo", "-pix_fmt", "rgb24", "-"]
    frames = np.frombuffer(subprocess.run(decode, capture_output=True, check=True).stdout, np.uint8).reshape(3, -1, 3)
    assert all((np.ptp(frame, axis=1) > 40).mean() > 0.3 for frame in frames)  # the plane, in colour
