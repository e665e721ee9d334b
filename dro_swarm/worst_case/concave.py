"""The worst case of a function that is concave in a set with conditions: the top of the set that lies under it."""

from collections.abc import Sequence

import numpy as np

from dro_swarm.errors import ScenarioError
from dro_swarm.problem.arrays import Array
from dro_swarm.problem.convex_sets.convex_set import ConvexSet
from dro_swarm.problem.expressions import intervals as iv
from dro_swarm.problem.expressions.enclosure import Enclosure
from dro_swarm.problem.expressions.nodes import Known, Symbols, pick, stack, substituted
from dro_swarm.problem.function import Formula
from dro_swarm.problem.uncertainty import Solid, constraints_of
from dro_swarm.worst_case.maximiser import Maximiser, Peak


class Concave(Maximiser):
    name = "convex program"

    def __init__(self, formula: Formula, blocks: Sequence[Solid]) -> None:
        super().__init__(formula, blocks)
        self._node, self._constraints = formula.node, constraints_of(blocks)
        self._centre = np.concatenate([block.centre for block in blocks])
        self._up = np.eye(len(self.at) + 1)[-1]
        self._last: tuple[bytes, ConvexSet | None] = b"", None

    def _under(self, point: Array) -> ConvexSet | None:
        """The members, each with a last coordinate that is at most the function. None where that is not finite."""
        if (key := np.delete(point, self.at).tobytes()) != self._last[0]:
            self._last = key, self._built(point)
        return self._last[1]

    def _built(self, point: Array) -> ConvexSet | None:
        size, domain, (conditions, equalities) = len(self.at), self.function.domain, self._constraints
        places = size + np.arange(len(point))
        places[self.at] = np.arange(size)
        node = substituted(self._node, pick(stack([Symbols(np.arange(size)), Known(point)]), places))
        lower, upper = domain.lower[self.at], domain.upper[self.at]
        top = iv.ceiling(Enclosure([node]).ranges(lower, upper)[node]).item()
        middle = self.function.value(self.moved(point, self._centre))
        if not np.isfinite(room := top - middle + 1e-6 * abs(middle) + 1e-100):
            return None
        below = Symbols(np.array([size])) - node
        try:
            return ConvexSet(np.r_[lower, middle - room], np.r_[upper, top + room], [*conditions, below], equalities)
        except ScenarioError:  # it cannot be empty, so its numbers have overflowed
            return None

    def peaks(self, point: Array) -> list[Peak]:
        under = self._under(point)
        return [self.peak(self.moved(point, under.support_point(self._up)[:-1] if under else self._centre))]

    def bound(self, point: Array, best: float, tolerance: float) -> tuple[float, list[Peak]]:
        if not self.in_box(point) or not (under := self._under(point)):
            return np.inf, []
        top = iv.add(iv.exact(under.centre[-1]), iv.exact(under.support_bound(iv.exact(self._up))))[1]
        return max(float(top), float(under.lower[-1])), []
