"""Usage: worker_exponax.py step REPEATS POINTS DIMENSIONS, or worker_exponax.py spinodal."""

import sys

import jax
import numpy as np
from serving import serve

jax.config.update("jax_enable_x64", True)
import exponax  # noqa: E402 - it reads the precision when imported

CONVERGED, WITHIN = 2.829145, 2e-5


def stepper(dimensions, length, points, dt, epsilon, mobility, order):
    return exponax.stepper.reaction.CahnHilliard(
        dimensions, length, points, dt, diffusivity=mobility, gamma=epsilon**2, order=order, dealiasing_fraction=1.0
    )


def one_step(repeats, points, dimensions):
    field = jax.numpy.asarray(np.random.default_rng(0).uniform(-0.05, 0.05, (1, *[points] * dimensions)))
    steps = jax.jit(exponax.repeat(stepper(dimensions, points / 128, points, 1e-5, 0.01, 0.1, order=2), repeats))
    serve(lambda _: steps(field).block_until_ready(), repeats)


def energy(phi):
    k2 = np.add.outer(*[np.fft.fftfreq(128, 1 / 128) ** 2] * 2)
    gradient = (k2 * abs(np.fft.fft2(phi, norm="forward")) ** 2).sum()
    return 4 * np.pi**2 * (0.05**2 / 2 * gradient + ((phi**2 - 1) ** 2).mean() / 4)


def spinodal():
    """To t = 2, at the order and the step that meet the accuracy with the fewest evaluations."""
    x, y = np.meshgrid(*[np.arange(128) * 2 * np.pi / 128] * 2, indexing="ij")
    waves = np.cos(3 * x) * np.cos(4 * y) + (np.cos(4 * x) * np.cos(3 * y)) ** 2 + np.cos(x - 5 * y) * np.cos(2 * x - y)
    field = jax.numpy.asarray(0.05 * waves[None])
    candidates = [
        (order, count) for order in (2, 3, 4) for count in (1000, 1250, 1600, 2000, 2500, 3200, 4000, 5000, 8000)
    ]
    # An order-p step takes p pairs of transforms, and repeat adds one.
    for order, count in sorted(candidates, key=lambda candidate: (candidate[0] + 1) * candidate[1]):
        run = jax.jit(exponax.repeat(stepper(2, 2 * np.pi, 128, 2 / count, 0.05, 1.0, order), count))
        error = abs(energy(np.asarray(run(field))[0]) / CONVERGED - 1)
        if error < WITHIN:
            return serve(
                lambda _, run=run: run(field).block_until_ready(),
                1,
                greeting=f"ETDRK{order}, {count} steps, error {error:.1e}",
            )
    raise SystemExit("no candidate is accurate enough")


spinodal() if sys.argv[1] == "spinodal" else one_step(*map(int, sys.argv[2:]))
