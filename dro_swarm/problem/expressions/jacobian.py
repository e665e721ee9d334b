"""Encloses the Jacobian of a vector expression, with all rounding accounted for."""

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from dro_swarm.problem.arrays import Indices
from dro_swarm.problem.expressions import intervals as iv
from dro_swarm.problem.expressions.derivatives import gradient, local_slopes
from dro_swarm.problem.expressions.enclosure import Enclosure
from dro_swarm.problem.expressions.intervals import Range
from dro_swarm.problem.expressions.nodes import Call, Expression, Known, Pick, Product, Reduction, Symbols, below, total


def interval_jacobian(affine: Expression, size: int) -> Range:
    """Returns a row for each element and a column for each of the first `size` symbols, which must be all it uses."""
    slopes = gradient(total(Symbols(size + np.arange(affine.size)) * affine), np.arange(size))
    unit_weights = np.eye(size + affine.size, affine.size, -size)
    low, high = Enclosure([slopes]).ranges(unit_weights, unit_weights)[slopes]
    return np.broadcast_to(low.T, (affine.size, size)), np.broadcast_to(high.T, (affine.size, size))


class ForwardSlopes:
    """Encloses the Jacobian of any vector at one point, in the coordinates `at`, by forward differentiation.

    `factors` are the slopes of its operations in their arguments, which the caller encloses together with the vector.
    """

    def __init__(self, root: Expression, at: Indices) -> None:
        mask = Symbols(at).uses
        self._root, self._at, self._nodes = root, at, [node for node in below([root]) if node.uses & mask]
        self._factors = {
            node: [(each, local_slopes(node, place)) for place, each in enumerate(node.arguments) if each.uses & mask]
            for node in self._nodes
            if isinstance(node, Call)
        }
        self.factors = [factor for pairs in self._factors.values() for _, factor in pairs]

    def enclose(self, ranges: Mapping[Expression, Range]) -> Range:
        """Returns a row for each element."""
        found: dict[Expression, Range] = {}

        def of(node: Expression) -> Range:
            return found.get(node) or iv.exact(np.zeros((node.size, len(self._at))))

        with np.errstate(all="ignore"):
            for node in self._nodes:
                if isinstance(node, Call):
                    terms = [_times(factor, ranges[factor], found[each]) for each, factor in self._factors[node]]
                    found[node] = _gathered(node, reduce(iv.add, terms))
                else:
                    found[node] = self._moved(node, [*map(of, node.arguments)])
        return of(self._root)

    def _moved(self, node: Expression, inner: Sequence[Range]) -> Range:
        if isinstance(node, Symbols):
            return iv.exact(1.0 * (node.at[:, None] == self._at))
        if isinstance(node, Pick):
            return inner[0][0][node.at], inner[0][1][node.at]
        if not isinstance(node, Product):
            return np.vstack([low for low, _ in inner]), np.vstack([high for _, high in inner])
        if isinstance(node.arguments[0], Symbols) and inner[0][0].sum(axis=0).max() <= 1:  # it only moves columns
            low, high = (end.reshape(node.matrix.shape) @ inner[0][0] for end in node.known.range)
            return low, high
        return iv.product(node.matrix, node.error, inner[0])


def _times(factor: Expression, ends: Range, slopes: Range) -> Range:
    """A product with ±1 needs no rounding."""
    if isinstance(factor, Known) and (factor.equals(1) or factor.equals(-1)):
        return slopes if factor.equals(1) else iv.negate(slopes)
    return iv.multiply(ends, slopes)


def _gathered(node: Call, slopes: Range) -> Range:
    """Adds up the rows of a reduction's terms, or repeats those of a single element."""
    rows = node.arguments[0].size if isinstance(node, Reduction) else node.size
    low, high = (np.broadcast_to(end, (rows, end.shape[1])) for end in slopes)
    if not isinstance(node, Reduction):
        return low, high
    return iv.total((low.reshape(node.size, node.width, -1), high.reshape(node.size, node.width, -1)), axis=1)
