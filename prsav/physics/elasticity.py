"""The strain at each new level: by one solve for a uniform stiffness, and else by conjugate gradients."""

import math
from functools import partial

import numpy as np
import sympy

from prsav.codegen import Value, larger, smaller, where
from prsav.engine import (
    NEW,
    Engine,
    Forward,
    Inverse,
    Level,
    Modes,
    Numbers,
    Once,
    OverModes,
    OverPoints,
    Points,
    Record,
    Repeat,
    Ring,
    Routine,
    Stage,
    Sum,
    Work,
)
from prsav.models import Split
from prsav.models.elasticity import ElasticSplit
from prsav.models.tensors import Stiffness, Tensor, components, contracted
from prsav.physics.coupling import Coupling, Stepping
from prsav.physics.green import response
from prsav.physics.places import worst_place
from prsav.settings import Problem
from prsav.space import Space

MOST_ITERATIONS = 1000
# The residual must fall by the first factor, and to the second share of the load, unless it is down to the third.
_GAIN, _ACCURACY, _ROUNDING = 1e-3, 1e-7, 1e-13


class _Elasticity(Coupling):
    def __init__(self, split: Split, work: Work) -> None:
        super().__init__(split, work)
        assert split.elasticity
        self._elastic: ElasticSplit = split.elasticity
        self._work = Work([None] * len(split.responses), [None] * len(split.responses), lender=work)
        self._ndim = len(split.periodic)

    def _response(self, modes: Modes, c: Stiffness, load: Tensor) -> Tensor:
        return response(modes, c, load, self._ndim, self._elastic.parsed.is_clamped)


class UniformElasticity(_Elasticity):
    @staticmethod
    def fields_in(split: Split) -> list[str]:
        return split.fields if split.responses and split.elasticity and split.elasticity.is_uniform else []

    def level_stages(self, step: Stepping, responses: Ring) -> list[Stage]:
        return [
            *(OverPoints(partial(self._write_shapes, step)), Forward(self._work)),
            *(OverModes(self._solve), Inverse(self._work, into=responses[NEW])),
        ]

    def _write_shapes(self, step: Stepping, points: Points) -> None:
        variables = step.new_level(points, self._elastic.shapes)
        for p, shape in enumerate(self._elastic.shapes):
            points.store(self._work, p, points.evaluate(self.split.evaluable(shape), variables))

    def _solve(self, modes: Modes) -> None:
        tensors = [
            {pair: modes.evaluate(sympy.S(each)) for pair, each in tensor.items()} for tensor in self._elastic.tensors
        ]
        load: Tensor = {}
        for p, tensor in enumerate(tensors):
            shape_hat = modes.load(self._work, p)
            load |= {
                pair: modes.normalisation * entry * shape_hat + load.get(pair, 0) for pair, entry in tensor.items()
            }
        strain = self._response(modes, Stiffness(*map(modes.evaluate, self._elastic.parsed.stiffness)), load)
        for p, tensor in enumerate(tensors):
            modes.store(self._work, p, contracted(tensor, strain))


class VaryingElasticity(_Elasticity):
    """It starts from the extrapolated strain, and is preconditioned by the solve for the mean stiffness."""

    def __init__(self, split: Split, work: Work) -> None:
        super().__init__(split, work)
        self._pairs, self._search = components(self._ndim), Ring("points", len(split.responses), copies=1)
        #: `residual` and `goal` are squares, in the preconditioner's norm.
        self._state = Record(
            mean=3, size=None, unsound=None, count=None, residual=None, goal=None, alpha=None, beta=None, again=None
        )

    @staticmethod
    def fields_in(split: Split) -> list[str]:
        return split.fields if split.elasticity and not split.elasticity.is_uniform else []

    def level_stages(self, step: Stepping, responses: Ring) -> list[Stage]:
        work, strain = self._work, responses[NEW]
        iteration = Routine(
            *(OverPoints(partial(self._write_stress, step, strain)), Forward(work), OverModes(self._precondition)),
            *(Sum(), Once(self._choose_direction), Inverse(work), OverPoints(partial(self._turn, step))),
            *(Sum(), Once(self._choose_length)),
        )
        return [
            *(OverPoints(partial(self._write_guess, step)), Forward(work), Sum(), Once(self._begin)),
            *(OverModes(self._make_compatible), Inverse(work, into=strain)),
            *(Repeat(iteration, self._state, "again"), OverPoints(partial(self._moved, strain))),
        ]

    def _load(self, view: Points | Modes, source: Level | Work) -> Tensor:
        return {pair: view.load(source, slot) for slot, pair in enumerate(self._pairs)}

    def _store(self, view: Points | Modes, target: Level | Work, tensor: Tensor) -> None:
        for slot, pair in enumerate(self._pairs):
            view.store(target, slot, tensor[pair])

    def _stiffness(self, step: Stepping, points: Points) -> Stiffness:
        formulas = self._elastic.parsed.stiffness
        return Stiffness(
            *(points.evaluate(self.split.evaluable(each), step.new_level(points, formulas)) for each in formulas)
        )

    def _excess_stress(self, step: Stepping, points: Points, strain: list[Value]) -> Tensor:
        formulas = self._elastic.excess_stress
        channels = [
            channel.symbol for channel in self.split.channels if any(f.has(channel.symbol) for f in formulas.values())
        ]
        variables = step.new_level(points, channels) | dict(zip(self.split.responses, strain, strict=True))
        return {pair: points.evaluate(self.split.evaluable(formula), variables) for pair, formula in formulas.items()}

    def _write_guess(self, step: Stepping, points: Points) -> None:
        guess, c = step.responses_ahead(points), self._stiffness(step, points)
        self._store(points, self._work, dict(zip(self._pairs, guess, strict=True)))
        load = self._excess_stress(step, points, [points.number(0.0)] * len(guess))
        points.add("elastic load", contracted(load, load))
        for name, entry in c._asdict().items():
            points.add(name, entry)
        for eigenvalue in c.eigenvalues:
            points.add("unsound stiffness", where(eigenvalue > 0.0, where(eigenvalue < math.inf, 0.0, 1.0), 1.0))

    def _begin(self, numbers: Numbers) -> None:
        unsound, share = numbers.total("unsound stiffness"), numbers.cell / numbers.volume
        mean = [
            where(unsound > 0.0, spare, numbers.total(name) * share)
            for name, spare in Stiffness(1.0, 0.0, 1.0)._asdict().items()
        ]
        size = numbers.total("elastic load") * share / mean[0]
        numbers.write(self._state, mean=mean, size=size, unsound=unsound, count=0.0, alpha=0.0)

    def _make_compatible(self, modes: Modes) -> None:
        """Extrapolation would magnify whatever rounding leaves that is the strain of no displacement."""
        c = Stiffness(*modes.read(self._state, "mean"))
        guess = {pair: modes.normalisation * entry for pair, entry in self._load(modes, self._work).items()}
        self._store(modes, self._work, self._response(modes, c, c.stress(guess, self._ndim)))

    def _moved(self, strain: Level, points: Points) -> list[Value]:
        alpha, search = points.read(self._state, "alpha"), self._load(points, self._search[0])
        moved = {
            pair: where(alpha > 0.0, each - alpha * search[pair], each)
            for pair, each in self._load(points, strain).items()
        }
        self._store(points, strain, moved)
        return list(moved.values())

    def _write_stress(self, step: Stepping, strain: Level, points: Points) -> None:
        self._store(points, self._work, self._excess_stress(step, points, self._moved(strain, points)))

    def _precondition(self, modes: Modes) -> None:
        c = Stiffness(*modes.read(self._state, "mean"))
        stress = {pair: modes.normalisation * entry for pair, entry in self._load(modes, self._work).items()}
        strain = self._response(modes, c, stress)
        self._store(modes, self._work, strain)
        # This equals stress : strain, whose terms would cancel to rounding long before the residual does.
        modes.add("elastic residual", contracted(strain, c.stress(strain, self._ndim)))

    def _choose_direction(self, numbers: Numbers) -> None:
        count, before, goal, size = (numbers.read(self._state, name) for name in ("count", "residual", "goal", "size"))
        residual = numbers.total("elastic residual")
        first_goal = larger(smaller(_GAIN**2 * residual, _ACCURACY**2 * size), _ROUNDING**2 * size)
        goal, beta = where(count > 0.0, goal, first_goal), where(count > 0.0, residual / before, 0.0)
        numbers.write(
            self._state, count=count + 1.0, residual=residual, goal=where(size > 0.0, goal, math.inf), beta=beta
        )

    def _turn(self, step: Stepping, points: Points) -> None:
        beta, before = points.read(self._state, "beta"), self._load(points, self._search[0])
        search = {
            pair: where(beta > 0.0, each + beta * before[pair], each)
            for pair, each in self._load(points, self._work).items()
        }
        self._store(points, self._search[0], search)
        points.add("elastic curvature", contracted(search, self._stiffness(step, points).stress(search, self._ndim)))

    def _choose_length(self, numbers: Numbers) -> None:
        count, residual, goal, unsound = (
            numbers.read(self._state, name) for name in ("count", "residual", "goal", "unsound")
        )
        curvature = numbers.total("elastic curvature") * numbers.cell / numbers.volume
        again = where(residual > goal, where(count < MOST_ITERATIONS, 1.0, 0.0), 0.0)
        numbers.write(
            self._state, alpha=where(curvature > 0.0, residual / curvature, 0.0), again=where(unsound > 0.0, 0.0, again)
        )

    def fault(self, engine: Engine, space: Space, channels: Level, time: float) -> Problem | None:
        numbers = engine.array(self._state)
        state = {name: numbers[place] for name, place in self._state.places.items()}
        if state["unsound"]:
            c = self._elastic.parsed.stiffness
            place, values = worst_place(
                self.split, space, engine.array(channels), time, list(map(self.split.evaluable, c)), _least_eigenvalue
            )
            return "model.elasticity.stiffness", (
                f"is not positive definite {place}: c11, c12 and c44 are {', '.join(f'{each:.4g}' for each in values)} "
                f"there. It needs {self._elastic.parsed.rule} everywhere, even where a field overshoots; give a void "
                "1/1000 of the solid's."
            )
        if state["residual"] > state["goal"]:
            return "model.elasticity", (
                f"the elastic solve did not converge in {MOST_ITERATIONS} iterations: its residual is still "
                f"{math.sqrt(state['residual'] / state['size']):.2g} of the load. Lower the contrast in the stiffness."
            )
        return None


def _least_eigenvalue(values: list[np.ndarray]) -> np.ndarray:
    return np.min(Stiffness(*values).eigenvalues, axis=0)
