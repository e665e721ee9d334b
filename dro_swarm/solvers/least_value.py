"""A lower bound on a convex function over one agent's own robust feasible set."""

import math
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from dro_swarm.certificate.checker import Rejected
from dro_swarm.certificate.duality import minimum
from dro_swarm.certificate.planes import PlaneChecker, Planes, equality_sides, weighted_sum
from dro_swarm.problem.arrays import Array
from dro_swarm.problem.function import Function
from dro_swarm.solvers.programs import Program, solve_linear
from dro_swarm.solvers.robust_step import RobustStep
from dro_swarm.solvers.sparse_matrix import SparseMatrix
from dro_swarm.worst_case.adversary import Adversary
from dro_swarm.worst_case.auditor import Auditor
from dro_swarm.worst_case.subgradients import tangent_at, worst_point

# Planes are taken on the way from the best point to the model's minimiser, as those near the best point say most.
_SHARES = (1.0, 0.25, 0.05, 0.01, 0.001)


def least_value(
    auditor: Auditor,
    terms: Sequence[tuple[float, Adversary]],
    price: Array,
    near: Array,
    accuracy: float,
    origin: Array | None = None,
) -> float:
    """A bound on the weighted worst cases of `terms` plus price·(x - origin), which aims to be within `accuracy`.

    The checker confirms it, however early the search ends. The search is quickest if the minimiser is close to `near`,
    which is also the default origin.
    """
    model = _Model(auditor, terms, price, near)
    model.cut(near)
    feasible = RobustStep(auditor).solve(near)  # the value at an infeasible point would end the search too early
    best = near if feasible is None else feasible
    upper, _ = model.cut(best)
    bound, multipliers, space = -math.inf, None, auditor.problem.space
    for _ in range(30 + 10 * space.size):
        answer = model.minimum()
        if answer is None:
            break
        far = answer[0]
        if answer[1] > bound:
            _, bound, multipliers = answer
        if upper - bound <= accuracy:
            break
        centre = best
        for share in _SHARES:
            x = space.clip(centre + share * (far - centre))
            value, outside = model.cut(x)
            if value < upper and outside <= 1e-9 * float(np.abs(far - centre).max()):
                best, upper = x, value
    return -math.inf if multipliers is None else model.checked_bound(multipliers, near if origin is None else origin)


class _Model:
    """Planes below the function and the constraints, in steps from `origin`. The last variable is the height."""

    def __init__(self, auditor: Auditor, terms: Sequence[tuple[float, Adversary]], price: Array, origin: Array) -> None:
        self._auditor, self._terms, self._price, self._origin = auditor, terms, price, origin
        equalities = auditor.problem.equalities
        self._rows = [np.append(row, 0.0) for row in equalities.matrix]
        self._limits = (equalities.target - equalities.matrix @ origin).tolist()
        self._cuts: list[tuple[int, int, Array, float]] = []  # each one's row, function, point and scale in that row

    def cut(self, x: Array) -> tuple[float, float]:
        """Adds planes at `x`, and returns the function's value and about how far `x` lies outside the set."""
        total, gradient, outside = float(self._price @ (x - self._origin)), self._price, 0.0
        for number, (weight, term) in enumerate(self._terms):
            value, slope = tangent_at(term.function, point := worst_point(term, x))
            total, gradient = total + weight * value, gradient + weight * slope
            self._cuts.append((len(self._rows), number, point, 1.0))
        self._add(x, total, gradient, -1.0)
        for number, adversary in enumerate(self._auditor.constraints, len(self._terms)):
            value, slope = tangent_at(adversary.function, point := worst_point(adversary, x))
            if value > 0:
                length = float(np.abs(slope).max()) or 1.0
                self._cuts.append((len(self._rows), number, point, 1 / length))
                self._add(x, value / length, slope / length, 0.0)
                outside = max(outside, value / length)
        return total, outside

    def _add(self, x: Array, value: float, slope: Array, height: float) -> None:
        self._rows.append(np.append(slope, height))
        self._limits.append(float(slope @ (x - self._origin)) - value)

    def minimum(self) -> tuple[Array, float, Array] | None:
        """The minimiser, the bound in floating point, and the rows' multipliers."""
        problem = self._auditor.problem
        matrix, limits, equal = np.array(self._rows), np.array(self._limits), len(problem.equalities)
        lower, upper = problem.space.lower - self._origin, problem.space.upper - self._origin
        # The solver's tolerances are absolute, so heights are measured from the first plane in units of the slopes.
        planes = matrix[:, -1] < 0
        unit = float(np.median(np.abs(matrix[planes, :-1]).max(axis=1))) or 1.0
        factors = np.where(planes, 1 / unit, 1.0)
        scaled = np.column_stack([matrix[:, :-1] * factors[:, None], matrix[:, -1]])
        room = (limits - planes * limits[equal]) * factors
        cost = np.append(np.zeros(len(lower)), 1.0)
        answer = solve_linear(
            Program(cost, SparseMatrix.of(scaled), room, equal, np.append(lower, -np.inf), np.append(upper, np.inf))
        )
        multipliers = answer.multipliers * factors
        multipliers[equal:] = np.maximum(multipliers[equal:], 0.0)
        if answer.status != "solved" or not multipliers[planes].any():
            return None
        multipliers /= multipliers[planes].sum()
        slope = multipliers @ matrix[:, :-1]
        bound = np.minimum(slope * lower, slope * upper).sum() - multipliers @ limits
        return self._origin + answer.point[:-1], float(bound), multipliers

    def checked_bound(self, multipliers: Array, origin: Array) -> float:
        """Hands the checker the cuts that have a multiplier. The price's plane is one more term."""
        problem, x, weights = self._auditor.problem, self._origin, [weight for weight, _ in self._terms]
        adversaries = [*(term for _, term in self._terms), *self._auditor.constraints]
        functions: list[Function] = [*(each.function for each in adversaries), *equality_sides(problem)]
        cuts = [(at, point, scale * multipliers[row]) for row, at, point, scale in self._cuts if row < len(multipliers)]
        for row, multiplier in enumerate(multipliers[: len(problem.equalities)].tolist()):
            cuts.append((len(adversaries) + 2 * row + (multiplier < 0), problem.domain.at(x), abs(multiplier)))
        cuts = sorted((cut for cut in cuts if cut[2] > 0), key=lambda cut: cut[0])
        parts = [
            PlaneChecker(functions[at]).at(np.array([point for _, point, _ in own]))
            for at, own in groupby(cuts, lambda cut: cut[0])
        ]
        planes = Planes.joined([*parts, Planes.exact(origin, np.zeros(1), self._price[None])])
        terms, shares = np.array([*(cut[0] for cut in cuts), len(functions)]), np.array([*(cut[2] for cut in cuts), 1])
        totals = np.append(weights, np.bincount(terms, shares)[len(weights) :])
        try:
            return minimum(weighted_sum(planes, x, shares, terms, totals), x, problem.space).everywhere
        except Rejected:
            return -math.inf
