"""One agent's problem as rows g(z) + s = 0, with s in a cone. Cuts add rows and variables at the end.

z is the decision, then a place for each uncertain value, which stays unused, and then the auxiliary variables.
"""

from collections.abc import Iterator, Mapping
from enum import IntEnum

import numpy as np

from dro_swarm.methods.interior_point.form.counterpart import counterpart
from dro_swarm.methods.interior_point.form.cuts import Cuts
from dro_swarm.methods.interior_point.form.epigraph import EpigraphForm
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
    EQUALITY = 2
    INEQUALITY = 3
    CONE = 4
    BOUND = 5  # on an own or an auxiliary variable


class StandardForm:
    """Row 0 is the cost, and the coupled terms follow, by `labels`. Each table in `cones` has one cone in a row."""

    def __init__(self, problem: LocalProblem, space: Space) -> None:
        """`space` is the problem's, or a part of it that holds all feasible points."""
        self._domain = domain = Domain(space, problem.domain.blocks)
        self._size, self.shared_size = space.size, space.shared_size
        self._epigraph = epigraph = EpigraphForm(
            domain.at(space.lower), domain.at(space.upper), domain.at(space.centre)
        )
        self._cuts: list[Cuts] = []
        self._sections: list[Section] = []
        self._boxed = space.shared_size  # the variables before this have their bounds
        self.serves_cost = np.empty(0, dtype=bool)  # the rows that can be met whatever the decision is
        self.kinds, self.cones = np.empty(0, dtype=np.intp), list[Indices]()
        self.jacobian_at = self.hessian_at = Pattern()
        self.restriction = np.empty(0)  # by how much each row is tightened, so that a proof has room
        self.labels: Mapping[str, int] = {
            label: len(problem.balances[label] if sense == "==" else problem.coupled[label])
            for label, sense in problem.senses.items()
        }
        self._add(Formulas(cost := self._above(problem.cost)), Kind.COST)
        self.cost_curvature, self._cost_levels = _separable_curvature(cost, epigraph), len(epigraph.lower)
        self._add_rows(serves_cost=True)
        terms = [term for label in self.labels for term in self._terms(problem, label)]
        if terms:
            self._add(Formulas(stack(terms)), Kind.COUPLED)
        inequalities = [self._above(constraint) for constraint in problem.constraints]
        epigraph.rows.equalities += [problem.equalities.node] if problem.equalities.node else []
        before = len(self.kinds) + sum(node.size for node in (*epigraph.rows.equalities, *epigraph.rows.inequalities))
        self.constraint_rows = before + np.arange(len(inequalities))
        epigraph.rows.inequalities += inequalities
        self._add_rows()
        for cuts in self._cuts:
            self._cut(cuts, cuts.first(space.centre))

    @property
    def lower(self) -> Array:
        return self._epigraph.lower

    @property
    def upper(self) -> Array:
        return self._epigraph.upper

    @property
    def start(self) -> Array:
        """With a value for each variable that has been added since the last point."""
        return self._epigraph.point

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
        epigraph = self._epigraph
        if not isinstance(function, Formula):
            return self._level([function])
        if (exact := counterpart(function, epigraph)) is not None:
            return epigraph.smooth(exact)
        listed, vector, owners = split(function)
        parts = [self._piece(piece) for piece in listed]
        if vector is not None:
            ends, values = np.full((2, owners.max() + 1), -np.inf), np.full(owners.max() + 1, -np.inf)
            of_branches = *epigraph.curvatures(vector).ranges[vector], epigraph.value(vector)
            for largest, each in zip([*ends, values], of_branches, strict=True):
                np.maximum.at(largest, owners, each)
            levels = epigraph.epigraph_variable(tuple(ends), values)
            limit = epigraph.smooth(vector) - pick(levels, owners)
            epigraph.rows.inequalities.append(limit)
            parts.append(total(levels))
        return total(stack(parts))

    def _piece(self, branches: list[Formula]) -> Expression:
        exact = counterpart(branches[0], self._epigraph) if len(branches) == 1 else None
        return self._level(branches) if exact is None else self._epigraph.smooth(exact)

    def _level(self, branches: list[Formula] | list[Function]) -> Expression:
        """An auxiliary variable above each branch's worst case."""
        epigraph, x = self._epigraph, self._epigraph.point[: self._size]
        ends = np.max([_range(branch, self._domain, x) for branch in branches], axis=0)
        value = max(Adversary(branch).search(x).value for branch in branches)
        level = epigraph.epigraph_variable((ends[:1], ends[1:]), np.array([value]))
        for branch in branches:
            exact = counterpart(branch, epigraph) if isinstance(branch, Formula) else None
            if exact is None:
                self._cuts.append(Cuts(branch, int(level.at[0])))
            else:
                limit = epigraph.smooth(exact) - level
                epigraph.rows.inequalities.append(limit)
        return level

    def add_cuts(self, point: Array, worst_cases: list[Array]) -> Iterator[tuple[int, float, float]]:
        """Adds those that are due. After each function's it yields its level, and their excess and violation."""
        self._epigraph.point = point
        for cuts in self._cuts:
            points, excess, violation = cuts.more(point[: self._size], float(point[cuts.level]), worst_cases)
            if points:
                self._epigraph.start_near(cuts.level, excess)
                self._cut(cuts, points)
                yield cuts.level, excess, violation

    def _cut(self, cuts: Cuts, points: list[Array]) -> None:
        function, epigraph = cuts.function, self._epigraph
        for point in points:
            if isinstance(function, Formula):
                limit = epigraph.smooth(function.held_at(point).node) - Symbols(np.array([cuts.level]))
                epigraph.rows.inequalities.append(limit)
            else:
                self._add(Called(function, point, cuts.level), Kind.INEQUALITY)
        self._add_rows(serves_cost=cuts.level < self._cost_levels)

    def _add_rows(self, serves_cost: bool = False) -> None:
        rows = self._epigraph.take_rows()
        groups = [(Kind.EQUALITY, node) for node in rows.equalities] + [
            (Kind.INEQUALITY, node) for node in rows.inequalities
        ]
        first = len(self.kinds) + sum(node.size for _, node in groups)
        for cone in rows.cones:
            groups.append((Kind.CONE, -cone.entries))
            self.cones.append(first + np.arange(groups[-1][1].size).reshape(cone.heads.size, -1))
            first += groups[-1][1].size
        if groups:
            kinds = np.repeat([kind for kind, _ in groups], [node.size for _, node in groups])
            self._add(Formulas(stack([node for _, node in groups])), kinds)
        new = np.arange(self._boxed, len(self.lower))
        new, self._boxed = new[self.lower[new] < self.upper[new]], len(self.lower)
        ends = np.concatenate([self.lower[new], self.upper[new]])
        kept = np.abs(ends) <= _FARTHEST
        self._add(Bounds(np.tile(new, 2)[kept], np.repeat([-1.0, 1.0], len(new))[kept], ends[kept]), Kind.BOUND)
        kinds = self.kinds[len(self.serves_cost) :]
        self.serves_cost = np.concatenate([self.serves_cost, serves_cost & (kinds != Kind.EQUALITY)])

    def _add(self, section: Section, kinds: Kind | Indices) -> None:
        slopes, curvature = section.jacobian_at, section.hessian_at
        self.jacobian_at = Pattern(*np.hstack([self.jacobian_at, [len(self.kinds) + slopes.rows, slopes.columns]]))
        self.hessian_at = Pattern(*np.hstack([self.hessian_at, curvature]))
        self.kinds = np.concatenate([self.kinds, np.broadcast_to(kinds, section.size)])
        self.restriction = np.append(self.restriction, np.zeros(section.size))
        self._sections.append(section)

    def _spans(self) -> Iterator[tuple[Section, slice]]:
        first = 0
        for section in self._sections:
            yield section, slice(first, first := first + section.size)

    def linearised(self, point: Array) -> tuple[Array, Array]:
        values, slopes = zip(*(section.linearised(point) for section in self._sections), strict=True)
        return np.concatenate(values), np.concatenate(slopes)

    def hessian(self, point: Array, weights: Array) -> Array:
        return np.concatenate([section.hessian(point, weights[rows]) for section, rows in self._spans()])

    def rounding_error(self, point: Array, values: Array) -> Array:
        return np.concatenate([section.rounding_error(point, values[rows]) for section, rows in self._spans()])


def _separable_curvature(cost: Expression, epigraph: EpigraphForm) -> Array:
    """For each variable, a curvature that can be taken from the cost and leave it convex: that of its own squares."""
    bends = np.zeros(len(epigraph.lower))
    terms = [Summand(*each) for each in summands(cost, lambda node: True)] if degree(cost, cost.uses) > 1 else []
    squares = [term for term in terms if getattr(term.node, "operation", None) is ELEMENTWISE["square"]]
    if not squares or not all(epigraph.curvatures(part := sum_of([term])).of[part].convex.all() for term in terms):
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
