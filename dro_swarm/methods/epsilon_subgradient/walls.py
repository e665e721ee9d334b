"""Projections on tangent planes of the constraints, with distance measured in a unit for each coordinate."""

import math

import numpy as np

from dro_swarm.problem.arrays import Array
from dro_swarm.problem.space import Space
from dro_swarm.solvers.outer_model import CONSTRAINT, heights
from dro_swarm.solvers.programs import Program, solve_quadratic
from dro_swarm.solvers.sparse_matrix import SparseMatrix
from dro_swarm.worst_case.auditor import Auditor
from dro_swarm.worst_case.subgradients import worst_tangent

_FAR = 1e4  # times the largest miss: a wall or a side of the box beyond that would only cost the solver digits
_ACCURACY = 1e-4  # of a projection, relative to its length
_ROUND_OFF = 1e-12
_ROUNDS = 30


def walls_at(auditor: Auditor, x: Array, units: Array) -> tuple[Array, Array, Array]:
    """A plane for each constraint and each side of an equality, its value at `x`, and how far `x` lies beyond it.

    The planes are unchecked. One without a slope is infinitely far away, and has the value 0.
    """
    space, equalities = auditor.problem.space, auditor.problem.equalities
    tangents = [worst_tangent(adversary, x) for adversary in auditor.constraints]
    for row, residual in zip(equalities.matrix, equalities.matrix @ x - equalities.target, strict=True):
        tangents += [(residual, row), (-residual, -row)]
    slopes = np.reshape([slope for _, slope in tangents], (-1, len(x)))
    lengths = np.linalg.norm(slopes * units, axis=1)
    values = np.array([value for value, _ in tangents]) * (lengths > 0)
    walls = np.column_stack([np.full(len(values), CONSTRAINT), values + slopes @ (space.centre - x), slopes])
    return walls, values, np.divide(values, lengths, out=np.full(len(values), -np.inf), where=lengths > 0)


def nearest_within(walls: Array, x: Array, space: Space, units: Array) -> Array:
    """The nearest point of the box, if the walls leave none."""
    normals = walls[:, 2:] * units
    slopes = np.linalg.norm(normals, axis=1)
    misses, lower, upper = heights(walls, x, space) / slopes, (space.lower - x) / units, (space.upper - x) / units
    largest = float(np.concatenate([misses, lower, -upper]).max())
    if largest <= 0:
        return x
    room, lower, upper = (np.clip(each / largest, -_FAR, _FAR) for each in (-misses, lower, upper))
    program = Program(np.zeros(len(x)), SparseMatrix.of(normals / slopes[:, None]), room, 0, lower, upper)
    answer = solve_quadratic(program, np.eye(len(x)))
    return space.clip(x + largest * units * answer.point if answer.status == "solved" else x)


class StretchedProjection:
    """On an agent's own set, where the units differ. Where they do not, `RobustStep` is quicker."""

    def __init__(self, auditor: Auditor, units: Array) -> None:
        self._auditor, self._space, self._units = auditor, auditor.problem.space, units
        self._walls = np.empty((0, len(units) + 2))

    def solve(self, anchor: Array) -> Array:
        x, noise = self._space.clip(anchor), _ROUND_OFF * math.hypot(*anchor / self._units)
        self._walls = self._walls[-2 * len(x) :]
        for _ in range(_ROUNDS):
            walls, _, misses = walls_at(self._auditor, x, self._units)
            broken = misses > noise + _ACCURACY * math.hypot(*(x - anchor) / self._units)
            if not broken.any():
                break
            self._walls = np.vstack([self._walls, walls[broken]])
            x = nearest_within(self._walls, anchor, self._space, self._units)
        return x
