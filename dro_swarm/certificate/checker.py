"""Checks one agent's part of a certificate against its problem as the user wrote it, in interval arithmetic.

For multipliers λ ≥ 0, weights w ≥ 0 that add up to each row's λ, and members uₖ of the uncertainty set,

    Σ λ·max over u of g(y, u)  ≥  Σ wₖ·g(y, uₖ)  ≥  a minorant: an affine function of y, plus squares.

The first step needs only that the uₖ are members, and the second is minorant.py. duality.py minimises the result.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from itertools import compress
from typing import NamedTuple

import numpy as np

from dro_swarm.certificate.members import enclose_members
from dro_swarm.certificate.minorant import Linearisation, Minorant, minorant
from dro_swarm.certificate.tangents import Tangents
from dro_swarm.problem.arrays import Array, Indices
from dro_swarm.problem.equalities import Equalities, tolerance
from dro_swarm.problem.expressions import intervals as iv
from dro_swarm.problem.expressions.nodes import Expression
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


def minorant_at(row: Rows, point: Array) -> Minorant:
    """Returns a function of the decision that is below one row, from a cut at this point of its domain."""
    x = point[: row.domain.space.size]
    if row.by_rules is None or not (row.domain.space.clip(x) == x).all():
        raise Rejected("the function is a black box, or the point is outside the box")
    return reduce(Minorant.plus, _below(row, Cuts(row.by_rules, np.ones(1), point[None], {}), iv.exact(np.ones(1)), x))


def scaled_weights(weights: Array, rows: Indices, multipliers: Array) -> iv.Range:
    """Encloses the multiples of the cuts' weights that add up, in each row, to that row's multiplier."""
    if not all(((each >= 0) & (each < np.inf)).all() for each in (weights, multipliers)):
        raise Rejected("a weight or a multiplier is negative, or is no number")
    totals, counts = (np.bincount(rows, each, len(multipliers)) for each in (weights, weights > 0))
    if (multipliers[totals == 0] > 0).any():
        raise Rejected("a row has a multiplier but no cut")
    totals = np.where(totals == 0, 1.0, totals)
    scaled = multipliers[rows] * (weights / totals[rows])
    # The sum, the quotient and the product each round by at most ε/2. With one cut in a row, all are exact.
    low, high = iv.widen(scaled, scaled, np.finfo(float).eps * np.where(counts > 1, counts / 2 + 2, 0)[rows])
    return np.maximum(low, 0.0), high


def _piece(branches: Sequence[Rows], multipliers: Array, certificate: Certificate) -> Iterator[Minorant]:
    found = [(branch, cuts) for branch in branches for cuts in certificate.cuts.get(branch, ())]
    if any(not branch.by_rules or cuts.rowwise.root is not branch.by_rules.root for branch, cuts in found):
        raise Rejected("a cut is not of its function")
    weights = np.concatenate([np.empty(0), *(cuts.weights for _, cuts in found)])
    rows = np.concatenate([np.empty(0, dtype=np.intp), *(cuts.rowwise.rows for _, cuts in found)])
    (low, high), first = scaled_weights(weights, rows, multipliers), 0
    for branch, cuts in found:
        own = slice(first, first := first + len(cuts.weights))
        yield from _below(branch, cuts, (low[own], high[own]), certificate.x)


def _below(branch: Rows, cuts: Cuts, weights: iv.Range, x: Array) -> Iterator[Minorant]:
    points = cuts.members.copy()
    points[:, : len(x)] = x
    low, high, confirmed = enclose_members(branch.domain, branch.function.blocks, points)
    if not confirmed.all():
        raise Rejected("a cut is not taken at a member of its uncertainty set")
    yield minorant(cuts.rowwise, (low, high), weights, cuts.linearisations)
    if branch.rest is not None:  # this part is convex, but not by the rules of composition
        if branch.rest.foreign:
            raise Rejected("a function has no interval form")
        values, slopes = Tangents(branch.rest, branch.domain).over(low, high)
        gradient = iv.total(iv.multiply((weights[0][:, None], weights[1][:, None]), slopes))
        yield Minorant(iv.total(iv.multiply(weights, values)), gradient, np.zeros(len(x)))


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
