"""Exact and inexact subgradients of a function's worst case."""

import math

import numpy as np

from dro_swarm.errors import SwarmError, quote
from dro_swarm.problem.arrays import Array
from dro_swarm.problem.function import STEEPEST, Function
from dro_swarm.worst_case.adversary import Adversary

_ATTEMPTS = 12


def worst_value(adversary: Adversary, x: Array) -> float:
    function = adversary.function
    return adversary.search(x).value if function.blocks else function.value(function.domain.at(x))


def worst_point(adversary: Adversary, x: Array) -> Array:
    function = adversary.function
    return adversary.search(x).peaks[0].point if function.blocks else function.domain.at(x)


def worst_tangent(adversary: Adversary, x: Array) -> tuple[float, Array]:
    """The height at `x` and the slope of a plane below the worst case, touching it if the search found the top."""
    return tangent_at(adversary.function, worst_point(adversary, x))


def tangent_at(function: Function, point: Array) -> tuple[float, Array]:
    x = point[: function.domain.space.size]
    value, gradient = function.gradient(point)
    slope = gradient[: len(x)]
    if not abs(value) + math.hypot(*slope) < STEEPEST:
        value, slope = function.tangent(point)
        if not (math.isfinite(value) and np.isfinite(slope).all()):
            raise SwarmError(f"{quote(function.text)} is undefined at {x.tolist()}, but must be finite in the box")
    return value, slope


class InexactSubgradients:
    """Slopes g with f(y) >= f(x) + g·(y - x) - epsilon for every y, which use up much of that epsilon.

    The tangent at another point is such a plane if it passes at most epsilon below f(x). That point lies in a random
    direction, and its distance adapts. An affine function has no other slope to give, so there the answer is exact.
    """

    def __init__(self, adversary: Adversary, random: np.random.Generator) -> None:
        self._adversary, self._random = adversary, random
        self._space = adversary.function.domain.space
        self._reach = self._diameter = math.dist(self._space.lower, self._space.upper)

    def __call__(self, x: Array, epsilon: float) -> Array:
        value, exact = worst_tangent(self._adversary, x)
        direction = self._random.standard_normal(len(x))
        direction /= math.sqrt(direction @ direction)
        for _ in range(_ATTEMPTS if epsilon else 0):
            other = self._space.clip(x + self._reach * direction)
            height, slope = worst_tangent(self._adversary, other)
            error = value - height - float(slope @ (x - other))
            if error <= epsilon:
                if error < epsilon / 4:
                    self._reach = min(1.5 * self._reach, self._diameter)
                return slope
            self._reach *= min(0.8, math.sqrt(epsilon / error))
        return exact
