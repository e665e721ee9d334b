"""The worst case of a function at a decision (Fu and Wu's lower-level program), and what is proved of it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from dro_swarm.problem.arrays import Array
from dro_swarm.problem.equalities import tolerance
from dro_swarm.problem.function import Formula, Function
from dro_swarm.problem.uncertainty import Points, Region
from dro_swarm.worst_case.branch_and_bound import BranchAndBound
from dro_swarm.worst_case.decomposition import maximiser
from dro_swarm.worst_case.maximiser import Maximiser, Peak, highest
from dro_swarm.worst_case.search import Search

Guarantee: TypeAlias = Literal["proved", "searched", "probabilistic", "none"]
GUARANTEES: tuple[Guarantee, ...] = ("proved", "searched", "probabilistic", "none")
TIGHT_ROWS = "held_as_equalities"  # a detail of a result: how many inequalities can hold only with equality
_FEW_DIMENSIONS = 3  # in more, or over a flat set, small boxes do not sharpen the bound of a convex program


def weakest(guarantees: Iterable[Guarantee]) -> Guarantee:
    return max(guarantees, key=GUARANTEES.index, default="proved")


@dataclass(frozen=True)
class WorstCase:
    """The maximum lies between `value`, which is attained, and `bound`, which is proved."""

    peaks: list[Peak]
    bound: float = np.inf

    @property
    def value(self) -> float:
        return self.peaks[0].value

    @property
    def guarantee(self) -> Guarantee:
        """What is known of the function not being positive."""
        return "none" if self.value > 0 else "proved" if self.bound <= 0 else "searched"

    def less(self, allowance: float) -> "WorstCase":
        """With an allowance that counts only where it is needed."""
        if self.bound <= 0:
            return self
        return WorstCase([Peak(value - allowance, point) for value, point in self.peaks], self.bound - allowance)


class Adversary:
    """Finds one function's worst cases."""

    def __init__(self, function: Function) -> None:
        self.function = function

    @cached_property
    def maximiser(self) -> Maximiser:
        return maximiser(self.function)

    def search(self, x: Array) -> WorstCase:
        """Quick, and global only where `maximiser.exact`."""
        return WorstCase(self.maximiser.peaks(self.function.domain.at(x)))

    def enclose(self, x: Array, accuracy: float, known: WorstCase | None = None) -> WorstCase:
        """The global maximum, with a bound that aims to be within `accuracy` of it."""
        known = known or self.search(x)
        if known.value == np.inf:
            return known
        bound, found = self.maximiser.bound(self.function.domain.at(x), known.value, accuracy)
        # Closed forms and regrouped sums lose digits to cancellation where their terms are huge. Small boxes do not.
        regrouped = not isinstance(self.maximiser, Search)
        loose = bound - known.value > accuracy if self.maximiser.exact else regrouped and bound == np.inf
        if loose and self._may_be_sharpened(known.peaks[0], bound, accuracy) and self._last_resort:
            second, more = self._last_resort.bound(self.function.domain.at(x), known.value, accuracy)
            bound, found = min(bound, second), [*found, *more]
        peaks = highest([*known.peaks, *found]) if found else known.peaks
        return WorstCase(peaks, max(bound, peaks[0].value))

    def _may_be_sharpened(self, top: Peak, bound: float, accuracy: float) -> bool:
        return accuracy > 1e3 * self.round_off(top) and bound - top.value > self.function.rounding(top.point[None])[0]

    @cached_property
    def _last_resort(self) -> BranchAndBound | None:
        solid = [block for block in self.function.blocks if not isinstance(block, Points)]
        shapes = [block.shape for block in solid if isinstance(block, Region)]
        if shapes and (len(self.maximiser.at) > _FEW_DIMENSIONS or any(each.dimension < each.size for each in shapes)):
            return None
        if isinstance(self.function, Formula) and 0 < len(solid) == len(self.function.blocks):
            return BranchAndBound(self.function, solid)
        return None

    def round_off(self, peak: Peak) -> float:
        """Roughly how far rounding, in the decision or in the function, can move the value at a peak."""
        space = self.function.domain.space
        _, slope = self.function.tangent(peak.point)
        x = np.abs(peak.point[: space.size])
        sizes = 4 * np.spacing(x) + 1e-13 * np.minimum(np.maximum(x, 1e-3), space.upper - space.lower)
        return float(np.nan_to_num(np.abs(slope) @ sizes))

    def is_borderline(self, peak: Peak) -> bool:
        """Whether rounding may decide the sign of the value there. One that is plainly positive is not looked into."""
        size = abs(peak.value)
        return size <= self.round_off(peak) or (peak.value <= 0 and size <= self.function.rounding(peak.point[None])[0])

    def as_equality(self, x: Array) -> float:
        """If it is affine and certain, the tolerance that it would have as an equality; else 0."""
        function = self.function
        if not isinstance(function, Formula) or function.blocks or not function.is_affine:
            return 0.0
        value, slope = function.tangent(function.domain.at(x))
        return float(tolerance(slope[None], np.array([slope @ x - value]), x)[0])

    def decide(self, x: Array, known: WorstCase | None = None) -> WorstCase:
        """Proves that the function is not positive, or finds its global maximum to a thousandth."""
        worst = known or self.search(x)
        for _ in range(8):
            before = worst.value
            worst = self.enclose(x, 1e-3 * before if before > 0 else -0.9 * before, worst)
            if worst.guarantee != "searched" or worst.value <= before:
                break
        return worst


def settle(adversary: Adversary, x: Array) -> WorstCase:
    """A worst case whose value matters, not only its sign, to nine digits."""
    worst = adversary.search(x)
    return adversary.enclose(x, 1e-9 * max(abs(worst.value), 1e-3), worst)
