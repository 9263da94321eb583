"""Thermal noise, by the step of Leimkuhler and Matthews:

    φⁿ⁺¹ = φⁿ − δt G R μ(φⁿ) + sqrt(2 kT δt G R / cell) (wⁿ + wⁿ⁺¹)/2,    R = 1/(1 + δt G A/2).

That is Crank-Nicolson with φ̄ = φⁿ, and a source whose h f reaches the new level as 2 R h f.
Each wⁿ is a field of standard normal numbers, which depends only on the seed, the field and n.
"""

from functools import lru_cache, partial
from typing import Any

import numpy as np

from prsav.codegen import Value, larger, sqrt
from prsav.engine import NEW, Engine, Forward, Level, Modes, OverPoints, Points, Record, Ring, Stage, Work
from prsav.expressions import Evaluator
from prsav.expressions.variables import TIME
from prsav.models import Split
from prsav.physics.coupling import Coupling, Stepping
from prsav.settings import Problem
from prsav.space import Block, Space

# Each stream fills whole rows of about this many points. A longer one is cheaper to start, but dearer to enter midway.
_STREAM_POINTS = 4096


class Noise(Coupling):
    def __init__(self, split: Split, work: Work) -> None:
        super().__init__(split, work)
        self._work, self._draws = Work([None] * len(self.fields)), Ring("points", len(self.fields))
        #: One more than the n of each level's draw, so that a level with none has 0.
        self._drawn = Record(mark=None)
        self._kt = Evaluator([split.declared.noise])

    @staticmethod
    def fields_in(split: Split) -> list[str]:
        return split.noisy_fields

    def before_step(self, engine: Engine, space: Space, seed: int, step: int) -> None:
        for age, n in ((0, step), (NEW, step + 1)):
            if (mark := engine.array(self._drawn[age]))[0] != n + 1:
                for field, out in zip(self.fields, engine.array(self._draws[age]), strict=True):
                    draw_normal(out, space.physical, seed, self.split.fields.index(field), n)
                mark[0] = n + 1

    def stages(self, step: Stepping, wave: int) -> list[Stage]:
        return [] if wave else [OverPoints(partial(self._average, step)), Forward(self._work)]

    def _average(self, step: Stepping, points: Points) -> None:
        factor = sqrt(larger(points.evaluate(self.split.declared.noise, step.extrapolated(points, ())), 0.0)) / 2
        for slot in range(len(self.fields)):
            pair = points.load(self._draws[0], slot) + points.load(self._draws[NEW], slot)
            points.store(self._work, slot, factor * pair)

    def source_hat(self, step: Stepping, modes: Modes, field: str, h: Value) -> Value:
        terms, w_hat = step.terms(modes, field), modes.load(self._work, self.fields.index(field))
        return sqrt(terms.hg * (1.0 + terms.hg * terms.a)) * (modes.normalisation / sqrt(modes.cell)) * w_hat

    def fault(self, engine: Engine, space: Space, channels: Level, time: float) -> Problem | None:
        if not self.split.declared.noise.has(TIME):
            return None
        start, now = self._kt(self.split.parameters | {TIME.name: [0, time]})[0]
        if -1e-12 * abs(start) <= now < np.inf:
            return None
        return (
            "model.noise",
            f"is {now:.4g}, but kT must be finite and not negative; write max(..., 0) to stop at zero.",
        )


@lru_cache(maxsize=8)
def _key(seed: int) -> np.ndarray:
    return np.random.SeedSequence(seed).generate_state(2, np.uint64)


def draw_normal(out: np.ndarray, block: Block, seed: int, field: int, n: int) -> None:
    """Fill a block with the values that the whole grid would have there. Ranks never split x."""
    bits: Any = np.random.Philox(0)
    generator, state, length = np.random.Generator(bits), bits.state, out.shape[-1]
    first, stride = int(np.ravel_multi_index(block.start, block.global_shape)) // length, -(-_STREAM_POINTS // length)
    runs = out if block.shape[1:] != block.global_shape[1:] else [out.reshape(-1, length)]
    for z, rows in enumerate(runs):
        start = first + (z and z * block.global_shape[1])
        for stream in range(start // stride, -(-(start + len(rows)) // stride)):
            bits.state = state | {"state": {"counter": [0, stream, field, n], "key": _key(seed)}}
            offset = stream * stride - start
            generator.standard_normal(max(0, -offset) * length)  # those of another rank
            generator.standard_normal(out=rows[max(0, offset) : offset + stride])
