"""Reduces the agents of an infeasible problem to an irreducible set, by a deletion filter.

An agent is dropped if a Farkas certificate shows the others to conflict without it. It is needed if some trial point
has satisfied all the others. See Chinneck, Feasibility and Infeasibility in Optimization, 6.1.
"""

from collections.abc import Sequence
from typing import NamedTuple

from dro_swarm.methods.bundle.cuts import Cuts
from dro_swarm.methods.bundle.evaluation import Evaluation
from dro_swarm.methods.bundle.master_problem import MasterProblem, Solution
from dro_swarm.methods.bundle.trust_region import TrustRegion


class ConflictSearch(NamedTuple):
    """The `agents` are proved to conflict. `undecided` is one that the cuts can neither drop nor show to be needed."""

    agents: frozenset[int] = frozenset()
    undecided: int | None = None


def conflicting_agents(problem: MasterProblem, solution: Solution) -> frozenset[int]:
    """Returns the agents in a Farkas certificate, or none if the solution is not one that passes the check."""
    if solution.status != "infeasible" or not problem.dual_bound(solution).value > 0:
        return frozenset()
    cuts = problem.cuts
    return frozenset().union(*(cuts.owners[row] for row in set(cuts.row[solution.multipliers != 0].tolist())))


def deletion_filter(
    agents: frozenset[int], cuts: Cuts, region: TrustRegion, history: Sequence[Evaluation]
) -> ConflictSearch:
    for agent in sorted(agents) if len(agents) > 1 else ():
        others = agents - {agent}
        if not any(evaluation.satisfies(others) for evaluation in history):
            problem = MasterProblem(cuts, region.unscaled(), cuts.constraints_of(others))
            fewer = conflicting_agents(problem, problem.solve())
            return deletion_filter(fewer, cuts, region, history) if fewer else ConflictSearch(agents, agent)
    return ConflictSearch(agents)
