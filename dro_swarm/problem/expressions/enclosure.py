"""Encloses expressions over many boxes at once. A range has a row for each element and a column for each box."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dro_swarm.problem.arrays import Array, Indices
from dro_swarm.problem.expressions import intervals as iv
from dro_swarm.problem.expressions.intervals import Range
from dro_swarm.problem.expressions.nodes import (
    Call,
    Elementwise,
    Expression,
    Known,
    Pick,
    Product,
    Reduction,
    Symbols,
    below,
    work,
)


class Boxes(NamedTuple):
    """Intervals for the coordinates `at`: a row for each, and a column for each box."""

    at: Indices
    low: Array
    high: Array


class Enclosure:
    """With `as_rounded`, a folded constant is taken at its value, and not for the exact result that it stands for."""

    def __init__(self, roots: Sequence[Expression], as_rounded: bool = False) -> None:
        self.roots, self._as_rounded = list(roots), as_rounded
        self.nodes = below(roots)
        self.possible = not any(root.foreign for root in roots)

    @cached_property
    def work(self) -> int:
        return work(self.nodes)

    def ranges(self, lower: Array, upper: Array, boxes: Boxes | None = None) -> dict[Expression, Range]:
        """Every node's range. The symbols that `boxes` leaves out span lower to upper, which may have columns."""
        ends, varied = ((lower, upper) if lower.ndim > 1 else (lower[:, None], upper[:, None])), 0
        ends = iv.exact(ends[0]) if lower is upper else ends
        if boxes is not None:
            varied, places = Symbols(boxes.at).uses, np.full(len(lower), -1)
            places[boxes.at] = np.arange(len(boxes.at))
        found: dict[Expression, Range] = {}
        with np.errstate(all="ignore"):
            for node in self.nodes:
                if not isinstance(node, Symbols):
                    found[node] = self._range(node, [found[argument] for argument in node.arguments])
                elif boxes is None or not node.uses & varied:
                    found[node] = _rows(ends, node.at)
                else:
                    inside, outside = _rows(boxes[1:], places[node.at]), _rows(ends, node.at)
                    chosen = places[node.at, None] >= 0
                    found[node] = (
                        inside
                        if chosen.all()
                        else (np.where(chosen, inside[0], outside[0]), np.where(chosen, inside[1], outside[1]))
                    )
        return found

    def _range(self, node: Expression, arguments: Sequence[Range]) -> Range:
        if isinstance(node, Known):
            return _rows(iv.exact(node.values) if self._as_rounded else node.range, (slice(None), None))
        if isinstance(node, Call) and not node.operation.bounds:
            return np.full((node.size, 1), -np.inf), np.full((node.size, 1), np.inf)
        if isinstance(node, Elementwise):
            return node.operation.bounds(*arguments)  # type: ignore[misc]
        if isinstance(node, Reduction):
            low, high = (end.reshape(node.size, node.width, -1) for end in arguments[0])
            return node.operation.bounds((low, high))  # type: ignore[misc]
        if isinstance(node, Product):
            return iv.product(node.matrix, None if self._as_rounded else node.error, arguments[0])
        if isinstance(node, Pick):
            return _rows(arguments[0], node.at)
        count = max(low.shape[1] for low, _ in arguments)
        low, high = (
            np.concatenate([end if end.shape[1] == count else end.repeat(count, axis=1) for end in ends])
            for ends in zip(*arguments, strict=True)
        )
        return low, high

    def at(self, point: Array, boxes: Boxes | None = None) -> list[Range]:
        """The roots' ranges."""
        found = self.ranges(point, point, boxes)
        return [found[root] for root in self.roots]

    def doubtful(self, ranges: Mapping[Expression, Range]) -> Any:
        """By box, whether a function may have been taken outside its domain or across a pole."""
        doubt = np.False_
        for node in self.nodes:
            if not isinstance(node, Call):
                continue
            operation, first, last = node.operation, ranges[node.arguments[0]], ranges[node.arguments[-1]]
            if operation.needs == "positive":
                doubt = doubt | (first[0] < operation.edge).any(axis=0)
            elif operation.needs == "nonzero":
                doubt = doubt | (iv.magnitude(last)[0] <= 0).any(axis=0)
            if operation.name == "tan" or (operation.name == "power" and operation.parameter < 0):
                doubt = doubt | np.isinf(ranges[node][1]).any(axis=0)
        return doubt


def _rows(a: Any, at: Any) -> Range:
    return iv.exact(a[0][at]) if a[0] is a[1] else (a[0][at], a[1][at])
