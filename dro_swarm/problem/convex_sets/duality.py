"""Proves a bound on a set's support function by weak duality (Boyd and Vandenberghe, Convex Optimization, 5.2).

For multipliers λ that are not negative on the inequalities, h = Σ λ·g is convex, and h <= 0 on the set. So for any p,

    c·z <= c·p - h(p) + (c - ∇h(p))·(z - p) for every member z.

The right side is maximised over the box in interval arithmetic. A poor p or λ only makes the bound loose.
"""

import numpy as np

from dro_swarm.problem.arrays import Array
from dro_swarm.problem.convex_sets.lifting import Lifting
from dro_swarm.problem.expressions import intervals as iv
from dro_swarm.problem.expressions.derivatives import gradient
from dro_swarm.problem.expressions.enclosure import Enclosure
from dro_swarm.problem.expressions.nodes import Expression, Known, Symbols, stack, total


class DualBound:
    def __init__(self, lifting: Lifting, equalities: Expression | None) -> None:
        self._lifting, self._inequalities = lifting, lifting.node.size if lifting.node else 0
        parts = [part for part in (lifting.node, equalities) if part]
        rows = stack(parts) if parts else Known(0.0)
        weighted = total(Symbols(lifting.size + np.arange(rows.size)) * rows)
        self._count, self._enclosure = rows.size, Enclosure([weighted, gradient(weighted, np.arange(lifting.size))])

    def __call__(self, direction: iv.Range, origin: Array, point: Array, multipliers: Array) -> float:
        """Bounds direction·(member - origin), given multipliers for the lifting's node and then the equalities."""
        lifting, size = self._lifting, len(origin)
        weights = np.zeros(self._count)
        weights[: len(multipliers)] = multipliers
        weights[: self._inequalities] = np.maximum(weights[: self._inequalities], 0)
        point = np.clip(point, lifting.lower, lifting.upper)
        value, slope = ((low[:, 0], high[:, 0]) for low, high in self._enclosure.at(np.concatenate([point, weights])))
        with np.errstate(all="ignore"):
            zeros = np.zeros(lifting.size - size)
            longer = np.append(direction[0], zeros), np.append(direction[1], zeros)
            terms = (
                iv.multiply(direction, iv.subtract(iv.exact(point[:size]), iv.exact(origin))),
                iv.negate(value),
                iv.multiply(iv.subtract(longer, slope), iv.subtract((lifting.lower, lifting.upper), iv.exact(point))),
            )
            low, high = map(np.concatenate, zip(*terms, strict=True))
            return float(iv.ceiling(iv.total((low, high))))


def refine_multipliers(direction: Array, rows: Array, multipliers: Array, scales: Array, widths: Array) -> Array:
    """Cancels the dual residual by least squares, changing each multiplier in proportion to its scale."""
    change = np.linalg.lstsq((rows * widths).T * scales, (direction - multipliers @ rows) * widths, rcond=1e-10)[0]
    return np.asarray(multipliers + scales * change)
