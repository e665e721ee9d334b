"""Robust counterparts: a function's worst case as a certain convex expression, where its form gives one exactly.

    max over u ∈ U of f(x) + a(x)·(u - centre)  =  f(x) + the support function of U - centre, at a(x)

That is radius·‖a‖ for a ball, and radii·|a| for a box. See Ben-Tal, El Ghaoui and Nemirovski, Robust Optimization, 1.3.
"""

import numpy as np

from dro_swarm.methods.interior_point.form.epigraph import EpigraphForm
from dro_swarm.methods.interior_point.form.support_function import support_function
from dro_swarm.problem.expressions.affine import affine_map
from dro_swarm.problem.expressions.derivatives import degree, gradient, summands
from dro_swarm.problem.expressions.elementwise import ELEMENTWISE
from dro_swarm.problem.expressions.nodes import Call, Expression, Known, apply, held, pick, product, reduce
from dro_swarm.problem.expressions.reductions import LARGEST, norm
from dro_swarm.problem.function import Formula, mask_of
from dro_swarm.problem.uncertainty import Ball, Interval, Points, Region
from dro_swarm.worst_case.sums import Summand, sum_of

_MOST_POINTS = 500  # of a finite set, to have a row each
_ROUND = 1e-14  # how nearly the image of a ball must be one


def counterpart(formula: Formula, epigraph: EpigraphForm) -> Expression | None:
    if not formula.blocks:
        return formula.node
    if degree(formula.node, mask_of(formula.blocks)) <= 1:
        return _affine(formula, epigraph)
    return _distance(formula)


def _nominal(formula: Formula, node: Expression) -> Expression:
    return held(node, mask_of(formula.blocks), formula.domain.at(formula.domain.space.centre))


def _affine(formula: Formula, epigraph: EpigraphForm) -> Expression | None:
    """The nominal value, and each block's support function of the slopes."""
    domain = formula.domain
    at = np.concatenate([block.at for block in formula.blocks])
    slopes = _nominal(formula, gradient(formula.node, at))
    is_long = any(isinstance(block, Points) and len(block.points) > _MOST_POINTS for block in formula.blocks)
    if is_long or degree(slopes, domain.decision_mask) > 1:
        return None
    places = np.zeros(len(domain.lower), dtype=np.intp)
    places[at] = np.arange(len(at))
    worst = _nominal(formula, formula.node)
    if box := [block for block in formula.blocks if isinstance(block, Interval)]:
        sides = np.concatenate([block.at for block in box])
        own = pick(slopes, places[sides])
        low, high = epigraph.curvatures(own).ranges[own]
        radii, signs = (domain.upper - domain.lower)[sides] / 2, 1.0 * (low >= 0) - ((high <= 0) & (low < 0))
        either = product(Known(radii * (signs == 0)), apply("abs", own))
        worst = worst + product(Known(radii * signs), own) + either
    for block in formula.blocks:
        own = pick(slopes, places[block.at])
        if isinstance(block, Ball):
            worst = worst + block.radius * reduce(norm(2.0), own)
        elif isinstance(block, Points):
            worst = worst + reduce(LARGEST, product(Known(block.points - block.centre), own))
        elif isinstance(block, Region):
            if (rise := support_function(block, domain, own, epigraph)) is None:
                return None
            worst = worst + rise
    return worst


def _distance(formula: Formula) -> Expression | None:
    """A distance, or its square, to a point of a ball is largest by the ball's radius more than to its centre."""
    ball, uncertain, domain = formula.blocks[0], mask_of(formula.blocks), formula.domain
    terms = [Summand(*each) for each in summands(formula.node, lambda node: bool(node.uses & uncertain))]
    moving = [term for term in terms if term.node.uses & uncertain]
    if len(formula.blocks) > 1 or not isinstance(ball, Ball) or len(moving) > 1:
        return None
    weights, node = moving[0].weights.values, moving[0].node
    if not isinstance(node, Call) or weights[0] <= 0 or (weights != weights[0]).any():
        return None
    is_square, offset = node.operation is ELEMENTWISE["square"], node.arguments[0]
    if not (is_square or (node.operation is norm(2.0) and node.size == 1)) or degree(offset, offset.uses) > 1:
        return None
    image = affine_map(offset, len(domain.lower))[0][:, ball.at]
    stretch = float(image[0] @ image[0])
    if np.abs(image @ image.T - stretch * np.eye(len(image))).max() > _ROUND * stretch:
        return None
    farthest = reduce(norm(2.0), _nominal(formula, offset)) + ball.radius * stretch**0.5
    rest = sum_of(term for term in terms if term is not moving[0])
    return rest + float(weights[0]) * (apply("square", farthest) if is_square else farthest)
