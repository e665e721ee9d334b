"""Reduces the agents of an infeasible problem to an irreducible set, by a deletion filter.

An agent is dropped if a Farkas certificate shows the others to conflict without it. It is needed if some trial point
has satisfied all the others. See Chinneck, Feasibility and Infeasibility in Optimization, 6.1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dro_swarm.methods.bundle.cuts import Cuts
from dro_swarm.methods.bundle.evaluation import Evaluation
from dro_swarm.methods.bundle.master_problem import MasterProblem, Solution
from dro_swarm.methods.bundle.report import Kind
from dro_swarm.methods.bundle.restoration import complete_rows
from dro_swarm.methods.bundle.trust_region import TrustRegion
from dro_swarm.methods.bundle.wide_box import branched_bound
from dro_swarm.problem.arrays import Mask
from dro_swarm.problem.space import Space


class ConflictSearch(NamedTuple):
    """The `rows` of these `agents` are proved to conflict. The cuts can neither drop nor keep the `undecided` agent."""

    agents: frozenset[int] = frozenset()
    rows: frozenset[int] = frozenset()
    undecided: int | None = None


def proved_conflict(problem: MasterProblem, solution: Solution, inner: Space | None) -> ConflictSearch | None:
    """Returns the rows and agents in a Farkas certificate, if the solution is one that passes the checker."""
    if solution.status != "infeasible":
        return None
    bound, used = problem.dual_bound(solution).everywhere, solution.prices != 0
    for rows in (used, problem.chosen & ~problem.cuts.rows_of(Kind.COST)) if inner else ():
        if inner and not bound > 0:
            bound, used = branched_bound(problem, solution, inner, rows)
    found = frozenset(np.flatnonzero(used).tolist())
    return ConflictSearch(frozenset().union(*(problem.cuts.owners[row] for row in found)), found) if bound > 0 else None


def usable_rows(cuts: Cuts, history: Sequence[Evaluation]) -> Mask:
    """Marks the rows that have all their terms. A sum may lack one until every function has had a value."""
    return complete_rows(cuts) | any(not evaluation.failure for evaluation in history)


def deletion_filter(
    conflict: ConflictSearch, cuts: Cuts, region: TrustRegion, inner: Space | None, history: Sequence[Evaluation]
) -> ConflictSearch:
    usable = usable_rows(cuts, history)
    for agent in sorted(conflict.agents) if len(conflict.agents) > 1 else ():
        others = conflict.agents - {agent}
        if not any(evaluation.satisfies(others) for evaluation in history):
            problem = MasterProblem(cuts, region.unscaled(), cuts.constraints_of(others) & usable)
            fewer = proved_conflict(problem, problem.solve(), inner)
            return deletion_filter(fewer, cuts, region, inner, history) if fewer else conflict._replace(undecided=agent)
    return conflict._replace(undecided=None)
