"""The bounds on the optimum, and the stopping rule  upper_bound - lower_bound ≤ tolerance · max(1, |cost|)."""

import math
from dataclasses import dataclass, replace

from dro_swarm.certificate.duality import DualBound, Incumbent, gap_tolerance
from dro_swarm.problem.arrays import Array

_LEAST_GAP = 1e-100  # intervals allow for underflow, also in a cost that is 0 throughout
_FINITE_DIFFERENCE_ROOM = 100  # times the allowed gap: by so much cuts from finite differences may be too high


@dataclass(frozen=True)
class Bounds:
    tolerance: float
    lower_bound: float = -math.inf
    rounding_error: float = 0.0  # what was taken off the lower bound
    prices: Array | None = None  # of the rows, which gave that bound
    nearby: float = -math.inf  # a lower bound round the incumbent, with which a run ends that has none everywhere
    incumbent: Incumbent | None = None
    incumbent_exchange: int = 0  # the exchange that evaluated it, counted from 0
    cost_range: float = 0.0  # over the box, as far as the cuts show

    def allowed_gap(self, cost: float) -> float:
        return max(gap_tolerance(self.tolerance, cost, self.cost_range, self.rounding_error), _LEAST_GAP)

    def with_dual_bound(self, bound: DualBound, prices: Array) -> "Bounds":
        if not bound.everywhere > self.lower_bound:
            return self
        return replace(self, lower_bound=bound.everywhere, rounding_error=bound.rounding_error, prices=prices)

    def would_close(self, lower_bound: float) -> bool:
        """Says whether the stopping rule would hold with this lower bound."""
        best = self.incumbent
        return best is not None and best.upper_bound - lower_bound <= self.allowed_gap(best.cost)

    @property
    def have_met(self) -> bool:
        return self.would_close(self.lower_bound)

    def have_crossed(self, is_checkable: bool) -> bool:
        """Says whether the incumbent costs plainly less than the lower bound, so that one of the two is wrong."""
        best, room = self.incumbent, 1 if is_checkable else _FINITE_DIFFERENCE_ROOM
        return best is not None and self.lower_bound - best.upper_bound > room * self.allowed_gap(best.cost)
