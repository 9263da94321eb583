"""Usage: worker_prsav.py KIND REPEATS POINTS..., on any number of ranks.

KIND is pair, pfft, step or adaptive. With "-whole" after either of the last two, a transpose is never cut in pieces.
"""

import sys
from functools import partial

import numpy as np
from problems import cahn_hilliard
from serving import repeating, serve

import prsav
from prsav.parallel import Team
from prsav.space import Space, overlap


def own_pair(shape, team):
    """Forward and back, scaled as PFFT scales them."""
    space = Space(prsav.Grid(shape, 1), team)
    engine, values = space.new_transform(1), np.random.default_rng(0).random(space.physical.shape)
    forward = [task for slab in space.slabs for task in engine.forward_inner(0, None, slab, values[slab])]
    inverse = [task for slab in space.slabs for task in engine.inverse_inner(0, None, slab, values[slab])]
    parts = engine.spectra.memory.view(float)
    scale = ("kernels", partial(np.multiply, parts, 1 / space.grid.points, parts))
    plan = [*forward, *engine.forward_outer([None]), scale, *engine.inverse_outer([None]), *inverse]
    return lambda: space.executor.run(plan)


def stock_pair(shape, team):
    """FFTW_MEASURE, in PFFT's own buffers, so with no copies."""
    from mpi4py_fft import PFFT

    fft = PFFT(team.comm, shape)
    fft.forward.input_array[...] = np.random.default_rng(0).random(fft.forward.input_array.shape)
    return lambda: (fft.forward(), fft.backward())


kind, repeats, *points = sys.argv[1:]
shape, team = tuple(map(int, points)), Team()
if kind.endswith("-whole"):
    kind, overlap.MOST_PIECES = kind.removesuffix("-whole"), 1
if kind in ("step", "adaptive"):
    simulation = cahn_hilliard(shape, **{"dt": None} if kind == "adaptive" else {})
    serve(simulation.step, int(repeats), team.comm)
else:
    work = {"pair": own_pair, "pfft": stock_pair}[kind](shape, team)
    serve(repeating(work), int(repeats), team.comm)
