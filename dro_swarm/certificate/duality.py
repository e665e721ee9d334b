"""Lower bounds by weak duality, and the gap at which a method may stop.

For multipliers λ ≥ 0 and η, the Lagrangian L = f + λ·g + η·h is at most the cost f at every feasible point. It is
convex, so with a subgradient d at any x, and a diagonal curvature c that can be taken from it and leave it convex,

    optimum ≥ L(x) + Σⱼ min { dⱼ·δ + cⱼ·δ²/2 : lowerⱼ - xⱼ ≤ δ ≤ upperⱼ - xⱼ }.

Without f, a positive right side is a Farkas certificate: no point is feasible. See Boyd and Vandenberghe, Convex
Optimization, 5.1 and 5.8.
"""

from typing import NamedTuple

import numpy as np

from dro_swarm.problem.arrays import Array
from dro_swarm.worst_case.adversary import Guarantee

_FARTHEST = 1e300
_ROUNDING_ROOM = 16  # the gap is never asked to close to less than so many times the bound's rounding error


class Incumbent(NamedTuple):
    """The cost of the best feasible point so far: the worst value found, and an upper bound on the true worst case."""

    cost: float
    upper_bound: float
    guarantee: Guarantee


def box_minima(slope: Array, slope_error: Array, curvature: Array, below: Array, above: Array) -> Array:
    """The terms of the sum above, for every slope within `slope_error`. δ lies between `below` ≤ 0 and `above` ≥ 0."""
    ends, steepest = (
        np.clip([below, above], -_FARTHEST, _FARTHEST),
        np.array([slope + slope_error, slope - slope_error]),
    )
    with np.errstate(all="ignore"):
        vertices = np.clip(-steepest / curvature, [ends[0], 0 * curvature], [0 * curvature, ends[1]])
        moves = np.where(curvature > 0, vertices, ends)
        minima: Array = np.minimum((moves * (steepest + curvature * moves / 2)).min(axis=0), 0.0)
    return minima


def gap_tolerance(tolerance: float, cost: float, cost_range: float, rounding_error: float) -> float:
    """tolerance · max(1, |cost|), where the cost's range over the box takes the place of the 1 if it is less."""
    unit = min(1.0, max(cost_range, _ROUNDING_ROOM * rounding_error / tolerance))
    return float(tolerance * max(unit, abs(cost)))
