"""Slopes as expressions, by reverse differentiation, and what follows from them: degrees, and sums taken apart."""

import math
from collections.abc import Callable

import numpy as np

from dro_swarm.problem.arrays import Indices
from dro_swarm.problem.expressions.nodes import (
    Call,
    Elementwise,
    Expression,
    Known,
    Pick,
    Product,
    Reduction,
    Symbols,
    apply,
    below,
    name_of,
    pick,
    product,
    reduce,
    spread,
    stack,
    total,
)
from dro_swarm.problem.expressions.reductions import LARGEST, SUM

_MOST_RIVALS = 32


def degrees(root: Expression, mask: int) -> dict[Expression, float]:
    """Each node's degree as a polynomial in the symbols of `mask`; infinite if it is none."""
    found: dict[Expression, float] = {}
    for node in below([root]):
        inner, name = [found[argument] for argument in node.arguments], name_of(node)
        if not node.uses & mask or isinstance(node, Symbols):
            found[node] = 1 if node.uses & mask else 0
        elif name in ("", "+", "-", "negate", "sum") or (name == "/" and not inner[1]):
            found[node] = max(inner)
        elif name == "*":
            found[node] = sum(inner)
        elif isinstance(node, Call) and name == "power" and not node.operation.needs:
            found[node] = inner[0] * node.operation.parameter
        else:
            found[node] = math.inf
    return found


def degree(root: Expression, mask: int) -> float:
    return degrees(root, mask)[root]


def is_differentiable(root: Expression, mask: int) -> bool:
    return all(node.operation.slopes for node in below([root]) if isinstance(node, Call) and node.uses & mask)


def gradient(root: Expression, at: Indices) -> Expression:
    """A scalar's slopes in these coordinates. At a kink, their interval form holds all slopes."""
    mask = Symbols(at).uses
    result: Expression = Known(np.zeros(len(at)))
    places = np.full(max(int(at.max()), root.uses.bit_length()) + 1, len(at))
    places[at] = np.arange(len(at))
    for node, weight in _pulled_back(root, lambda node: not isinstance(node, Symbols), mask).items():
        assert isinstance(node, Symbols)
        result = result + scattered(weight, places[node.at], len(at))
    return result


def summands(root: Expression, opens: Callable[[Expression], bool]) -> list[tuple[Known, Expression]]:
    """A scalar as a sum of dot products of known weights with nodes, each no sum or else not one that `opens`."""
    found = _pulled_back(root, lambda node: _is_weighted_sum(node) and opens(node), None)
    pairs = [(weights, node) for node, weights in reversed(found.items()) if isinstance(weights, Known)]
    return [(weights, node) for weights, node in pairs if not weights.equals(0)]


def _is_weighted_sum(node: Expression) -> bool:
    name = name_of(node)
    if name in ("*", "/"):
        return isinstance(node.arguments[1], Known) or (name == "*" and isinstance(node.arguments[0], Known))
    return name in ("+", "-", "negate", "sum") or (not name and bool(node.arguments))


def _pulled_back(
    root: Expression, opens: Callable[[Expression], bool], mask: int | None
) -> dict[Expression, Expression]:
    """The root's slope in each node at which opening stops. Only arguments that use `mask` count, if it is given."""
    weights: dict[Expression, Expression] = {root: Known(1.0)} if mask is None or root.uses & mask else {}
    ends = {}
    for node in reversed(below([root])):
        if (weight := weights.pop(node, None)) is None:
            continue
        if not opens(node):
            ends[node] = weight
            continue
        for position, argument in enumerate(node.arguments):
            factor = mask is None and isinstance(argument, Known) and name_of(node) in ("*", "/")
            if not factor and (mask is None or argument.uses & mask):
                inner = _through(node, position, weight)
                weights[argument] = weights[argument] + inner if argument in weights else inner
    return ends


def local_slopes(node: Call, position: int) -> Expression:
    """Returns the slope of each element in that argument's element, or for a reduction in each element of its row."""
    if isinstance(node, Reduction):
        return _through(node, position, Known(np.ones(node.size)))
    assert node.operation.slopes
    return apply("*", 1.0, node.operation.slopes(apply, node, *node.arguments)[position])


def _through(node: Expression, position: int, weight: Expression) -> Expression:
    argument = node.arguments[position]
    if isinstance(node, Elementwise):
        assert node.operation.slopes
        if node.operation.name == "/" and not position:  # one rounding fewer
            inner = weight / node.arguments[1]
        else:
            inner = weight * node.operation.slopes(apply, node, *node.arguments)[position]
        return inner if inner.size == argument.size else total(inner)
    if isinstance(node, Reduction):
        assert node.operation.slopes
        rows = np.arange(node.size).repeat(node.width)
        value = _rivals(node) if node.operation is LARGEST and node.width <= _MOST_RIVALS else pick(node, rows)
        return apply("*", pick(weight, rows), node.operation.slopes(apply, value, argument)[0])
    if isinstance(node, Product):
        return product(node.known.at(np.arange(node.known.size).reshape(node.matrix.shape).T.ravel()), weight)
    if isinstance(node, Pick):
        return scattered(weight, node.at, argument.size)
    start = sum(item.size for item in node.arguments[:position])
    return pick(weight, start + np.arange(argument.size))


def _rivals(node: Reduction) -> Expression:
    """For each element the largest of the others in its row, against which it can be seen to lead for sure."""
    others = np.nonzero(1 - np.eye(node.width))[1]
    entries = (node.width * np.arange(node.size)[:, None] + others).ravel()
    return reduce(LARGEST, pick(node.arguments[0], entries), node.arguments[0].size)


def scattered(items: Expression, places: Indices, size: int) -> Expression:
    """Adds each item to its place in a vector. Those at `size` are left out."""
    order = np.argsort(places, kind="stable")
    order = order[places[order] < size]
    counts = np.bincount(places[order], minlength=size)
    table = np.full((size, max(1, int(counts.max()))), items.size)
    table[places[order], np.arange(len(order)) - (np.cumsum(counts) - counts)[places[order]]] = order
    padded = stack([items, Known(0.0)]) if (table == items.size).any() else items
    return spread(reduce(SUM, pick(padded, table.ravel()), size), size)
