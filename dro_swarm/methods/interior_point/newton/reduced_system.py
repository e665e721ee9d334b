"""The reduced Newton system in the coupling unknowns v, which are the shared variables and the coupled multipliers:

    (Σᵢ Sᵢ)·dv = Σᵢ rᵢ,      with agent i's Schur complement Sᵢ and reduced right-hand side rᵢ.

It is quasidefinite, and is factored block by block as the terms are added. The corrector uses the same factors.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from dro_swarm.methods.interior_point.newton.ldl import LDL
from dro_swarm.problem.arrays import Array, Mask
from dro_swarm.protocol.sums import NO_MATRIX, Elimination, Front, Summand, Total


class Solved(NamedTuple):
    """`factors` are those of the blocks that were eliminated at this agent."""

    unknowns: Array  # a column for each right-hand side
    factors: Sequence[LDL] = ()
    primal_residual: float = 0.0  # the largest of any coupled row


class ReducedSystem(NamedTuple):
    """The table has three right-hand sides, each row's residual, the size of its pivot, and the tolerance within
    which it may follow from other rows. `earlier` are the factors of the last step.
    """

    front: Front
    earlier: Sequence[LDL] | None

    def summand(self) -> Summand:
        return Summand(np.zeros(1), np.maximum, self.front, self._eliminate, True, 3)

    def _eliminate(self, front: Front, count: int, number: int) -> Elimination:
        rhs, (residuals, sizes, tolerances) = front.table[:, :3], front.table[:, 3:].T
        signs = np.repeat([1.0 if key <= 0 else -1.0 for key in front.sizes], [*front.sizes.values()])[:count]
        dependent: Mask | None
        if self.earlier is None:  # only at the start is the matrix well enough conditioned to show dependent rows
            dependent = LDL(front.matrix, signs, sizes).dependent_rows(rhs[:, 2], tolerances)
        else:
            dependent = self.earlier[number].skipped
        factors = LDL(front.matrix, signs, sizes, dependent)
        forward = factors.forward(rhs)
        table = np.column_stack([forward, residuals, factors.sizes, tolerances])[count:]
        largest = np.abs(residuals[:count]).max(keepdims=True)
        return Elimination(largest, table, factors.rest, partial(factors.backward, forward), factors)

    def total(self, sums: Total) -> Solved:
        return Solved(sums.answers, sums.kept, float(sums.dense[0]))


class Corrector(NamedTuple):
    """One more right-hand side for the system with these factors."""

    front: Front
    factors: Sequence[LDL]

    def summand(self) -> Summand:
        return Summand(np.zeros(0), np.add, self.front, self._eliminate, False, 1, True)

    def _eliminate(self, front: Front, count: int, number: int) -> Elimination:
        forward = self.factors[number].forward(front.table)
        return Elimination(None, forward[count:], NO_MATRIX, partial(self.factors[number].backward, forward))

    def total(self, sums: Total) -> Solved:
        return Solved(sums.answers)
