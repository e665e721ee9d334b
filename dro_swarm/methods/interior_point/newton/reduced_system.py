"""The reduced Newton system in the coupling unknowns v, which are the shared variables and the coupled multipliers:

    (Σᵢ Sᵢ)·dv = Σᵢ rᵢ,      with agent i's Schur complement Sᵢ and reduced right-hand side rᵢ.

It is quasidefinite, and is factored block by block as the terms are added. The corrector uses the same factors.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from dro_swarm.methods.interior_point.newton.ldl import LDL
from dro_swarm.problem.arrays import Array
from dro_swarm.protocol.sums import NO_MATRIX, Eliminated, Elimination, Front, Summand, Total, by_block


class Solved(NamedTuple):
    """`eliminations` are those that were done at this agent, each with its `LDL` factors."""

    unknowns: Array  # a column for each right-hand side
    eliminations: Sequence[Eliminated] = ()
    primal_residual: float = 0.0  # the largest of any coupled row


@dataclass(frozen=True)
class ReducedSystem:
    """`earlier` is the last step's solution. The front's table has these columns:

    Three right-hand sides, a row's residual, the size of its pivot, and the tolerance within which it may follow from
    other rows.
    """

    front: Front
    earlier: Solved | None

    def summand(self) -> Summand:
        return Summand(np.zeros(1), np.maximum, self.front, self._eliminate, True, 3)

    @cached_property
    def _skipped(self) -> dict[float, Array]:
        """The dependent rows, by block. Only at the start is the matrix well enough conditioned to show them."""
        found: dict[float, Array] = {}
        for blocks, _, result in self.earlier.eliminations if self.earlier else ():
            found |= by_block(blocks, result.factors.skipped)
        return found

    def total(self, sums: Total) -> Solved:
        return Solved(sums.answers, sums.eliminations, float(sums.dense[0]))

    def _eliminate(self, front: Front, count: int, number: int) -> Elimination:
        rhs, (residuals, sizes, tolerances) = front.table[:, :3], front.table[:, 3:].T
        keys = [key for key, end in zip(front.sizes, accumulate(front.sizes.values()), strict=True) if end <= count]
        signs = np.repeat([1.0 if key <= 0 else -1.0 for key in keys], [front.sizes[key] for key in keys])
        if self.earlier is None:
            factors = LDL(front.matrix, signs, sizes, np.zeros(count, dtype=bool))
            if (dependent := factors.dependent_rows(rhs[:, 2], tolerances)).any():
                factors = LDL(front.matrix, signs, sizes, dependent)
        else:
            factors = LDL(front.matrix, signs, sizes, np.concatenate([self._skipped[key] for key in keys], dtype=bool))
        forward = factors.forward(rhs)
        table = np.column_stack([forward, residuals, factors.sizes, tolerances])[count:]
        largest = np.abs(residuals[:count]).max(keepdims=True)
        return Elimination(largest, table, factors.rest, partial(factors.backward, forward), factors)


class Corrector(NamedTuple):
    """One more right-hand side for a system that has been `solved`."""

    front: Front
    solved: Solved

    def summand(self) -> Summand:
        return Summand(np.zeros(0), np.add, self.front, self._eliminate, False, 1, self.solved.eliminations)

    def _eliminate(self, front: Front, count: int, number: int) -> Elimination:
        factors: LDL = self.solved.eliminations[number].result.factors
        forward = factors.forward(front.table)
        return Elimination(None, forward[count:], NO_MATRIX, partial(factors.backward, forward))

    def total(self, sums: Total) -> Solved:
        return Solved(sums.answers)
