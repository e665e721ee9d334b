"""Takes a formula apart into summands, and a maximum into its branches."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from dro_swarm.problem.arrays import Indices
from dro_swarm.problem.expressions.derivatives import degrees, summands
from dro_swarm.problem.expressions.nodes import (
    Expression,
    Known,
    Reduction,
    element,
    name_of,
    pick,
    product,
    spread,
    stack,
    total,
)
from dro_swarm.problem.function import mask_of
from dro_swarm.problem.uncertainty import Block

KINKS = ("abs", "max", "min", "largest")
_MOST_ELEMENTS = 2_000  # of one vector, to be taken one by one
_MOST_FORKS = 4_096


class Summand(NamedTuple):
    """The dot product of the two."""

    weights: Known
    node: Expression

    def part(self, at: Indices) -> "Summand":
        return Summand(self.weights.at(at), pick(self.node, at))


def sum_of(terms: Iterable[Summand]) -> Expression:
    parts = [total(node) if weights.equals(1) else product(weights, node) for weights, node in terms]
    return total(stack(parts)) if parts else Known(0.0)


def independent_groups(
    root: Expression, blocks: Sequence[Block], whole_if_free: bool
) -> tuple[list[Summand], list[list[Summand]]]:
    """The summands that are free of the blocks, and groups of the others, each one number, that share no block.

    A free part stays whole if it is affine, where opening it would only add rounding, or if that is asked for.
    """
    masks, uncertain = [mask_of([block]) for block in blocks], mask_of(blocks)
    bends = {} if whole_if_free else degrees(root, root.uses)
    terms = [
        Summand(*each) for each in summands(root, lambda node: bool(node.uses & uncertain) or bends.get(node, 0) > 1)
    ]
    free = [term for term in terms if not term.node.uses & uncertain]
    groups: dict[int, list[Summand]] = {}
    for term in terms:
        for single in _one_by_one(term, masks) if term.node.uses & uncertain else ():
            if not (touched := sum(mask for mask in masks if mask & single.node.uses)):
                free.append(single)
                continue
            members: list[Summand] = []
            for other in [other for other in groups if other & touched]:
                members += groups.pop(other)
                touched |= other
            groups[touched] = [*members, single]
    return free, list(groups.values())


def _one_by_one(term: Summand, masks: Sequence[int]) -> list[Summand]:
    if term.node.size == 1:
        return [term]
    separable = sum(bool(mask & term.node.uses) for mask in masks) > 1 or name_of(term.node) in KINKS
    if not separable or term.node.size > _MOST_ELEMENTS:
        return [Summand(Known(1.0), sum_of([term]))]
    singles = (term.part(np.array([at])) for at in range(term.node.size))
    return [single for single in singles if not single.weights.equals(0)]


def signs(weights: Known) -> Indices:
    """0 where rounding leaves the sign open."""
    return np.asarray((weights.range[0] > 0).astype(np.intp) - (weights.range[1] < 0))


def branches(term: Summand) -> tuple[Expression, Indices]:
    """A vector, and the term's element that each of its own belongs to, being the largest of those.

    The weights must all have one sign.
    """
    found: list[tuple[Expression, Indices]] = []
    sign = int(signs(term.weights)[0])
    pending = [(sign, term.node, np.arange(term.node.size))]
    while pending:
        side, node, owners = pending.pop()
        name = name_of(node) if side and len(found) + len(pending) < _MOST_FORKS else ""
        if name == ("max" if side > 0 else "min"):
            pending += [(side, spread(each, node.size), owners) for each in reversed(node.arguments)]
        elif name == "abs" and side > 0:
            pending += [(-1, node.arguments[0], owners), (1, node.arguments[0], owners)]
        elif name == "negate":
            pending.append((-side, node.arguments[0], owners))
        elif name == "largest" and side > 0 and isinstance(node, Reduction):
            pending.append((1, node.arguments[0], owners.repeat(node.width)))
        else:
            found.append((pick(term.weights if side == sign else -term.weights, owners) * node, owners))
    return stack([node for node, _ in found]), np.concatenate([owners for _, owners in found])


def elements(vector: Expression) -> list[Expression]:
    return [element(vector, at) for at in range(vector.size)]
