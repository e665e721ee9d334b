"""Checks an agent's decision and multipliers against its problem as the user wrote it, and not the standard form."""

from typing import NamedTuple

import numpy as np

from dro_swarm.certificate.checker import Certificate, Rejected, lagrangian_minorant
from dro_swarm.certificate.duality import nearby_radius, own_minimum
from dro_swarm.certificate.feasibility import Feasibility
from dro_swarm.methods.interior_point.contributions import CertificateContribution, ProofContribution
from dro_swarm.methods.interior_point.newton.coupling_system import CouplingIterate
from dro_swarm.methods.interior_point.termination import Termination
from dro_swarm.problem.arrays import Array
from dro_swarm.problem.problem import LocalProblem
from dro_swarm.problem.space import Space
from dro_swarm.worst_case.adversary import Guarantee
from dro_swarm.worst_case.auditor import Auditor, equality_tolerances
from dro_swarm.worst_case.rows import joined

_ACCURACY = 1 / 8  # of the gap tolerance or of a row's slack, which the agents' enclosures may use up together


class LocalProof(NamedTuple):
    contribution: ProofContribution
    x: Array
    violation: float
    guarantee: Guarantee
    worst_cases: list[Array]  # points of the domain that the proof met, at which cuts may be due
    margins: Array  # what the proof lost to rounding, in each own constraint and then each coupled row


def prove(auditor: Auditor, x: Array, common: CouplingIterate, termination: Termination) -> LocalProof:
    problem, coupling, lenient = auditor.problem, common.problem.coupling, termination.lacks_interior
    x, share = _on_equalities(problem, x), _ACCURACY / coupling.totals.agents
    own = auditor.decide(x)
    allowed = np.where(own.bound <= 0, 0.0, equality_tolerances(auditor.constraint_rows, x)) if lenient else 0.0
    violation = float((own.value - allowed).max(initial=problem.equalities.violation(x)))
    unproved = [auditor.constraints[at] for at in np.flatnonzero(own.bound > allowed)]
    is_violated = not violation <= 0 or any(each.is_borderline(each.search(x).peaks[0]) for each in unproved)

    worst, bound, magnitude, tolerances, margins = np.zeros((5, len(coupling.table)))
    worst_cases, shared = list(own.points), problem.space.shared_size
    for label, groups in auditor.coupled_rows.items():
        rows = coupling.rows[label]
        accuracies = np.split(share * common.slacks[rows], np.cumsum([each.size for each in groups]))
        terms = joined([each.enclose(x, accuracy) for each, accuracy in zip(groups, accuracies, strict=False)])
        worst[rows], bound[rows], magnitude[rows], margins[rows] = (
            terms.value,
            terms.bound,
            abs(terms.value),
            terms.rounding,
        )
        tolerances[rows] = equality_tolerances(groups, x) if lenient else 0.0
        worst_cases += terms.points
    for label, balance in problem.balances.items():
        worst[coupling.rows[label]] = balance.matrix @ x - balance.target
        magnitude[coupling.rows[label]] = np.abs(balance.matrix[:, shared:]) @ np.abs(x[shared:])

    cost = auditor.cost_rows.enclose(x, share * termination.gap_tolerance)
    known = Feasibility.SEARCHED if unproved else Feasibility.PROVED
    feasibility = Feasibility.VIOLATED if is_violated or not np.isfinite(cost.value[0]) else known
    tight_rows = int(np.count_nonzero(own.bound > 0)) - len(unproved)
    sums = ProofContribution(cost.value[0], cost.bound[0], worst, bound, magnitude, tolerances, tight_rows, feasibility)
    return LocalProof(sums, x, violation, known.guarantee, worst_cases + cost.points, np.append(own.rounding, margins))


def certify(
    auditor: Auditor, certificate: Certificate, box: Space, expected: Space, agents: int
) -> CertificateContribution:
    radius = nearby_radius(certificate.x, box, expected)
    try:
        terms = own_minimum(lagrangian_minorant(auditor, certificate), certificate.x, box, radius, agents)
    except Rejected:
        return CertificateContribution(np.zeros(4 + 3 * box.shared_size), 1, 0.0)
    return CertificateContribution(terms, not np.isfinite(terms).all(), radius.min(initial=np.inf))


def _on_equalities(problem: LocalProblem, x: Array) -> Array:
    """Projects the own variables. Where equalities pin one to its bound, interior steps would never quite get there."""
    if problem.equalities.violation(x) <= 0:
        return x
    space = problem.space
    return problem.equalities.restore(x, space.with_shared(x[: space.shared_size], x[: space.shared_size]))
