"""L·D·Lᵀ of a small quasidefinite matrix, which needs no pivoting (Vanderbei, Symmetric quasidefinite matrices).

No sum here is left to BLAS, so every processor gets the same bits.
"""

import numpy as np

from dro_swarm.problem.arrays import Array, Mask

_NOISE = 1e-14  # of what went into a pivot: no more than this is known of one that cancels, as a redundant row's does
_DEPENDENT = 1e-12


class LDL:
    """The pivots are positive for the first `positive` unknowns, and negative for the rest."""

    def __init__(self, matrix: Array, positive: int, skipped: Mask | None = None) -> None:
        """The `skipped` unknowns are 0, and their equations are left out."""
        rest, size = matrix.copy(), len(matrix)
        self._pivots, sizes = np.full(size, np.inf), np.abs(matrix.diagonal())
        for at in range(size):
            sign = 1.0 if at < positive else -1.0
            if skipped is None or not skipped[at]:
                self._pivots[at] = sign * (max(abs(rest[at, at]), _NOISE * sizes[at]) or 1.0)
            column = rest[at + 1 :, at]
            factors = column / self._pivots[at]
            rest[at + 1 :, at + 1 :] -= factors[:, None] * column
            sizes[at + 1 :] += np.abs(factors * column)
            rest[at + 1 :, at] = factors
        self._lower, self._sizes = rest, sizes

    def dependent_rows(self, rhs: Array, tolerances: Array) -> Mask:
        """Marks the equations that follow from those before them, with this right-hand side to these tolerances."""
        cancelled = (np.abs(self._pivots) <= _DEPENDENT * self._sizes) | (self._sizes == 0)
        return np.asarray(cancelled & (np.abs(self._forward(rhs[:, None])[:, 0]) <= tolerances))

    def _forward(self, rhs: Array) -> Array:
        found = rhs.copy()
        for at in range(len(found)):
            found[at + 1 :] -= self._lower[at + 1 :, at, None] * found[at]
        return found

    def solved(self, rhs: Array) -> Array:
        """Solves for each column of `rhs`."""
        found: Array = self._forward(rhs) / self._pivots[:, None]
        for at in reversed(range(len(found))):
            found[:at] -= self._lower[at, :at, None] * found[at]
        return found
