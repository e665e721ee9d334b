"""An agent's problem with its uncertainty set replaced by samples."""

import hashlib
import math
from itertools import product

import numpy as np

from dro_swarm.problem.arrays import Array, Indices, Mask
from dro_swarm.problem.expressions import rewriting
from dro_swarm.problem.function import STEEPEST, Formula, Function
from dro_swarm.problem.problem import LocalProblem
from dro_swarm.problem.uncertainty import Block, Points, content, sample
from dro_swarm.solvers.outer_model import finite_tangent

_BATCH = 4096


def blocks_in_use(problem: LocalProblem) -> list[Block]:
    return [block for block in problem.domain.blocks if any(block in each.blocks for each in problem.functions)]


def set_size(problem: LocalProblem) -> float:
    """How many values the uncertainty can take: 1 if there is none, and infinite unless every set is finite."""
    return math.prod(len(each.points) if isinstance(each, Points) else math.inf for each in blocks_in_use(problem))


def fingerprint(problem: LocalProblem) -> int | None:
    """A number that agents share if one's samples serve for the other. None if this agent's serve only itself."""
    uncertain = [each for each in problem.constraints if each.blocks]
    formulas = [each.node for each in uncertain if isinstance(each, Formula)]
    if problem.cost.blocks or len(formulas) < len(uncertain):
        return None
    digest = hashlib.sha256(b"".join(map(rewriting.fingerprint, formulas)))
    for block in blocks_in_use(problem):
        digest.update(content(block))
    return int.from_bytes(digest.digest()[:6], "big")  # exact as a float


class Samples:
    """`count` independent draws, or the whole set if it has no more members than that."""

    def __init__(self, problem: LocalProblem, count: int, random: np.random.Generator) -> None:
        self.problem, self._size, self._blocks = problem, problem.space.size, blocks_in_use(problem)
        nominal = problem.domain.at(problem.start)
        if set_size(problem) > count:
            self._points = sample(self._blocks, nominal, random, count)
            return
        finite = [block for block in self._blocks if isinstance(block, Points)]
        self._points = np.tile(nominal, (int(set_size(problem)), 1))
        for point, members in zip(self._points, product(*(block.points for block in finite)), strict=True):
            for block, member in zip(finite, members, strict=True):
                point[block.at] = member

    def __len__(self) -> int:
        return len(self._points)

    def point(self, number: int, x: Array) -> Array:
        """One sample, at the decision `x`. The next call may overwrite it."""
        point: Array = self._points[number]
        point[: self._size] = x
        return point

    def values(self, function: Function, x: Array) -> Array:
        """The value for each sample, or just one if the function is certain. It is infinite where undefined."""
        points = self._points if function.blocks else self._points[:1]
        points[:, : self._size] = x
        return np.fmin(function.values(points), np.inf)

    def points(self, numbers: Indices, x: Array) -> Array:
        """Some samples, at the decision `x`."""
        points: Array = self._points[numbers]
        points[:, : self._size] = x
        return points

    def combined_slope(self, function: Function, points: Array, weights: Array) -> Array:
        """The weighted sum of the function's slopes at these points."""
        values, gradients = zip(*map(function.gradient, points), strict=True)
        slope: Array = np.array(gradients)[:, : self._size].T @ weights
        if abs(weights @ values) + np.abs(slope).sum() < STEEPEST * weights.min():
            return slope
        return np.asarray(weights @ [finite_tangent(function, point)[1] for point in points])

    def worst(self, function: Function, x: Array) -> Array:
        return self.point(int(self.values(function, x).argmax()) if function.blocks else 0, x)

    def cost(self, x: Array) -> float:
        return float(self.values(self.problem.cost, x).max())

    def violation(self, x: Array) -> float:
        worst = (float(self.values(function, x).max()) for function in self.problem.constraints)
        return max([self.problem.equalities.violation(x), *worst])

    def fresh_violations(self, x: Array, count: int, tolerance: float, random: np.random.Generator) -> Mask:
        """For each of `count` new draws, whether it breaks a constraint at all (row 0), and by more than `tolerance`.

        An uncertain cost counts as broken where it is higher than for every sample.
        """
        problem = self.problem
        ceilings = [(each, 0.0) for each in problem.constraints if each.blocks]
        ceilings += [(problem.cost, self.cost(x))] if problem.cost.blocks else []
        excess = np.full(count, -np.inf)
        for part in np.split(excess, range(_BATCH, count, _BATCH)):
            points = sample(self._blocks, problem.domain.at(x), random, len(part))
            for function, ceiling in ceilings:
                np.maximum(part, function.values(points) - ceiling, out=part)
        return ~(excess <= np.array([[0.0], [tolerance]]))
