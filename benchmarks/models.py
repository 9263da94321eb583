"""Adaptive steps of the models that people run: their time against their transforms, and their memory."""

import math
import statistics
import tempfile

import tomli_w
from problems import COUPLINGS, EPSILON, MOBILITY, SPACING
from steps import against_pairs, per_try
from timing import HERE, Figure, label, repeats_for
from whole_runs import Folder, peak_of

import prsav
from prsav.case.reading import read_tables

SHAPES = (512, 512), (128,) * 3
_CUBIC = "(1 - 3*0.05 + 4*0.05*(dx(phi)^4 + dy(phi)^4 + dz(phi)^4)/grad2(phi)^2)"


def _cahn_hilliard(shape, coupling=None, boundary="periodic"):
    model = {"name": "cahn-hilliard", "epsilon": EPSILON, "mobility": MOBILITY} | COUPLINGS.get(coupling, {})
    grid = {"shape": shape, "size": shape[0] * SPACING, "boundary": boundary}
    return {"model": model, "grid": grid, "initial": {"phi": "0.05*rand()"}}


def _example(name, shape, spacing, **grid):
    tables = read_tables(HERE.parent / "examples" / f"{name}.toml")
    return {key: tables[key] for key in ("model", "initial")} | {
        "grid": {"shape": shape, "size": shape[0] * spacing, **grid}
    }


def _anisotropy(shape):
    a = "(1 + 0.05*cos(4*atan2(dy(phi), dx(phi))))" if len(shape) == 2 else _CUBIC
    model = {"name": "custom", "energy": f"{a}^2*grad2(phi)/2 + (phi^2 - 1)^2/4"}
    model["fields"] = {"phi": {"dynamics": "nonconserved"}}
    return {"model": model, "grid": {"shape": shape, "size": shape[0] / 2}, "initial": {"phi": "0.05*rand()"}}


def _grains(shape, count):
    tables = _example("grain-growth", shape, 1.5)
    tables["model"]["fields"]["g"]["count"] = count
    return tables


#: Each one's tables for a shape, and its targets at the two shapes.
MODELS = {
    "Cahn-Hilliard": (_cahn_hilliard, (1.5, 1.3)),
    "Cahn-Hilliard between walls": (lambda shape: _cahn_hilliard(shape, boundary="no-flux"), (1.5, 1.3)),
    "Flory-Huggins": (lambda shape: _example("flory-huggins", shape, 0.4), (2.5, 1.8)),
    "anisotropy": (_anisotropy, (1.7, 1.5)),
    "the dendrite": (
        lambda shape: _example("dendrite" + "-3d" * (len(shape) == 3), shape, 0.78, boundary="no-flux"),
        (1.7, 1.5),
    ),
    **{
        name: (lambda shape, name=name: _cahn_hilliard(shape, name), (1.5, 1.3))
        for name in ("degenerate mobility", "uniform elasticity", "Stokes flow")
    },
    **{f"{count} grains": (lambda shape, count=count: _grains(shape, count), (1.8, 1.6)) for count in (12, 48)},
}


def simulation(tables):
    return prsav.Simulation(tables["model"], tables["grid"], tables["initial"])


def adaptive_steps(shapes=SHAPES, names=MODELS):
    for shape in shapes:
        for name in names:
            build, targets = MODELS[name]
            yield against_pairs(f"adaptive step, {name}", simulation(build(shape)), shape, targets[len(shape) - 2])


def adaptive_memory():
    """The peak over set-up, steps of every order, a checkpoint and a snapshot, less the same on a tiny grid."""
    for name, (build, _) in MODELS.items():
        side = 64 if "grains" in name else 128
        with tempfile.TemporaryDirectory() as scratch:
            texts = (tomli_w.dumps(build((n,) * 3) | {"time": {"end": 1e3}}) for n in (8, 8, side))
            _, own, peak = (peak_of([Folder(scratch, text).run("--max-steps", "8")]) for text in texts)
        yield Figure(f"peak bytes a point, adaptive, {name}, {side}³", (peak - own) / side**3)


def cost_by_size():
    """The largest needs 14 GB."""
    for shape in [*((2**n,) * 2 for n in range(7, 13)), *((2**n,) * 3 for n in range(6, 10))]:
        with simulation(_cahn_hilliard(shape)) as sim:
            sim.step(40 if math.prod(shape) < 1e7 else 14)
            seconds = statistics.median(per_try(sim, repeats_for(shape))() for _ in range(3))
        yield Figure(f"ns a point, an adaptive Cahn-Hilliard step, {label(shape)}", 1e9 * seconds / math.prod(shape))
