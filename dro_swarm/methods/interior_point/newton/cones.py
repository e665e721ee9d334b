"""Slacks s and multipliers λ in the nonnegative orthant and second-order cones, with Nesterov and Todd's scaling W.

W satisfies W·λ = W⁻¹·s, so W² = s/λ in the orthant. Linearised, s∘λ = μ·e is ds + W²·dλ = q, where q = μ·λ⁻¹ - s,
or for Mehrotra's corrector q = -ds∘dλ/λ. See Vandenberghe, The CVXOPT linear and quadratic cone program solvers, 4.
"""

from collections.abc import Sequence

import numpy as np

from dro_swarm.problem.arrays import Array, Indices
from dro_swarm.reformulation.sections import Pattern


class Cones:
    """`nonnegative` are the rows in the orthant. Each row of a table in `second_order` is a cone (t, v): ‖v‖ ≤ t."""

    def __init__(self, nonnegative: Indices, cones: Sequence[Indices] = ()) -> None:
        self.nonnegative = nonnegative
        widths = sorted({table.shape[1] for table in cones})
        self.second_order = [np.vstack([table for table in cones if table.shape[1] == width]) for width in widths]
        self.degree = len(nonnegative) + sum(map(len, self.second_order))
        blocks = [np.broadcast_arrays(table[:, :, None], table[:, None]) for table in self.second_order]
        self.scaling_at = Pattern(
            *(np.concatenate([nonnegative[:0], *(block[side].ravel() for block in blocks)]) for side in (0, 1))
        )

    def max_steps(self, point: Array, directions: Array) -> Array:
        """Returns the step length to the boundary, along each column."""
        shrinking = (-directions[self.nonnegative] / point[self.nonnegative, None]).max(axis=0, initial=0.0)
        for table in self.second_order:
            size = _root_determinant(point[table])[:, None, None]
            unit, moves = point[table][..., None] / size, directions[table] / size
            along = unit[:, 0] * moves[:, 0] - (unit[:, 1:] * moves[:, 1:]).sum(axis=1)
            across = moves[:, 1:] - ((along + moves[:, 0]) / (unit[:, 0] + 1))[:, None] * unit[:, 1:]
            shrinking = np.maximum(shrinking, (np.sqrt((across * across).sum(axis=1)) - along).max(axis=0))
        steps: Array = 1 / np.maximum(shrinking, 1e-3)
        return steps

    def inverse(self, point: Array) -> Array:
        found = np.zeros(len(point))
        found[self.nonnegative] = 1 / point[self.nonnegative]
        for table in self.second_order:
            found[table] = _reflected(point[table]) / _root_determinant(point[table])[:, None] ** 2
        return found

    def heads(self, point: Array) -> Array:
        """Returns the point with each second-order cone's first element in all of that cone's rows."""
        found = point.copy()
        for table in self.second_order:
            found[table] = point[table[:, :1]]
        return found

    def smoothed(self, point: Array, product: Array) -> Array:
        """Returns the s inside the cones for which s - product·s⁻¹ is the point."""
        found = np.zeros(len(point))
        found[self.nonnegative] = _smoothed(point[self.nonnegative], product[self.nonnegative])
        for table in self.second_order:
            head, rest = point[table[:, 0]], point[table[:, 1:]]
            length = np.maximum(_length(rest), 1e-300)
            larger, smaller = (_smoothed(head + side * length, product[table[:, 0]]) for side in (1, -1))
            found[table] = np.column_stack([larger + smaller, ((larger - smaller) / length)[:, None] * rest]) / 2
        return found

    def complementarity_rhs(self, slacks: Array, multipliers: Array, mu: float) -> Array:
        """Returns q for three basic directions: to the central path at `mu`, along it, and to primal feasibility.

        Every direction without a corrector is a combination of them, as the system is linear. The usual two, affine
        scaling and centring, are large near the end and cancel, whereas these stay small, and so does their rounding.
        """
        along = self.inverse(multipliers)
        return np.column_stack([mu * along - slacks, along, 0 * along])

    def interior_slacks(self, values: Array, least: Array) -> Array:
        """Returns slacks for rows with these values, each at least `least` from its boundary."""
        slacks = np.zeros(len(values))
        slacks[self.nonnegative] = np.maximum(np.abs(values), least)[self.nonnegative]
        for table in self.second_order:
            own = -values[table]
            own[:, 0] = np.maximum(own[:, 0], _length(own[:, 1:]) + least[table].max(axis=1))
            slacks[table] = own
        return slacks


class Scaling:
    def __init__(self, cones: Cones, slacks: Array, multipliers: Array) -> None:
        self._cones, self._multipliers = cones, multipliers
        self.squared = slacks[cones.nonnegative] / multipliers[cones.nonnegative]  # W² in the nonnegative rows
        self._second_order = []
        for table in cones.second_order:
            first, second = _root_determinant(slacks[table])[:, None], _root_determinant(multipliers[table])[:, None]
            slack, multiplier = slacks[table] / first, multipliers[table] / second
            spread = np.sqrt(2 + 2 * (slack * multiplier).sum(axis=1, keepdims=True))
            self._second_order.append((table, (slack + _reflected(multiplier)) / spread, np.sqrt(first / second)))

    @property
    def entries(self) -> Array:
        """W's entries in the second-order cones, at `Cones.scaling_at`. Its square would lose the least eigenvalue."""
        blocks = []
        for _, axis, factor in self._second_order:
            rest = axis[:, 1:]
            block = np.empty((*axis.shape, axis.shape[1]))
            block[:, 0], block[:, 1:, 0] = axis, rest
            block[:, 1:, 1:] = np.eye(rest.shape[1]) + rest[:, :, None] * rest[:, None] / (1 + axis[:, :1, None])
            blocks.append(np.ravel(factor[..., None] * block))
        return np.concatenate([np.empty(0), *blocks])

    @property
    def sizes(self) -> Array:
        """The size of W in each row, which is in a second-order cone the geometric mean of its eigenvalues."""
        sizes = np.zeros(len(self._multipliers))
        sizes[self._cones.nonnegative] = np.sqrt(self.squared)
        for table, _, factor in self._second_order:
            sizes[table] = factor
        return sizes

    def corrector_rhs(self, slack_step: Array, multiplier_step: Array) -> Array:
        """Returns the q that cancels the second-order term of these steps."""
        nonnegative, found = self._cones.nonnegative, np.zeros(len(slack_step))
        found[nonnegative] = -slack_step[nonnegative] * multiplier_step[nonnegative] / self._multipliers[nonnegative]
        for table, axis, factor in self._second_order:
            middle = factor * _rotated(axis, self._multipliers[table])
            one, other = _rotated(_reflected(axis), slack_step[table]), _rotated(axis, multiplier_step[table])
            tip, rest = (one * other).sum(axis=1), one[:, :1] * other[:, 1:] + other[:, :1] * one[:, 1:]
            first = (middle[:, 0] * tip - (middle[:, 1:] * rest).sum(axis=1)) / _root_determinant(middle) ** 2
            quotient = np.column_stack([first, (rest - first[:, None] * middle[:, 1:]) / middle[:, :1]])
            found[table] = -factor * _rotated(axis, quotient)
        return found


def _smoothed(difference: Array, product: Array) -> Array:
    larger = (np.abs(difference) + np.sqrt(difference * difference + 4 * product)) / 2
    return np.asarray(np.where(difference > 0, larger, product / larger))


def _length(rows: Array) -> Array:
    return np.asarray(np.sqrt((rows * rows).sum(axis=1)))


def _root_determinant(points: Array) -> Array:
    length = _length(points[:, 1:])
    return np.sqrt((points[:, 0] - length) * (points[:, 0] + length))


def _reflected(points: Array) -> Array:
    return np.column_stack([points[:, 0], -points[:, 1:]])


def _rotated(axis: Array, points: Array) -> Array:
    """Applies the hyperbolic rotation that takes the cone's own axis to `axis`."""
    along = (axis[:, 1:] * points[:, 1:]).sum(axis=1)
    rest = points[:, 1:] + (points[:, 0] + along / (1 + axis[:, 0]))[:, None] * axis[:, 1:]
    return np.column_stack([axis[:, 0] * points[:, 0] + along, rest])
