"""The first step of a repeated solve, which often lets the second exchange be the last. No proof depends on it.

The first reports hold the Hessian Hᵢ of each constraint that was active in the last solve. The master problem is
solved without margins, and its step d is corrected onto the quadratic models of the active rows by iterating

    [ W  Aᵀ ] [ δ ]     [ 0                                         ]
    [ A  0  ] [ · ] = - [ modelᵢ(x + d) + marginᵢ + (d + δ)ᵀ·Hᵢ·(d + δ)/2 ],

where A holds the gradients of the active set. This is a second-order correction (Nocedal and Wright, Numerical
Optimization, 15.6). Cuts at probes round x + d + δ, in the null space of A, then give the lower bound.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dro_swarm.methods.bundle.affine_rows import AffineRows
from dro_swarm.methods.bundle.bounds import Bounds
from dro_swarm.methods.bundle.cuts import row_key
from dro_swarm.methods.bundle.master_problem import MasterProblem
from dro_swarm.methods.bundle.report import Report
from dro_swarm.methods.bundle.step import Margins, Step, fitted_margins
from dro_swarm.problem.arrays import Array

_AT_BOUND = 1e-8  # of the trust region's width


class WarmStart(NamedTuple):
    """What an agent brings to a solve. `prices` has its active rows by kind and number, and each solve renews them.

    No cut and no bound is kept, as those are no longer true once any agent's inputs have moved.
    """

    prices: dict[tuple[int, int], float]
    inputs_moved: bool


def warm_step(
    reports: Sequence[Report], problem: MasterProblem, metric: Array, last: Margins, bounds: Bounds
) -> tuple[Step, Array, Array] | None:
    """Returns the step, its corrected end and the probes' offsets, or None if the inputs moved too far."""
    cuts, region, settings, size = problem.cuts, problem.region, problem.region.settings, len(metric)
    step = Step(problem, metric, last, solution := problem.solve(metric))
    if solution.status != "solved":
        return None
    margins = fitted_margins(step, bounds)
    by_row = np.maximum(margins.relative * problem.ranges, settings.rounding_margin * problem.rounding_errors)
    step = step._replace(margins=margins._replace(by_row=by_row * cuts.has_interior))

    gradients, hessians = np.zeros((len(cuts.rows), size)), np.zeros((len(cuts.rows), size, size))
    np.add.at(gradients, cuts.row, solution.multipliers[:, None] * cuts.subgradient)
    for agent, report in enumerate(reports):
        for kind, number, hessian in report.constraint_hessians:
            hessians[cuts.rows[row_key(kind, agent, number)]] += hessian
    active = np.flatnonzero(cuts.has_interior & (solution.prices > settings.active_share * solution.prices.max()))
    to_bounds = np.minimum(solution.x - region.space.lower, region.space.upper - solution.x)
    affine = AffineRows(cuts, cuts.is_tight, region.space).matrix, np.eye(size)[to_bounds <= _AT_BOUND * region.widths]
    active_set = np.vstack([gradients[active] / solution.prices[active, None], *affine])
    kkt = np.block([[metric, active_set.T], [active_set, np.zeros((len(active_set), len(active_set)))]])
    if not np.isfinite(kkt).all():
        return None

    sensitivity, end = np.linalg.pinv(kkt)[:size, size : size + len(active)], solution.x
    linear_residuals = (cuts.model_at(solution.x) + by_row)[active]
    for _ in range(settings.warm_corrections):
        change = end - region.centre
        curvature_terms = hessians[active] @ change @ change / 2
        end = solution.x - sensitivity @ (linear_residuals + curvature_terms)
    if not np.linalg.norm(sensitivity @ curvature_terms) <= settings.most_warm_correction * np.linalg.norm(change):
        return None
    rise = settings.warm_probe_rise * bounds.allowed_gap(step.model_cost)
    return step, region.space.clip(end), _probe_offsets(active_set, metric, rise)


def _probe_offsets(active_set: Array, metric: Array, rise: float) -> Array:
    """Returns ± a step that raises the cost by `rise`, along each principal axis of the active set's null space."""
    if not 0 < len(active_set) < len(metric):
        return np.empty((0, len(metric)))
    null_space = np.linalg.svd(active_set)[2][len(active_set) :]
    curvatures, axes = np.linalg.eigh(null_space @ metric @ null_space.T)
    offsets = (axes.T @ null_space)[curvatures > 0] * np.sqrt(2 * rise / curvatures[curvatures > 0])[:, None]
    return np.vstack([offsets, -offsets])
