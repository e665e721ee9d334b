"""Expressions in plain NumPy, at many points at once and without compiling anything."""

import numpy as np

from dro_swarm.problem.arrays import Array
from dro_swarm.problem.expressions.nodes import Call, Expression, Known, Pick, Product, Reduction, Symbols, below


def values_at(root: Expression, points: Array) -> Array:
    """A row for each point, and a column for each element."""
    return node_values(root, points)[root]


def node_values(root: Expression, points: Array) -> dict[Expression, Array]:
    """Evaluates every node below the root, arguments first, with a row for each point."""
    found: dict[Expression, Array] = {}
    with np.errstate(all="ignore"):
        for node in below([root]):
            found[node] = _values(node, [found[argument] for argument in node.arguments], points)
    return found


def _values(node: Expression, arguments: list[Array], points: Array) -> Array:
    if isinstance(node, Known):
        return np.broadcast_to(node.values, (len(points), node.size))
    if isinstance(node, Symbols | Pick):
        return (arguments[0] if arguments else points)[:, node.at]
    if isinstance(node, Product):
        return arguments[0] @ node.matrix.T
    if not isinstance(node, Call):
        return np.hstack(arguments)
    assert node.operation.numbers
    rows = [arguments[0].reshape(-1, node.width)] if isinstance(node, Reduction) else arguments
    return np.reshape(node.operation.numbers(*rows), (len(points), node.size))
