"""Runs of rows, each with its values, slopes and curvature at a point."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from dro_swarm.problem.arrays import Array, Compiled, Indices, Symbolic, finite_or_zero
from dro_swarm.problem.expressions.derivatives import degree
from dro_swarm.problem.expressions.enclosure import Enclosure
from dro_swarm.problem.expressions.nodes import Expression
from dro_swarm.problem.expressions.symbolic import symbolic
from dro_swarm.problem.function import Function

_NONE = np.empty(0, dtype=np.intp)


class Pattern(NamedTuple):
    """Where the entries of a sparse matrix are."""

    rows: Indices = _NONE
    columns: Indices = _NONE


class Section(ABC):
    size: int
    jacobian_at: Pattern
    hessian_at = Pattern()
    is_affine = True

    @abstractmethod
    def linearised(self, point: Array) -> tuple[Array, Array]:
        """The values, and the entries of the Jacobian."""

    def hessian(self, point: Array, weights: Array) -> Array:
        """The entries of the Hessian of a weighted sum of the rows."""
        return np.empty(0)

    def rounding_error(self, point: Array, values: Array) -> Array:
        """How far rounding may have moved each value."""
        return np.zeros(self.size)


class Bounds(Section):
    """sides·(point[at] - ends)."""

    def __init__(self, at: Indices, sides: Array, ends: Array) -> None:
        self.size, self.jacobian_at = len(at), Pattern(np.arange(len(at)), at)
        self._sides, self._ends = sides, ends

    def linearised(self, point: Array) -> tuple[Array, Array]:
        return self._sides * (point[self.jacobian_at.columns] - self._ends), self._sides


class Formulas(Section):
    def __init__(self, node: Expression) -> None:
        self.size, self._node, self._width = node.size, node, max(node.uses.bit_length(), 1)
        point, values = symbolic(node, self._width)
        self.jacobian_at, slopes = _entries(ca.jacobian(values, point))
        self._linearised = Compiled(point, values, slopes)
        self.is_affine = degree(node, node.uses) <= 1
        if not self.is_affine:
            weights = type(point).sym("weights", node.size)
            self.hessian_at, entries = _entries(ca.jacobian(ca.gradient(ca.dot(weights, values), point), point))
            self._hessian = Compiled(ca.vertcat(point, weights), entries)

    def _own(self, point: Array) -> Array:
        return point[: self._width] if len(point) else np.zeros(1)

    def linearised(self, point: Array) -> tuple[Array, Array]:
        output = self._linearised(self._own(point))
        return output[: self.size], output[self.size :]

    def hessian(self, point: Array, weights: Array) -> Array:
        return np.empty(0) if self.is_affine else self._hessian(np.concatenate([self._own(point), weights]))

    @cached_property
    def _enclosure(self) -> Enclosure:
        return Enclosure([self._node])

    def rounding_error(self, point: Array, values: Array) -> Array:
        if not self._enclosure.possible:
            return 1e-13 * np.abs(values)
        low, high = self._enclosure.at(self._own(point))[0]
        return np.asarray(np.maximum(high[:, 0] - values, values - low[:, 0]))


def _entries(matrix: Symbolic) -> tuple[Pattern, Symbolic]:
    rows, columns = matrix.sparsity().get_triplet()
    entries = ca.vec(matrix.nz[:]) if rows else type(matrix)(0, 1)
    return Pattern(np.array(rows, dtype=np.intp), np.array(columns, dtype=np.intp)), entries


class Called(Section):
    """A black box at one value of its uncertainty, less the variable `level`."""

    size, is_affine = 1, False

    def __init__(self, function: Function, point: Array, level: int) -> None:
        self._function, self._level, count = function, level, function.domain.space.size
        self._count, self._uncertain = count, point[count:]
        self.jacobian_at = Pattern(np.zeros(count + 1, dtype=np.intp), np.append(np.arange(count), level))
        self.hessian_at = Pattern(*np.indices((count, count)).reshape(2, -1))

    def _own(self, point: Array) -> Array:
        return np.concatenate([point[: self._count], self._uncertain])

    def linearised(self, point: Array) -> tuple[Array, Array]:
        value, slopes = self._function.gradient(self._own(point))
        return np.array([value - point[self._level]]), np.append(slopes[: self._count], -1.0)

    def hessian(self, point: Array, weights: Array) -> Array:
        """Without what the differences have made negative."""
        hessian = finite_or_zero(self._function.hessian(self._own(point))[: self._count, : self._count])
        curvatures, axes = np.linalg.eigh(hessian)
        return np.ravel(weights[0] * axes * np.maximum(curvatures, 0.0) @ axes.T)
