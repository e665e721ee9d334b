"""Finds the cuts that separate a point from one agent's own problem."""

from typing import NamedTuple

import numpy as np

from dro_swarm.problem.arrays import Array
from dro_swarm.protocol.agent import Agent
from dro_swarm.solvers.outer_model import CONSTRAINT, OwnPlanes
from dro_swarm.worst_case.adversary import Adversary, WorstCase


class Verdict(NamedTuple):
    """The agent's worst cost and violation at a point, and the cuts that it breaks."""

    cost: float
    violation: float
    cuts: Array


def examine(
    me: Agent, own: OwnPlanes, x: Array, cost_ceiling: float, violation_ceiling: float, thorough: bool = False
) -> Verdict:
    """Cuts what is above its ceiling. A quick search may miss a narrow peak, which a `thorough` one encloses."""
    equalities, cuts = me.problem.equalities, [np.empty((0, len(x) + 2))]

    def worst(adversary: Adversary, owner: int, ceiling: float) -> float:
        case: WorstCase = adversary.search(x)
        if thorough and owner != CONSTRAINT:
            case = me.auditor.worst_cost(x)
        elif thorough and case.value <= 2 * ceiling:
            case = adversary.enclose(x, max(ceiling - case.value, ceiling) / 2, case)
        if case.value > ceiling:
            cuts.append(own.below(owner, adversary.function, case.peaks[0].point))
        return case.value

    cost = worst(me.auditor.cost, me.index, cost_ceiling)
    values = [worst(adversary, CONSTRAINT, violation_ceiling) for adversary in me.auditor.constraints]
    for at, residual in enumerate((equalities.matrix @ x - equalities.target).tolist()):
        values.append(abs(residual))
        if abs(residual) > violation_ceiling:
            cuts.append(own.below(CONSTRAINT, own.sides[2 * at + (residual < 0)], me.problem.domain.at(x)))
    return Verdict(cost, max(values, default=-np.inf), np.vstack(cuts))
