"""Planes that lie below costs and constraints, and the linear program that they make.

A plane is one row of numbers: its owner, its height at the centre of the box, and its slope. A plane below a cost is
owned by that cost's number, and one below a constraint by CONSTRAINT. The checker lowers each by its rounding errors
before it is sent, so that it holds all over the box as it stands.
"""

from functools import cache
from typing import Literal, NamedTuple

import numpy as np

from dro_swarm.certificate.checker import Rejected
from dro_swarm.certificate.duality import minimum
from dro_swarm.certificate.planes import PlaneChecker, Planes, equality_sides, weighted_sum
from dro_swarm.errors import ScenarioError, quote
from dro_swarm.problem.arrays import Array, Indices
from dro_swarm.problem.function import Formula, Function
from dro_swarm.problem.problem import LocalProblem
from dro_swarm.problem.space import Space
from dro_swarm.solvers.programs import Program, solve_linear, solve_quadratic
from dro_swarm.solvers.sparse_matrix import SparseMatrix
from dro_swarm.worst_case.assumptions import probes

CONSTRAINT = -1
_ROUND_OFF = 1e-12
_STEEP = 100.0
_MOST_UNCHECKED = 512  # steps, whose planes are then checked together


def finite_tangent(function: Function, point: Array) -> tuple[float, Array]:
    value, slope = function.tangent(point)
    if not -np.inf < value + slope.sum() < np.inf:
        where = quote(str(function.domain.space.named(point)))
        raise ScenarioError(f"{quote(function.text)} has no finite value or slope at {where}; narrow the bounds")
    return value, slope


def undefined_function(problem: LocalProblem) -> Function | None:
    """A function that lacks a tangent at one of a few points of the box. Finding none is no proof."""
    points = [problem.domain.at(x) for x in (problem.start, *probes(problem.space))]
    for function in problem.functions:
        if not all(np.isfinite(np.append(*function.tangent(point))).all() for point in points):
            return function
    return None


def is_affine(function: Function) -> bool:
    """Whether it is certain, and its own tangent plane."""
    return isinstance(function, Formula) and not function.blocks and function.is_affine


class OwnPlanes:
    """Takes checked planes below one agent's functions. `sides` has each of its equalities as two inequalities."""

    def __init__(self, problem: LocalProblem) -> None:
        self.space, self.sides, self.checker = problem.space, equality_sides(problem), cache(PlaneChecker)

    def below(self, owner: int, function: Function, points: Array) -> Array:
        """Returns one for each of these points of the domain at which the checker confirms it."""
        planes = self.checker(function).at(np.atleast_2d(points))
        for point in np.atleast_2d(points)[~np.isfinite(planes.values)]:
            finite_tangent(function, point)  # which names the function and the point
        return _sendable(owner, planes.chosen(planes.confirmed), self.space)


def _sendable(owner: int, planes: Planes, space: Space) -> Array:
    return np.column_stack([np.full(len(planes.values), owner), planes.safe_values(space), planes.slopes])


def _received(planes: Array, space: Space) -> Planes:
    return Planes.exact(space.centre, planes[:, 1], planes[:, 2:])


def summed(owner: int, planes: Array, space: Space) -> Array:
    """Returns a plane below the sum of the costs that these lie below, one each."""
    ones = np.ones(len(planes))
    total = weighted_sum(_received(planes, space), space.centre, ones, np.arange(len(planes)), ones)
    return _sendable(owner, Planes.of(total, space.centre), space)


def heights(planes: Array, x: Array, space: Space) -> Array:
    values: Array = planes[:, 1] + planes[:, 2:] @ (x - space.centre)
    return values


class Lowest(NamedTuple):
    """`bound` is proved from `weights`, the planes' multipliers. It is -inf unless the status is `solved`."""

    status: Literal["solved", "infeasible", "failed"]
    x: Array
    weights: Array
    bound: float = -np.inf


def lowest(planes: Array, space: Space, tilt: Array | float = 0.0) -> Lowest:
    """Minimises the sum, over the costs, of each one's highest plane, where no constraint's plane is positive.

    `tilt` is a further slope, for each half-width of the box, which breaks ties and has no part in the bound.
    """
    reach = space.upper / 2 - space.lower / 2
    slopes, rows = planes[:, 2:] * reach, np.flatnonzero(planes[:, 0] != CONSTRAINT)
    owners, columns = np.unique(planes[rows, 0], return_inverse=True)
    # The solver's tolerances are absolute, so each level counts from its height at the centre, in a unit that suits.
    sizes, origins = np.abs(slopes).max(axis=1), np.full(len(owners), -np.inf)
    np.maximum.at(origins, columns, planes[rows, 1])
    unit = max(1.0, float(np.median(sizes[rows])) / _STEEP)
    sizes[rows] = np.maximum(sizes[rows] / _STEEP, unit)
    sizes[sizes == 0] = 1.0
    room = -planes[:, 1]
    room[rows] += origins[columns]
    shape, levels = (len(planes), space.size + len(owners)), -unit / sizes[rows]
    matrix = SparseMatrix.of(slopes / sizes[:, None]).extended(shape, rows, space.size + columns, levels)
    limits = np.concatenate([np.ones(space.size), np.full(len(owners), np.inf)])
    cost = np.concatenate([np.zeros(space.size) + tilt / unit, np.ones(len(owners))])
    program = Program(cost, matrix, room / sizes, 0, -limits, limits)
    answer = solve_linear(program)
    if answer.status == "failed":  # nearly parallel planes defeat the simplex method before an interior-point one
        answer = solve_quadratic(program, np.zeros((1, 1)))
    x = space.clip(space.centre + reach * answer.point[: space.size])
    weights = np.where(answer.multipliers > _ROUND_OFF, answer.multipliers, 0.0) * unit / sizes
    # Each cost is a term with the multiplier 1, or 0 in a conflict, and each constraint's plane is a term by itself.
    terms = len(owners) + np.arange(len(planes))
    terms[rows], multipliers = columns, np.append(np.full(len(owners), answer.status == "solved"), weights)
    multipliers[len(owners) + rows] = 0.0
    bound = -np.inf if answer.status == "failed" else _floor(planes, weights, terms, multipliers, space)
    if answer.status == "infeasible":
        return Lowest("infeasible" if bound > 0 else "failed", x, weights)
    return Lowest("solved" if bound > -np.inf else "failed", x, weights, bound)


def _floor(planes: Array, weights: Array, terms: Indices, multipliers: Array, space: Space) -> float:
    try:
        total = weighted_sum(_received(planes, space), space.centre, weights, terms, multipliers)
    except Rejected:
        return -np.inf
    return minimum(total, space.centre, space).everywhere


class PlaneAverage:
    """A weighted average of planes below one cost, or below constraints, is such a plane too."""

    def __init__(self, owner: int, own: OwnPlanes) -> None:
        self._owner, self._own = owner, own
        self._waiting: dict[Function, list[tuple[Array | float, Array]]] = {}
        self._checked: list[tuple[Array, Planes]] = []

    def add(self, function: Function, weights: Array | float, points: Array) -> None:
        """Adds the function's tangent at one point of the domain, or at several."""
        (waiting := self._waiting.setdefault(function, [])).append((weights, points.copy()))
        if len(waiting) >= _MOST_UNCHECKED:
            self._check()

    def _check(self) -> None:
        """Replaces all planes so far by their average, which has the sum of their weights."""
        parts, space = self._checked, self._own.space
        for function, waiting in self._waiting.items():
            weights, points = zip(*waiting, strict=True)
            parts.append((np.hstack(weights), self._own.checker(function).at(np.vstack(points))))
        self._waiting, self._checked = {}, []
        planes = Planes.joined([each for _, each in parts])
        if (shares := np.concatenate([each for each, _ in parts]) * planes.confirmed).any():
            average = weighted_sum(planes, space.centre, shares, np.zeros(len(shares), dtype=np.intp), np.ones(1))
            self._checked = [(shares.sum(keepdims=True), Planes.of(average, space.centre))]

    def take(self) -> list[Array]:
        """Returns the average of the planes added since it was last taken, if there are any."""
        if self._waiting:
            self._check()
        checked, self._checked = self._checked, []
        return [_sendable(self._owner, planes, self._own.space)[0] for _, planes in checked]
