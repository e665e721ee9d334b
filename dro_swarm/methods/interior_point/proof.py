"""Checks an agent's decision against its problem as the user wrote it. Nothing of the standard form enters a proof."""

from typing import NamedTuple

import numpy as np

from dro_swarm.certificate.feasibility import Feasibility
from dro_swarm.methods.interior_point.contributions import ProofContribution
from dro_swarm.methods.interior_point.newton.coupling_system import CouplingIterate
from dro_swarm.methods.interior_point.termination import Termination
from dro_swarm.problem.arrays import Array
from dro_swarm.problem.problem import LocalProblem
from dro_swarm.worst_case.adversary import Adversary, Auditor, Guarantee, WorstCase

_ACCURACY = 1 / 8  # of the gap tolerance or of a row's slack, which the agents' enclosures may use up together


class LocalProof(NamedTuple):
    contribution: ProofContribution
    x: Array
    violation: float
    guarantee: Guarantee
    worst_cases: list[Array]  # points of the domain that the proof met, at which cuts may be due
    margins: Array  # what the proof lost to rounding, in each own constraint and then each coupled row


def prove(auditor: Auditor, x: Array, common: CouplingIterate, termination: Termination) -> LocalProof:
    problem, coupling, worst_cases = auditor.problem, common.problem.coupling, list[Array]()
    x, share, lenient = _on_equalities(problem, x), _ACCURACY / coupling.totals.agents, termination.lacks_interior

    def enclosed(adversary: Adversary, accuracy: float) -> WorstCase:
        worst = adversary.enclose(x, share * accuracy)
        worst_cases.extend([] if adversary.maximiser.exact else [worst.peaks[0].point])
        return worst

    cases = [adversary.decide(x) for adversary in auditor.constraints]
    worst_cases += [case.peaks[0].point for case in cases if case.value > 0]
    margins = [_margin(each, case) for each, case in zip(auditor.constraints, cases, strict=True)]
    unproved = sum(case.guarantee != "proved" for case in cases)
    if lenient:
        cases = [case.less(each.as_equality(x)) for each, case in zip(auditor.constraints, cases, strict=True)]
    doubted = [pair for pair in zip(auditor.constraints, cases, strict=True) if pair[1].guarantee != "proved"]
    violation = max([problem.equalities.violation(x), *(case.value for case in cases)])
    is_violated = not violation <= 0 or any(each.is_borderline(case.peaks[0]) for each, case in doubted)

    worst, bound, magnitude, tolerances, row_margins = np.zeros((5, len(coupling.table)))
    for label, terms in auditor.coupled.items():
        for row, term in zip(coupling.rows[label], terms, strict=True):
            case = enclosed(term, common.slacks[row])
            worst[row], bound[row], magnitude[row] = case.value, case.bound, abs(case.value)
            tolerances[row], row_margins[row] = term.as_equality(x) if lenient else 0.0, _margin(term, case)
    shared = problem.space.shared_size
    for label, balance in problem.balances.items():
        worst[coupling.rows[label]] = balance.matrix @ x - balance.target
        magnitude[coupling.rows[label]] = np.abs(balance.matrix[:, shared:]) @ np.abs(x[shared:])

    cost = enclosed(auditor.cost, termination.gap_tolerance)
    upper_bound = min(cost.bound, cost.value + share * termination.gap_tolerance)
    known = Feasibility.SEARCHED if doubted else Feasibility.PROVED
    feasibility = Feasibility.VIOLATED if is_violated or not np.isfinite(cost.value) else known
    sums = ProofContribution(
        cost.value, upper_bound, worst, bound, magnitude, tolerances, unproved - len(doubted), feasibility
    )
    return LocalProof(sums, x, violation, known.guarantee, worst_cases, np.append(margins, row_margins))


def _margin(adversary: Adversary, worst: WorstCase) -> float:
    """Returns the distance from a known maximum to its proved bound, which is all rounding."""
    lost = worst.bound - worst.value
    return lost if adversary.maximiser.exact and adversary.function.blocks and np.isfinite(lost) else 0.0


def _on_equalities(problem: LocalProblem, x: Array) -> Array:
    """Projects the own variables. Where equalities pin one to its bound, interior steps would never quite get there."""
    if problem.equalities.violation(x) <= 0:
        return x
    space = problem.space
    return problem.equalities.restore(x, space.with_shared(x[: space.shared_size], x[: space.shared_size]))
