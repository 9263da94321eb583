"""The cost model's counts against the transposes that a step really makes."""

import math

import numpy as np
import pytest
from launching import ROOT

import prsav
from prsav.parallel import Team


@pytest.mark.every_rank_count
@pytest.mark.parametrize("shape", [(22, 24), (22, 12, 12), (15, 11, 13)])
def test_counts_are_those_of_a_real_step(monkeypatch, shape):
    from mpi4py_fft.pencil import Transfer

    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    import cost_model

    sizes = []  # of each transpose's parts, this rank's own last

    def recording(method, types):
        def recorded(transfer, source, target):
            parts = [datatype.Get_size() for datatype in getattr(transfer, types)]
            sizes.append([*np.delete(parts, transfer.comm.rank), parts[transfer.comm.rank]])
            method(transfer, source, target)

        return recorded

    monkeypatch.setattr(Transfer, "forward", recording(Transfer.forward, "_subtypesA"))
    monkeypatch.setattr(Transfer, "backward", recording(Transfer.backward, "_subtypesB"))
    team = Team()
    with prsav.Simulation(prsav.CahnHilliard(epsilon=0.3), prsav.Grid(shape, "2*pi"), "0.1*cos(x)", dt=1e-3) as sim:
        sim.step()
        sizes.clear()
        sim.step()
        points = sim.local_field().size
    model = cost_model.counts(shape, team.size)
    assert model.points == max(team.collect(points))
    assert model.messages == sum(len(parts) - 1 for parts in sizes)
    divides = math.prod(shape) % 12 == 0
    for predicted, real in ((model.moved, sum(map(sum, sizes))), (model.sent, sum(sum(parts[:-1]) for parts in sizes))):
        assert predicted == pytest.approx(max(team.collect(real)), rel=0 if divides else 0.12)
