"""What the reports of one exchange show together: whether the trial point is feasible, and if not, for whom."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dro_swarm.certificate.duality import Incumbent
from dro_swarm.certificate.feasibility import EQUALITY_SHARE, Feasibility, coupled_feasibility, summation_error
from dro_swarm.errors import SwarmError
from dro_swarm.methods.bundle.affine_rows import AffineRows
from dro_swarm.methods.bundle.cuts import Cuts, row_key
from dro_swarm.methods.bundle.report import ERROR, Failure, Kind, Report
from dro_swarm.problem.arrays import Array
from dro_swarm.problem.problem import SENSES


class Evaluation(NamedTuple):
    x: Array
    same_point: bool  # false if processors rounded differently, so that not all reports are of x
    feasibility: Feasibility
    candidate: Incumbent | None  # the cost of x, if x is feasible
    violated: list[frozenset[int]]  # for each violated constraint, the agents that have a part in it
    undefined: frozenset[int]  # the agents with a function that has no cut at x
    failure: Failure

    def satisfies(self, agents: frozenset[int]) -> bool:
        return self.same_point and not any(owners <= agents for owners in self.violated)


def evaluate(reports: Sequence[Report], cuts: Cuts, allowed_gap: Callable[[float], float]) -> Evaluation:
    """Combines the reports, whose cuts are already among `cuts`. `allowed_gap` depends on the cost."""
    x, private = reports[0].x, [report.feasibility for report in reports]
    feasibility, same_point = min(private), all(np.array_equal(report.x, x) for report in reports)
    violated = [frozenset([agent]) for agent, own in enumerate(private) if own <= Feasibility.VIOLATED]
    undefined = frozenset(agent for agent, own in enumerate(private) if own == Feasibility.UNDEFINED)
    terms = np.vstack([report.coupled for report in reports])
    if len(terms) and not undefined:
        rows = _coupled_rows(terms, x, cuts)
        feasibility = min(feasibility, *rows.values())
        violated += [cuts.owners[row] for row, own in rows.items() if own == Feasibility.VIOLATED]
    elif len(terms):  # with a term missing, any coupled row may be violated
        senders = np.arange(len(reports)).repeat([len(report.coupled) for report in reports])
        violated += {frozenset(senders[terms[:, 0] == number].tolist()) for number in set(terms[:, 0].tolist())}
    candidate = None
    if same_point and feasibility >= Feasibility.SEARCHED:
        cost, bound = math.fsum(each.cost for each in reports), math.fsum(each.cost_upper_bound for each in reports)
        candidate = Incumbent.of(cost, bound, feasibility.guarantee, allowed_gap(cost))
    return Evaluation(x, same_point, feasibility, candidate, violated, undefined, max(each.failure for each in reports))


def _coupled_rows(terms: Array, x: Array, cuts: Cuts) -> dict[int, Feasibility]:
    """Adds up the agents' terms, and returns the feasibility of each coupled row."""
    numbers, first, places = np.unique(terms[:, 0], return_index=True, return_inverse=True)
    _, values, bounds, senses = terms.T
    if (senses != senses[first][places]).any():
        raise SwarmError("the agents write one coupled label with different comparisons")
    kinds = [Kind.COUPLED_EQUALITY if SENSES[int(sense)] == "==" else Kind.COUPLED for sense in senses[first]]
    rows = [cuts.rows[row_key(kind, -1, int(number))] for kind, number in zip(kinds, numbers, strict=True)]
    worst, bound, magnitude = (np.bincount(places, each).astype(float) for each in (values, bounds, np.abs(values)))
    error = summation_error(magnitude, len(cuts.owners[0])) + cuts.row_sums(cuts.table[cuts.latest, ERROR])[rows]
    found = dict(zip(rows, map(Feasibility, coupled_feasibility(worst, bound, error).tolist()), strict=True))
    tight = AffineRows(cuts, cuts.is_tight & cuts.rows_of(Kind.COUPLED, Kind.COUPLED_EQUALITY), cuts.space)
    violations = np.where(cuts.is_equality[tight.rows], np.abs(tight.residuals(x)), tight.residuals(x))
    for row, holds in zip(tight.rows.tolist(), violations <= EQUALITY_SHARE * tight.tolerances(x), strict=True):
        found[row] = Feasibility.PROVED if holds else Feasibility.VIOLATED
    return found
