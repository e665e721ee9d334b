"""The support function of a set with conditions, as the least value of its conic dual.

    max { a·u : A·u + b ∈ -K, u in a box }  =  min over y ∈ K* of  -b·y + max { (a - Aᵀ·y)·u : u in the box }

The last maximum is a sum of absolute values, whose subgradients give the worst u. See Ben-Tal, El Ghaoui and
Nemirovski, Robust Optimization, 1.3.
"""

from typing import NamedTuple

import numpy as np

from dro_swarm.problem.arrays import Array
from dro_swarm.problem.expressions.affine import affine_map
from dro_swarm.problem.expressions.derivatives import degree
from dro_swarm.problem.expressions.enclosure import Enclosure
from dro_swarm.problem.expressions.nodes import (
    Expression,
    Known,
    Symbols,
    apply,
    pick,
    product,
    reduce,
    stack,
    substituted,
)
from dro_swarm.problem.expressions.reductions import norm
from dro_swarm.problem.uncertainty import Ball, Region
from dro_swarm.reformulation.epigraph import EpigraphForm
from dro_swarm.reformulation.program import Kind, Program


class _Rows(NamedTuple):
    """`matrix @ (v - middle) + values`, in units of their change across the box."""

    kind: Kind
    matrix: Array
    values: Array
    cones: int = 0
    p: float = 2.0


class ConicSet(NamedTuple):
    """A set as rows in v, which is u followed by epigraph variables and lies within `radii` of `middle`."""

    region: Region
    middle: Array
    radii: Array
    rows: list[_Rows]

    def support(self, program: Program, slopes: Expression) -> tuple[Expression, Expression]:
        """Returns an expression whose least value is the largest slopes·(u - centre), and its absolute values."""
        size, (low, high) = slopes.size, Enclosure([slopes], True).ranges(program.low, program.high)[slopes]
        scale = float(np.maximum(-low, high)[:, 0] @ self.radii[:size]) or 1.0
        reduced = stack([slopes, Known(np.zeros(len(self.radii) - size))]) if len(self.radii) > size else slopes
        value = product(Known(self.middle[:size] - self.region.centre), slopes)
        for rows in self.rows:
            multipliers = _multipliers(program, rows, 2 * scale)
            reduced = reduced - product(Known(rows.matrix.T), multipliers)
            value = value - product(Known(rows.values), multipliers)
        magnitudes = apply("abs", pick(reduced, np.flatnonzero(self.radii)))
        return value + product(Known(self.radii[self.radii > 0]), magnitudes), magnitudes

    def member(self, signs: Array) -> Array:
        """Returns the worst u, from a subgradient of those absolute values."""
        point, shape = self.middle.copy(), self.region.shape
        point[self.radii > 0] += self.radii[self.radii > 0] * signs
        return np.asarray(shape.retract(np.clip(point[: shape.size], shape.lower, shape.upper)[None])[0])


def conic_set(region: Region) -> ConicSet | None:
    """Returns None if the set has no such form, or if its curved conditions only touch, so that no y attains it."""
    shape, free = region.shape, region.lower < region.upper
    rank = np.linalg.matrix_rank(region.matrix[:, free]) if region.matrix[:, free].size else 0
    if not free.any() or (not shape.is_polyhedral and shape.dimension < np.count_nonzero(free) - rank):
        return None
    own = Symbols(np.arange(shape.size))
    program = Program(region.lower, region.upper, region.lower, region.upper, region.centre)
    conditions = [reduce(norm(2.0), own - b.centre) - b.radius for b in region.enclosing if isinstance(b, Ball)]
    if region.conditions is not None:
        conditions.append(
            substituted(region.conditions, Symbols(np.maximum(np.arange(region.at[-1] + 1) - region.at[0], 0)))
        )
    for condition in conditions:
        program.add(Kind.INEQUALITY, EpigraphForm(program, condition, conic=True).node)
    if len(region.matrix):
        program.add(Kind.EQUALITY, product(Known(region.matrix), own) - region.target)
    if any(degree(block.node, block.node.uses) > 1 for block in program.blocks):
        return None
    middle, radii, found = program.low / 2 + program.high / 2, program.high / 2 - program.low / 2, []
    for kind, node, numbers, p in program.blocks:
        matrix, at_origin = affine_map(node, len(middle))
        ranges = (np.abs(matrix) @ radii).reshape(len(numbers), -1).max(axis=1).repeat(node.size // len(numbers))
        kept = np.flatnonzero(ranges > 0)  # a constant row holds, as the set is not empty
        if len(kept):
            values, cones = (matrix @ middle + at_origin)[kept] / ranges[kept], len(kept) * len(numbers) // node.size
            found.append(_Rows(kind, matrix[kept] / ranges[kept, None], values, cones * (kind == Kind.CONE), p))
    return ConicSet(region, middle, radii, found)


def _multipliers(program: Program, rows: _Rows, scale: float) -> Symbols:
    """Adds variables y in the dual cone."""
    ends = np.full(len(rows.values), scale)
    if rows.kind == Kind.EQUALITY:
        return program.variables(-ends, ends, 0 * ends)
    if not rows.cones:
        program.bound_below(multipliers := program.variables(0 * ends, ends, ends / 2, lower=0.0))
        return multipliers
    is_head = np.arange(len(ends)) % (len(ends) // rows.cones) == 0
    multipliers = program.variables(np.where(is_head, 0.0, -ends), ends, is_head * ends / 2)
    if rows.p == 2:
        program.add(Kind.CONE, -multipliers, rows.cones)
    else:
        heads, rest = (pick(multipliers, np.flatnonzero(each)) for each in (is_head, ~is_head))
        lengths = EpigraphForm(program, reduce(norm(rows.p / (rows.p - 1)), rest, rows.cones)).node
        program.add(Kind.INEQUALITY, lengths - heads)
    return multipliers
