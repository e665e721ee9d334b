"""Proves a formula convex in the decision by bounds on its Hessian, where the rules of composition do not reach."""

import numpy as np

from dro_swarm.problem.arrays import Array, Mask
from dro_swarm.problem.expressions.derivatives import gradient, is_differentiable, summands
from dro_swarm.problem.expressions.enclosure import Boxes, Enclosure
from dro_swarm.problem.expressions.nodes import Call, Expression, Known, below, stack
from dro_swarm.problem.function import Formula
from dro_swarm.worst_case.nonconvexity import nonconvex_at
from dro_swarm.worst_case.sums import Summand, elements, sum_of

_MOST_NODES = 20_000  # for the Hessian, which has a graph for each row
_BUDGET = 2_000_000  # boxes times operations
_ROUND_OFF = 1e-14  # for each row of a Hessian whose diagonal is 1
_HAIR = 1e-280
_OPEN_WIDTH = 10.0  # in arsinh


def has_convex_hessian(formula: Formula) -> bool:
    """Summands with kinks are set aside if the rules show them convex. What remains must curve up on every box."""
    domain = formula.domain
    terms = [Summand(*each) for each in summands(formula.node, lambda node: True)]
    kinked = [term for term in terms if not _is_smooth(term.node, domain.decision_mask)]
    if kinked and not domain.curvatures(aside := sum_of(kinked)).of[aside].convex.all():
        return False
    rest = sum_of(term for term in terms if all(term is not other for other in kinked))
    used = np.array([at for at in range(len(domain.lower)) if rest.uses >> at & 1], dtype=np.intp)
    variables = used[used < domain.space.size]
    if not len(variables) or len(variables) * len(below([rest])) > _MOST_NODES:
        return not len(variables)
    slopes = gradient(rest, variables)
    hessian = Enclosure([stack([gradient(each, variables) for each in elements(slopes)])], as_rounded=True)
    value = Enclosure([rest], as_rounded=True)
    low, high, spent = domain.lower[used, None], domain.upper[used, None], 0
    is_open = np.isin(used, np.flatnonzero(domain.space.is_open))[:, None]
    widths = np.where(is_open, _OPEN_WIDTH, np.maximum(high - low, _HAIR))
    while (spent := spent + low.shape[1] * (hessian.work + len(variables) ** 2) + _BUDGET // 200) < _BUDGET:
        boxes = Boxes(used, low, high)
        ends = (np.broadcast_to(end, (len(variables) ** 2, low.shape[1])) for end in hessian.at(domain.lower, boxes)[0])
        doubt = value.doubtful(value.ranges(domain.lower, domain.lower, boxes))
        unproved = ~_surely_semidefinite(*(end.T.reshape(-1, len(variables), len(variables)) for end in ends)) | doubt
        if not unproved.any():
            return True
        low, high = _halved(low[:, unproved], high[:, unproved], widths, is_open)
    return False


def convex_parts(formula: Formula) -> tuple[Expression, Expression]:
    """Splits a scalar into a part that is convex by the rules of composition, and a rest as convex as the whole."""
    domain, terms = formula.domain, [Summand(*each) for each in summands(formula.node, lambda node: True)]
    by_rules = [term for term in terms if domain.curvatures(part := sum_of([term])).of[part].convex.all()]
    for chosen in (by_rules, [term for term in by_rules if not _is_smooth(term.node, domain.decision_mask)]):
        rest = formula.like(sum_of(term for term in terms if all(term is not other for other in chosen)))
        if chosen and (has_convex_hessian(rest) if formula.proved_convex else nonconvex_at(rest) is None):
            return sum_of(chosen), rest.node
    return Known(0.0), formula.node


def _is_smooth(root: Expression, mask: int) -> bool:
    calls = [node for node in below([root]) if isinstance(node, Call) and node.uses & mask]
    return is_differentiable(root, mask) and not any(node.operation.kinked for node in calls)


def _surely_semidefinite(low: Array, high: Array) -> Mask:
    """For each pair of matrices, whether all between them are: the least diagonal outweighs the doubt beside it."""
    size = low.shape[1]
    beside, diagonal = ~np.eye(size, dtype=bool), low.diagonal(axis1=1, axis2=2)
    with np.errstate(all="ignore"):
        scale = 1 / np.sqrt(np.clip(diagonal, _HAIR, 1 / _HAIR))
        low, high = (np.where(np.abs(end) < _HAIR, 0.0, end) * scale[:, None] * scale[..., None] for end in (low, high))
        middle, radius = np.where(beside, (low + high) / 2, low), np.where(beside, (high - low) / 2, 0.0)
        usable = np.isfinite(middle + radius).all(axis=(1, 2))
        least = np.linalg.eigvalsh(np.where(usable[:, None, None], middle, 0.0))[:, 0]
        doubt = np.maximum(radius, radius.swapaxes(1, 2)).sum(axis=2).max(axis=1)
        return np.asarray(usable & (least - doubt >= -size * _ROUND_OFF))


def _halved(low: Array, high: Array, widths: Array, is_open: Mask) -> tuple[Array, Array]:
    """Halves each box's longest side. An open one is measured by arsinh, so that a few halvings bring it near 0."""
    start, end = (np.where(is_open, np.arcsinh(each), each) for each in (low, high))
    side, middle = (((end - start) / widths).argmax(axis=0), np.arange(low.shape[1])), start / 2 + end / 2
    middle = np.clip(np.sinh(middle, out=middle, where=is_open), low, high)
    upper_low, lower_high = low.copy(), high.copy()
    upper_low[side] = lower_high[side] = middle[side]
    return np.hstack([low, upper_low]), np.hstack([lower_high, high])
