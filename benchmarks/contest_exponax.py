"""Usage: contest_exponax.py CASE. The dendrite needs its whole periodic box, as exponax has no walls."""

import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from contest import ANISOTROPY, END, EPSILON, LAMBDA, POINTS, SIDE, D, serve_cheapest, start, step_counts

jax.config.update("jax_enable_x64", True)
import equinox  # noqa: E402
import exponax  # noqa: E402 - it reads the precision when imported

CASE = sys.argv[1]
LENGTH, N = (2 * SIDE, 2 * POINTS[CASE]) if CASE == "dendrite" else (2 * np.pi, POINTS[CASE])


class Rest(exponax.nonlin_fun.BaseNonlinearFun):
    """The whole rate, less the linear part that the stepper takes exactly."""

    slopes: jax.Array
    linear: jax.Array

    def __init__(self, slopes, linear):
        super().__init__(2, N, dealiasing_fraction=None)
        self.slopes, self.linear = slopes, linear

    def __call__(self, u_hat):
        return (self._dendrite if CASE == "dendrite" else self._cahn_hilliard)(u_hat) - self.linear * u_hat

    def _cahn_hilliard(self, u_hat):
        phi, laplacian = self.ifft(u_hat), (self.slopes**2).sum(axis=0).real
        # With −φ taken in the modes, the part of a real transform that φ does not show would grow without bound.
        mu_hat = self.fft(phi**3 - phi) - EPSILON[CASE] ** 2 * laplacian * u_hat
        if CASE == "spinodal":
            return laplacian * mu_hat
        return (self.slopes * self.fft((1 - phi**2) ** 2 * self.ifft(self.slopes * mu_hat))).sum(axis=0, keepdims=True)

    def _dendrite(self, u_hat):
        (phi, heat), (p, q) = self.ifft(u_hat), self.ifft(self.slopes * u_hat[0])
        square = (p * p + q * q) ** 2 + 1e-200
        a = 1 + ANISOTROPY * (1 - 8 * (p * q) ** 2 / square)
        turn = -16 * ANISOTROPY * p * q * (p * p - q * q) / square
        flux = self.fft(a * jnp.stack([a * p - turn * q, a * q + turn * p]))
        force = self.ifft((self.slopes * flux).sum(axis=0, keepdims=True))
        rate = self.fft((force + (1 - phi**2) * (phi - LAMBDA * heat * (1 - phi**2))) / a**2)
        return jnp.concatenate([rate, rate / 2 + D * (self.slopes**2).sum(axis=0).real * u_hat[1:]])


class Stepper(exponax.BaseStepper):
    share: jax.Array
    gamma: jax.Array

    def __init__(self, dt, order, share, gamma):
        self.share, self.gamma = jnp.asarray(share), jnp.asarray(gamma)
        super().__init__(2, LENGTH, N, jnp.asarray(dt), num_channels=1 + (CASE == "dendrite"), order=order)

    def _build_linear_operator(self, slopes):
        laplacian = (slopes**2).sum(axis=0, keepdims=True)
        if CASE == "dendrite":
            return jnp.concatenate([self.share * laplacian - self.gamma, D * laplacian])
        return self.share * laplacian * (self.gamma - EPSILON[CASE] ** 2 * laplacian)

    def _build_nonlinear_fun(self, slopes):
        return Rest(slopes, self._build_linear_operator(slopes))


@equinox.filter_jit
def advanced(stepper, fields, count):
    """It stays in Fourier space between steps."""
    spectra = jax.lax.fori_loop(0, count, lambda _, u_hat: stepper.step_fourier(u_hat), jnp.fft.rfft2(fields))
    return jnp.fft.irfft2(spectra[0])


def method(order, share, gamma, count):
    line = (np.arange(N) + 0.5) * LENGTH / N - SIDE if CASE == "dendrite" else np.arange(N) * LENGTH / N
    phi = start(CASE, *np.meshgrid(line, line, indexing="ij"))
    fields = jnp.asarray([phi, np.full_like(phi, -0.3)] if CASE == "dendrite" else [phi])
    stepper, first = Stepper(END[CASE] / count, order, share, gamma), N // 2 * (CASE == "dendrite")
    advanced(stepper, fields, jnp.asarray(1)).block_until_ready()
    return lambda: np.asarray(advanced(stepper, fields, jnp.asarray(count)))[first:, first:]


SPLITS = {
    "spinodal": [(1.0, -1.0), (1.0, 0.5), (1.0, 1.5)],
    "degenerate": [(0.6, 0.0), (0.6, -1.0), (1.0, -1.0)],
    "dendrite": [(1.0, 1.0), (1.0, 3.0)],
}
METHODS = {
    f"ETDRK{order}, with {share:g} of the mobility and γ = {gamma:g} implicit": partial(method, order, share, gamma)
    for order in (4, 3, 2)
    for share, gamma in SPLITS[CASE]
}
serve_cheapest(CASE, METHODS, partial(step_counts, {"spinodal": 700, "degenerate": 12, "dendrite": 200}[CASE]))
