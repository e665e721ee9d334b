"""What an agent tells all others in one exchange, and its form on the wire."""

from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

import numpy as np

from dro_swarm.problem.arrays import Array, Indices

COST_ROW = 0


class Kind(IntEnum):
    """What a plane bounds. A row is the sum of its pieces, and a piece is at least each of its planes."""

    COST = 0
    PRIVATE = 1
    COUPLED = 2  # its row number is the same at every agent
    DOMAIN = 3  # must be negative for a function to be defined
    EQUALITY = 4


class Safety(IntEnum):
    """Of an agent's own constraints at the point."""

    UNDEFINED = 0
    VIOLATED = 1
    BORDERLINE = 2  # on their boundary, to round-off
    SEARCHED = 3
    PROVED = 4


@dataclass(frozen=True)
class Findings:
    """A plane is: kind, row number, piece, height at `x`, slope. A coupled term is: row number, value, bound."""

    x: Array
    safety: Safety
    exact_slopes: bool
    cost: float
    cost_ceiling: float
    coupled: Array
    planes: Array
    hessian: Array | None

    def encode(self) -> Array:
        size = len(self.x)
        head = [size, len(self.coupled), len(self.planes), self.safety, self.exact_slopes, self.cost, self.cost_ceiling]
        triangle = np.empty(0) if self.hessian is None else self.hessian[_triangle(size)]
        return np.concatenate([head, self.x, self.coupled.ravel(), self.planes.ravel(), triangle])

    @staticmethod
    def decode(data: Array) -> "Findings":
        size, terms, planes, safety, exact = map(int, data[:5])
        first = 7 + size
        second = first + 3 * terms
        third = second + planes * (4 + size)
        hessian = None
        if len(data) > third:
            hessian = np.zeros((size, size))
            hessian[_triangle(size)] = hessian.T[_triangle(size)] = data[third:]
        coupled, rows = data[first:second].reshape(terms, 3), data[second:third].reshape(planes, 4 + size)
        return Findings(
            data[7:first], Safety(safety), bool(exact), float(data[5]), float(data[6]), coupled, rows, hessian
        )


@lru_cache(maxsize=4)
def _triangle(size: int) -> tuple[Indices, ...]:
    return np.triu_indices(size)
