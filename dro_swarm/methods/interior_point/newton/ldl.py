"""L·D·Lᵀ of a small quasidefinite matrix, which needs no pivoting (Vanderbei, Symmetric quasidefinite matrices).

No sum here is left to BLAS, so every processor gets the same bits.
"""

import numpy as np

from dro_swarm.problem.arrays import Array, Mask

_NOISE = 1e-14  # of what went into a pivot: no more than this is known of one that cancels, as a redundant row's does
_DEPENDENT = 1e-12


class LDL:
    """Eliminates the first unknowns, whose pivots have these `signs`, and leaves the Schur complement `rest`."""

    def __init__(self, matrix: Array, signs: Array, sizes: Array, skipped: Mask | None = None) -> None:
        """`sizes` are those of the terms of each diagonal entry. `skipped` unknowns are 0, and have no equation."""
        work, count, self.sizes = matrix.copy(), len(signs), sizes.copy()
        self._pivots, self.skipped = np.full(count, np.inf), skipped
        for at in range(count):
            if skipped is None or not skipped[at]:
                self._pivots[at] = signs[at] * (max(abs(work[at, at]), _NOISE * self.sizes[at]) or 1.0)
            column = work[at + 1 :, at]
            factors = column / self._pivots[at]
            work[at + 1 :, at + 1 :] -= factors[:, None] * column
            self.sizes[at + 1 :] += np.abs(factors * column)
            work[at + 1 :, at] = factors
        self._lower, self.rest = work, np.tril(work[count:, count:]) + np.tril(work[count:, count:], -1).T

    def dependent_rows(self, rhs: Array, tolerances: Array) -> Mask:
        """Marks the equations that follow from those before them, with this right-hand side to these tolerances."""
        count, sizes = len(self._pivots), self.sizes[: len(self._pivots)]
        cancelled = (np.abs(self._pivots) <= _DEPENDENT * sizes) | (sizes == 0)
        return np.asarray(cancelled & (np.abs(self.forward(rhs[:, None])[:, 0]) <= tolerances)[:count])

    def forward(self, rhs: Array) -> Array:
        """Returns L⁻¹·rhs, whose last rows are the right-hand side for `rest`."""
        found = rhs.copy()
        for at in range(len(self._pivots)):
            found[at + 1 :] -= self._lower[at + 1 :, at, None] * found[at]
        return found

    def backward(self, forward: Array, rest: Array) -> Array:
        """Returns the eliminated unknowns, given the others."""
        count = len(self._pivots)
        found = np.vstack([forward[:count] / self._pivots[:, None], rest])
        for at in reversed(range(1, len(found))):
            found[: min(at, count)] -= self._lower[at, : min(at, count), None] * found[at]
        return found[:count]
