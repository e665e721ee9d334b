"""Affine equalities, which floating point can meet only to a tolerance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dro_swarm.problem.arrays import Array
from dro_swarm.problem.expressions.affine import affine_map
from dro_swarm.problem.expressions.enclosure import Enclosure
from dro_swarm.problem.expressions.nodes import Expression, stack
from dro_swarm.problem.space import Space

# Of the largest coefficient, and of the size of the terms. The second is only rounding, or the tolerance would grow
# with the distance from the origin.
TOLERANCE, ROUNDING = 1e-9, 1e-14


def tolerance(matrix: Array, target: Array, x: Array) -> Array:
    """To which each row of `matrix @ x == target` must hold."""
    sizes = np.abs(matrix)
    allowed: Array = TOLERANCE * sizes.max(axis=1, initial=0.0) + ROUNDING * (sizes @ np.abs(x) + np.abs(target))
    return allowed


@dataclass(frozen=True, eq=False)
class Equalities:
    """`matrix @ x == target`. `node` is the left side less the right, as the user wrote them."""

    matrix: Array
    target: Array
    node: Expression | None = None
    texts: Sequence[str] = ()  # for each row
    _parts: Sequence["Equalities"] = ()

    @property
    def parts(self) -> Sequence["Equalities"]:
        """The equalities that were `stacked` into these."""
        return self._parts or [self] * bool(len(self))

    @staticmethod
    def stacked(parts: Sequence["Equalities"], size: int) -> "Equalities":
        if len(parts) <= 1:
            return parts[0] if parts else Equalities.of(None, size)
        matrix, target = np.vstack([part.matrix for part in parts]), np.concatenate([part.target for part in parts])
        node, texts = stack([part.node for part in parts if part.node]), [text for part in parts for text in part.texts]
        return Equalities(matrix, target, node, texts, parts)

    @staticmethod
    def of(node: Expression | None, size: int, texts: Sequence[str] = ()) -> "Equalities":
        if node is None:
            return Equalities(np.empty((0, size)), np.empty(0))
        matrix, at_origin = affine_map(node, size)
        return Equalities(matrix, -at_origin, node, texts)

    def __len__(self) -> int:
        return len(self.target)

    def residuals(self, x: Array) -> tuple[Array, Array]:
        """And how far rounding may have moved each."""
        assert self.node is not None
        low, high = Enclosure([self.node]).at(x)[0]
        return (low / 2 + high / 2)[:, 0], (high - low)[:, 0]

    def violation(self, x: Array) -> float:
        misses = np.abs(self.matrix @ x - self.target) - tolerance(self.matrix, self.target, x)
        return float(np.max(misses, initial=-np.inf))

    def restore(self, x: Array, space: Space) -> Array:
        """Removes the small residual that a solver leaves."""
        for _ in range(3 if len(self) else 0):
            x = corrected(x, self.matrix, self.matrix @ x - self.target, space)
        return x


def corrected(x: Array, matrix: Array, residuals: Array, space: Space) -> Array:
    """`x` moved by least squares to cancel the residuals, a coordinate the less the nearer it is to its bounds."""
    lengths = np.linalg.norm(matrix, axis=1) + 1e-300
    room = np.minimum(np.minimum(x - space.lower, space.upper - x), 1e6 * np.abs(residuals / lengths).max(initial=0.0))
    step = np.linalg.lstsq(matrix * room / lengths[:, None], -residuals / lengths, rcond=1e-10)[0]
    return space.clip(x + room * step)
