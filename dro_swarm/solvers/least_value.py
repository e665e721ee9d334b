"""A lower bound on a convex function over one agent's own robust feasible set."""

import math
from collections.abc import Sequence

import numpy as np

from dro_swarm.problem.arrays import Array
from dro_swarm.solvers.programs import Program, solve_linear
from dro_swarm.solvers.robust_step import RobustStep
from dro_swarm.solvers.sparse_matrix import SparseMatrix
from dro_swarm.worst_case.adversary import Adversary
from dro_swarm.worst_case.auditor import Auditor
from dro_swarm.worst_case.subgradients import worst_tangent

# Planes are taken on the way from the best point to the model's minimiser, as those near the best point say most.
_SHARES = (1.0, 0.25, 0.05, 0.01, 0.001)
_ROUND_OFF = 1e-12


def least_value(
    auditor: Auditor, terms: Sequence[tuple[float, Adversary]], price: Array, near: Array, accuracy: float
) -> float:
    """A bound on the weighted worst cases of `terms` plus price·(x - near), which aims to be within `accuracy`.

    It rests on convexity alone, however early the search ends, and is quickest if the minimiser is close to `near`.
    """
    model = _Model(auditor, terms, price, near)
    model.cut(near)
    feasible = RobustStep(auditor).solve(near)  # the value at an infeasible point would end the search too early
    best = near if feasible is None else feasible
    upper, _ = model.cut(best)
    bound, space = -math.inf, auditor.problem.space
    for _ in range(30 + 10 * space.size):
        answer = model.minimum()
        if answer is None:
            break
        far, bound = answer[0], max(bound, answer[1])
        if upper - bound <= accuracy:
            break
        centre = best
        for share in _SHARES:
            x = space.clip(centre + share * (far - centre))
            value, outside = model.cut(x)
            if value < upper and outside <= 1e-9 * float(np.abs(far - centre).max()):
                best, upper = x, value
    return bound


class _Model:
    """Planes below the function and the constraints, in steps from `origin`. The last variable is the height."""

    def __init__(self, auditor: Auditor, terms: Sequence[tuple[float, Adversary]], price: Array, origin: Array) -> None:
        self._auditor, self._terms, self._price, self._origin = auditor, terms, price, origin
        equalities = auditor.problem.equalities
        self._rows = [np.append(row, 0.0) for row in equalities.matrix]
        self._limits = (equalities.target - equalities.matrix @ origin).tolist()
        self._sizes = (np.abs(equalities.target) + np.abs(equalities.matrix) @ np.abs(origin)).tolist()

    def cut(self, x: Array) -> tuple[float, float]:
        """Adds planes at `x`, and returns the function's value and about how far `x` lies outside the set."""
        total, gradient, outside = float(self._price @ (x - self._origin)), self._price, 0.0
        for weight, term in self._terms:
            value, slope = worst_tangent(term, x)
            total, gradient = total + weight * value, gradient + weight * slope
        self._add(x, total, gradient, -1.0)
        for adversary in self._auditor.constraints:
            value, slope = worst_tangent(adversary, x)
            if value > 0:
                length = float(np.abs(slope).max()) or 1.0
                self._add(x, value / length, slope / length, 0.0)
                outside = max(outside, value / length)
        return total, outside

    def _add(self, x: Array, value: float, slope: Array, height: float) -> None:
        self._rows.append(np.append(slope, height))
        self._limits.append(float(slope @ (x - self._origin)) - value)
        self._sizes.append(abs(value) + float(np.abs(slope) @ (np.abs(x) + np.abs(self._origin))))

    def minimum(self) -> tuple[Array, float] | None:
        """The minimiser, and a bound worked out from the multipliers, so that no solver's tolerance enters it."""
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
        doubt = _ROUND_OFF * np.abs(multipliers) @ (self._sizes + np.abs(matrix[:, :-1]) @ (upper - lower))
        return self._origin + answer.point[:-1], float(bound - doubt)
