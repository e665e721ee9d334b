"""The matrix of an affine expression, without compiling anything."""

import numpy as np

from dro_swarm.problem.arrays import Array
from dro_swarm.problem.expressions.nodes import Expression, Pick, Product, Symbols, name_of
from dro_swarm.problem.expressions.numeric import node_values


def affine_map(root: Expression, size: int) -> tuple[Array, Array]:
    """The slopes in the first `size` symbols, a row for each element, and the values at 0. It must use no others."""
    origin = np.zeros((1, root.uses.bit_length()))
    values = {node: rows[0] for node, rows in node_values(root, origin).items()}
    slopes: dict[Expression, Array] = {}
    with np.errstate(all="ignore"):
        for node in values:
            if isinstance(node, Symbols):
                slopes[node] = 1.0 * (node.at[:, None] == np.arange(size))
            elif node.uses:
                inner = [slopes[each] if each.uses else np.zeros((each.size, 1)) for each in node.arguments]
                slopes[node] = np.broadcast_to(_slopes(node, values, inner, size), (node.size, size))
    return np.array(slopes[root]) if root.uses else np.zeros((root.size, size)), values[root].copy()


def _moved(node: Expression, arguments: list[Array]) -> Array:
    if isinstance(node, Product):
        return node.matrix @ arguments[0]
    return arguments[0][node.at] if isinstance(node, Pick) else np.concatenate(arguments)


def _slopes(node: Expression, values: dict[Expression, Array], inner: list[Array], size: int) -> Array:
    name, (first, *_) = name_of(node), inner
    if not name:
        return _moved(node, [np.broadcast_to(each, (len(each), size)) for each in inner])
    if name == "sum":
        return np.asarray(first.reshape(node.size, -1, size).sum(axis=1))
    if name in ("+", "-", "negate"):
        return first + inner[1] if name == "+" else first - inner[1] if name == "-" else -first
    if name in ("*", "/"):
        left, right = (values[each][:, None] for each in node.arguments)
        return first * right + left * inner[1] if name == "*" else first / right
    return np.zeros((node.size, size))  # being affine, it can only be constant
