"""The cost model's counts against the transposes that a step really makes."""

import math
import socket

import pytest
from launching import ROOT

import prsav
from prsav.parallel import Team
from prsav.space.transpose import Transpose


@pytest.mark.every_rank_count
@pytest.mark.parametrize("shape", [(22, 24), (22, 12, 12), (22, 6, 6), (15, 11, 13)])
def test_counts_are_those_of_a_real_step(monkeypatch, shape):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    import cost_model

    ranks = Team().size
    nodes = 2 if ranks == 4 else ranks
    host = str(Team().rank * nodes // ranks)
    monkeypatch.setattr(socket, "gethostname", lambda: host)
    sizes, crossing, plan = [], [], Transpose.plan  # of each transpose's parts, this rank's own last

    def recording(transpose, forward):
        (kind, exchange), (_, copy) = plan(transpose, forward)
        _, (counts, _), datatypes = exchange.args[0]
        sent = [datatype.Get_size() for count, datatype in zip(counts, datatypes, strict=True) if count]
        hosts = transpose._comm.allgather(host)
        away = sum(datatype.Get_size() for other, datatype in zip(hosts, datatypes, strict=True) if other != host)

        def record():
            sizes.append([*sent, copy.args[0].nbytes])
            crossing.append(away)

        return [(kind, exchange), (kind, copy), (kind, record)]

    monkeypatch.setattr(Transpose, "plan", recording)
    team = Team()
    with prsav.Simulation(prsav.CahnHilliard(epsilon=0.3), prsav.Grid(shape, "2*pi"), "0.1*cos(x)", dt=1e-3) as sim:
        sim.step()
        sizes.clear()
        crossing.clear()
        sim.step()
        points = sim.local_field().size
    model = cost_model.counts(shape, ranks, nodes)
    assert model.points == max(team.collect(points))
    assert model.messages == sum(len(parts) - 1 for parts in sizes)
    divides = math.prod(shape) % 12 == 0
    for predicted, real in ((model.moved, sum(map(sum, sizes))), (model.sent, sum(sum(parts[:-1]) for parts in sizes))):
        assert predicted == pytest.approx(max(team.collect(real)), rel=0 if divides else 0.12)
    assert model.crossing == pytest.approx(sum(team.collect(sum(crossing))) / ranks, rel=0 if divides else 0.12)
