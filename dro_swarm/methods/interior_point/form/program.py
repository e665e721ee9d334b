"""One agent's problem as rows g(z) + s = 0, with s in a cone. Cuts add rows and variables at the end.

z is the decision, then a place for each uncertain value, which stays unused, and then the hidden variables.
"""

from collections.abc import Iterator, Mapping
from enum import IntEnum

import numpy as np

from dro_swarm.methods.interior_point.form.counterpart import counterpart
from dro_swarm.methods.interior_point.form.cuts import Cuts
from dro_swarm.methods.interior_point.form.lifting import Lifting
from dro_swarm.methods.interior_point.form.sections import Bounds, Called, Formulas, Pattern, Section
from dro_swarm.problem.arrays import Array, Indices
from dro_swarm.problem.expressions.affine import affine_map
from dro_swarm.problem.expressions.derivatives import degree, summands
from dro_swarm.problem.expressions.elementwise import ELEMENTWISE
from dro_swarm.problem.expressions.nodes import Expression, Symbols, pick, stack, total
from dro_swarm.problem.function import Domain, Formula, Function
from dro_swarm.problem.problem import LocalProblem
from dro_swarm.problem.space import Space
from dro_swarm.worst_case.adversary import Adversary
from dro_swarm.worst_case.pieces import split
from dro_swarm.worst_case.sums import Summand, sum_of

_FARTHEST = 1e150  # a bound beyond this is no part of the barrier, whose arithmetic it would overflow
_SURE = 0.99  # the rest is for rounding
_BLACK_BOX_RANGE = 1e3  # times what its slope at the start suggests


class Kind(IntEnum):
    COST = 0
    COUPLED = 1  # this agent's term of a row, whose slack and price belong to the swarm
    ZERO = 2
    LIMIT = 3
    CONE = 4
    BOUND = 5  # on an own or a hidden variable


class Program:
    """Row 0 is the cost, and the coupled terms follow, by `labels`. Each table in `cones` has one cone in a row."""

    def __init__(self, problem: LocalProblem, space: Space) -> None:
        """`space` is the problem's, or a part of it that holds all feasible points."""
        self._domain = domain = Domain(space, problem.domain.blocks)
        self._size, self.shared_size = space.size, space.shared_size
        self._lifting = lifting = Lifting(domain.at(space.lower), domain.at(space.upper), domain.at(space.centre))
        self._cuts: list[Cuts] = []
        self._sections: list[Section] = []
        self._boxed = space.shared_size  # the variables before this have their bounds
        self.for_cost = np.empty(0, dtype=bool)  # the rows that can be met whatever the decision is
        self.kinds, self.cones = np.empty(0, dtype=np.intp), list[Indices]()
        self.slopes_at = self.curvature_at = Pattern()
        self.labels: Mapping[str, int] = {
            label: len(problem.balances[label] if sense == "==" else problem.coupled[label])
            for label, sense in problem.senses.items()
        }
        self._add(Formulas(cost := self._above(problem.cost)), Kind.COST)
        self.cost_bends, self._cost_levels = _sure_bends(cost, lifting), len(lifting.lower)
        self._add_rows(for_cost=True)
        terms = [term for label in self.labels for term in self._terms(problem, label)]
        if terms:
            self._add(Formulas(stack(terms)), Kind.COUPLED)
        limits = [self._above(constraint) for constraint in problem.constraints]
        lifting.rows.zeros += [problem.equalities.node] if problem.equalities.node else []
        before = len(self.kinds) + sum(node.size for node in (*lifting.rows.zeros, *lifting.rows.limits))
        self.constraint_rows = before + np.arange(len(limits))
        lifting.rows.limits += limits
        self._add_rows()
        for cuts in self._cuts:
            self._cut(cuts, cuts.first(space.centre))

    @property
    def lower(self) -> Array:
        return self._lifting.lower

    @property
    def upper(self) -> Array:
        return self._lifting.upper

    @property
    def start(self) -> Array:
        """With a value for each variable that has been added since the last point."""
        return self._lifting.point

    @property
    def is_affine(self) -> bool:
        return all(section.is_affine for section in self._sections)

    def _terms(self, problem: LocalProblem, label: str) -> Iterator[Expression]:
        if label in problem.balances:
            node = problem.balances[label].node
            assert node is not None
            yield node
        yield from map(self._above, problem.coupled.get(label, ()))

    def _above(self, function: Function) -> Expression:
        """A smooth expression that can come down to the function's worst case, and no further."""
        lifting = self._lifting
        if not isinstance(function, Formula):
            return self._level([function])
        if (exact := counterpart(function, lifting)) is not None:
            return lifting.smooth(exact)
        listed, vector, owners = split(function)
        parts = [self._piece(piece) for piece in listed]
        if vector is not None:
            ends, values = np.full((2, owners.max() + 1), -np.inf), np.full(owners.max() + 1, -np.inf)
            of_branches = *lifting.curvatures(vector).ranges[vector], lifting.value(vector)
            for largest, each in zip([*ends, values], of_branches, strict=True):
                np.maximum.at(largest, owners, each)
            levels = lifting.stand_in(tuple(ends), values)
            limit = lifting.smooth(vector) - pick(levels, owners)
            lifting.rows.limits.append(limit)
            parts.append(total(levels))
        return total(stack(parts))

    def _piece(self, branches: list[Formula]) -> Expression:
        exact = counterpart(branches[0], self._lifting) if len(branches) == 1 else None
        return self._level(branches) if exact is None else self._lifting.smooth(exact)

    def _level(self, branches: list[Formula] | list[Function]) -> Expression:
        """A hidden variable above each branch's worst case."""
        lifting, x = self._lifting, self._lifting.point[: self._size]
        ends = np.max([_range(branch, self._domain, x) for branch in branches], axis=0)
        value = max(Adversary(branch).search(x).value for branch in branches)
        level = lifting.stand_in((ends[:1], ends[1:]), np.array([value]))
        for branch in branches:
            exact = counterpart(branch, lifting) if isinstance(branch, Formula) else None
            if exact is None:
                self._cuts.append(Cuts(branch, int(level.at[0])))
            else:
                limit = lifting.smooth(exact) - level
                lifting.rows.limits.append(limit)
        return level

    def add_cuts(self, point: Array, hints: list[Array]) -> Iterator[tuple[int, float, float]]:
        """Adds those that are due. After each function's it yields its level, and their excess and violation."""
        self._lifting.point = point
        for cuts in self._cuts:
            points, excess, violation = cuts.more(point[: self._size], float(point[cuts.level]), hints)
            if points:
                self._lifting.start_near(cuts.level, excess)
                self._cut(cuts, points)
                yield cuts.level, excess, violation

    def _cut(self, cuts: Cuts, points: list[Array]) -> None:
        function, lifting = cuts.function, self._lifting
        for point in points:
            if isinstance(function, Formula):
                limit = lifting.smooth(function.held_at(point).node) - Symbols(np.array([cuts.level]))
                lifting.rows.limits.append(limit)
            else:
                self._add(Called(function, point, cuts.level), Kind.LIMIT)
        self._add_rows(for_cost=cuts.level < self._cost_levels)

    def _add_rows(self, for_cost: bool = False) -> None:
        rows = self._lifting.take_rows()
        groups = [(Kind.ZERO, node) for node in rows.zeros] + [(Kind.LIMIT, node) for node in rows.limits]
        first = len(self.kinds) + sum(node.size for _, node in groups)
        for cone in rows.cones:
            groups.append((Kind.CONE, -cone.entries))
            self.cones.append(first + np.arange(groups[-1][1].size).reshape(cone.tips.size, -1))
            first += groups[-1][1].size
        if groups:
            kinds = np.repeat([kind for kind, _ in groups], [node.size for _, node in groups])
            self._add(Formulas(stack([node for _, node in groups])), kinds)
        new = np.arange(self._boxed, len(self.lower))
        new, self._boxed = new[self.lower[new] < self.upper[new]], len(self.lower)
        ends = np.concatenate([self.lower[new], self.upper[new]])
        kept = np.abs(ends) <= _FARTHEST
        self._add(Bounds(np.tile(new, 2)[kept], np.repeat([-1.0, 1.0], len(new))[kept], ends[kept]), Kind.BOUND)
        kinds = self.kinds[len(self.for_cost) :]
        self.for_cost = np.concatenate([self.for_cost, for_cost & (kinds != Kind.ZERO)])

    def _add(self, section: Section, kinds: Kind | Indices) -> None:
        slopes, curvature = section.slopes_at, section.curvature_at
        self.slopes_at = Pattern(*np.hstack([self.slopes_at, [len(self.kinds) + slopes.rows, slopes.columns]]))
        self.curvature_at = Pattern(*np.hstack([self.curvature_at, curvature]))
        self.kinds = np.concatenate([self.kinds, np.broadcast_to(kinds, section.size)])
        self._sections.append(section)

    def _spans(self) -> Iterator[tuple[Section, slice]]:
        first = 0
        for section in self._sections:
            yield section, slice(first, first := first + section.size)

    def linearised(self, point: Array) -> tuple[Array, Array]:
        values, slopes = zip(*(section.linearised(point) for section in self._sections), strict=True)
        return np.concatenate(values), np.concatenate(slopes)

    def curvature(self, point: Array, weights: Array) -> Array:
        return np.concatenate([section.curvature(point, weights[rows]) for section, rows in self._spans()])

    def doubts(self, point: Array, values: Array) -> Array:
        return np.concatenate([section.doubts(point, values[rows]) for section, rows in self._spans()])


def _sure_bends(cost: Expression, lifting: Lifting) -> Array:
    """For each variable, a curvature that can be taken from the cost and leave it convex: that of its own squares."""
    bends = np.zeros(len(lifting.lower))
    terms = [Summand(*each) for each in summands(cost, lambda node: True)] if degree(cost, cost.uses) > 1 else []
    squares = [term for term in terms if getattr(term.node, "operation", None) is ELEMENTWISE["square"]]
    if not squares or not all(lifting.curvatures(part := sum_of([term])).of[part].convex.all() for term in terms):
        return bends
    for weights, node in squares:
        if degree(inner := node.arguments[0], inner.uses) <= 1:
            slopes = affine_map(inner, len(bends))[0]
            bends += _SURE * 2 * (weights.values * (np.count_nonzero(slopes, axis=1) == 1)) @ slopes**2
    return bends


def _range(function: Function, domain: Domain, x: Array) -> tuple[float, float]:
    """Of a black box it is a guess, which is one reason why that gives no lower bound."""
    if isinstance(function, Formula) and function.enclosure.possible:
        low, high = domain.curvatures(function.node).ranges[function.node]
        return float(low[0]), float(high[0])
    value, slopes = function.gradient(domain.at(x))
    reach = _BLACK_BOX_RANGE * float(np.nansum([1.0, abs(value), np.abs(slopes) @ (domain.upper - domain.lower)]))
    return -reach, reach
