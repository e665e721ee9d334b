"""Shows expressions to be convex by the rules of composition. Failing to show it says nothing."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dro_swarm.problem.arrays import Array, Mask
from dro_swarm.problem.expressions.enclosure import Enclosure
from dro_swarm.problem.expressions.intervals import Range
from dro_swarm.problem.expressions.nodes import Call, Expression, Pick, Product, Reduction, Symbols, name_of
from dro_swarm.problem.expressions.operation import Argument

_ROUND_OFF = 4e-15  # of the terms of a sum


class Curvature(NamedTuple):
    """Of each element. An affine one is both convex and concave, and a fixed one is all three."""

    convex: Mask
    concave: Mask
    fixed: Mask


class _SignedEnclosure(Enclosure):
    """Outward rounding takes a sum or product that ends at 0 a hair past it. This gives the range its sign back."""

    def _range(self, node: Expression, arguments: Sequence[Range]) -> Range:
        low, high = super()._range(node, arguments)
        name = name_of(node)
        if name in ("*", "/"):
            (above, below), (over, under) = ((each[0] >= 0, each[1] <= 0) for each in arguments)
            positive, negative = above & over | below & under, above & under | below & over
        elif name in ("+", "-") and self._as_rounded:
            first = arguments[0]
            positive = (low >= -_ROUND_OFF * np.abs(first[0])) & (high > _ROUND_OFF * np.abs(first[1]))
            negative = (high <= _ROUND_OFF * np.abs(first[1])) & (low < -_ROUND_OFF * np.abs(first[0]))
        elif name in ("log", "log1p") or (
            isinstance(node, Call) and name == "power" and node.operation.parameter % 2 == 1
        ):
            positive, negative = arguments[0][0] >= (name == "log"), arguments[0][1] <= (name == "log")
        elif isinstance(node, Product):
            up, down = _signs(node, self._as_rounded)
            above, below = ~(arguments[0][1] <= 0), ~(arguments[0][0] >= 0)
            positive, negative = ~(up @ below | down @ above), ~(up @ above | down @ below)
        else:
            return low, high
        return np.where(positive, np.fmax(low, 0.0), low), np.where(negative, np.fmin(high, 0.0), high)


def _signs(node: Product, as_rounded: bool) -> tuple[Mask, Mask]:
    """The entries that may be positive, and those that may be negative."""
    error = 0.0 if as_rounded or node.error is None else node.error
    return node.matrix + error > 0, node.matrix - error < 0


class Curvatures:
    """Every node's range between `lower` and `upper`, and its curvature in the symbols of `mask`.

    `as_rounded` is as for an enclosure.
    """

    def __init__(self, roots: Sequence[Expression], mask: int, lower: Array, upper: Array, as_rounded: bool) -> None:
        self._as_rounded = as_rounded
        ranges = _SignedEnclosure(roots, as_rounded).ranges(lower, upper)
        self.ranges: dict[Expression, Range] = {node: (low[:, 0], high[:, 0]) for node, (low, high) in ranges.items()}
        self.of: dict[Expression, Curvature] = {}
        with np.errstate(all="ignore"):
            for node in ranges:
                self.of[node] = self._curvature(node, mask)

    def argument(self, node: Expression) -> Argument:
        return Argument(self.ranges[node], self.of[node].fixed)

    def _curvature(self, node: Expression, mask: int) -> Curvature:
        every = np.ones(node.size, dtype=bool)
        if not node.uses & mask:
            return Curvature(every, every, every)
        if isinstance(node, Symbols):
            return Curvature(every, every, np.array([not mask >> at & 1 for at in node.at.tolist()]))
        inner = [self.of[argument] for argument in node.arguments]
        if isinstance(node, Call):
            return self._composed(node, inner)
        if isinstance(node, Pick):
            return Curvature(*(each[node.at] for each in inner[0]))
        if isinstance(node, Product):
            return _weighted(*_signs(node, self._as_rounded), inner[0])
        return Curvature(*map(np.concatenate, zip(*inner, strict=True)))

    def _composed(self, node: Call, inner: Sequence[Curvature]) -> Curvature:
        shape = node.operation.shape(*map(self.argument, node.arguments))
        convex, concave = shape.convex, shape.concave
        fixed: Any = np.True_
        for (rises, falls), each in zip(shape.directions, inner, strict=True):
            affine = each.convex & each.concave
            convex = convex & (affine | rises & each.convex | falls & each.concave)
            concave = concave & (affine | rises & each.concave | falls & each.convex)
            fixed = fixed & each.fixed
        if isinstance(node, Reduction):
            convex, concave, fixed = (each.reshape(node.size, -1).all(axis=1) for each in (convex, concave, fixed))
        return Curvature(convex | fixed, concave | fixed, fixed)


def _weighted(up: Mask, down: Mask, inner: Curvature) -> Curvature:
    def none(entries: Mask, columns: Mask) -> Mask:
        return np.logical_not(entries[:, columns].any(axis=1))

    return Curvature(
        none(up, ~inner.convex) & none(down, ~inner.concave),
        none(up, ~inner.concave) & none(down, ~inner.convex),
        none(up | down, ~inner.fixed),
    )
