"""Finds the elements of an expression to which an infinite number is added, as in `x - [1, inf]`."""

import numpy as np

from dro_swarm.problem.arrays import Array, Mask
from dro_swarm.problem.expressions.nodes import Expression, Known, Pick, Stack, below, name_of, pick, stack


def infinite_terms(root: Expression) -> Array:
    """For each element: the infinity that is added to it, 0 if it holds none, or NaN if it holds one in another way."""
    found: dict[Expression, Array] = {}
    with np.errstate(all="ignore"):
        for node in below([root]):
            found[node] = np.broadcast_to(_term(node, [found[each] for each in node.arguments]), node.size)
    return found[root]


def _term(node: Expression, inner: list[Array]) -> Array | float:
    name = name_of(node)
    if isinstance(node, Known):
        return np.where(np.isfinite(node.values), 0.0, node.values)
    if not any(each.any() for each in inner):
        return 0.0
    if isinstance(node, Pick | Stack):
        return inner[0][node.at] if isinstance(node, Pick) else np.concatenate(inner)
    if name in ("+", "-", "negate"):
        return -inner[0] if name == "negate" else inner[0] + inner[1] if name == "+" else inner[0] - inner[1]
    if name == "sum":
        return np.asarray(inner[0].reshape(node.size, -1).sum(axis=1))
    if name == "*" and isinstance(factor := node.arguments[0], Known):
        return inner[1] * factor.values
    if name in ("*", "/") and isinstance(factor := node.arguments[1], Known):
        return inner[0] * factor.values  # only the sign counts
    return np.nan


def with_constant(root: Expression, where: Mask, constant: float) -> Expression:
    """The expression with this number in place of some elements."""
    kept = np.flatnonzero(~where)
    if not len(kept):
        return Known(np.full(root.size, constant))
    return pick(stack([pick(root, kept), Known(constant)]), np.where(where, len(kept), np.cumsum(~where) - 1))
