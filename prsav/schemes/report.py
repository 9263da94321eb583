"""The numbers that describe the solution at one time."""

from dataclasses import dataclass, field


@dataclass(slots=True)
class Report:
    """The same on every rank. Lists are by auxiliary variable, or by field."""

    step: int
    time: float
    dt: float
    order: int
    rejections: int
    energy: float
    modified_energy: float
    dissipation: float
    xi: float
    q: list[float]
    #: q − Q(φ).
    q_gap: list[float]
    mean: list[float]
    std: list[float]
    #: The root mean square of ∂φ/∂t over the last step.
    speed: list[float]
    #: The integrals of the split's `measured` densities.
    measured: list[float] = field(default_factory=list)
    #: Those of an iterative solve, since time 0.
    iterations: int = 0
