"""Couplings add trips through Fourier space, and borrow each other's memory. No layout of that may change a result."""

import socket

import numpy as np
import pytest

from prsav import Custom, Field, Grid, Simulation
from prsav.parallel import OneProcess, Team
from prsav.space import overlap, space

FIELDS = {
    "u": Field("conserved", "0.05*(1 + u^2)"),
    "T": Field("driven", source="div((1 + u^2)*grad(T)) + u*rate(u)"),
}


@pytest.mark.every_rank_count
@pytest.mark.filterwarnings("ignore:the grid does not resolve")
@pytest.mark.parametrize(
    ("shape", "young", "dt"), [((14, 25), 3, 0.01), ((8, 7, 13), 3, None), ((14, 25), "3 + u", 0.01)]
)
def test_slabs_threads_fftw_and_transposes_in_pieces(monkeypatch, shape, young, dt):
    elasticity = {"stiffness": {"young": young, "poisson": 0.3}, "eigenstrain": {"xx": "0.2*u", "xy": "0.1*u^2"}}
    model = Custom("0.2*grad2(u) + (u^2 - 1)^2/4 + u*T", FIELDS, elasticity=elasticity, flow={"viscosity": 0.3})

    def solved(fft="ducc", **options):
        start = {"u": "0.3*sin(x)*cos(y) + 0.01*rand()", "T": "0.1*cos(x + y)"}
        with Simulation(model, Grid(shape, "2*pi", fft=fft), start, dt=dt, **options) as sim:
            sim.step(8)
            return np.array([sim.field(name) for name in FIELDS])

    plain = solved(comm=OneProcess())
    monkeypatch.setattr(space, "SLAB_POINTS", 30)
    for options in ({"threads": 2}, {"fft": "fftw"}):
        np.testing.assert_allclose(solved(**options), plain, atol=1e-10)
    monkeypatch.setattr(socket, "gethostname", lambda: f"host{Team().rank}")
    monkeypatch.setattr(overlap, "SMALLEST_MESSAGE_BYTES", 1)
    np.testing.assert_allclose(solved(), plain, atol=1e-10)
