"""Encloses the values and the slopes of a formula, which give tangent planes below it wherever it is convex.

At a kink the enclosure holds all subgradients, and so it is true but wide.
"""

from collections.abc import Mapping

import numpy as np

from dro_swarm.problem.arrays import Array
from dro_swarm.problem.expressions import intervals as iv
from dro_swarm.problem.expressions.derivatives import gradient
from dro_swarm.problem.expressions.enclosure import Enclosure
from dro_swarm.problem.expressions.jacobian import ForwardSlopes
from dro_swarm.problem.expressions.nodes import Expression, Known
from dro_swarm.problem.function import Domain


class Tangents:
    """Of a scalar at many points, or of each element of a vector at one point. Fixed variables get no slope."""

    def __init__(self, node: Expression, domain: Domain) -> None:
        self._node, self._size, self._free = node, domain.space.size, np.flatnonzero(~domain.space.fixed)
        self._forward = ForwardSlopes(node, self._free) if node.size > 1 else None
        self._gradient = gradient(node, self._free) if len(self._free) and not self._forward else Known(0.0)
        self._enclosure = Enclosure([node, self._gradient, *(self._forward.factors if self._forward else ())])

    def over(self, low: Array, high: Array) -> tuple[iv.Range, iv.Range]:
        """Takes a row for each box of points. Returns a value and a row of slopes for each plane, or NaN."""
        ends = low.T
        ranges = self._enclosure.ranges(ends, ends if low is high else high.T)
        count = max(len(low), self._node.size)
        values, slopes = np.empty((2, count)), np.zeros((2, count, self._size))
        for end, (value, slope) in enumerate(zip(ranges[self._node], self._slopes(ranges), strict=True)):
            values[end], slopes[end][:, self._free] = value.ravel(), slope
        if self._node.partial:
            values[:, np.broadcast_to(self._enclosure.doubtful(ranges), count)] = np.nan
        return (values[0], values[1]), (slopes[0], slopes[1])

    def _slopes(self, ranges: Mapping[Expression, iv.Range]) -> iv.Range:
        low, high = ranges[self._gradient]
        return self._forward.enclose(ranges) if self._forward else (low.T, high.T)
