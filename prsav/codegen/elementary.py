"""Elementary functions on whole vectors, within 2 ulp.

Each reduces its argument to a short interval, and takes a polynomial there. Every operation rounds just as it is
written, so a point has the same bits in any lane of any loop. Where a value is given as two doubles, the second
holds what the first has rounded away. Rare arguments are left to C's library.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import mpmath

from prsav.codegen.values import (
    Operand,
    Value,
    bits_of,
    fma,
    intrinsic,
    larger,
    on_bits,
    rarely_called,
    smaller,
    sqrt,
    where,
)

Pair = tuple[Value, Value]
_mp = mpmath.mp.clone()
_mp.dps = 50
_SIGN, _FRACTION, _LEAST_NORMAL = 1 << 63, (1 << 52) - 1, 2.0**-1022
# Adding this rounds to a whole number, and leaves that in the lowest bits.
_ROUNDER = 1.5 * 2.0**52
_LARGEST_ANGLE = 1e9


def _parts(number: Any, count: int = 2) -> list[float]:
    return [float(number), *_parts(number - float(number), count - 1)] if count else []


_LN2, _HALF_PI, _TWO_THIRDS = _parts(_mp.ln2), _parts(_mp.pi / 2, 3), _parts(_mp.mpf(2) / 3)
#: By name, a function of z, its interval, and how many coefficients it needs there.
_FITS: dict[str, tuple[Callable[[Any, Any], Any], float, float, int]] = {
    "exp": (lambda z, _: (_mp.expm1(z) - z) / z**2, -0.3466, 0.3467, 11),
    "log": (lambda z, s: (2 * _mp.atanh(s) / s - 2) / z, 0, 0.0295, 7),
    "precise log": (lambda z, s: (2 * _mp.atanh(s) / s - 2 - 2 * z / 3) / z**2, 0, 0.0295, 8),
    "sin": (lambda z, s: (_mp.sin(s) / s - 1) / z, 0, 0.617, 7),
    "cos": (lambda z, s: (_mp.cos(s) - 1 + z / 2) / z**2, 0, 0.617, 6),
    "atan": (lambda z, s: (_mp.atan(s) / s - 1) / z, 0, 1, 21),
    "sinh": (lambda z, s: (_mp.sinh(s) / s - 1) / z, 0, 1, 7),
    "tanh": (lambda z, s: (_mp.tanh(s) / s - 1) / z, 0, 0.49, 12),
}


@cache
def _coefficients(name: str) -> list[float]:
    function, low, high, count = _FITS[name]
    return list(map(float, _mp.chebyfit(lambda z: function(z, _mp.sqrt(abs(z))), [low, high], count)))


def _polynomial(name: str, z: Value) -> Value:
    """Horner's rule on pairs of terms, which halves the chain of operations that must wait for one another."""
    *higher, linear, constant = _coefficients(name)
    value: Operand = higher.pop(0) if len(higher) % 2 else fma(z, higher.pop(0), higher.pop(0))
    for odd, even in zip(higher[::2], higher[1::2], strict=True):
        value = fma(z * z, value, fma(z, odd, even))
    return fma(fma(z, value, linear), z, constant)


def _sum(larger_one: Operand, other: Value) -> Pair:
    high = larger_one + other
    return high, other - (high - larger_one)


def _product(a: Value, b: Operand) -> Pair:
    return a * b, fma(a, b, -(a * b))


def _signed(size: Value, like: Value) -> Value:
    return on_bits("xor", size, on_bits("and_", like, _SIGN))


def _exp(x: Value, low: Value | None = None, power: int = 0) -> Value:
    """exp(x + low)·2^power, as exp(r)·2^k. That power comes in two halves, so that it overflows only as it should."""
    x = smaller(larger(x, -750.0), 750.0)
    k = fma(x, 1 / _LN2[0], _ROUNDER) - _ROUNDER
    r = fma(k, -_LN2[0], x)
    rest = k * -_LN2[1] if low is None else fma(k, -_LN2[1], low)
    whole, half = r + rest, fma(k, 0.5, _ROUNDER + 1023)
    other = (k + (power + 2046.0)) - (half - _ROUNDER) + _ROUNDER
    value = 1.0 + (r + fma(whole * whole, _polynomial("exp", whole), rest))
    return value * on_bits("shl", half, 52) * on_bits("shl", other, 52)


def _exponent_and_excess(x: Value) -> Pair:
    """e and f in x = 2^e·(1 + f), with 1 + f between √½ and √2, for a normal x."""
    moved = on_bits("add", x, bits_of(1.0) - bits_of(math.sqrt(0.5)))
    exponent = on_bits("or_", on_bits("lshr", moved, 52), bits_of(2.0**52)) - (2.0**52 + 1023)
    return exponent, on_bits("add", on_bits("and_", moved, _FRACTION), bits_of(math.sqrt(0.5))) - 1.0


def log(x: Value) -> Value:
    """log(1 + f) is 2 atanh(s), with s = f/(2 + f); and 2s is f − s·f."""
    is_tiny = x < _LEAST_NORMAL
    e, f = _exponent_and_excess(where(is_tiny, x * 2.0**54, x))
    e, s = where(is_tiny, e - 54.0, e), f / (2.0 + f)
    of_fraction = fma(s, fma(s * s, _polynomial("log", s * s), -f), f)
    value = fma(e, _LN2[0], fma(e, _LN2[1], of_fraction))
    return where(x > 0.0, where(x < math.inf, value, x), where(x.is_not_zero(), math.nan, -math.inf))


def _precise_log(x: Value) -> Pair:
    """To about 2⁻⁶⁴, as a power needs."""
    e, f = _exponent_and_excess(x)
    divisor, divisor_low = _sum(2.0, f)
    s = f * (inverse := 1.0 / divisor)
    s_low = (fma(-s, divisor, f) - s * divisor_low) * inverse
    z, z_low = _product(s, s)
    cube, cube_low = _product(z, s)
    third, third_low = _product(cube, _TWO_THIRDS[0])
    third_low = fma(fma(z_low, s, cube_low), _TWO_THIRDS[0], fma(cube, _TWO_THIRDS[1], third_low))
    rest = fma(cube * z, _polynomial("precise log", z), fma(s_low + s_low, fma(z, z, z) + 1.0, third_low))
    series, series_low = _sum(s + s, third)
    whole, whole_low = _product(e, _LN2[0])
    high, low = _sum(whole, series)
    return _sum(high, low + (fma(e, _LN2[1], whole_low) + (series_low + rest)))


def power(x: Value, y: Value) -> Value:
    high, low = _precise_log(x)
    exponent, exponent_low = _product(high, y)
    value = _exp(exponent, where(abs(exponent) < 750.0, fma(low, y, exponent_low), 0.0))
    # Of the rare arguments, only a base of +0 to a positive power is common enough to be worth its own case.
    is_plain_zero = where(_signed(x.tape.vector(1.0), x) > 0.0, where(x.is_not_zero(), 0.0, y), 0.0) > 0.0
    size = where(is_plain_zero, 0.0, where(x < _LEAST_NORMAL, math.inf, x + abs(y)))
    return rarely_called("pow", where(is_plain_zero, 0.0, value), size < math.inf, x, y)


def _turn(x: Value) -> tuple[Value, Pair, Pair]:
    """The whole number of right angles that is nearest, modulo 4, and the sine and the cosine of the rest."""
    k = fma(x, 1 / _HALF_PI[0], _ROUNDER) - _ROUNDER
    rough = fma(k, -_HALF_PI[0], x)
    rest, rest_low = _product(k, -_HALF_PI[1])
    r, low = _sum(rough, rest)  # exact even if `rest` is the larger, as `rough` has no bits below 2⁻⁵³
    r, low = _sum(r, low + fma(k, -_HALF_PI[2], rest_low))
    z, z_low = _product(r, r)
    sine = _sum(r, fma(r * z, _polynomial("sin", z), fma(-0.5 * z, low, low)))
    near, near_low = _sum(1.0, -0.5 * z)
    cosine = _sum(near, fma(z * z, _polynomial("cos", z), near_low - fma(r, low, 0.5 * z_low)))
    return fma(intrinsic("floor", k * 0.25), -4.0, k), sine, cosine


def _periodic(name: str, x: Value, value: Value) -> Value:
    value = value if name == "cos" else where(x.is_not_zero(), value, x)  # a zero keeps its sign
    return rarely_called(name, value, abs(x) < _LARGEST_ANGLE, x)


def sin(x: Value) -> Value:
    quarter, (sine, _), (cosine, _) = _turn(x)
    size = where((abs(quarter - 2.0) - 1.0).is_not_zero(), sine, cosine)
    return _periodic("sin", x, where(quarter < 2.0, size, -size))


def cos(x: Value) -> Value:
    quarter, (sine, _), (cosine, _) = _turn(x)
    size = where((abs(quarter - 2.0) - 1.0).is_not_zero(), cosine, sine)
    return _periodic("cos", x, where(abs(quarter - 1.5) < 1.0, -size, size))


def tan(x: Value) -> Value:
    quarter, sine, cosine = _turn(x)
    is_even = (abs(quarter - 2.0) - 1.0).is_not_zero()
    above, above_low = (where(is_even, s, -c) for s, c in zip(sine, cosine, strict=True))
    below, below_low = (where(is_even, c, s) for s, c in zip(sine, cosine, strict=True))
    ratio = above * (inverse := 1.0 / below)
    return _periodic("tan", x, fma(fma(-ratio, below, above) + fma(-ratio, below_low, above_low), inverse, ratio))


def _angle(y: Value, x: Value, correction: Operand = 0.0) -> Value:
    """That of (x, |y|), and a small correction. It is 0, π/2 or π, give or take an angle within 45°."""
    is_steep, is_left = abs(x) < abs(y), x < 0.0
    least, most = where(is_steep, abs(x), abs(y)), where(is_steep, abs(y), abs(x))
    t = least * (inverse := 1.0 / most)
    z = t * t
    rest = fma(t * z, _polynomial("atan", z), fma(-t, most, least) * inverse * fma(z, fma(z, 0.35, -0.85), 1.0))
    sign = where(is_steep, where(is_left, 1.0, -1.0), where(is_left, -1.0, 1.0))
    quarters = where(is_steep, 1.0, where(is_left, 2.0, 0.0))
    high, low = _sum(quarters * _HALF_PI[0], sign * t)
    return high + (fma(sign, rest, fma(quarters, _HALF_PI[1], low)) + correction)


def atan2(y: Value, x: Value) -> Value:
    size = abs(x) + abs(y)
    return rarely_called("atan2", _signed(_angle(y, x), y), where(size > 1e-290, size, math.inf) < 1e290, y, x)


def atan(x: Value) -> Value:
    return _signed(_angle(smaller(abs(x), 1e20), x.tape.vector(1.0)), x)


def _other_side(x: Value) -> Pair:
    """√(1 − x²)."""
    square, square_low = _product(x, x)
    rest, rest_low = _sum(1.0, -square)
    root = sqrt(fma(-x, x, 1.0))
    return root, where(root > 0.0, (fma(-root, root, rest) + (rest_low - square_low)) / (root + root), 0.0 * root)


def asin(x: Value) -> Value:
    side, low = _other_side(x)
    return _signed(_angle(x, side, -abs(x) * low), x)


def acos(x: Value) -> Value:
    side, low = _other_side(x)
    return _angle(side, x, x * low)


def _odd_series(name: str, size: Value) -> Value:
    return fma(size * (size * size), _polynomial(name, size * size), size)


def sinh(x: Value) -> Value:
    half = _exp(abs(x), power=-1)
    return _signed(where(abs(x) < 1.0, _odd_series("sinh", abs(x)), half - 0.25 / half), x)


def cosh(x: Value) -> Value:
    half = _exp(abs(x), power=-1)
    return half + 0.25 / half


def tanh(x: Value) -> Value:
    far = 1.0 - 2.0 / (_exp(2.0 * smaller(abs(x), 20.0)) + 1.0)
    return _signed(where(abs(x) < 0.7, _odd_series("tanh", abs(x)), far), x)


_NAMED_AS_IN_C: tuple[Callable[..., Value], ...] = (log, sin, cos, tan, asin, acos, atan, atan2, sinh, cosh, tanh)

#: By their names in C.
FUNCTIONS: dict[str, Callable[..., Value]] = {"exp": _exp, "pow": power}
FUNCTIONS |= {function.__name__: function for function in _NAMED_AS_IN_C}
