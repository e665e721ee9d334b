"""What is known of constraints at a point, and the rule for a row whose terms several agents add up."""

from enum import IntEnum

import numpy as np

from dro_swarm.problem.arrays import Array, Indices
from dro_swarm.worst_case.adversary import Guarantee

EQUALITY_SHARE = 0.5  # methods use only this share of an equality's tolerance, as the audit adds in another order
_EPSILON = float(np.finfo(float).eps)


class Feasibility(IntEnum):
    """What is known of some constraints at a point. That of several together is the least of theirs."""

    UNDEFINED = 0  # a function has no value or no slope there
    VIOLATED = 1
    BORDERLINE = 2  # no violation was seen, but rounding may decide the sign, or no proof was tried
    SEARCHED = 3
    PROVED = 4

    @property
    def guarantee(self) -> Guarantee:
        return "proved" if self == Feasibility.PROVED else "searched" if self == Feasibility.SEARCHED else "none"


def summation_error(magnitude: Array | float, terms: int) -> Array | float:
    """Bounds the rounding error of adding so many terms in any order, where `magnitude` is Σ |term|."""
    return terms * _EPSILON * magnitude


def coupled_feasibility(worst: Array, bound: Array, error: Array) -> Indices:
    """The `Feasibility` of each coupled inequality, from the sums of its terms' worst values found and proved bounds.

    `error` bounds the rounding of those sums.
    """
    known = [worst > error, bound + error <= 0, worst < -error]
    return np.select(known, [Feasibility.VIOLATED, Feasibility.PROVED, Feasibility.SEARCHED], Feasibility.BORDERLINE)
