"""Couplings: what a model may have beyond an energy and a Fourier symbol G. Each is one independent file."""

from prsav.engine import Work
from prsav.models import Split
from prsav.physics.coupling import Coupling, Stepping, Variables
from prsav.physics.elasticity import UniformElasticity, VaryingElasticity
from prsav.physics.energy_in_time import EnergyInTime
from prsav.physics.flow import Flow
from prsav.physics.mobility import Mobility
from prsav.physics.noise import Noise
from prsav.physics.poles import Poles
from prsav.physics.sources import Sources

__all__ = ["Coupling", "Stepping", "Variables", "couplings_of"]

KINDS: list[type[Coupling]] = [
    Sources,
    Poles,
    Mobility,
    Flow,
    UniformElasticity,
    VaryingElasticity,
    EnergyInTime,
    Noise,
]


def couplings_of(split: Split, work: Work) -> list[Coupling]:
    """Only those that the model uses. `work` carries the forces, and has room for more."""
    return [kind(split, work) for kind in KINDS if kind.fields_in(split)]
