"""A step on one rank, against the transforms that it needs."""

import tempfile

import numpy as np
from ducc0 import fft
from problems import DT, EPSILON, MOBILITY, cahn_hilliard, mbe
from timing import Figure, compare, label, repeats_for, timed

import prsav


def bare_pair(shape):
    """One forward and one inverse FFT by ducc0, with no allocation or scaling, and free to overwrite their input."""
    values = np.random.default_rng(0).random(shape)
    spectrum, back, axes = fft.r2c(values), values.copy(), tuple(range(len(shape)))

    def pair():
        fft.r2c(values, axes, True, 0, spectrum, 1)
        fft.c2r(spectrum, axes, shape[-1], False, 0, back, 1, True)

    return pair


def bare_cosine_pair(shape):
    values = np.random.default_rng(0).random(shape)
    spectrum, back = values.copy(), values.copy()

    def pair():
        fft.dct(values, 2, None, 0, spectrum, 1)
        fft.dct(spectrum, 3, None, 0, back, 1)

    return pair


def rounds_for(shape):
    return 41 if repeats_for(shape) > 1 else 9


def per_try(sim, repeats):
    """The time of a step. A rejected try counts as a step, as it takes the same transforms."""
    steps = timed(lambda: sim.step(repeats))

    def contender():
        before = sim.transforms
        return steps() / (sim.transforms - before) * 2

    return contender


def against_pairs(name, sim, shape, at_most):
    with sim:
        sim.step(40 if name.startswith("adaptive") else 2)  # up to its full order
        repeats, is_large = repeats_for(shape), len(sim.fields) > 4
        pair = (bare_pair if any(sim.grid.periodic) else bare_cosine_pair)(shape)
        rounds = rounds_for(shape) // (2 if name.startswith("adaptive") else 1) + 4
        step = per_try(sim, max(1, repeats // 4) if is_large else repeats)
        ratio, detail = compare(step, timed(pair, repeats), rounds)
    return Figure(f"{name} / its FFTs alone, {label(shape)}", ratio, at_most, detail=f"{detail} a pair")


def cahn_hilliard_steps():
    for shape in [(128, 128), (512, 512), (2048, 2048), (128,) * 3, (256,) * 3]:
        yield against_pairs("RSAV-CN step", cahn_hilliard(shape), shape, 1.5 if shape == (128, 128) else 1.25)


def other_steps():
    for shape in [(512, 512), (2048, 2048), (128,) * 3]:
        yield against_pairs("MBE step", mbe(shape), shape, 1.4)


def extras():
    """What relaxation, a model of one's own, a row at every step and a second thread each cost."""
    shape = (512, 512)
    written_out = prsav.Custom(
        energy=f"{EPSILON**2 / 2}*grad2(c) + (c**2 - 1)**2/4",
        fields={"c": prsav.Field(dynamics="conserved", mobility=MOBILITY)},
    )
    pairs = [
        ("RSAV / SAV", shape, {}, {"scheme": "sav-cn"}, 1.03),
        ("RSAV / SAV", (128, 128), {}, {"scheme": "sav-cn"}, 1.03),
        ("custom / built-in Cahn-Hilliard", shape, {"model": written_out}, {}, None),
        ("two threads / one", (2048, 2048), {"threads": 2}, {}, None),
    ]
    for name, size, first, second, at_most in pairs:
        with cahn_hilliard(size, **first) as one, cahn_hilliard(size, **second) as other:
            ratio, detail = compare(*(per_try(sim, repeats_for(size)) for sim in (one, other)), 2 * rounds_for(size))
        yield Figure(f"{name}, {label(size)}", ratio, at_most, detail=detail)

    def run_with(diagnostics, steps=300):
        def contender():
            with cahn_hilliard(shape) as sim, tempfile.TemporaryDirectory() as folder:
                result = sim.run(1e3 * steps * DT, out=folder, diagnostics=diagnostics, max_steps=steps)
            return result.seconds["total"] / steps

        return contender

    ratio, detail = compare(run_with({"steps": 1}), run_with([]), 9)
    yield Figure("a run with a row at every step / with none, 512²", ratio, 1.1, detail=detail)
