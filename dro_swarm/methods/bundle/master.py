"""The update that every agent makes alike, from an exchange's reports to the bounds and the next trial point.

This is a proximal bundle method, as in Hiriart-Urruty and Lemaréchal, Convex Analysis and Minimization Algorithms II,
XV.3, with two differences. The proximal centre is always the latest trial point, so there is no test for serious and
null steps: a step that fails badly is followed by one halfway back to the incumbent. And it stops on a proved gap.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dro_swarm.certificate.duality import NO_BOUND
from dro_swarm.certificate.feasibility import Feasibility
from dro_swarm.methods import endings
from dro_swarm.methods.bundle.acceleration import Extrapolation, SecondOrderCorrection
from dro_swarm.methods.bundle.affine_rows import implicit_equalities
from dro_swarm.methods.bundle.conflict import ConflictSearch, deletion_filter, proved_conflict, usable_rows
from dro_swarm.methods.bundle.evaluation import evaluate
from dro_swarm.methods.bundle.master_problem import MasterProblem, Solution
from dro_swarm.methods.bundle.report import AFFINE, COMPONENT, Failure, Report
from dro_swarm.methods.bundle.restoration import complete_rows, enter_domain, leave_overflow, move_inside
from dro_swarm.methods.bundle.state import State
from dro_swarm.methods.bundle.step import Step, merit_gap, proximal_metric, proximal_step
from dro_swarm.methods.bundle.warm_start import warm_step
from dro_swarm.methods.bundle.wide_box import branched_bound, inner_box
from dro_swarm.problem.arrays import Array
from dro_swarm.protocol.messages import Residuals

_ROUNDING_SHARE = 0.1  # of the gap: with more than this, rounding is named as what keeps it open
_FAILURES = {
    Failure.NO_VALUE: "A function has no value at the points that were tried; keep the box inside its domain.",
    Failure.OVERFLOW: "A function overflows at the points that were tried; narrow the box, or rescale the function.",
    Failure.NO_SLOPE: "A function has no slope at the points that were tried, which lie on the edge of its domain.",
}


def update(state: State, reports: Sequence[Report]) -> State:
    """Adds the new cuts, updates the incumbent, and goes on in the phase that the run is in."""
    state = _add_reports(state, reports)
    latest = state.history[-1]
    if state.exchanges - state.progress_at > state.settings.patience:
        return replace(state, ending=("infeasible", "") if state.conflict.agents else ("limit", _why_stalled(state)))
    if state.conflict.agents:
        return _reduce_conflict(state, state.conflict)
    if latest.undefined and frozenset.intersection(*(each.undefined for each in state.history)):
        return _find_domain(state)
    if latest.failure and (defined := [each.x for each in state.history if not each.failure]):
        moved = leave_overflow(state.cuts, state.region) if latest.failure == Failure.OVERFLOW else None
        return replace(state, region=moved or state.region.moved_to((latest.x + defined[-1]) / 2))
    if not latest.same_point and state.exchanges > 1:
        return state  # processors rounded differently, so all try the first agent's point next
    return _iterate(state, reports)


def _iterate(state: State, reports: Sequence[Report]) -> State:
    """Makes one iteration: master problem, lower bound, stopping rule, step."""
    if (state := _test_termination(state)).ending:
        return state
    problem = MasterProblem(state.cuts, state.region)
    state = replace(state, bounds=replace(state.bounds, cost_range=_cost_range(state, problem)))
    if state.follows_warm_step:  # its probes have usually closed the gap, which the linear program alone can show
        state = replace(state, follows_warm_step=False)
        if state.history[-1].candidate and (state := _test_termination(_solve_linear(state, problem)[0])).ending:
            return state

    metric = proximal_metric(reports, problem, merit_gap(problem, state.prices, state.bounds))
    if any(report.constraint_hessians for report in reports) and (warm := _warm_step(state, reports, problem, metric)):
        return warm
    step = proximal_step(problem, metric, state.margins, state.bounds)
    state = _raise_lower_bound(replace(state, region=step.problem.region, margins=step.margins), problem, step.solution)

    is_solved = step.solution.status == "solved"
    has_converged = is_solved and state.bounds.would_close(step.model_cost)  # the model predicts no real decrease
    is_slow = (state.exchanges - state.progress_at + 1) % state.settings.linear_program_period == 0
    is_due = not is_solved or is_slow or (has_converged and state.settings.linear_program_on_convergence)
    if is_due and not state.bounds.have_met:  # the linear program may give a better bound, or prove infeasibility
        state, linear = _solve_linear(state, problem)
        step = step if is_solved else step._replace(solution=linear)
        state = _settle_nearby(state, problem, linear) if has_converged else state
    state = replace(state, residuals=_residuals(state, step))
    if state.ending or state.conflict.agents or state.probes or (state := _test_termination(state)).ending:
        return state
    if (state := _note_progress(state, problem, step.solution.prices)).ending:
        return state
    return _take_step(_split_wide_box(state, metric) if has_converged else state, step)


def _cost_range(state: State, problem: MasterProblem) -> float:
    """Returns the largest range so far. In a wide box it forgets those on the way, which say nothing of the answer."""
    region, earlier = state.region, state.history[-3:][0].x
    is_on_the_way = (
        np.abs(region.centre - earlier).max(where=region.space.wide, initial=0.0) > state.settings.least_radius
    )
    return max(0.0 if is_on_the_way else state.bounds.cost_range, region.travelled_share * float(problem.ranges[0]))


def _add_reports(state: State, reports: Sequence[Report]) -> State:
    cuts, region, bounds = state.cuts.extended(reports), state.region._replace(centre=reports[0].x), state.bounds
    if state.settings.find_implicit_equalities and any(AFFINE in report.cuts[:, COMPONENT] for report in reports):
        cuts = replace(cuts, implicit_equalities=implicit_equalities(cuts, region.centre, region.space))
    # The agents bounded their costs for the last step's gap. A bound that is loose for that reason is still a proof.
    evaluation = evaluate(reports, cuts, lambda cost: max(state.bounds.allowed_gap(cost), state.margins.allowed_gap))
    if (new := evaluation.candidate) and (not bounds.incumbent or new.upper_bound < bounds.incumbent.upper_bound):
        bounds = replace(bounds, incumbent=new, incumbent_exchange=state.exchanges)
    return replace(state, cuts=cuts, region=region, bounds=bounds, history=(*state.history, evaluation), probes=())


def _test_termination(state: State) -> State:
    bounds, cuts = state.bounds, state.cuts
    if bounds.incumbent and bounds.have_crossed(cuts.is_checkable):
        # The incumbent may owe its cost to the equalities' tolerance, or to a search that missed the worst case.
        if cuts.proved_convex and (cuts.is_tight.any() or bounds.incumbent.cost_guarantee == "searched"):
            return replace(state, bounds=replace(bounds, incumbent=None))
        bounds = replace(bounds, lower_bound=-math.inf)
        return replace(state, bounds=bounds, ending=endings.contradiction(cuts.proved_convex))
    if (best := bounds.incumbent) and bounds.have_met:
        bounds = replace(bounds, lower_bound=min(bounds.lower_bound, best.cost))  # that tolerance can undercut it
        return replace(state, bounds=bounds, ending=("solved", endings.solved(best.guarantee)))
    return (
        replace(state, ending=("limit", endings.UNBOUNDED))
        if state.escapes.max() > state.settings.unbounded_beyond
        else state
    )


def _raise_lower_bound(state: State, problem: MasterProblem, solution: Solution) -> State:
    if solution.status != "solved":
        return state
    bounds = state.bounds.with_dual_bound(bound := problem.dual_bound(solution), solution.prices)
    inner = state.inner_box
    if inner and not bounds.have_met and bounds.would_close(problem.dual_bound(solution, inner).everywhere):
        branched, _ = branched_bound(problem, solution, inner, problem.chosen)
        bounds = bounds.with_dual_bound(bound._replace(everywhere=branched), solution.prices)
    return replace(state, bounds=bounds)


def _settle_nearby(state: State, problem: MasterProblem, solution: Solution) -> State:
    """Ends with a bound round the incumbent, once the probes have failed to give one for the whole box."""
    bounds, best = state.bounds, state.bounds.incumbent
    if not best or not state.inner_box or bounds.have_met or solution.status != "solved":
        return state
    nearby = problem.dual_bound(solution, near=state.incumbent_x).far
    state = replace(state, nearby_gaps_closed=state.nearby_gaps_closed + bounds.would_close(nearby))
    if state.nearby_gaps_closed < state.settings.nearby_gaps:
        return state
    bounds = replace(bounds, lower_bound=-math.inf, nearby=min(nearby, best.cost), prices=solution.prices)
    return replace(state, bounds=bounds, ending=("solved", endings.solved(best.guarantee)))


def _residuals(state: State, step: Step) -> Residuals:
    """Returns the centre's violation and the Lagrangian's slope there, which is W·d, with the gap and the step."""
    cuts, values, best = state.cuts, step.problem.values, state.bounds.incumbent
    violation = np.where(cuts.is_equality, np.abs(values), values)[1:].max(where=cuts.problem_rows[1:], initial=0.0)
    gap = best.upper_bound - state.bounds.lower_bound if best and state.proved_lower_bound is not None else math.nan
    change = step.solution.x - state.region.centre
    return Residuals(float(violation), float(np.abs(step.metric @ change).max()), gap, float(np.linalg.norm(change)))


def _solve_linear(state: State, problem: MasterProblem) -> tuple[State, Solution]:
    """Solves the master problem without its proximal term, which gives the cuts' best bound or proves infeasibility."""
    solution = problem.solve()
    return _test_infeasibility(state, problem, solution) or _raise_lower_bound(state, problem, solution), solution


def _split_wide_box(state: State, metric: Array) -> State:
    """Asks for the probes of an inner box, if the box is wide and the centre is in no inner box yet."""
    region, best, old = state.region, state.bounds.incumbent, state.inner_box
    is_inside = old and (old.clip(region.centre) == region.centre).all()
    if not best or is_inside or not region.space.wide.any() or not state.settings.split_wide_box:
        return state
    rise = state.settings.probe_rise * state.bounds.allowed_gap(best.cost)
    inner, probes = inner_box(region, np.sqrt(rise / np.maximum(metric.diagonal(), 1e-200)))
    return replace(state, inner_box=inner, probes=probes)


def _take_step(state: State, step: Step) -> State:
    """Moves to the next trial point: the step's end, corrected and extrapolated, or back towards the incumbent."""
    region, settings, bounds = state.region, state.settings, state.bounds
    change, best = step.solution.x - region.centre, bounds.incumbent
    predicted = step.model_cost + float(change @ step.metric @ change) / 2
    if best and predicted - best.upper_bound > settings.backtrack_gaps * (best.upper_bound - bounds.lower_bound):
        # Even the model's minimum is far above the incumbent, so the curvature here says nothing of the way back.
        moved = region.moved_to((region.centre + state.incumbent_x) / 2)
        return replace(state, region=moved, solution=step.active_solution, extrapolation=None, correction=None)
    end = state.correction.corrected_end(step) if state.correction else step.solution.x
    last, scaled = state.extrapolation, change / region.widths
    extrapolation = last.after(scaled, settings) if last else Extrapolation(scaled)
    moved = region.moved_to(region.space.clip(end + (extrapolation.factor - 1) * change))
    moved = moved._replace(step_scale=moved.step_scale / extrapolation.factor)
    taken = (moved.centre - region.centre) / region.box_widths
    correction = SecondOrderCorrection(taken, state.cuts.model_at(moved.centre))
    return replace(
        state, region=moved, solution=step.active_solution, extrapolation=extrapolation, correction=correction
    )


def _warm_step(state: State, reports: Sequence[Report], problem: MasterProblem, metric: Array) -> State | None:
    if (found := warm_step(reports, problem, metric, state.margins, state.bounds)) is None:
        return None
    step, end, offsets = found
    state = replace(state, margins=step.margins, solution=step.active_solution)
    if (state := _test_termination(_raise_lower_bound(state, problem, step.solution))).ending:
        return state
    region = state.region.moved_to(end)
    probes = tuple(region.space.clip(region.centre + offsets))
    return replace(state, region=region, probes=probes, follows_warm_step=True)


def _note_progress(state: State, problem: MasterProblem, prices: Array) -> State:
    """Records a fall of the merit gap, and ends the run if optimal points keep lying on a constraint's boundary."""
    bounds, cost = state.bounds, float(problem.values[0])
    is_optimal = abs(cost - bounds.lower_bound) <= bounds.allowed_gap(cost)
    count = state.borderline_optima + 1 if is_optimal and state.history[-1].feasibility == Feasibility.BORDERLINE else 0
    if count >= state.settings.most_borderline_optima:
        reason = _rounding(state) if state.margins.rounding_fills_interior else endings.NO_INTERIOR
        return replace(state, ending=("limit", reason))
    if (gap := merit_gap(problem, prices, bounds)) < state.settings.progress_ratio * state.progress_gap:
        state = replace(state, progress_at=state.exchanges, progress_gap=gap)
    return replace(state, borderline_optima=count)


def _why_stalled(state: State) -> str:
    if failure := state.history[-1].failure:
        return _FAILURES[failure]
    bounds, margins = state.bounds, state.margins
    if bounds.incumbent is None:
        return _rounding(state) if margins.rounding_fills_interior else endings.STALLED
    if state.escapes.max() > state.settings.stalled_beyond and bounds.lower_bound < NO_BOUND:
        return endings.UNBOUNDED
    gap = bounds.incumbent.upper_bound - bounds.lower_bound
    is_rounding = bounds.rounding_error + margins.rounding_cost > _ROUNDING_SHARE * gap
    return _rounding(state) if is_rounding else endings.STALLED


def _rounding(state: State) -> str:
    return endings.rounding(bool(state.region.space.wide.any()))


def _find_domain(state: State) -> State:
    """Goes on while some agent's functions have had no value at any point, so that there is no model of the cost."""
    cuts, region = state.cuts, state.region
    problem = MasterProblem(cuts, region.unscaled(), complete_rows(cuts))
    infeasible = _test_infeasibility(state, problem, problem.solve())
    return infeasible or replace(state, region=enter_domain(cuts, region, state.history[-1].failure, state.exchanges))


def _test_infeasibility(state: State, problem: MasterProblem, solution: Solution) -> State | None:
    """Starts to reduce the conflict if the solution is a Farkas certificate. Returns None if it shows nothing."""
    if state.bounds.incumbent or solution.status != "infeasible":
        return None
    if conflict := proved_conflict(problem, solution, state.inner_box):
        is_proved = state.cuts.is_checkable
        return (
            _reduce_conflict(state, conflict) if is_proved else replace(state, ending=("limit", endings.UNPROVED_CLASH))
        )
    if not state.region.space.wide.any() or not problem.seems_infeasible(solution):
        return None
    if state.unproved_conflicts >= state.settings.most_unproved_conflicts:
        return replace(state, ending=("limit", endings.unconfirmed_conflict(True)))
    used = (solution.prices != 0) & (problem.ranges > 0)
    misses = np.abs(problem.values[used]) / problem.ranges[used] * problem.region.radius  # as distances
    inner, probes = inner_box(state.region, math.inf, float(misses.max(initial=1.0)))
    return replace(state, inner_box=inner, probes=probes, unproved_conflicts=state.unproved_conflicts + 1)


def _reduce_conflict(state: State, conflict: ConflictSearch) -> State:
    """Drops needless agents, and moves to a point that may satisfy all but the first undecided one."""
    conflict = deletion_filter(conflict, state.cuts, state.region, state.inner_box, state.history)
    if conflict.undecided is None:
        return replace(state, conflict=conflict, ending=("infeasible", ""))
    if conflict != state.conflict:
        state = replace(state, conflict=conflict, progress_at=state.exchanges, progress_gap=math.inf)
    others = state.cuts.constraints_of(conflict.agents - {conflict.undecided}) & usable_rows(state.cuts, state.history)
    return replace(state, region=move_inside(state.cuts, state.region, others))
