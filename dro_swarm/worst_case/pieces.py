"""Writes a nonsmooth convex function as a sum of maxima, whose branches are smooth more often than not.

One tangent plane says little of a sum of kinks, but a plane for each branch says all. Solvers of smooth problems
need the branches too.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dro_swarm.problem.arrays import Indices
from dro_swarm.problem.expressions.derivatives import degree, gradient
from dro_swarm.problem.expressions.nodes import (
    Call,
    Expression,
    Known,
    apply,
    below,
    element,
    held,
    name_of,
    stack,
    total,
)
from dro_swarm.problem.function import Formula, mask_of
from dro_swarm.problem.uncertainty import Interval
from dro_swarm.worst_case.convexity import has_convex_hessian
from dro_swarm.worst_case.sums import KINKS, Summand, branches, elements, independent_groups, signs, sum_of

MOST_SINGLE_BRANCHES = 2_000
_MOST_SLOPES = 2_000_000  # of the branches that stay together in one vector


class Split(NamedTuple):
    """The function's worst case is the sum, over the pieces, of the largest worst case among a piece's branches.

    `listed` has some pieces, branch by branch. The branches of the others are certain, and the elements of `vector`,
    and `owners` gives each one's piece, counted from 0. Every branch is convex if the function is.
    """

    listed: list[list[Formula]]
    vector: Expression | None = None
    owners: Indices = np.empty(0, dtype=np.intp)


def pieces(formula: Formula) -> list[list[Formula]]:
    """All pieces branch by branch."""
    listed, vector, owners = split(formula)
    if vector is None or vector.size > MOST_SINGLE_BRANCHES:
        return listed if vector is None else [[formula]]
    members = (np.flatnonzero(owners == piece).tolist() for piece in range(owners.max() + 1))
    return listed + [[formula.like(element(vector, at), True) for at in each] for each in members]


def split(formula: Formula) -> Split:
    """Where the branches cannot be shown to be convex, the function is its own only branch."""
    whole, domain = Split([[formula]]), formula.domain
    if not formula.blocks and _is_smooth(formula.node):
        return whole
    root = _with_boxes_resolved(formula)
    free, groups = independent_groups(root, domain.blocks_of(root), whole_if_free=False)
    sharp, smooth = _sorted_by_kinks(free)
    rest, (vector, owners) = sum_of(smooth), _together(sharp)
    listed = [_group_branches(group) for group in groups]
    count = len(listed) + (int(owners.max()) + 1 if vector else 0)
    if not count or (not vector and count == len(listed[0]) == 1):
        return whole if root is formula.node else Split([[formula.like(root, formula.proved_convex)]])
    if sum(map(len, listed)) > MOST_SINGLE_BRANCHES or len(owners) * domain.space.size > _MOST_SLOPES:
        return whole
    if count == 1 and degree(rest, domain.decision_mask) <= 1:  # then each branch is a constraint by itself
        if len(owners) == 1:
            return whole
        listed, vector = [[rest + branch for branch in piece] for piece in listed], vector and rest + vector
        rest = Known(0.0)
    parts = [*(branch for piece in listed for branch in piece), *([vector] if vector else [])]
    of = domain.curvatures(rest, *parts).of
    # Taking flat pieces from a convex function leaves its curvature as it was, so a smooth remainder is convex.
    flat = all(of[part].concave.all() and not part.uses & ~domain.decision_mask for part in parts) and _is_smooth(rest)
    if not all(of[part].convex.all() for part in parts) or not (flat or of[rest].convex.all()):
        return whole
    remainder = formula.like(rest, formula.proved_convex or bool(of[rest].convex.all()))
    first = [] if isinstance(rest, Known) and rest.equals(0) else [[remainder]]
    return Split([*first, *([formula.like(branch, True) for branch in piece] for piece in listed)], vector, owners)


def uncertain_pieces(formula: Formula) -> list[list[Formula]]:
    """Splits only as far as the uncertainty calls for: the certain part stays whole, with its kinks."""
    free, groups = independent_groups(formula.node, formula.blocks, whole_if_free=True)
    listed = [[sum_of(free)], *map(_group_branches, groups)]
    branches = [formula.like(branch, True) for piece in listed for branch in piece]
    if len(branches) > MOST_SINGLE_BRANCHES:
        return [[formula]]
    of = formula.domain.curvatures(*(branch.node for branch in branches)).of
    if not all(of[branch.node].convex.all() or has_convex_hessian(branch) for branch in branches):
        return [[formula]]
    remaining = iter(branches)
    return [[next(remaining) for _ in piece] for piece in listed]


def _with_boxes_resolved(formula: Formula) -> Expression:
    """Where the intervals only multiply affine terms, each one's worst case is the larger of two such terms."""
    domain, box = formula.domain, [block for block in formula.blocks if isinstance(block, Interval)]
    if len(box) < 2 or degree(formula.node, mask := mask_of(box)) > 1:
        return formula.node
    at, centre = np.concatenate([block.at for block in box]), domain.at(domain.space.centre)
    slopes = gradient(formula.node, at)
    if slopes.uses & ~domain.decision_mask or degree(slopes, domain.decision_mask) > 1:
        return formula.node
    ends = (slopes * (Known(end[at]) - centre[at]) for end in (domain.upper, domain.lower))
    return held(formula.node, mask, centre) + total(apply("max", *ends))


def _sorted_by_kinks(terms: Sequence[Summand]) -> tuple[list[Summand], list[Summand]]:
    sharp, smooth = [], []
    for term in terms:
        name = name_of(term.node)
        chosen = signs(term.weights) == (-1 if name == "min" else 1)
        if name not in (*KINKS, "norm") or not chosen.any():
            smooth.append(term)
            continue
        sharp.append(term.part(np.flatnonzero(chosen)))
        if not chosen.all() and not (other := term.part(np.flatnonzero(~chosen))).weights.equals(0):
            smooth.append(other)
    return sharp, smooth


def _together(sharp: Sequence[Summand]) -> tuple[Expression | None, Indices]:
    if not sharp:
        return None, np.empty(0, dtype=np.intp)
    vectors, owners = zip(*map(branches, sharp), strict=True)
    starts = np.cumsum([0, *(term.node.size for term in sharp)])
    return stack(vectors), np.concatenate([start + each for start, each in zip(starts, owners, strict=False)])


def _group_branches(group: Sequence[Summand]) -> list[Expression]:
    kinks = [term for term in group if name_of(term.node) in KINKS]
    if len(kinks) != 1:
        return [sum_of(group)]
    others = sum_of(term for term in group if term is not kinks[0])
    return [others + branch for branch in elements(branches(kinks[0])[0])]


def _is_smooth(root: Expression) -> bool:
    calls = [node.operation for node in below([root]) if isinstance(node, Call)]
    return not any(each.kinked or not each.parameter.is_integer() or not each.slopes for each in calls)
