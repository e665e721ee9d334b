"""Narrows a set's box to the set, so that the box that was typed does not set the scale. Each step is a proof.

1. Shaving removes each slab at the end of a coordinate's range on which interval arithmetic refutes a condition.
2. Rational arithmetic fixes the coordinates that equalities determine, implicit ones included.
3. Optimisation-based bound tightening replaces each bound that is still far from the set by a support bound.
"""

from collections.abc import Sequence

import numpy as np

from dro_swarm.problem.arrays import Array, Mask
from dro_swarm.problem.convex_sets import settings
from dro_swarm.problem.convex_sets.convex_set import ConvexSet
from dro_swarm.problem.expressions import intervals as iv
from dro_swarm.problem.expressions.enclosure import Enclosure
from dro_swarm.problem.expressions.nodes import Expression, stack


def in_tight_box(
    lower: Array, upper: Array, conditions: Sequence[Expression], equalities: Expression | None
) -> ConvexSet:
    """Returns the set in a box of its own size, in which each coordinate that is proved constant has no width."""
    rows = [*conditions, *([equalities, -equalities] if equalities else [])]
    box = _shaved(stack(rows), lower, upper) if rows else (lower, upper)
    for _ in range(settings.TIGHTENING_ROUNDS):
        shape = ConvexSet(box[0], box[1], conditions, equalities)
        boxes = (narrow(shape) for narrow in (ConvexSet.fixed_box, _support_box))
        if not (narrower := next((each for each in boxes if not np.array_equal(each, box)), None)):
            break
        box = narrower
    return shape


def _narrowed(lower: Array, upper: Array, low: Array, high: Array, margin: Array | float) -> iv.Range:
    """Takes the new bounds where they are much tighter. The margin keeps the box wide against rounding."""
    low, high = iv.widen(low, high, settings.BOX_MARGIN)
    low, high = np.fmax(low - margin, lower), np.fmin(high + margin, upper)
    is_better = (low < high) & (settings.MIN_NARROWING * (high - low) < upper - lower)
    return np.where(is_better, low, lower), np.where(is_better, high, upper)


def _shaved(rows: Expression, lower: Array, upper: Array) -> iv.Range:
    low, high, margin = lower, upper, settings.MIN_BOX_SHARE * (upper - lower)
    for _ in range(settings.SHAVING_ROUNDS):
        widths, (low, high) = high - low, _shave(rows, low, high, np.r_[low > lower, high < upper])
        if (high < low).any() or ((high - low >= settings.STALLED_SHARE * widths) | (high - low < margin)).all():
            break
    return _narrowed(lower, upper, low, high, margin)


def _shave(rows: Expression, lower: Array, upper: Array, has_moved: Mask) -> iv.Range:
    """Bisects, all at once, the sides that can move far and those that were moved coarsely in a wider box.

    Side k is the lower bound of coordinate k, and side size + k its upper bound.
    """
    size, enclosure, nearest = len(lower), Enclosure([rows]), np.clip(0.0, lower, upper)
    low, high = Enclosure([rows], as_rounded=True).at(nearest)[0]
    with np.errstate(all="ignore"):
        clearly = settings.TERM_MARGIN / np.finfo(float).eps * np.nan_to_num(high - low, posinf=0.0)

    def is_empty(sides: np.ndarray, cuts: Array) -> Mask:
        slabs = np.stack([lower, upper])[:, :, None].repeat(len(sides), axis=2)
        slabs[1 - sides // size, sides % size, np.arange(len(sides))] = cuts
        return np.broadcast_to((enclosure.ranges(*slabs)[rows][0] > clearly).any(axis=0), len(sides))

    ends, opposite = np.r_[lower, upper], np.r_[upper, lower]
    first_cuts = ends + (opposite - ends) * (1 - 1 / settings.MIN_NARROWING) / 2
    moves_far = is_empty(np.arange(2 * size), first_cuts)
    sides = np.flatnonzero(moves_far | has_moved)
    outside, inside = np.where(moves_far, first_cuts, ends)[sides], opposite[sides]
    for _ in range(settings.BISECTIONS):
        ends[sides] = outside
        if (np.abs(outside - inside) <= settings.TERM_MARGIN * (ends[size:] - ends[:size])[sides % size]).all():
            break
        middle = outside / 2 + inside / 2
        empty = is_empty(sides, middle)
        outside, inside = np.where(empty, middle, outside), np.where(empty, inside, middle)
    return ends[:size], ends[size:]


def _support_box(shape: ConvexSet) -> iv.Range:
    low, high, extents = shape.lower.copy(), shape.upper.copy(), shape.extents
    is_loose = high - low > settings.MIN_NARROWING * np.where(extents > 0, extents, scales := shape.scales())
    if shape.size > settings.MAX_TIGHTENED_SIZE:
        return low, high
    for at in np.flatnonzero(is_loose):
        unit, centre = 1.0 * (np.arange(shape.size) == at), iv.exact(shape.centre[at])
        low[at] = iv.subtract(centre, iv.exact(shape.support_bound(iv.exact(-unit))))[0]
        high[at] = iv.add(centre, iv.exact(shape.support_bound(iv.exact(unit))))[1]
    if not shape.dimension and not shape.is_polyhedral:  # curved rows that only touch give no scale but these widths
        scales = np.maximum(scales, (high - low)[is_loose].max(initial=0.0))
    margin = settings.TERM_MARGIN * np.maximum(scales, high - low)
    return _narrowed(shape.lower, shape.upper, low, high, np.where(extents > 0, 0.0, margin))
