"""Sines and cosines of a multiple of a direction, as in an anisotropy, with no trigonometry."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import sympy

from prsav.expressions.evaluate import Evaluator
from prsav.expressions.functions import NEARLY_ZERO, cos, less, sin, where
from prsav.expressions.sums import parts_of_kind

_MOST_FOLDS = 24
_ANGLE = sympy.Symbol("an angle")
Pair = tuple[sympy.Expr, sympy.Expr]


def with_smooth_directions(
    expression: sympy.Expr, slopes: Collection[sympy.Symbol], parameters: Mapping[str, float]
) -> sympy.Expr:
    """atan(dy/dx) and acos(dx/|∇u|) have no derivative along an axis, although an anisotropy made of them has."""

    def with_atan2(angle: sympy.Expr) -> sympy.Expr:
        divisors = [each for each in sympy.Mul.make_args(angle.args[0]) if each.is_Pow and each.exp.is_negative]
        x = 1 / sympy.Mul(*(each for each in divisors if each.has(*slopes)))
        side = where(less(x, 0), -1, 1)
        return angle if x == 1 else sympy.atan2(side * angle.args[0] * x, side * x)

    def chebyshev(angle: sympy.Expr, n: int) -> Pair:
        z = where(1, angle.args[0], 0)  # whole, or SymPy would multiply it out
        pair = sympy.chebyshevt(n, _ANGLE), sympy.sqrt(1 - _ANGLE**2) * sympy.chebyshevu(n - 1, _ANGLE)
        return pair[0].xreplace({_ANGLE: z}), pair[1].xreplace({_ANGLE: z})

    expression = expression.xreplace({each: with_atan2(each) for each in expression.atoms(sympy.atan)})
    angles = {each for each in expression.atoms(sympy.acos) if each.has(*slopes)}
    return _with_multiples(expression, angles, chebyshev, parameters)


def with_powers_for_angles(expression: sympy.Expr, parameters: Mapping[str, float]) -> sympy.Expr:
    """cos nθ + i sin nθ is (x + iy)ⁿ/rⁿ, which runs on whole vectors. Like atan2, it takes θ = 0 at the origin."""

    def power(angle: sympy.Expr, n: int) -> Pair:
        y, x = angle.args
        square = x**2 + y**2
        # An even multiple starts from 2θ, which needs no root.
        c, s, exponent, n = (x, y, -sympy.S.Half, n) if n % 2 else (x**2 - y**2, 2 * x * y, -1, n // 2)
        is_usable = less(NEARLY_ZERO**2, square)
        unit = c, s = where(is_usable, c * square**exponent, 1), where(is_usable, s * square**exponent, 0)
        for digit in f"{n:b}"[1:]:
            c, s = c**2 - s**2, 2 * c * s
            c, s = (c * unit[0] - s * unit[1], s * unit[0] + c * unit[1]) if digit == "1" else (c, s)
        return c, s

    return _with_multiples(expression, parts_of_kind(expression, sympy.atan2), power, parameters)


def _with_multiples(
    expression: sympy.Expr,
    angles: Collection[sympy.Expr],
    multiple_of: Callable[[sympy.Expr, int], Pair],
    parameters: Mapping[str, float],
) -> sympy.Expr:
    """Rewrite each cos(n·angle + phase) and sine whose n is a whole number, given cos and sin of n·angle."""

    def rewritten(wave: Any) -> sympy.Expr:
        held = [angle for angle in angles if wave.has(angle)]
        if len(held) != 1:
            return wave
        argument = wave.args[0].xreplace({held[0]: _ANGLE})
        factor, phase = argument.diff(_ANGLE), argument.xreplace({_ANGLE: sympy.S.Zero})
        if argument.has(where, less) or any(symbol.name not in parameters for symbol in factor.free_symbols):
            return wave
        n = float(Evaluator([factor])(parameters)[0])
        if not (n.is_integer() and 0 < abs(n) <= _MOST_FOLDS) or any(
            f.has(_ANGLE) for f in argument.atoms(sympy.Function)
        ):
            return wave
        c, s = multiple_of(held[0], abs(int(n)))
        s, (turn_c, turn_s) = s if n > 0 else -s, (1, 0) if phase == 0 else (cos(phase), sin(phase))
        return c * turn_c - s * turn_s if isinstance(wave, cos) else s * turn_c + c * turn_s

    return expression.xreplace({wave: rewritten(wave) for wave in expression.atoms(cos, sin)}) if angles else expression
