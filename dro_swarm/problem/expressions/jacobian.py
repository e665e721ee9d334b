"""Encloses the coefficients of an affine expression, with all rounding accounted for."""

import numpy as np

from dro_swarm.problem.expressions.derivatives import gradient
from dro_swarm.problem.expressions.enclosure import Enclosure
from dro_swarm.problem.expressions.intervals import Range
from dro_swarm.problem.expressions.nodes import Expression, Symbols, total


def interval_jacobian(affine: Expression, size: int) -> Range:
    """Returns a row for each element and a column for each of the first `size` symbols, which must be all it uses."""
    slopes = gradient(total(Symbols(size + np.arange(affine.size)) * affine), np.arange(size))
    unit_weights = np.eye(size + affine.size, affine.size, -size)
    low, high = Enclosure([slopes]).ranges(unit_weights, unit_weights)[slopes]
    return np.broadcast_to(low.T, (affine.size, size)), np.broadcast_to(high.T, (affine.size, size))
