"""Checks one agent's part of a certificate against its problem as the user wrote it, in interval arithmetic.

For multipliers λ ≥ 0, weights w ≥ 0 that add up to each row's λ, and members uₖ of the uncertainty set,

    Σ λ·max over u of g(y, u)  ≥  Σ wₖ·g(y, uₖ)  ≥  an affine function of y.

The first step needs only that the uₖ are members, and the second is minorant.py. duality.py minimises the result.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from itertools import compress
from typing import NamedTuple

import numpy as np

from dro_swarm.certificate.members import enclose_members
from dro_swarm.certificate.minorant import Linearisation, Minorant, minorant
from dro_swarm.problem.arrays import Array
from dro_swarm.problem.equalities import Equalities, tolerance
from dro_swarm.problem.expressions import intervals as iv
from dro_swarm.problem.expressions.derivatives import gradient, is_differentiable
from dro_swarm.problem.expressions.enclosure import Enclosure
from dro_swarm.problem.expressions.nodes import Expression
from dro_swarm.problem.function import Domain
from dro_swarm.problem.problem import LocalProblem
from dro_swarm.problem.rowwise import RowWise
from dro_swarm.worst_case.auditor import Auditor
from dro_swarm.worst_case.rows import Rows


class Cuts(NamedTuple):
    """Cuts on the rows of `rowwise`, each with a weight, and with a point of the domain that holds its member."""

    rowwise: RowWise
    weights: Array
    members: Array
    linearisations: Mapping[Expression, Linearisation]


class Certificate(NamedTuple):
    """`cost` is 1 for a lower bound, and 0 for a proof of infeasibility. The next three are multipliers."""

    x: Array
    cost: float
    inequalities: Array
    equalities: Array
    coupled: Mapping[str, Array]
    cuts: Mapping[Rows, Sequence[Cuts]]  # on a whole constraint, or else on each branch of its pieces

    def constraints_of(self, problem: LocalProblem) -> tuple[str, ...]:
        """Returns the texts of the agent's own constraints that have a multiplier."""
        texts = [*(each.text for each in problem.constraints), *problem.equalities.texts]
        return tuple(dict.fromkeys(compress(texts, np.append(self.inequalities, self.equalities))))


class Rejected(Exception):
    """The certificate shows nothing. The text says why."""


def lagrangian_minorant(auditor: Auditor, certificate: Certificate) -> Minorant:
    """Returns a function of the decision that is below the agent's part of the Lagrangian at all feasible points."""
    problem, x = auditor.problem, certificate.x
    if not (problem.space.clip(x) == x).all():
        raise Rejected("the point is outside the box")
    groups = [([auditor.cost_rows], np.array([certificate.cost])), (auditor.constraint_rows, certificate.inequalities)]
    groups += [(rows, certificate.coupled[label]) for label, rows in auditor.coupled_rows.items()]
    equalities = [(problem.equalities, certificate.equalities)]
    equalities += [(rows, certificate.coupled[label]) for label, rows in problem.balances.items()]
    with np.errstate(all="ignore"):
        parts = [part for rows, multipliers in groups for part in _inequalities(rows, multipliers, certificate)]
        parts += [_equalities(problem, *each, x, certificate.cost) for each in equalities if len(each[0])]
        whole = reduce(Minorant.plus, parts)
    if not np.isfinite([*whole.value, *np.ravel(whole.gradient)]).all():
        raise Rejected("a function has no value or no slope where it was linearised")
    return whole


def _inequalities(groups: Sequence[Rows], multipliers: Array, certificate: Certificate) -> Iterator[Minorant]:
    if len(multipliers) != sum(rows.size for rows in groups) or not (multipliers >= 0).all():
        raise Rejected("each inequality needs a multiplier that is not negative")
    for rows, own in zip(groups, np.split(multipliers, np.cumsum([rows.size for rows in groups])), strict=False):
        if rows in certificate.cuts:
            yield from _piece([rows], own, certificate)
            continue
        for pieces, multiplier in zip(rows.pieces, own, strict=True):
            for branches in pieces:
                yield from _piece(branches, np.array([multiplier]), certificate)


def _piece(branches: Sequence[Rows], multipliers: Array, certificate: Certificate) -> Iterator[Minorant]:
    """Scales the weights of the cuts on these branches so that in each row they add up to its multiplier."""
    found = [(branch, cuts) for branch in branches for cuts in certificate.cuts.get(branch, ())]
    totals, counts = np.zeros((2, len(multipliers)))
    for branch, cuts in found:
        if not branch.by_rules or cuts.rowwise.root is not branch.by_rules.root or not (cuts.weights >= 0).all():
            raise Rejected("a cut is not of its function, or has a negative weight")
        totals += np.bincount(cuts.rowwise.rows, cuts.weights, len(totals))
        counts += np.bincount(cuts.rowwise.rows, minlength=len(totals))
    if (multipliers[totals == 0] > 0).any():
        raise Rejected("a row has a multiplier but no cut")
    totals[totals == 0] = 1.0
    error = counts * np.finfo(float).eps * totals
    factors = iv.divide(iv.exact(multipliers), (totals - error, totals + error))
    for branch, (rowwise, weights, members, linearisations) in found:
        points = members.copy()
        points[:, : len(certificate.x)] = certificate.x
        low, high, confirmed = enclose_members(branch.domain, branch.function.blocks, points)
        if not confirmed.all():
            raise Rejected("a cut is not taken at a member of its uncertainty set")
        scaled = iv.multiply(iv.exact(weights), (factors[0][rowwise.rows], factors[1][rowwise.rows]))
        yield minorant(rowwise, (low, high), scaled, linearisations)
        if branch.rest is not None:
            yield _tangents(branch.rest, len(certificate.x), (low.T, high.T), scaled, branch.domain)


def _tangents(node: Expression, size: int, points: iv.Range, weights: iv.Range, domain: Domain) -> Minorant:
    """For a part that is convex, but not by the rules of composition. `points` has a column for each cut."""
    free = np.flatnonzero(~domain.space.fixed)
    if not is_differentiable(node, domain.decision_mask) or not Enclosure([node]).possible:
        raise Rejected("a function has no interval form")
    enclosure = Enclosure([node, gradient(node, free)] if len(free) else [node])
    ranges = enclosure.ranges(*points)
    if np.any(enclosure.doubtful(ranges)):
        raise Rejected("a function has no value where it was linearised")
    value, *slopes = (iv.total(iv.multiply(ranges[root], weights), axis=1) for root in enclosure.roots)
    ends = np.zeros((2, size))
    ends[:, free] = slopes[0] if slopes else 0.0
    return Minorant((value[0][0], value[1][0]), (ends[0], ends[1]), np.zeros(size))


def _equalities(problem: LocalProblem, rows: Equalities, multipliers: Array, x: Array, cost: float) -> Minorant:
    """Equalities hold to a tolerance. A conflict must exceed it, and rows that agree within it must raise no bound."""
    assert rows.node is not None
    domain = problem.domain
    if multipliers.shape != (len(rows),):
        raise Rejected("each equality needs a multiplier")
    found = minorant(
        RowWise(domain, rows.node, np.arange(len(rows))), iv.exact(domain.at(x)), iv.exact(multipliers), {}
    )
    allowed = 2 * tolerance(rows.matrix, rows.target, x)
    if cost:  # one term of a coupled row says nothing of that row's residual
        allowed = np.minimum(allowed, np.abs(rows.matrix @ x - rows.target) * (rows is problem.equalities))
    return found._replace(value=iv.subtract(found.value, iv.exact(np.abs(multipliers) @ allowed)))
