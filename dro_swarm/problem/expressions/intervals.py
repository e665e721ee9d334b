"""Interval arithmetic, rounded outward, on arrays of intervals.

An interval is a pair (low, high). NaN at either end means that nothing is known. Callers silence NumPy's warnings.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

Range: TypeAlias = tuple[Any, Any]

_EPSILON = np.finfo(float).eps
_LIBRARY = 8 * _EPSILON  # NumPy's elementary functions are accurate to 4 units in the last place
_UNDERFLOW = 1e-300
_LARGEST = np.finfo(float).max
ONE: Range = (np.float64(1), np.float64(1))


def exact(value: Any) -> Range:
    return value, value


def widen(low: Any, high: Any, relative: Any = _EPSILON, absolute: float = _UNDERFLOW) -> Range:
    low, high = np.minimum(low, _LARGEST), np.maximum(high, -_LARGEST)  # an overflow is not infinite
    if not absolute:
        return low - abs(low) * relative, high + abs(high) * relative
    return low - (abs(low) * relative + absolute), high + (abs(high) * relative + absolute)


def add(a: Range, b: Range) -> Range:
    return widen(a[0] + b[0], a[1] + b[1], absolute=0.0)  # a sum never underflows


def negate(a: Range) -> Range:
    return -a[1], -a[0]


def subtract(a: Range, b: Range) -> Range:
    return add(a, negate(b))


def multiply(a: Range, b: Range) -> Range:
    if b[0] is b[1]:
        a, b = b, a
    first, second = a[0] * b[0], a[0] * b[1]
    low, high = np.minimum(first, second), np.maximum(first, second)
    if a[0] is not a[1]:
        first, second = a[1] * b[0], a[1] * b[1]
        low, high = np.minimum(low, np.minimum(first, second)), np.maximum(high, np.maximum(first, second))
    return widen(low, high)


def reciprocal(a: Range) -> Range:
    low, high = widen(1 / a[1], 1 / a[0])
    pole = ~((a[0] > 0) | (a[1] < 0))
    return np.where(pole, -np.inf, low), np.where(pole, np.inf, high)


def divide(a: Range, b: Range) -> Range:
    return multiply(a, reciprocal(b))


def magnitude(a: Range) -> Range:
    return np.maximum(np.maximum(a[0], -a[1]), 0.0), np.maximum(-a[0], a[1])


def square(a: Range) -> Range:
    least, most = magnitude(a)
    return not_negative(widen(least * least, most * most))


def larger(a: Range, b: Range) -> Range:
    return np.maximum(a[0], b[0]), np.maximum(a[1], b[1])


def smaller(a: Range, b: Range) -> Range:
    return np.minimum(a[0], b[0]), np.minimum(a[1], b[1])


def not_negative(a: Range) -> Range:
    return at_least(a, 0.0)


def rising(function: Callable[[Any], Any], a: Range, steps: float = 1, absolute: float = 0.0) -> Range:
    """The function's error is that of so many elementary `steps`, relative to its value plus `absolute`."""
    return widen(function(a[0]), function(a[1]), steps * _LIBRARY, _UNDERFLOW + steps * _LIBRARY * absolute)


def exp(a: Range) -> Range:
    return not_negative(rising(np.exp, a))


def log(a: Range) -> Range:
    """Like `sqrt` and `power`, this encloses the values on the part of the interval where there are any."""
    return rising(np.log, not_negative(a))


def sqrt(a: Range) -> Range:
    return not_negative(rising(np.sqrt, not_negative(a)))


def power(a: Range, exponent: float) -> Range:
    if exponent < 0:
        return reciprocal(power(a, -exponent))
    if exponent == 0:
        return ONE
    if exponent % 2 == 1:
        return rising(lambda base: np.power(base, exponent), a)
    bases = magnitude(a) if exponent % 2 == 0 else not_negative(a)
    return not_negative(rising(lambda base: np.power(base, exponent), bases))


def varying_power(a: Range, exponent: Range) -> Range:
    low, high = exp(multiply(exponent, log(a)))
    # A negative base has a power, of either sign, wherever the exponent is whole.
    signed = (a[0] < 0) & (np.floor(exponent[1]) >= exponent[0])
    most = ceiling(exp(multiply(exponent, log(negate(a)))))
    return np.where(signed, np.minimum(low, -most), low), np.where(signed, np.maximum(high, most), high)


def _may_hold(a: Range, offset: float, period: float) -> Any:
    """Whether offset + k·period may lie in the interval, for a whole k."""
    low, high = widen((a[0] - offset) / period, (a[1] - offset) / period, _LIBRARY, _LIBRARY)
    return np.floor(high) >= low


def _wave(function: Callable[[Any], Any], crest: float, a: Range) -> Range:
    first, second = function(a[0]), function(a[1])
    low, high = widen(np.minimum(first, second), np.maximum(first, second), _LIBRARY)
    return (
        np.where(_may_hold(a, crest + math.pi, math.tau), -1.0, np.maximum(low, -1.0)),
        np.where(_may_hold(a, crest, math.tau), 1.0, np.minimum(high, 1.0)),
    )


def sin(a: Range) -> Range:
    return _wave(np.sin, math.pi / 2, a)


def cos(a: Range) -> Range:
    return _wave(np.cos, 0.0, a)


def tan(a: Range) -> Range:
    low, high = rising(np.tan, a)
    pole = _may_hold(a, math.pi / 2, math.pi)
    return np.where(pole, -np.inf, low), np.where(pole, np.inf, high)


def total(a: Range, axis: int = 0) -> Range:
    slack = a[0].shape[axis] * _EPSILON
    low, high = a[0].sum(axis) - slack * abs(a[0]).sum(axis), a[1].sum(axis) + slack * abs(a[1]).sum(axis)
    return np.minimum(low, _LARGEST), np.maximum(high, -_LARGEST)


def product(matrix: Any, error: Any, a: Range) -> Range:
    """matrix @ a, where each entry of the matrix may be off by its `error`, which is None if none is."""
    if np.isinf(a[0]).any() or np.isinf(a[1]).any():  # 0 times an infinite end is 0 here
        ends = product(matrix, error, (np.where(np.isinf(a[0]), 0.0, a[0]), np.where(np.isinf(a[1]), 0.0, a[1])))
        up, down = (1.0 * (side * matrix + (0 if error is None else error) > 0) for side in (1, -1))
        falls, rises = np.isinf(a[0]), np.isinf(a[1])
        return np.where(up @ falls + down @ rises, -np.inf, ends[0]), np.where(
            up @ rises + down @ falls, np.inf, ends[1]
        )
    up, down = np.maximum(matrix, 0.0), np.minimum(matrix, 0.0)
    sizes, share = (abs(a[0]), abs(a[1])), (matrix.shape[1] + 1) * _EPSILON
    slack = _UNDERFLOW if error is None else _UNDERFLOW + (1 + share) * (error @ np.maximum(*sizes))
    return (
        up @ a[0] + down @ a[1] - (share * (up @ sizes[0] - down @ sizes[1]) + slack),
        up @ a[1] + down @ a[0] + (share * (up @ sizes[1] - down @ sizes[0]) + slack),
    )


def at_least(a: Range, floor: Any) -> Range:
    return np.maximum(a[0], floor), a[1]


def within(a: Range, least: float, most: float) -> Range:
    """Of something that is known to lie between these, even where `a` says nothing."""
    return np.fmax(a[0], least), np.fmin(a[1], most)


def ceiling(a: Range) -> Any:
    """The upper end, infinite where nothing is known."""
    return np.where(np.isnan(a[0]) | np.isnan(a[1]), np.inf, a[1])
