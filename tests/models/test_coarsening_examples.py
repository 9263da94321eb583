"""The examples with many grains and drops against theory, and the sweep and the notebook as users run them."""

import base64
import io
import sys

import nbformat
import numpy as np
import pytest
from launching import ROOT, environment
from nbclient import NotebookClient
from PIL import Image
from running import skip_drawing

import prsav

pytestmark = pytest.mark.validation


def table_of(name, **changes):
    return prsav.Case(ROOT / "examples" / f"{name}.toml", changes).run().diagnostics


def line_through(times, values):
    """Its slope, and the largest distance from it as a share of the whole rise."""
    line = np.polynomial.Polynomial.fit(times, values, 1).convert()
    return line.coef[1], abs(line(times) - values).max() / np.ptp(values)


@pytest.mark.parametrize(("ndim", "rate"), [(2, 2 * np.pi), (3, 16 * np.pi)])
def test_a_round_grain_in_another_shrinks_at_the_rate_of_its_curvature(ndim, rate):
    """Its area in 2-D, and its surface in 3-D, fall at a constant rate, in units of the mobility times κ."""
    side, disc = (40, 28)[ndim - 2], f"(1 + tanh((R - sqrt({' + '.join(f'{axis}^2' for axis in 'xyz'[:ndim])}))/2))/2"
    case = {
        "model.fields.g.count": 2,
        "model.parameters.R": side - 8,
        "grid": {"shape": [side] * ndim, "size": side, "boundary": "no-flux"},
        "initial": {"g_1": disc, "g_2": f"1 - {disc}"},
        "time": {"end": (150, 30)[ndim - 2]},
        "output": {"diagnostics": {"every": 3}, "integrals": {"grain": "g_1^2/sum(g^2)"}},
    }
    table = table_of("grain-growth", **case)
    volumes = 2**ndim * table["integral_grain"][2:]
    slope, bend = line_through(table["time"][2:], volumes if ndim == 2 else (36 * np.pi * volumes**2) ** (1 / 3))
    assert -slope == pytest.approx(2 * rate, rel=0.01) and bend < 0.003


def test_the_mean_area_of_many_grains_grows_as_the_time():
    table = table_of("grain-growth")
    late = table["time"] >= 50
    slope, bend = line_through(table["time"][late], 288**2 / table["count_grains"][late])
    assert table["count_grains"][-1] < table["count_grains"][0] / 3
    # By von Neumann's law each side beyond six adds π/3 times the mobility times κ, which sets the slope's size.
    assert bend < 0.06 and 0.9 < slope / 2 < 1.35


def test_the_square_of_the_mean_size_grows_as_the_time_in_3d():
    table = table_of("grain-growth-3d")
    late = table["time"] >= 20
    slope, bend = line_through(table["time"][late], table["count_grains"][late] ** (-2 / 3))
    assert table["count_grains"][-1] < table["count_grains"][0] / 2 and slope > 0 and bend < 0.12


def test_the_count_of_ripening_drops_falls_as_theory_says():
    table = table_of("ostwald-ripening")
    late = table["time"] >= 1000
    times, count = table["time"][late], table["count_drops"][late]
    assert table["count_drops"][0] == 720 and count[-1] < count[0] / 3
    assert line_through(times, (table["size_drops"][late] / np.pi) ** 1.5)[1] < 0.05
    assert np.polyfit(np.log(times[-15:]), np.log(count[-15:]), 1)[0] == pytest.approx(-2 / 3, abs=0.08)


def test_the_diblocks_phase_diagram(tmp_path, monkeypatch):
    skip_drawing(monkeypatch)
    outcome = prsav.sweep(ROOT / "examples" / "diblock-phases.toml", out=tmp_path)
    m, sigma = (np.array(outcome.table[f"model.parameters.{name}"]) for name in ("m", "sigma"))
    is_mixed, count = outcome.table["std_phi"] < 1e-6, outcome.table["count_minority"]
    assert outcome.finished and np.array_equal(is_mixed, 1 - 3 * m**2 < 2 * np.sqrt(sigma))
    assert (count[m == 0] < 8).all() and (count[(m >= 0.3) & ~is_mixed] > 20).all()  # stripes, and spots
    assert [path.name for path in outcome.pictures] == ["sweep_phi.png"]


def test_the_notebook_shows_its_equation_its_progress_and_its_pictures_in_a_real_kernel(tmp_path, monkeypatch):
    for name, value in environment(PATH=f"{sys.prefix}/bin:/usr/bin:/bin", JUPYTER_RUNTIME_DIR=str(tmp_path)).items():
        monkeypatch.setenv(name, value)
    notebook = nbformat.read(ROOT / "examples" / "energy-to-figure.ipynb", as_version=4)
    client = NotebookClient(notebook, timeout=120, resources={"metadata": {"path": tmp_path}})
    client.km = client.create_kernel_manager()
    client.km.transport, client.km.ip = "ipc", str(tmp_path / "kernel")
    cells = [cell.outputs for cell in client.execute(cleanup_kc=True).cells if cell.cell_type == "code"]
    assert not [output for outputs in cells for output in outputs if output.get("name") == "stderr"]
    shown = [{kind: data for output in outputs for kind, data in output.get("data", {}).items()} for outputs in cells]
    model, result, measured, changed, loaded, plots, figure = shown
    assert r"\frac{\delta E}{\delta c}" in model["text/latex"] and r"\left|\nabla c\right|^2" in model["text/latex"]
    assert '<progress value="1.0000"' in result["text/html"] and "gradient_energy" in measured["text/plain"]
    for each in (result, changed, loaded, plots, figure):
        assert np.asarray(Image.open(io.BytesIO(base64.b64decode(each["image/png"])))).std() > 10
