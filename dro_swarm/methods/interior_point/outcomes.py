"""Turns the state of a solve into one agent's outcome."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from dro_swarm.methods import endings
from dro_swarm.methods.interior_point.coupling import RANGE, VALUE
from dro_swarm.methods.interior_point.solver import Info
from dro_swarm.problem.arrays import Array
from dro_swarm.problem.problem import Convexity, is_void, prices_from, row_name
from dro_swarm.protocol.agent import Agent
from dro_swarm.protocol.messages import CLASHING_LABELS, Outcome
from dro_swarm.worst_case.adversary import TIGHT_ROWS


def outcome(me: Agent, info: Info) -> Outcome:
    """Before the solve has ended, this is its best so far."""
    termination, bounds, own = info.termination, info.termination.bounds, info.best
    status, message = termination.ending or ("limit", "")
    if message == endings.UNBOUNDED and info.escapes.max(initial=0.0) >= termination.progress.escapes[1]:
        message += endings.runaway(me.name, me.problem.space, int(info.escapes.argmax()), info.x)
    convexity: Convexity = "assumed" if termination.problem.totals.assumed_convex else "proved"
    found = Outcome(status, message, info.x, lower_bound=termination.lower_bound, convexity=convexity)
    if bounds.incumbent is None or own is None:
        return found
    details: dict[str, float] = {TIGHT_ROWS: bounds.tight_rows} if bounds.tight_rows else {}
    if status == "solved" and bounds.nearby > -np.inf:
        message, details = message + endings.NEARBY, details | endings.nearby_details(bounds.nearby, bounds.radius)
    return replace(
        found,
        message=message,
        x=own.x,
        violation=own.violation,
        guarantee=bounds.incumbent.guarantee if me.problem.senses else own.guarantee,
        cost=bounds.incumbent.cost,
        swarm_guarantee=bounds.incumbent.guarantee,
        cost_guarantee=bounds.incumbent.cost_guarantee,
        prices=_prices(info) if status == "solved" else None,
        details=details,
    )


def _prices(info: Info) -> dict[str, Array]:
    """Of a slack and its multiplier one tends to 0. Where that is the multiplier, the price is 0."""
    common, coupling = info.common, info.common.problem.coupling
    ranges, scale = coupling.table[:, RANGE], max(abs(info.termination.bounds.cost), info.termination.gap_tolerance)
    is_slack = np.abs(common.multipliers) * ranges <= 10 * info.termination.gap_tolerance
    is_slack &= common.slacks * scale > np.abs(common.multipliers) * ranges**2
    multipliers = np.where(is_slack | is_void(coupling.table[:, VALUE]), 0.0, common.multipliers)
    return {
        name: prices_from(label.sense, label.shape, multipliers[coupling.rows[name]])
        for name, label in coupling.labels.items()
    }


def infeasible(me: Agent, proof: Info, agents: Iterable[int]) -> Outcome:
    """Names the rows and constraints that have a multiplier in the certificate."""
    assert proof.termination.plan.negligible is not None
    coupling, agents = proof.common.problem.coupling, tuple(agents)
    used = proof.common.weighs(proof.termination.plan.negligible)
    labels = [name for name in coupling.labels if used[coupling.rows[name]].any()]
    rows = [
        row_name(name, coupling.labels[name].shape, at)
        for name in labels
        for at in np.flatnonzero(used[coupling.rows[name]]).tolist()
    ]
    message = endings.Conflict(agents, tuple(rows)).message(me.names) + me.auditor.advice(me.name)
    return replace(
        outcome(me, proof),
        message=message,
        lower_bound=None,
        conflict=agents,
        conflict_constraints=proof.constraints if me.index in agents else (),
        details={CLASHING_LABELS: labels} if labels else {},
    )
