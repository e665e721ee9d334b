"""Proximal steps and projections against whole uncertainty sets, with weights that change from call to call.

`ProximalSolver` compiles a fixed list of cuts. Here the worst cases move in every slot, so planes stand in for them.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls

from dro_swarm.problem.arrays import Array, Mask
from dro_swarm.solvers.programs import Program, solve_quadratic
from dro_swarm.solvers.sparse_matrix import SparseMatrix
from dro_swarm.worst_case.adversary import Adversary
from dro_swarm.worst_case.auditor import Auditor
from dro_swarm.worst_case.subgradients import worst_tangent, worst_value

_ACCURACY = 1e-8  # of the model, relative to the step. The step itself is then right to about the root of this.
_ROUND_OFF = 1e-14
_SPRING = 0.02  # the curvature given to the epigraph variable, which makes each model a projection
_REST = 50  # calls for which the fixed-point iteration is left out after it fails
_NO_WEIGHTS: Array = np.empty(0)


class RobustStep:
    """Minimises |x - anchor|²/2 plus the weighted worst cases of `terms`, over the agent's own robust feasible set."""

    def __init__(self, auditor: Auditor, terms: Sequence[Adversary] = ()) -> None:
        problem = auditor.problem
        self._space, self._equalities = problem.space, problem.equalities
        self._terms, self._constraints = terms, auditor.constraints
        size = problem.space.size
        # A plane is its slope followed by its height at 0. A wall is one of unit slope that must not be positive.
        level = np.column_stack([problem.equalities.matrix, -problem.equalities.target])
        level /= np.linalg.norm(level[:, :-1], axis=1, keepdims=True) + 1e-300
        upper = np.column_stack([np.eye(size), -problem.space.upper])
        lower = np.column_stack([-np.eye(size), problem.space.lower])
        self._fixed = np.vstack([upper, lower, level, -level])
        self._walls = np.empty((0, size + 1))
        self._planes = np.empty((0, len(terms), size + 1))
        self._move = np.zeros(size)
        self._resting = 0
        self._empty = False

    def solve(self, anchor: Array, weights: Array = _NO_WEIGHTS) -> Array | None:
        """None if the set is empty."""
        self._resting -= 1
        x = self._by_iteration(anchor, weights) if self._resting <= 0 and not len(self._equalities) else None
        if x is None and not self._empty:
            x = self._by_planes(anchor, weights)
        if x is not None:
            self._move = x - anchor
        return x

    def _by_iteration(self, anchor: Array, weights: Array) -> Array | None:
        """A short step on smooth terms, clear of the constraints, is the fixed point of a contraction."""
        clip = self._space.clip
        if not self._terms:
            x = clip(anchor)
            return x if self._allows(x) else None
        x, before = clip(anchor + self._move), math.inf
        pairs = [(weight, term) for weight, term in zip(weights.tolist(), self._terms, strict=True) if weight]
        while True:
            image = anchor
            for weight, term in pairs:
                image = image - weight * worst_tangent(term, x)[1]
            x, previous = clip(image), x
            offset, move = x - previous, x - anchor
            change = float(offset @ offset)
            if change <= _ACCURACY * float(move @ move) or change <= _ROUND_OFF**2 * float(x @ x):
                if self._allows(x):
                    return x
                break
            if change > before / 2:
                break
            before = change
        self._resting = _REST
        return None

    def _allows(self, x: Array) -> bool:
        return all(worst_value(adversary, x) <= 0 for adversary in self._constraints)

    def _by_planes(self, anchor: Array, weights: Array) -> Array | None:
        size = len(anchor)
        x = self._space.clip(anchor + self._move)
        level, _ = self._cut(x, weights, 0.0)
        for _ in range(40 + 10 * size):
            answer = self._solve_model(anchor, weights, level)
            if answer is None:
                self._empty = True
                return None
            x, height, scale = answer
            settled = _SPRING * abs(height - level) <= math.sqrt(_ACCURACY) * scale**2
            value, cut_off = self._cut(x, weights, _ACCURACY * scale)
            noise = _ROUND_OFF * abs(value)
            close = value - height <= _ACCURACY * scale**2 + noise
            if close and not cut_off and (settled or abs(height - level) <= noise):
                break
            level = height
        return x

    def _cut(self, x: Array, weights: Array, slack: float) -> tuple[float, bool]:
        """Adds planes at `x`. Returns the terms' weighted value there, and whether a constraint cut `x` off."""
        count = len(self._walls)
        for adversary in self._constraints:
            value, slope = worst_tangent(adversary, x)
            length = math.sqrt(slope @ slope)
            if value > slack * length + _ROUND_OFF * float(np.abs(slope) @ np.abs(x)):
                wall = np.append(slope, value - slope @ x) / (length or value)
                self._walls = np.vstack([self._walls, wall])
        total = 0.0
        if self._terms:
            planes = np.empty((1, *self._planes.shape[1:]))
            for row, term in enumerate(self._terms):
                value, slope = worst_tangent(term, x)
                planes[0, row, :-1], planes[0, row, -1] = slope, value - slope @ x
                total += weights[row] * value
            self._planes = np.concatenate([self._planes, planes])
        return total, len(self._walls) > count

    def _solve_model(self, anchor: Array, weights: Array, level: float) -> tuple[Array, float, float] | None:
        """The model's minimiser, its height there, and the length in which the step was measured.

        The spring pulls the height towards `level`, so it has no effect once the two are equal.
        """
        walls, planes = np.concatenate([self._fixed, self._walls]), weights @ self._planes
        count, size = len(walls), len(anchor)
        rows = np.concatenate([walls, planes])
        excess = rows[:, :-1] @ anchor + rows[:, -1]
        floor = 1e-9 * math.sqrt(anchor @ anchor) + 1e-100
        scale = max(float(excess[:count].max()), float(np.abs(planes[:, :-1]).max(initial=floor)))
        rows[:, -1] = 0.0
        stretch = 1 / math.sqrt(_SPRING)
        rows[count:, :-1] /= scale
        rows[count:, -1] = -stretch
        excess[count:] = (excess[count:] - level) / scale + scale / _SPRING
        answer = _least_distance(rows, -excess / scale)
        if answer is None:
            return None
        step, active = answer
        x = self._space.clip(anchor + scale * step[:size])
        height = float((planes[:, :-1] @ x + planes[:, -1]).max()) if self._terms else 0.0
        self._walls = self._walls[_worth_keeping(active[len(self._fixed) : count], size + len(self._constraints))]
        self._planes = self._planes[_worth_keeping(active[count:], size)]
        return x, height, scale


def _worth_keeping(multipliers: Array, size: int) -> Mask:
    keep = multipliers > 0
    keep[-(4 + 2 * size) :] = True
    return keep


def _least_distance(matrix: Array, limit: Array) -> tuple[Array, Array] | None:
    """The shortest v with matrix @ v <= limit and the rows' multipliers up to a factor, or None if there is none.

    Lawson and Hanson's reduction to non-negative least squares is far quicker at this size than a general solver.
    """
    size = matrix.shape[1]
    limit = np.minimum(limit, 1e12)
    system, target = np.vstack([matrix.T, limit]), np.zeros(size + 1)
    target[-1] = -1.0
    try:
        multipliers, _ = nnls(system, target, maxiter=30 * len(limit))
        residual = system @ multipliers - target
        if residual[-1] > 1e-9:
            point = -residual[:-1] / residual[-1]
            if (matrix @ point - limit).max() <= 1e-7:
                return point, multipliers
    except (RuntimeError, np.linalg.LinAlgError):  # some releases of SciPy give up on nearly equal rows
        pass
    free, lengths = np.full(size, np.inf), np.maximum(limit, 1.0)
    program = Program(np.zeros(size), SparseMatrix.of(matrix / lengths[:, None]), limit / lengths, 0, -free, free)
    answer = solve_quadratic(program, np.eye(size))
    if answer.status == "infeasible":
        return None
    return np.nan_to_num(answer.point), np.where(answer.multipliers > 1e-9, answer.multipliers, 0.0)
