"""The proximal step: the master problem with a metric W, and with margins that keep its solution strictly feasible.

    W = (Σ over agents of their share of the Lagrangian's Hessian)₊ + proximal_weight · gap · diag(1 / box_widths²)
    marginᵢ = relative · rangeᵢ,  with `relative` such that  Σ priceᵢ·marginᵢ = margin_share · allowed gap

(·)₊ drops negative eigenvalues, and rangeᵢ is row i's change across the trust region. The Hessian in W makes this a
bundle-Newton method: see Lukšan and Vlček, Mathematical Programming 83 (1998). The margins are Fu and Wu's restriction
of the right-hand side, sized by the prices.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dro_swarm.methods.bundle.bounds import Bounds
from dro_swarm.methods.bundle.master_problem import MasterProblem, Solution
from dro_swarm.methods.bundle.report import Kind, Report
from dro_swarm.problem.arrays import Array, finite_or_zero

_VISIBLE_ROUNDING = 1e-12  # of a row's range


class Margins(NamedTuple):
    """How far inside each row the last step aimed, and what the next step starts from."""

    by_row: Array
    relative: float
    allowed_gap: float
    rounding_cost: float = 0.0  # the price of the part that only covers the rows' rounding errors
    rounding_fills_interior: bool = False  # whether that part alone has ever left no feasible point


class Step(NamedTuple):
    problem: MasterProblem
    metric: Array
    margins: Margins
    solution: Solution

    @property
    def active_solution(self) -> Solution:
        """The solution without the tiny multipliers on inactive rows, each of which would cost a Hessian."""
        weights, multipliers = np.abs(self.solution.prices) * self.problem.ranges, self.solution.multipliers
        is_noise = (weights > 0) & (weights < self.problem.region.settings.negligible_row * weights.max())
        is_noise[0] = False
        return self.solution._replace(multipliers=np.where(is_noise[self.problem.cuts.row], 0.0, multipliers))

    @property
    def model_cost(self) -> float:
        """The aggregate cut at the step's end, which is the model's cost there less the price of the margins."""
        return float(self.solution.multipliers @ self.problem.cuts.values_at(self.solution.x))


def merit_gap(problem: MasterProblem, prices: Array, bounds: Bounds) -> float:
    """Measures how far the centre is from optimal: its cost's distance from the lower bound, plus priced violations."""
    penalty = problem.values[1 : len(prices)].clip(0) @ prices[1:].clip(0)
    return float(abs(problem.values[0] - bounds.lower_bound) + penalty)


def proximal_metric(reports: Sequence[Report], problem: MasterProblem, gap: float) -> Array:
    """Returns W. Its second term keeps a step short where the model is flat, and fades as the gap closes.

    That term is left out if no agent had a new cut, as the model was then exact, and is likely to be so farther on.
    """
    region = problem.region
    scales = region.widths * region.widths[:, None]
    shares = [report.hessian for report in reports if report.hessian is not None]
    hessian = np.sum(shares, axis=0) * scales if shares else np.zeros(scales.shape)
    eigenvalues, axes = np.linalg.eigh(finite_or_zero(hessian))
    is_exact = region.settings.trust_exact_model and not any(len(report.cuts) for report in reports)
    proximal = np.diag(
        region.settings.proximal_weight * min(0.0 if is_exact else gap, problem.ranges[0]) / region.box_widths**2
    )
    metric: Array = axes * np.maximum(eigenvalues, 0) @ axes.T / scales + proximal
    return metric


def proximal_step(problem: MasterProblem, metric: Array, last: Margins, bounds: Bounds) -> Step:
    """Solves the master problem, and enlarges the trust region for as long as that holds no solution."""
    step = _with_margins(problem, metric, last, bounds)
    if step.solution.status == "solved" or not problem.region.settings.enlarge_if_infeasible:
        return step
    if problem.region.space.wide.any() and problem.seems_infeasible(problem.solve()):
        return step  # in a region so large that the conflict is below the solver's tolerance, it would find a point
    regions = problem.region.enlargements()
    while step.solution.status != "solved" and (region := next(regions, None)):
        step = _with_margins(MasterProblem(problem.cuts, region), metric, step.margins, bounds)
    return step


def fitted_margins(step: Step, bounds: Bounds) -> Margins:
    """Sets the relative margin for which the step's prices give the margins their share of the allowed gap."""
    problem, settings = step.problem, step.problem.region.settings
    allowed = bounds.allowed_gap(min(abs(step.model_cost), abs(float(problem.values[0]))))
    sensitivity = float(step.solution.prices @ (problem.ranges * problem.cuts.has_interior))
    relative = min(allowed / (sensitivity / settings.margin_share + 1e-300), settings.widest_margin)
    return step.margins._replace(relative=relative, allowed_gap=allowed)


def _with_margins(problem: MasterProblem, metric: Array, margins: Margins, bounds: Bounds) -> Step:
    """Solves again with narrower margins while they cost too much or leave no feasible point."""
    cuts, settings, errors = problem.cuts, problem.region.settings, problem.rounding_errors
    ranges, for_rounding = problem.ranges * cuts.has_interior, settings.rounding_margin * errors * cuts.has_interior
    to_boundary = np.where(cuts.rows_of(Kind.DOMAIN), np.maximum(-settings.boundary_share * problem.values, 0), 0.0)
    relative = margins.relative
    for _ in range(settings.most_margin_trials):
        by_row = np.maximum(relative * ranges, for_rounding) + to_boundary
        margins = margins._replace(by_row=by_row)
        step = Step(problem, metric, margins, problem.solve(metric, by_row))
        if step.solution.status == "solved":
            margins = fitted_margins(step, bounds)._replace(rounding_cost=float(step.solution.prices @ for_rounding))
            if relative <= settings.margin_excess * margins.relative:
                break
            relative = margins.relative
        elif not (by_row > 0).any():
            break
        elif relative == 0:
            margins = margins._replace(rounding_fills_interior=bool((for_rounding > _VISIBLE_ROUNDING * ranges).any()))
            for_rounding, to_boundary = 0 * for_rounding, 0 * to_boundary
        else:
            relative, to_boundary = 0.0, to_boundary / 1000
    return step._replace(margins=margins)
