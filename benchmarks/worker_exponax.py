"""Usage: worker_exponax.py step REPEATS POINTS DIMENSIONS."""

import sys

import jax
import numpy as np
from serving import serve

jax.config.update("jax_enable_x64", True)
import exponax  # noqa: E402 - it reads the precision when imported


def stepper(dimensions, length, points, dt, epsilon, mobility, order):
    return exponax.stepper.reaction.CahnHilliard(
        dimensions, length, points, dt, diffusivity=mobility, gamma=epsilon**2, order=order, dealiasing_fraction=1.0
    )


def one_step(repeats, points, dimensions):
    field = jax.numpy.asarray(np.random.default_rng(0).uniform(-0.05, 0.05, (1, *[points] * dimensions)))
    steps = jax.jit(exponax.repeat(stepper(dimensions, points / 128, points, 1e-5, 0.01, 0.1, order=2), repeats))
    serve(lambda _: steps(field).block_until_ready(), repeats)


one_step(*map(int, sys.argv[2:]))
