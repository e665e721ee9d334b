"""The checker for methods whose cuts travel, in two halves that need no exchange beyond the cuts themselves.

The owner of a function g shows that each cut is taken at a member u of its set, and encloses a plane below it:

    value + slope·(y - x)  ≤  g(y, u)  ≤  max over u of g(y, u)    for all y in the box.

Whoever holds such planes, and weights for them, then encloses their weighted sum. duality.py minimises that.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dro_swarm.certificate.checker import Rejected, minorant_at, scaled_weights
from dro_swarm.certificate.members import enclose_members
from dro_swarm.certificate.minorant import Minorant
from dro_swarm.certificate.tangents import Tangents
from dro_swarm.problem.arrays import Array, Indices, Mask
from dro_swarm.problem.equalities import tolerance
from dro_swarm.problem.expressions import intervals as iv
from dro_swarm.problem.expressions.nodes import Call, element
from dro_swarm.problem.function import STEEPEST, Formula, Function
from dro_swarm.problem.problem import LocalProblem
from dro_swarm.problem.space import Space
from dro_swarm.worst_case.rows import Rows

_EPSILON = float(np.finfo(float).eps)
_UNDERFLOW, _BLOCK = 1e-300, 16
_SHARP = 1e-12  # of a plane's largest slope: a wider enclosure may come from a kink


class Planes(NamedTuple):
    """Each row is a plane, whose value at its point and whose slopes are known to within the errors.

    An infinite slope error marks a plane that was not confirmed. It may guide a search, but no bound rests on it.
    """

    points: Array
    values: Array
    value_errors: Array
    slopes: Array
    slope_errors: Array

    @staticmethod
    def enclosing(points: Array, values: iv.Range, slopes: iv.Range) -> "Planes":
        value, slope = values[0] / 2 + values[1] / 2, slopes[0] / 2 + slopes[1] / 2
        errors = np.maximum(slopes[1] - slope, slope - slopes[0]) * (1 + _EPSILON)
        return Planes(points, value, values[1] - values[0], slope, errors)

    @staticmethod
    def exact(x: Array, values: Array, slopes: Array) -> "Planes":
        return Planes(np.broadcast_to(x, slopes.shape), values, np.zeros(len(values)), slopes, np.zeros(slopes.shape))

    @staticmethod
    def of(plane: Minorant, x: Array) -> "Planes":
        (low, high), (least, most), _ = plane
        return Planes.enclosing(x[None], (np.array([low]), np.array([high])), (least[None], most[None]))

    @staticmethod
    def joined(parts: Sequence["Planes"]) -> "Planes":
        return parts[0] if len(parts) == 1 else Planes(*map(np.concatenate, zip(*parts, strict=True)))

    def chosen(self, rows: Indices | Mask) -> "Planes":
        return Planes(*(each[rows] for each in self))

    @property
    def confirmed(self) -> Mask:
        return np.asarray(np.isfinite(self.values + self.value_errors + self.slope_errors.sum(axis=1)))

    def moved(self, x: Array) -> "Planes":
        """Returns the same planes with their values at x."""
        if not (steps := x - self.points).any():
            return self
        lengths = np.abs(steps)
        doubt = np.where(self.confirmed, _dots(self.slope_errors, lengths), 0.0)
        values, sizes = self.values + _dots(self.slopes, steps), _dots(np.abs(self.slopes), lengths)
        # The difference, the product and the sum of n terms each round by at most ε/2, and then the last sum does.
        rounding = _EPSILON * ((len(x) / 2 + 1) * sizes + np.abs(values) * (sizes > 0))
        errors = (self.value_errors + doubt + rounding) * (1 + (len(x) + 4) * _EPSILON)
        return Planes(np.broadcast_to(x, steps.shape), values, errors, self.slopes, self.slope_errors)

    def safe_values(self, box: Space) -> Array:
        """Returns values at the box's centre with which the planes hold all over it, with no error left."""
        moved, reach = self.moved(box.centre), np.maximum(box.upper - box.centre, box.centre - box.lower)
        errors = (moved.value_errors + (self.slope_errors * reach).sum(axis=1)) * (1 + (box.size + 4) * _EPSILON)
        return np.where(self.confirmed, iv.subtract(iv.exact(moved.values), iv.exact(errors))[0], -np.inf)


def _dots(rows: Array, others: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->i", rows, others))


def is_checkable(function: Function) -> bool:
    """A black box is not, nor a traced Python function with an operation that has no interval form."""
    return isinstance(function, Formula) and not function.node.foreign


def equality_sides(problem: LocalProblem) -> list[Formula]:
    """Returns each equality as two inequalities, h ≤ tolerance and then -h ≤ tolerance."""
    rows, box = problem.equalities, problem.space
    allowed = tolerance(rows.matrix, rows.target, np.maximum(np.abs(box.lower), np.abs(box.upper)))
    return [
        Formula(problem.domain, sign * element(rows.node, at) - allowed[at], rows.texts[at], True)
        for at in range(len(rows))
        for sign in (1, -1)
        if rows.node
    ]


class PlaneChecker:
    """Takes the cuts of one convex function. Those of one that is not checkable get only a margin for rounding."""

    def __init__(self, function: Function) -> None:
        self._function, self._space = function, function.domain.space

    @cached_property
    def _tangents(self) -> Tangents | None:
        function = self._function
        return (
            Tangents(function.node, function.domain)
            if isinstance(function, Formula) and is_checkable(function)
            else None
        )

    @cached_property
    def _has_kinks(self) -> bool:
        assert isinstance(self._function, Formula)
        nodes, mask = self._function.enclosure.nodes, self._function.domain.decision_mask
        return any(isinstance(node, Call) and node.operation.kinked and node.uses & mask for node in nodes)

    @cached_property
    def _rows(self) -> Rows:
        return Rows([self._function])

    def at(self, points: Array) -> Planes:
        """Returns a plane for each point (x, u), or for each element of a vector formula at one point.

        Its value is not finite where the function has no value or no slope.
        """
        function, x = self._function, points[:, : self._space.size]
        if not len(points):
            return Planes(x, np.empty(0), np.empty(0), x, x)
        if self._tangents is None:
            return self._unchecked(points)
        with np.errstate(all="ignore"):
            low, high, is_member = points, points, np.ones(len(points), dtype=bool)
            if function.blocks:
                low, high, is_member = enclose_members(function.domain, function.blocks, points)
            values, slopes = self._tangents.over(low, high)
            planes = Planes.enclosing(x.repeat(len(values[0]) // len(x), axis=0), values, slopes)
            steepest, error = np.abs(planes.slopes).max(axis=1), planes.slope_errors.max(axis=1)
            is_sharp = is_member & (self._space.clip(x) == x).all(axis=1) & (steepest + error < STEEPEST)
            is_sharp &= planes.value_errors < np.inf
            if (is_wide := error > _SHARP * steepest + 1 / STEEPEST).any() and self._has_kinks:
                is_sharp &= ~is_wide
            for row in np.flatnonzero(~is_sharp).tolist():
                careful = self._careful(points[row]) if len(points) == len(is_sharp) else self._of(row, points[0])
                for column, entry in zip(planes, careful, strict=True):
                    column[row] = entry[0]
        return planes

    def _of(self, row: int, point: Array) -> Planes:
        assert isinstance(self._function, Formula)
        part = self._function.like(element(self._function.node, row), self._function.proved_convex)
        return PlaneChecker(part).at(point[None])

    def _careful(self, point: Array) -> Planes:
        """Chooses one subgradient at a kink, and steps a hair inside at the edge of the function's domain."""
        function = self._function
        for near in function.points_near(point) if np.isfinite(function.value(point)) else ():
            with suppress(Rejected):
                planes = Planes.of(minorant_at(self._rows, near), near[: self._space.size])
                if planes.confirmed[0] and np.abs(planes.slopes).max() < STEEPEST:
                    return planes.moved(point[: self._space.size])
        if isinstance(function, Formula) and function.blocks:  # with an exact u, a term such as sqrt(0·x) folds away
            low, high, is_member = enclose_members(function.domain, function.blocks, point[None])
            if is_member[0] and (low == high).all():
                return PlaneChecker(function.held_at(low[0])).at(low)
        planes = self._unchecked(point[None])
        return planes._replace(slope_errors=np.full(planes.slopes.shape, np.inf))

    def _unchecked(self, points: Array) -> Planes:
        function, size = self._function, self._space.size
        if isinstance(function, Formula) and function.node.size > 1:
            return Planes.joined([self._of(row, points[0]) for row in range(function.node.size)])
        table = np.reshape([np.append(*function.tangent(point)) for point in points], (-1, 1 + size))
        values, slopes = np.where(np.isfinite(table).all(axis=1), table[:, 0], np.nan), table[:, 1:]
        return Planes(points[:, :size].copy(), values, function.rounding(points), slopes, 4 * _EPSILON * np.abs(slopes))


def weighted_sum(planes: Planes, x: Array, shares: Array, terms: Indices, multipliers: Array) -> Minorant:
    """Returns a plane below the sum over convex terms of multiplier·term, with its value at x.

    `terms` says which term each plane lies below, and `shares` how that term's multiplier is divided among them.
    An equality's term is given as two inequalities.
    """
    low, high = scaled_weights(shares, terms, multipliers)
    used = np.flatnonzero((shares > 0) & (multipliers[terms] > 0))
    planes = planes.chosen(used).moved(x)
    if not planes.confirmed.all():
        raise Rejected("a cut was not shown to lie below its function, at a member of its uncertainty set")
    middles = np.column_stack([planes.values, planes.slopes])
    errors = np.column_stack([planes.value_errors, planes.slope_errors])
    low, high = low[used], high[used]
    with np.errstate(all="ignore"):
        # The products and the sum within a block round by ε/2 each, and fsum then rounds only once.
        rounding = high - low + (min(len(used), _BLOCK) / 2 + 1) * _EPSILON * high
        radius = (high @ errors + rounding @ np.abs(middles)) * (1 + (len(used) + 4) * _EPSILON)
        radius += _UNDERFLOW * (middles.any(axis=0) | errors.any(axis=0))
        blocks = np.add.reduceat(high[:, None] * middles, np.arange(0, len(used), _BLOCK))
        if not np.abs(blocks).sum() + radius.sum() < np.inf:
            raise Rejected("the weighted cuts overflow")
    least, most = iv.add(iv.exact(np.array([*map(math.fsum, blocks.T.tolist())])), (-radius, radius))
    return Minorant((least[0], most[0]), (least[1:], most[1:]), np.zeros(len(x)))
