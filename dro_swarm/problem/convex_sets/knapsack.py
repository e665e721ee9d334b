"""Maximises c·z over a box subject to one row a·z + b <= 0, by Dantzig's greedy rule for the continuous knapsack.

From the best corner, coordinates move to their other bound in rising order of c/a until the row holds. The last ratio
is the row's multiplier. A budget such as Σ |z| <= Γ becomes a knapsack when each z is split at its breakpoint.
"""

from dataclasses import dataclass

import numpy as np

from dro_swarm.problem.arrays import Array, Indices
from dro_swarm.problem.convex_sets.lifting import Lifting
from dro_swarm.problem.equalities import Equalities


@dataclass(frozen=True, eq=False)
class Knapsack:
    """`row @ point + offset` must not be positive, or must be 0 if `exactly`."""

    lower: Array
    upper: Array
    row: Array
    offset: float
    exactly: bool = False

    def maximise(self, direction: Array) -> tuple[Array, Array]:
        """Returns the maximiser and the row's multiplier."""
        point = np.where((direction > 0) | (direction == 0) & (self.row < 0), self.upper, self.lower)
        excess = float(self.row @ point + self.offset)
        side = -1.0 if self.exactly and excess < 0 else 1.0
        row, excess = side * self.row, side * excess
        other = np.where(row > 0, self.lower, self.upper)
        savings = row * (point - other)
        if excess <= 0 or not len(movable := np.flatnonzero(savings > 0)):
            return point, np.zeros(1)
        order = movable[np.argsort(direction[movable] / row[movable], kind="stable")]
        # Summed from the cheapest corner, as the far one may be so far that its rounding hides the capacity.
        capacity = -side * float(self.row @ np.where(savings > 0, other, point) + self.offset)
        kept = min(int(np.searchsorted(np.cumsum(savings[order[::-1]]), capacity, side="right")), len(order) - 1)
        given_up, last = order[: -kept - 1], order[-kept - 1]
        point[given_up], point[last] = other[given_up], 0
        point[last] = np.clip(-(self.row @ point + self.offset) / self.row[last], self.lower[last], self.upper[last])
        return point, np.array([side * direction[last] / row[last]])


class Budget:
    """The last of `rows` is the budget. Each of its terms is the maximum of two rows, `sides`, in a coordinate `at`."""

    def __init__(self, lifting: Lifting, rows: Array, offsets: Array, at: Indices, sides: Indices) -> None:
        size = lifting.size - len(at)
        self._lifting, self._rows, self._at, self._sides = lifting, rows, at, sides
        self._weights, self._slopes = np.abs(rows[-1, size:]), rows[sides, at]
        lower, upper = lifting.lower[:size], lifting.upper[:size]
        self._breakpoints, above, below = lower.copy(), rows[-1, :size].copy(), -rows[-1, :size]
        (first, second), (one, other) = self._slopes, offsets[sides]
        crossing = (other - one) / (first - second)
        self._breakpoints[at] = np.clip(crossing, lower[at], upper[at])
        # Where the sides cross outside the box, only one of them counts: the least and the most share of the first.
        leads = (self._breakpoints[at] - crossing) * (first - second)
        self._shares = 1.0 * (leads > 0), 1.0 * (leads >= 0)
        above[at] += self._weights * self._slopes.max(axis=0)
        below[at] -= self._weights * self._slopes.min(axis=0)
        used = float(rows[-1] @ lifting.lift(self._breakpoints) + offsets[-1])
        lengths = np.r_[upper - self._breakpoints, self._breakpoints - lower]
        self._knapsack = Knapsack(np.zeros(2 * size), lengths, np.r_[above, below], used)

    def maximise(self, direction: Array) -> tuple[Array, Array]:
        """Returns the lifted maximiser and the multipliers of all rows."""
        size, (first, second) = len(self._breakpoints), self._slopes
        moves, (price,) = self._knapsack.maximise(np.concatenate([direction[:size], -direction[:size]]))
        multipliers, both = np.full(len(self._rows), price), price * self._weights
        share = ((direction - price * self._rows[-1])[self._at] - both * second) / (first - second)
        share = np.clip(share, both * self._shares[0], both * self._shares[1])
        multipliers[self._sides] = share, both - share
        return self._lifting.lift(self._breakpoints + moves[:size] - moves[size:]), multipliers


def closed_form(lifting: Lifting, size: int, equal: Equalities) -> Knapsack | Budget | None:
    """Recognises a knapsack or a budget. The set's own coordinates are the first `size` of the lifting."""
    if not lifting.is_polyhedral or np.count_nonzero(lifting.is_condition) + len(equal) != 1:
        return None
    offsets, rows = (each[: lifting.curved_rows.stop] for each in lifting.rows(np.zeros(lifting.size)))
    if lifting.size == size and len(rows) + len(equal) == 1:
        row, offset = (equal.matrix[0], -equal.target[0]) if len(equal) else (rows[0], offsets[0])
        return Knapsack(lifting.lower, lifting.upper, row, float(offset), exactly=bool(len(equal)))
    own, new = rows[:-1, :size] != 0, rows[:-1, size:] != 0
    if len(equal) or not (new.sum(axis=1) == 1).all() or not (new.sum(axis=0) == 2).all():
        return None
    sides = np.nonzero(new.T)[1].reshape(-1, 2).T
    touched = own[sides[0]] | own[sides[1]]
    if not (touched.sum(axis=1) == 1).all() or (touched.sum(axis=0) > 1).any():
        return None
    at = touched.argmax(axis=1)
    plain = (np.abs(rows[:-1, size:][new]) == 1).all() and (rows[sides[0], at] != rows[sides[1], at]).all()
    return Budget(lifting, rows, offsets, at, sides) if plain else None
