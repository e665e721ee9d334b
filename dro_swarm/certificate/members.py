"""Shows that points are members of an uncertainty set as the user wrote it, however they were found.

The result for a point is a tiny box that holds a member. Inequalities are proved on the whole box in interval
arithmetic. For affine equalities h(z) = 0 with the Jacobian A, take matrices C and V with C·A·V near I. If

    q = ‖I - C·A·V‖ < 1, then C·h(p + V·y) = 0 for some y with ‖y‖ <= ‖C·h(p)‖/(1 - q), in the maximum norm,

because y - C·h(p + V·y) is a contraction (Krawczyk). For independent equalities C is square, and so h is 0 there.

The round-off rule covers what floating point cannot prove: an equality that depends on the others, and a condition
that the set's centre does not meet strictly. Such a row counts as met unless interval arithmetic refutes it on the box.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias
from weakref import WeakKeyDictionary

import numpy as np

from dro_swarm.problem.arrays import Array, Mask
from dro_swarm.problem.expressions import intervals as iv
from dro_swarm.problem.expressions.derivatives import degree
from dro_swarm.problem.expressions.enclosure import Enclosure
from dro_swarm.problem.expressions.jacobian import interval_jacobian
from dro_swarm.problem.expressions.nodes import Expression, Known, element, stack
from dro_swarm.problem.function import Domain
from dro_swarm.problem.uncertainty import Ball, Block, Interval, Points, Region

_EPSILON = float(np.finfo(float).eps)
_NEAR = 1e-6  # of the set's size: a point that is farther outside is not confirmed
_ROUND_OFF = 1e-13  # of the set's size and its distance from the origin
_RANK = 1e-11  # among equalities scaled to unit length, a smaller singular value means that they are dependent
_PULLS = np.r_[0.0, np.logspace(-15, 0, 16)]  # the shares of the way to the centre that are tried, in this order

Enclosed: TypeAlias = tuple[Array, Array, Mask]
_checks: WeakKeyDictionary[Block, Callable[[Array], Enclosed]] = WeakKeyDictionary()  # each lives as long as its set


def enclose_members(domain: Domain, blocks: Sequence[Block], points: Array) -> Enclosed:
    """Returns `low`, `high` and a mask of the rows of `points` for which [low, high] holds a member of the blocks.

    A point that is just outside is first moved in, so its box need not hold it. Other coordinates are left as they are.
    """
    low, high, confirmed = points.copy(), points.copy(), np.ones(len(points), dtype=bool)
    with np.errstate(all="ignore"):
        if sides := [block.at for block in blocks if isinstance(block, Interval)]:
            at = np.concatenate(sides)
            values, lower, upper = points[:, at], domain.lower[at], domain.upper[at]
            low[:, at] = high[:, at] = inside = np.minimum(np.maximum(values, lower), upper)
            confirmed = (np.abs(inside - values) <= _NEAR * (upper - lower) + _ROUND_OFF * np.abs(inside)).all(axis=1)
        for block in blocks:
            if not isinstance(block, Interval):
                values = points[:, block.at]
                low[:, block.at], high[:, block.at], found = (
                    _in_ball(block, values) if isinstance(block, Ball) else _check_of(block)(values)
                )
                confirmed &= found
    return low, high, confirmed


def _check_of(block: Points | Region) -> Callable[[Array], Enclosed]:
    if block not in _checks:
        _checks[block] = _FiniteCheck(block) if isinstance(block, Points) else _RegionCheck(block)
    return _checks[block]


def _in_ball(ball: Ball, values: Array) -> Enclosed:
    offsets = values - ball.centre
    # This is an upper bound on the distance in radii: each of the n + 3 operations in a row errs by at most ε/2.
    distances = np.sqrt(np.square(offsets / ball.radius).sum(axis=1, keepdims=True))
    distances *= 1 + (len(ball.at) + 4) * _EPSILON
    is_inside, pulled = distances <= 1, offsets / distances  # the exact centre + (values - centre)/distance is a member
    middle = np.where(is_inside, values, ball.centre + pulled)
    error = np.where(is_inside, 0.0, 2 * _EPSILON * (np.abs(middle) + np.abs(pulled)) + 1e-300)
    is_near = distances[:, 0] <= 1 + _NEAR + _ROUND_OFF * np.abs(ball.centre).max() / ball.radius
    return middle - error, middle + error, is_near


class _FiniteCheck:
    def __init__(self, block: Points) -> None:
        self._members = set(map(tuple, block.points.tolist()))

    def __call__(self, values: Array) -> Enclosed:
        return values, values, np.array([tuple(row) in self._members for row in values.tolist()], dtype=bool)


class _RegionCheck:
    """The region's `shape` only suggests where to look. What is checked is its written bounds and conditions.

    Arrays have a row for each coordinate or condition, and a column for each point, as an `Enclosure` takes them.
    """

    def __init__(self, region: Region) -> None:
        conditions, equalities = region.written
        self._shape, self._centre = region.shape, region.centre[:, None]
        self._lower = np.concatenate([block.lower for block in region.enclosing])[:, None]
        self._upper = np.concatenate([block.upper for block in region.enclosing])[:, None]
        widths, self._moves = (region.upper - region.lower)[:, None], region.shape.extents[:, None] > 0
        sizes = np.where(self._moves, np.minimum(widths, region.shape.extents[:, None]), widths)
        self._near = _NEAR * sizes + 10 * _ROUND_OFF * np.where(
            sizes > 0, np.abs(self._centre), np.abs(self._centre).max()
        )
        is_free = (self._moves | (self._lower < self._centre) & (self._centre < self._upper)) & (widths > 0)
        round_off = _ROUND_OFF * is_free * (sizes + np.abs(self._centre))

        node = stack(conditions) if conditions else Known(-1.0)
        self._conditions = Enclosure([node])
        ranges = self._conditions.ranges(*self._in_bounds(self._centre - round_off, self._centre + round_off))
        self._is_tight, self._is_on_domain_edge = iv.ceiling(ranges[node]) > 0, self._conditions.doubtful(ranges)
        tight = [element(node, at) for at in np.flatnonzero(self._is_tight).tolist()]
        affine = [row for row in tight if degree(row, row.uses) <= 1]  # as equalities, these can be proved
        self._is_degenerate = len(affine) < len(tight)
        self._least_radius = round_off * self._is_degenerate
        rows = [*([equalities] if equalities else []), *affine]
        self._equalities = Enclosure([equalities or Known(0.0)])
        self._krawczyk = _Krawczyk(stack(rows), region.centre, (widths * is_free)[:, 0]) if rows else None

    def _in_bounds(self, low: Array, high: Array) -> iv.Range:
        return np.maximum(low, self._lower), np.minimum(high, self._upper)

    def __call__(self, values: Array) -> Enclosed:
        given = values.T.repeat(len(_PULLS), axis=1)
        start = (self._shape.onto_affine_hull(values) if self._is_degenerate else values).T
        start = np.clip(np.where(self._moves, start, self._centre), self._lower, self._upper)
        points = (start[:, :, None] + _PULLS * (self._centre - start)[:, :, None]).reshape(given.shape)
        low, high = self._krawczyk.enclose(points) if self._krawczyk else (points, points)
        proved = ((low >= self._lower) & (high <= self._upper)).all(axis=0)
        low, high = self._in_bounds(low - self._least_radius, high + self._least_radius)
        proved &= self._holds(low, high) & (np.maximum(low - given, given - high) <= self._near).all(axis=0)
        first = proved.reshape(-1, len(_PULLS)).argmax(axis=1) + len(_PULLS) * np.arange(len(values))
        return low.T[first], high.T[first], proved[first]

    def _holds(self, low: Array, high: Array) -> Mask:
        ranges = self._conditions.ranges(low, high)
        least, most = ranges[self._conditions.roots[0]]
        holds = ((most <= 0) | self._is_tight & (least <= 0)) & (least <= most)
        least, most = self._equalities.ranges(low, high)[self._equalities.roots[0]]
        has_values = self._is_on_domain_edge | ~self._conditions.doubtful(ranges)
        return np.asarray(holds.all(axis=0) & has_values & ((least <= 0) & (most >= 0)).all(axis=0))


class _Krawczyk:
    """This encloses a zero of affine rows near each point. Only the coordinates with a positive width move."""

    def __init__(self, rows: Expression, centre: Array, widths: Array) -> None:
        self._rows, (least, most) = Enclosure([rows]), interval_jacobian(rows, len(centre))
        scaled, (low, high) = (least / 2 + most / 2) * widths, self._rows.at(centre)[0]
        varies = np.abs(scaled).sum(axis=1) > (high - low)[:, 0] + (most - least) @ widths  # by more than round-off
        weights = np.where(varies, 1 / np.linalg.norm(scaled, axis=1), 0.0)
        left, singular_values, right = np.linalg.svd(scaled * weights[:, None], full_matrices=False)
        kept = singular_values > _RANK
        self._c, self._v = left[:, kept].T * weights, widths[:, None] * right[kept].T / singular_values[kept]
        low, high = iv.product(self._v.T, None, (least.T, most.T))
        residual = iv.subtract(iv.exact(np.eye(len(self._c))), iv.product(self._c, None, (low.T, high.T)))
        is_contraction = (iv.total(iv.magnitude(residual), axis=1)[1] < 0.4).all()
        # Twice the bound covers 1/(1 - q) and the rounding of the radius.
        self._spread = 2 * np.abs(self._v).sum(axis=1, keepdims=True) if is_contraction else np.nan

    def enclose(self, points: Array) -> iv.Range:
        if not len(self._c):
            return points, points
        low, high = self._rows.at(points)[0]
        points = points - self._v @ (self._c @ (low / 2 + high / 2))
        radius = self._spread * iv.magnitude(iv.product(self._c, None, self._rows.at(points)[0]))[1].max(axis=0)
        low, high = np.nextafter(points - radius, -np.inf), np.nextafter(points + radius, np.inf)
        return np.where(radius == 0, points, low), np.where(radius == 0, points, high)
