"""The bounds that affine constraints imply, by constraint propagation.

A row a·x + b ≤ 0 gives aⱼ·xⱼ ≤ -b - Σ min(aₖ·xₖ) over k ≠ j. That is worked out in floating point, and a bound is moved
only once interval arithmetic shows that the row is broken everywhere beyond it. So no feasible point is cut off.
"""

from collections.abc import Sequence

import numpy as np

from dro_swarm.problem.arrays import Array
from dro_swarm.problem.expressions.affine import affine_map
from dro_swarm.problem.expressions.enclosure import Enclosure
from dro_swarm.problem.expressions.nodes import Expression, element, stack
from dro_swarm.problem.space import OPEN, Space

_ROUNDS = 5
_MARGINS = (0.0, 1e-15, 1e-12, 1e-9)  # of the size of a row's terms, tried in turn
_UNDERFLOW = 1e-290


def implied_bounds(rows: Sequence[Expression], space: Space) -> tuple[Array, Array]:
    """The lower and upper bounds within which the rows, affine in the decision, may all be at most 0."""
    node, box = stack(rows), np.array([space.lower, space.upper])
    matrix, constants = affine_map(node, space.size)
    for _ in range(_ROUNDS):
        before = box.copy()
        limits, sizes = _limits(matrix, constants, box)
        for side, sign in enumerate((-1, 1)):  # a negative coefficient gives a lower bound
            outward = np.where((sign * matrix > 0) & (np.abs(limits) <= OPEN / 2), sign * limits, np.inf)
            for at in np.flatnonzero(outward.min(axis=0) < sign * box[side]).tolist():
                row = int(outward[:, at].argmin())
                tries = (limits[row, at] + sign * share * (sizes[row, at] + _UNDERFLOW / 1e-15) for share in _MARGINS)
                proof = Enclosure([element(node, row)])
                box[side, at] = next((end for end in tries if _is_implied(proof, box, side, at, end)), box[side, at])
        if (box == before).all():
            break
    return box[0] + 0.0, box[1] + 0.0


def _limits(matrix: Array, constants: Array, box: Array) -> tuple[Array, Array]:
    """For each row and variable: the bound that follows, or NaN, and the size of the terms that it comes from."""
    ends = np.where(matrix > 0, box[0], box[1])
    is_open = (np.abs(ends) >= OPEN) & (matrix != 0)
    with np.errstate(all="ignore"):
        least = np.where(is_open, 0.0, matrix * ends)
        others = _sums_of_others(least) + constants[:, None]
        sizes = (_sums_of_others(np.abs(least)) + np.abs(constants[:, None])) / np.abs(matrix)
        return np.where(_sums_of_others(1.0 * is_open) > 0, np.nan, -others / matrix), sizes


def _sums_of_others(terms: Array) -> Array:
    """Sums each row without each entry in turn. Taking the entry from the whole sum would cancel digits."""
    padded = np.pad(terms, ((0, 0), (1, 1)))
    sums: Array = padded.cumsum(axis=1)[:, :-2] + padded[:, ::-1].cumsum(axis=1)[:, -3::-1]
    return sums


def _is_implied(row: Enclosure, box: Array, side: int, at: int, end: float) -> bool:
    """Whether `end` narrows the box without emptying it, and the row is positive in all that it cuts off."""
    if not box[0, at] <= end <= box[1, at]:
        return False
    beyond = box.copy()
    beyond[1 - side, at] = np.nextafter(end, box[side, at])
    return bool(row.ranges(beyond[0], beyond[1])[row.roots[0]][0].min() > 0)
