"""Puts the nonsmooth terms of a convex expression in epigraph form: abs(a) becomes a variable t with -t ≤ a ≤ t.

The result is never below the original, and equals it where the auxiliary variables are as low as their rows allow.
Each is bounded by the range of what it stands for, which the lower bound needs. See Grant and Boyd, Graph
implementations for nonsmooth convex programs.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dro_swarm.problem.arrays import Array, Mask
from dro_swarm.problem.expressions.curvature import Curvatures
from dro_swarm.problem.expressions.derivatives import degree, summands
from dro_swarm.problem.expressions.elementwise import ELEMENTWISE
from dro_swarm.problem.expressions.enclosure import Enclosure
from dro_swarm.problem.expressions.intervals import Range
from dro_swarm.problem.expressions.nodes import (
    Call,
    Expression,
    Known,
    Symbols,
    apply,
    below,
    held,
    pick,
    rebuilt,
    reduce,
    spread,
    stack,
)
from dro_swarm.problem.expressions.reductions import norm
from dro_swarm.worst_case.sums import Summand, sum_of

_STEEP = 30.0  # an exponent above this makes Newton's method creep, so the exponential is written as a logarithm
_SOFT_MAXIMA = ("logaddexp", "log_sum_exp")
_BOUNDLESS = 1e12  # times a value: a range that reaches farther says nothing of its scale
_HAIR = 1e-12  # of a range


class Cone(NamedTuple):
    """Each element of `heads` is at least the p-norm of its row of `rows`."""

    heads: Expression
    rows: Expression
    p: float = 2.0

    @property
    def entries(self) -> Expression:
        """Each head, followed by its row."""
        count = self.heads.size
        places = np.column_stack([np.arange(count), count + np.arange(self.rows.size).reshape(count, -1)])
        return pick(stack([self.heads, self.rows]), places.ravel())


@dataclass
class Rows:
    """No element of `inequalities` is positive, and those of `equalities` are 0."""

    inequalities: list[Expression] = field(default_factory=list)
    equalities: list[Expression] = field(default_factory=list)
    cones: list[Cone] = field(default_factory=list)


class EpigraphForm:
    """`lower`, `upper` and `point` grow with each auxiliary variable.

    One starts beyond what it stands for, by the share `room` of the rest of its range. With `conic`, squares and all
    norms become cones, so that the rows can be dualised.
    """

    def __init__(self, lower: Array, upper: Array, point: Array, room: float = 0.5, conic: bool = False) -> None:
        self.lower, self.upper, self.point = lower, upper, point
        self._room = self._most_room = room
        self._conic, self.rows = conic, Rows()
        self.sets: dict[object, Any] = {}  # the conic form of each uncertainty set that has been dualised

    def start_near(self, variable: int, distance: float) -> None:
        """From now on, with as much room as this is of that variable's range. So its unit does not matter."""
        width = _or_size(self.upper[variable] - self.lower[variable], self.point[variable])
        self._room = min(self._most_room, float(distance / width))

    def take_rows(self) -> Rows:
        rows, self.rows = self.rows, Rows()
        return rows

    def value(self, node: Expression) -> Array:
        low, high = Enclosure([node], as_rounded=True).at(self.point)[0]
        return np.asarray(low / 2 + high / 2)[:, 0]

    def curvatures(self, root: Expression) -> Curvatures:
        return Curvatures([root], root.uses, self.lower, self.upper, as_rounded=True)

    def new_variables(self, low: Array, high: Array, start: Array) -> Symbols:
        at = len(self.lower) + np.arange(len(low))
        self.lower, self.upper = np.concatenate([self.lower, low]), np.concatenate([self.upper, high])
        self.point = np.concatenate([self.point, start])
        return Symbols(at)

    def epigraph_variable(self, ends: Range, value: Array, side: Array | float = 1.0) -> Symbols:
        """For something with this range and this value now. Its `side` is 1 above that, -1 below, and 0 on it."""
        low, high = np.fmax(ends[0], -np.inf), np.fmin(ends[1], np.inf)
        with np.errstate(all="ignore"):
            value = np.clip(np.where(np.isfinite(value), value, 0.0), low, high)
            size = np.maximum(np.abs(value), 1.0)
            flat = high - low <= _HAIR * np.abs(value) + 1e-290  # a constant, which would leave no interior
            low, high = low - flat * (side <= 0) * size, high + flat * (side >= 0) * size
            gap = np.where(side < 0, value - low, high - value)
            start = value + side * self._room * _or_size(gap, value)
            inside = 0.1 * self._room * _or_size(high - low, value)
            is_outside = (start <= low) | (start >= high)
            return self.new_variables(
                low, high, np.where(is_outside, np.clip(start, low + inside, high - inside), start)
            )

    def smooth(self, root: Expression) -> Expression:
        """Summands that the rules of composition do not show convex are left as they are."""
        if degree(root, root.uses) <= 1:
            return root
        # A fixed variable may sit where a function has no slope.
        root = held(root, Symbols(np.flatnonzero(self.lower == self.upper)).uses, self.point)
        curvatures = self.curvatures(root)
        if curvatures.of[root].convex.all():
            return self._rewritten(root, curvatures)
        if root.size > 1:
            return stack([self.smooth(pick(root, np.array([at]))) for at in range(root.size)])
        parts = [sum_of([Summand(*each)]) for each in summands(root, lambda node: True)]
        known = [self.curvatures(part) for part in parts]
        lifted = (
            self._rewritten(part, own) if own.of[part].convex.all() else part
            for part, own in zip(parts, known, strict=True)
        )
        return sum(lifted, start=sum_of([]))

    def _rewritten(self, root: Expression, curvatures: Curvatures) -> Expression:
        found: dict[Expression, Expression] = {}
        for node in below([root]):
            arguments = [found[argument] for argument in node.arguments]
            if isinstance(node, Call) and node.uses:
                found[node] = self._call(node, arguments, curvatures)
            else:
                found[node] = _with(node, arguments)
        return found[root]

    def _call(self, node: Call, arguments: list[Expression], curvatures: Curvatures) -> Expression:
        operation, ends, first = node.operation, curvatures.ranges[node], node.arguments[0]
        if operation.name == "norm" or (self._conic and operation is ELEMENTWISE["square"]):
            return self._norm(node, self._affine(first, arguments[0], curvatures), curvatures)
        if operation.kinked:
            side = -1.0 if operation.name == "min" else 1.0
            level = self.epigraph_variable(ends, self.value(rebuilt(node, arguments)), side)
            branches = [arguments[0], -arguments[0]] if operation.name == "abs" else arguments
            self.rows.inequalities += [side * (branch - _beside(level, branch.size)) for branch in branches]
            return level
        if operation.name == "huber" and operation.parameter:  # the least of w² + 2·M·|a - w|
            width, inner = np.full(node.size, operation.parameter), self._affine(first, arguments[0], curvatures)
            middle = self.new_variables(-width, width, 0 * width)
            return apply("square", middle) + self.smooth(apply("abs", inner - middle)) * Known(2 * width)
        if operation.name in _SOFT_MAXIMA and (ends[1] - ends[0] > 2 * _STEEP).any():
            # From afar it is a kink, of which its Hessian gives no warning. The rows of its asymptotes do.
            level = self.epigraph_variable(ends, self.value(whole := rebuilt(node, arguments)))
            self.rows.inequalities += [branch - _beside(level, branch.size) for branch in (whole, *arguments)]
            return level
        if operation.name == "exp" and (curvatures.ranges[first][1] > _STEEP).any():
            with np.errstate(over="ignore"):
                value = np.exp(np.minimum(self.value(arguments[0]), _STEEP / 3))
            level = self.epigraph_variable((np.maximum(ends[0], 0.0), ends[1]), value)
            self.rows.inequalities.append(arguments[0] - apply("log", level))
            return level
        if operation.needs == "positive" and first.uses:
            low, high = curvatures.ranges[first]
            with np.errstate(invalid="ignore"):
                leaves = ~(low >= operation.edge - _HAIR * np.minimum(high - low, 1.0)) & ~curvatures.of[first].fixed
            arguments[0] = self._replaced(first, arguments[0], curvatures, leaves, operation.edge)
        return _with(node, arguments)

    def _norm(self, node: Call, rows: Expression, curvatures: Curvatures) -> Expression:
        p, ends = node.operation.parameter, curvatures.ranges[node]
        if node.operation.name != "norm":  # t ≥ w² is |(2w, t/c - c)| ≤ t/c + c
            level = self.epigraph_variable(ends, self.value(rows) ** 2)
            unit = np.sqrt(np.maximum(ends[1], 1e-290))
            self.rows.cones.append(Cone(level / unit + unit, Cone(2 * rows, level / unit - unit).entries))
            return level
        if p == 2 or self._conic:
            level = self.epigraph_variable(ends, self.value(rebuilt(node, [rows])))
            self.rows.cones.append(Cone(level, rows, p))
            return level
        # Over sizes, which stay positive, any other norm is smooth.
        low, high = curvatures.ranges[node.arguments[0]]
        sizes = self.epigraph_variable((np.zeros(rows.size), np.maximum(-low, high)), np.abs(self.value(rows)))
        self.rows.inequalities += [rows - sizes, -rows - sizes]
        return reduce(norm(p), sizes, node.size)

    def _affine(self, original: Expression, node: Expression, curvatures: Curvatures) -> Expression:
        if degree(node, node.uses) <= 1:
            return node
        convex, concave, _ = curvatures.of[original]
        return self._replaced(original, node, curvatures, ~(convex & concave), -np.inf)

    def _replaced(
        self, original: Expression, node: Expression, curvatures: Curvatures, chosen: Mask, least: float
    ) -> Expression:
        """With auxiliary variables, which stay above `least`, in place of the chosen elements."""
        if not len(at := np.flatnonzero(chosen)):
            return node
        convex, concave, _ = curvatures.of[original]
        side, part = 1.0 * convex[at] - concave[at], pick(node, at)
        low, high = (end[at] for end in curvatures.ranges[original])
        low = np.fmax(low, least)
        hidden = self.epigraph_variable((low, np.fmax(high, low)), self.value(part), side)
        if len(equal := np.flatnonzero(side == 0)):
            self.rows.equalities.append(pick(part - hidden, equal))
        if len(bent := np.flatnonzero(side)):
            self.rows.inequalities.append(side[bent] * pick(part - hidden, bent))
        places = np.arange(node.size)
        places[at] = node.size + np.arange(len(at))
        return pick(stack([node, hidden]), places)


def _or_size(width: Array, value: Array) -> Array:
    """The value's own size takes the place of a boundless width."""
    size = np.maximum(np.abs(value), 1.0)
    return np.where(width < _BOUNDLESS * size, width, size)


def _with(node: Expression, arguments: list[Expression]) -> Expression:
    unchanged = all(new is old for new, old in zip(arguments, node.arguments, strict=True))
    return node if unchanged else rebuilt(node, arguments)


def _beside(level: Symbols, size: int) -> Expression:
    """One element for each of a branch's, or of its row's."""
    return spread(level, size) if level.size == 1 else Symbols(level.at.repeat(max(size // level.size, 1)))
