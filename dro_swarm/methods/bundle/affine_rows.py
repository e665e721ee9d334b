"""The rows that are affine and certain: equalities without their redundancy, and implicit equalities.

With the SVD A = U·S·Vᵀ, the equalities A·x = b become Vᵀ·x = S⁻¹·Uᵀ·b over the singular values that are not negligible.
An inequality is an implicit equality if it has a multiplier in  max { t : G·x + t ≤ h, A·x = b, x in the box }  while
that maximum is 0. See Schrijver, Theory of Linear and Integer Programming, 8.1.
"""

import numpy as np

from dro_swarm.methods.bundle.cuts import Cuts
from dro_swarm.methods.bundle.report import Kind
from dro_swarm.problem.arrays import Array, Mask
from dro_swarm.problem.equalities import TOLERANCE, tolerance
from dro_swarm.problem.space import Space
from dro_swarm.solvers.programs import Program, solve_linear
from dro_swarm.solvers.sparse_matrix import SparseMatrix

_ROUND_OFF = 1e-14  # of the largest singular value: a smaller one is dropped
_NEARLY_DEPENDENT = 1e-6  # of the largest singular value: a smaller one is dropped if its row is negligible
_NEGLIGIBLE = 0.25  # of the equalities' tolerance, all over the box


class AffineRows:
    """The chosen rows as equalities. Each is the sum of its components' latest cuts."""

    def __init__(self, cuts: Cuts, chosen: Mask, space: Space) -> None:
        self._cuts, self._space, self.rows = cuts, space, np.flatnonzero(chosen)
        self._members = cuts.latest[chosen[cuts.component_row]]  # the cuts that are added up
        self._places = np.searchsorted(self.rows, cuts.row[self._members])
        self.matrix = np.zeros((len(self.rows), space.size))
        np.add.at(self.matrix, self._places, cuts.subgradient[self._members])
        self._norms = _row_norms(self.matrix)
        self._left, singular_values, self.orthonormal = _truncated_svd(self.matrix / self._norms[:, None], space)
        self.to_orthonormal = self._left.T / singular_values[:, None] / self._norms

    def residuals(self, x: Array) -> Array:
        values = self._cuts.values_at(x)[self._members] if len(self.rows) else np.empty(0)
        return np.bincount(self._places, values, len(self.rows)).astype(float)

    def tolerances(self, x: Array) -> Array:
        return tolerance(self.matrix, self.matrix @ x - self.residuals(x), x)

    def cut_multipliers(self, multipliers: Array) -> Array:
        """Turns the multipliers of the orthonormal rows into those of all cuts."""
        return self._on_cuts(multipliers @ self.to_orthonormal)

    def _on_cuts(self, by_row: Array) -> Array:
        by_cut = np.zeros(len(self._cuts.table))
        by_cut[self._members] = by_row[self._places]
        return by_cut

    def _inconsistency(self, x: Array) -> Array:
        """Returns the least-squares residual of the normalised rows, which no x can remove."""
        if len(self.orthonormal) == len(self.rows):
            return np.zeros(len(self.rows))
        residuals = self.residuals(x) / self._norms
        for _ in range(2):  # the second time removes the round-off of the first
            residuals = residuals - self._left @ (self._left.T @ residuals)
        return residuals

    def bound_error(self, multipliers: Array, x: Array) -> float:
        """Says by how much the optimum may depend on which of two nearly equal rows is believed."""
        return float(np.abs(multipliers @ self.to_orthonormal) @ np.abs(self._inconsistency(x) * self._norms))

    def allowance(self, prices: Array, x: Array) -> float:
        """Returns what a Farkas certificate with these prices must exceed, as the rows hold only to a tolerance."""
        return float(np.abs(prices[self.rows]) @ self.tolerances(x))

    def farkas_certificate(self, x: Array) -> Array | None:
        """Returns multipliers of the cuts that show the rows to disagree beyond their tolerance, if they do."""
        residuals = self._inconsistency(x)
        if not residuals.any() or (np.abs(residuals) * self._norms <= self.tolerances(x)).all():
            return None
        significant = np.abs(residuals) > 1e-13 * np.abs(residuals).max()
        return self._on_cuts(np.where(significant, residuals, 0.0) / self._norms)


def _row_norms(matrix: Array) -> Array:
    norms = np.abs(matrix).max(axis=1)
    return np.where(norms == 0, 1.0, norms)


def _truncated_svd(matrix: Array, space: Space) -> tuple[Array, Array, Array]:
    if not len(matrix):
        return np.empty((0, 0)), np.empty(0), matrix
    widths = space.upper - space.lower
    left, values, right = np.linalg.svd(matrix * (widths > 0), full_matrices=False)
    matters = values * (np.abs(right) @ widths) > _NEGLIGIBLE * TOLERANCE
    kept = (values > _ROUND_OFF * values[0]) & (matters | (values > _NEARLY_DEPENDENT * values[0]))
    return left[:, kept], values[kept], right[kept]


def implicit_equalities(cuts: Cuts, x: Array, space: Space) -> frozenset[int]:
    """Finds the affine inequalities that can hold only with equality, by the linear program above."""
    if not (chosen := cuts.rows_of(Kind.PRIVATE, Kind.COUPLED) & cuts.problem_rows & cuts.is_affine).any():
        return frozenset()
    inequalities, equalities = AffineRows(cuts, chosen, space), AffineRows(cuts, cuts.is_equality, space)
    unit = np.where(space.fixed, 1.0, np.minimum(space.upper - space.lower, 1.0))
    norms, first = _row_norms(inequalities.matrix * unit), len(equalities.orthonormal)
    matrix = np.vstack([equalities.orthonormal * unit, inequalities.matrix * unit / norms[:, None]])
    limit = -np.concatenate([equalities.to_orthonormal @ equalities.residuals(x), inequalities.residuals(x) / norms])
    bounds = np.append((space.lower - x) / unit, -np.inf), np.append((space.upper - x) / unit, 1.0)
    undecided = np.arange(len(limit)) >= first
    while undecided.any():
        columns = SparseMatrix.of(np.column_stack([matrix, undecided]))
        answer = solve_linear(Program(np.append(np.zeros(space.size), -1.0), columns, limit, first, *bounds))
        active = undecided & (answer.multipliers > 1e-9)
        if answer.status != "solved" or not active.any():
            break
        slack, point = answer.point[-1], (x + answer.point[:-1] * unit) / unit
        if abs(slack) > _NEGLIGIBLE * tolerance(matrix[active], np.zeros(1), point).min():
            break
        undecided &= ~active
        limit = limit + active * max(0.0, -slack)
    return frozenset(inequalities.rows[~undecided[first:]].tolist())
