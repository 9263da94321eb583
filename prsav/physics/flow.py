"""A creeping flow that the fields drive, and that carries them all. It adds v·∇φ to G μ, where

    v̂ = P f̂ / (viscosity·k² + friction),    f = Σ μ ∇φ,

and P takes away the part along k. That is symmetric and non-negative in μ, so it is one more mobility.
The forms ∇·(φ v) and −Σ φ ∇μ differ from these only by aliasing, but that makes them far stiffer.
"""

from functools import partial

from prsav.codegen import Value, total, where
from prsav.engine import Forward, Inverse, Largest, Modes, OverModes, OverPoints, Points, Ring, Stage, Work
from prsav.expressions import Evaluator
from prsav.expressions.variables import K2, ODD_WAVENUMBERS
from prsav.models import Split
from prsav.physics.coupling import Coupling, Stepping


class Flow(Coupling):
    def __init__(self, split: Split, work: Work) -> None:
        super().__init__(split, work)
        assert split.declared.flow
        self._drag = split.declared.flow.viscosity * K2 + split.declared.flow.friction
        self._driving = split.fields_with_potentials
        self._axes = range(len(split.periodic))
        #: The slots of each field's gradient, and then of each potential.
        self._slots = {
            field: [f * len(self._axes) + axis for axis in self._axes] for f, field in enumerate(self.fields)
        }
        slopes = len(self.fields) * len(self._axes)
        self._potentials = {field: slopes + f for f, field in enumerate(self._driving)}
        #: One takes those to the points, and brings f back. The other takes v there, and brings each v·∇φ back.
        self._forces = Work([*self._axes], [*[*self._axes] * len(self.fields), *[None] * len(self._driving)])
        self._advections = Work([None] * len(self.fields), [*self._axes], lender=self._forces)
        self._gradients = Ring("points", slopes, copies=1)[0]

    @staticmethod
    def fields_in(split: Split) -> list[str]:
        return split.fields if split.drives_flow else []

    def stages(self, step: Stepping, wave: int) -> list[Stage]:
        if wave:
            return []
        return [
            OverModes(*(partial(self._write_gradient_and_potential, step, field) for field in self.fields)),
            *(Inverse(self._forces), OverPoints(partial(self._write_force, step)), Forward(self._forces)),
            OverModes(self._write_velocity),
            *(Inverse(self._advections), OverPoints(self._write_advections), Forward(self._advections)),
            Largest(),
        ]

    def _write_gradient_and_potential(self, step: Stepping, field: str, modes: Modes) -> None:
        terms = step.terms(modes, field)
        for axis, slot in enumerate(self._slots[field]):
            modes.store(self._forces, slot, modes.derivative(axis, terms.extrapolated_hat))
        if field in self._potentials:
            modes.store(self._forces, self._potentials[field], modes.without_mean(terms.potential_hat))

    def _write_force(self, step: Stepping, points: Points) -> None:
        gradients = {field: [points.load(self._forces, slot) for slot in slots] for field, slots in self._slots.items()}
        mu = {field: points.load(self._forces, slot) for field, slot in self._potentials.items()}
        for field, gradient in gradients.items():
            for slot, slope in zip(self._slots[field], gradient, strict=True):
                points.store(self._gradients, slot, slope)
            points.keep_largest(f"squared slope of {field}", total(slope * slope for slope in gradient))
        for axis in self._axes:
            points.store(self._forces, axis, total(mu[field] * gradients[field][axis] for field in mu))

    def _write_velocity(self, modes: Modes) -> None:
        force = [modes.load(self._forces, axis) for axis in self._axes]
        k2 = modes.evaluate(sum(k**2 for k in ODD_WAVENUMBERS[: len(self._axes)]))
        inverse = where(k2 > 0.0, modes.normalisation / (k2 * modes.evaluate(self._drag)), 0.0)
        convergence = total(modes.derivative(axis, part, adjoint=True) for axis, part in enumerate(force))
        for axis, part in enumerate(force):
            modes.store(self._advections, axis, inverse * (k2 * part - modes.derivative(axis, convergence)))

    def _write_advections(self, points: Points) -> None:
        velocity = [points.load(self._advections, axis) for axis in self._axes]
        for f, slots in enumerate(self._slots.values()):
            parts = (v * points.load(self._gradients, slot) for v, slot in zip(velocity, slots, strict=True))
            points.store(self._advections, f, total(parts))

    def flow_hat(self, modes: Modes, field: str, h: Value) -> Value:
        """Its mean is only rounding, since v has no divergence."""
        return h * modes.normalisation * modes.without_mean(modes.load(self._advections, self.fields.index(field)))

    def added_mobility(self, step: Stepping, modes: Modes, field: str) -> Value | None:
        """At short waves it is the bound |∇φ|²/drag. At long ones a quarter of std² k²/drag is enough, by trial."""
        if self.split.is_driven(field):
            return None
        short = modes.largest(f"squared slope of {field}")
        long = step.std(modes, field) * step.std(modes, field) / 4 * modes.evaluate(K2)
        return where(long > 0.0, short * long / ((short + long) * modes.evaluate(self._drag)), 0.0)

    def greatest_added_mobility(self, field: str, std: float, wavenumber: float) -> float:
        drag = Evaluator([self._drag])(self.split.parameters | {K2.name: wavenumber**2})[0]
        return 0.0 if self.split.is_driven(field) else float(std**2 * wavenumber**2 / (4 * drag))
