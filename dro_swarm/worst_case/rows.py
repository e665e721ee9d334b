"""The rows of one constraint as a whole: their worst cases at once in closed form, or else one by one."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import groupby
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from dro_swarm.problem.arrays import Array
from dro_swarm.problem.equalities import tolerance
from dro_swarm.problem.expressions import intervals as iv
from dro_swarm.problem.expressions.affine import affine_map
from dro_swarm.problem.expressions.enclosure import Enclosure
from dro_swarm.problem.expressions.nodes import Expression, Known, stack
from dro_swarm.problem.expressions.numeric import values_at
from dro_swarm.problem.function import Element, Formula, Function
from dro_swarm.problem.rowwise import RowWise
from dro_swarm.worst_case.adversary import Adversary, WorstCase
from dro_swarm.worst_case.convexity import convex_parts
from dro_swarm.worst_case.counterpart import Counterpart, counterpart
from dro_swarm.worst_case.pieces import uncertain_pieces


class WorstCases(NamedTuple):
    """Each row's maximum lies between `value`, which is attained, and `bound`, which is proved."""

    value: Array
    bound: Array
    rounding: Array  # the distance between the two where the maximum is known, and else 0
    points: list[Array]  # the highest points of the rows that had to be searched


class Rows:
    """Some functions, which are all the elements of one vector formula, or else a single one."""

    def __init__(self, functions: Sequence[Function]) -> None:
        first = functions[0]
        self.function = first.whole if isinstance(first, Element) and len(functions) > 1 else first
        self.size, self.domain = len(functions), first.domain
        self.adversaries = [Adversary(function) for function in functions]

    @staticmethod
    def of(functions: Sequence[Function], known: Mapping[Function, "Rows"] = MappingProxyType({})) -> list["Rows"]:
        """Groups the functions. `known` has groups that were made before, by their first function."""
        runs = [
            list(run) for _, run in groupby(functions, lambda each: each.whole if isinstance(each, Element) else each)
        ]
        is_whole = [isinstance(run[0], Element) and run[0].whole.node.size == len(run) for run in runs]
        return [
            known.get(each[0]) or Rows(each)
            for run, whole in zip(runs, is_whole, strict=True)
            for each in ([run] if whole else zip(run))
        ]

    @cached_property
    def _parts(self) -> tuple[RowWise, Expression | None] | None:
        if not isinstance(self.function, Formula):
            return None
        whole = RowWise(self.domain, self.function.node, np.arange(self.size))
        if whole.curvatures.of[whole.node].convex.all():
            return whole, None
        if self.size > 1:
            return None
        by_rules, rest = convex_parts(self.function)
        return RowWise(self.domain, by_rules, whole.rows), rest

    @property
    def by_rules(self) -> RowWise | None:
        """The part that is convex by the rules of composition. A black box has none, nor has a mixed vector."""
        return self._parts and self._parts[0]

    @property
    def rest(self) -> Expression | None:
        """What is to be added to `by_rules`, if anything. It is convex if the function is."""
        return self._parts and self._parts[1]

    @cached_property
    def counterpart(self) -> Counterpart | None:
        """The worst case of `by_rules`, if it has a closed form and the rest is certain."""
        is_certain = self.rest is None or not self.domain.blocks_of(self.rest)
        return counterpart(self.by_rules) if self.by_rules and is_certain else None

    @cached_property
    def pieces(self) -> list[list[list["Rows"]]]:
        """For each row, its worst case as a sum over pieces of the largest worst case among each piece's branches."""
        if self.size > 1:
            singles = [Rows([each.function]) for each in self.adversaries]
            for single, adversary in zip(singles, self.adversaries, strict=True):
                single.adversaries = [adversary]
            return [[[single]] if single.counterpart else single.pieces[0] for single in singles]
        listed = uncertain_pieces(self.function) if isinstance(self.function, Formula) else []
        if len(listed) <= 1 or (sum(map(len, listed)) == 2 and listed[0][0].is_affine):
            return [[[self]]]
        return [[[Rows([branch]) for branch in piece] for piece in listed]]

    @cached_property
    def _enclosure(self) -> Enclosure | None:
        """The counterpart's, and that of the slopes of its sets with conditions."""
        if (exact := self.counterpart) is None:
            return None
        node = exact.node if self.rest is None else exact.node + self.rest
        enclosure = Enclosure([node, stack([Known(0.0), *(term.slopes for term in exact.regions)])])
        return enclosure if enclosure.possible else None

    def _closed_form(self, x: Array) -> tuple[Array, Array]:
        """Returns the rows' values and bounds, or NaN. Signs and curvatures were shown only inside the box."""
        # Adversaries that a method has already set up are quicker than a counterpart that is still to be built.
        is_needless = "counterpart" not in vars(self) and all("maximiser" in vars(each) for each in self.adversaries)
        if is_needless or self._enclosure is None or self.counterpart is None or (self.domain.space.clip(x) != x).any():
            return np.full(self.size, np.nan), np.full(self.size, np.inf)
        point, first = self.domain.at(x), 1
        (low, high), (least, most) = ((low[:, 0], high[:, 0]) for low, high in self._enclosure.at(point))
        value, bound = values_at(self._enclosure.roots[0], point[None])[0].copy(), iv.ceiling((low, high))
        for row, region, slopes in self.counterpart.regions:
            ends = least[first : first + slopes.size], most[first : (first := first + slopes.size)]
            value[row] += (middle := ends[0] / 2 + ends[1] / 2) @ (region.shape.support_point(middle) - region.centre)
            bound[row] = np.nextafter(bound[row] + region.shape.support_bound(ends, middle), np.inf)
        return value, np.maximum(bound, value)

    def enclose(self, x: Array, accuracy: Array | float | None) -> WorstCases:
        """Bounds each row to this accuracy. With None it only decides whether each is positive."""
        with np.errstate(all="ignore"):
            value, bound = self._closed_form(x)
            is_settled = (bound <= 0) | (value > 0) if accuracy is None else bound - value <= accuracy
            rounding, points = np.nan_to_num(bound - value, posinf=0.0) * self._is_uncertain, []
        for row in np.flatnonzero(~(is_settled & np.isfinite(value))).tolist():
            adversary = self.adversaries[row]
            worst: WorstCase = (
                adversary.decide(x)
                if accuracy is None
                else adversary.enclose(x, np.broadcast_to(accuracy, self.size)[row])
            )
            value[row], bound[row] = worst.value, min(worst.bound, max(bound[row], worst.value))
            if not adversary.maximiser.exact or worst.value > 0:
                points.append(worst.peaks[0].point)
            if adversary.maximiser.exact and adversary.function.blocks and np.isfinite(worst.bound - worst.value):
                rounding[row] = bound[row] - value[row]
        return WorstCases(value, bound, rounding, points)

    @property
    def _is_uncertain(self) -> bool:
        return bool(self.function.blocks)

    def settle(self, x: Array) -> WorstCases:
        """Bounds each row to nine digits."""
        with np.errstate(all="ignore"):
            value = self._closed_form(x)[0]
        for row in np.flatnonzero(np.isnan(value)).tolist():
            value[row] = self.adversaries[row].search(x).value
        return self.enclose(x, 1e-9 * np.maximum(np.abs(value), 1e-3))

    @cached_property
    def _affine(self) -> tuple[Array, Array] | None:
        function = self.function
        if (
            not isinstance(function, Formula)
            or function.node.uses > self.domain.decision_mask
            or not function.is_affine
        ):
            return None
        return affine_map(function.node, self.domain.space.size)

    def equality_tolerances(self, x: Array) -> Array:
        """Returns for each affine and certain row the tolerance that it would have as an equality, and else 0."""
        if self._affine is None:
            return np.array([adversary.as_equality(x) for adversary in self.adversaries])
        return tolerance(*self._affine, x)


def joined(parts: Sequence[WorstCases]) -> WorstCases:
    value, bound, rounding = (np.concatenate([np.empty(0), *(part[at] for part in parts)]) for at in range(3))
    return WorstCases(value, bound, rounding, [point for part in parts for point in part.points])
