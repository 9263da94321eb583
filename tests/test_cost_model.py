"""The cost model's counts against the transposes that a step really makes."""

import math

import pytest
from launching import ROOT

import prsav
from prsav.parallel import Team
from prsav.space.transpose import Transpose


@pytest.mark.every_rank_count
@pytest.mark.parametrize("shape", [(22, 24), (22, 12, 12), (15, 11, 13)])
def test_counts_are_those_of_a_real_step(monkeypatch, shape):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    import cost_model

    sizes, plan = [], Transpose.plan  # of each transpose's parts, this rank's own last

    def recording(transpose, forward):
        (kind, exchange), (_, copy) = plan(transpose, forward)
        _, (counts, _), datatypes = exchange.args[0]
        sent = [datatype.Get_size() for count, datatype in zip(counts, datatypes, strict=True) if count]
        return [(kind, exchange), (kind, copy), (kind, lambda: sizes.append([*sent, copy.args[0].nbytes]))]

    monkeypatch.setattr(Transpose, "plan", recording)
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
