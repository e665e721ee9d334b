"""Turns the common state into one agent's outcome. Only the agent knows the names of its rows."""

from dataclasses import replace

import numpy as np

from dro_swarm.methods import endings
from dro_swarm.methods.bundle.cuts import row_key
from dro_swarm.methods.bundle.oracle import Oracle
from dro_swarm.methods.bundle.report import Kind
from dro_swarm.methods.bundle.rows import coupled_number
from dro_swarm.methods.bundle.state import State
from dro_swarm.problem.arrays import Array
from dro_swarm.problem.problem import Convexity, LocalProblem, prices_from, row_name
from dro_swarm.protocol.agent import Agent
from dro_swarm.protocol.messages import CLASHING_LABELS, Outcome, Status
from dro_swarm.worst_case.adversary import TIGHT_ROWS


def outcome(me: Agent, oracle: Oracle, state: State, status: Status, message: str) -> Outcome:
    """Returns the incumbent if there is one. The message for `infeasible` is written here, as it needs the names."""
    message += oracle.failure_message if message and state.history and state.history[-1].failure else ""
    convexity: Convexity = "proved" if state.cuts.proved_convex else "assumed"
    found = Outcome(status, message, state.region.centre, lower_bound=state.proved_lower_bound, convexity=convexity)
    if status == "infeasible":
        return _with_conflict(found, me, state)
    bounds, best = state.bounds, state.bounds.incumbent
    if best is None:
        return found
    (own, violation), x = oracle.checks[bounds.incumbent_exchange], state.incumbent_x
    details: dict[str, float] = {TIGHT_ROWS: tight} if (tight := len(state.cuts.implicit_equalities)) else {}
    if message == endings.UNBOUNDED:
        message += endings.runaway(me.name, me.problem.space, int(state.escapes.argmax()), x)
    if bounds.nearby > -np.inf and state.cuts.is_checkable:
        message += endings.NEARBY
        details |= endings.nearby_details(bounds.nearby, float(state.region.nearby_radius(x).min()))
    return replace(
        found,
        message=message,
        x=x,
        violation=violation,
        guarantee=best.guarantee if me.problem.senses else own.guarantee,
        cost=best.cost,
        swarm_guarantee=best.guarantee,
        cost_guarantee="proved" if best.cost_guarantee == "proved" and bounds.would_close(best.cost) else "searched",
        prices=_prices(me.problem, state) if status == "solved" else None,
        details=details,
    )


def _coupled_rows(problem: LocalProblem, state: State) -> dict[str, list[int]]:
    """Returns the model's row for each element of each of the agent's labels."""
    found = {}
    for label, sense in problem.senses.items():
        kind, terms = (Kind.COUPLED_EQUALITY, problem.balances) if sense == "==" else (Kind.COUPLED, problem.coupled)
        keys = [row_key(kind, -1, coupled_number(label, at)) for at in range(len(terms[label]))]
        found[label] = [state.cuts.rows.get(key, -1) for key in keys]
    return found


def _prices(problem: LocalProblem, state: State) -> dict[str, Array]:
    """They are those that gave the lower bound. One that cannot move the cost by the tolerance is a solver's noise."""
    cuts, bounds, prices = state.cuts, state.bounds, np.zeros(len(state.cuts.rows))
    if problem.senses and bounds.prices is not None and bounds.incumbent:
        prices[: len(bounds.prices)] = bounds.prices
        ranges = cuts.row_sums(cuts.component_maxima(np.abs(cuts.subgradient) @ state.region.widths))
        prices[np.abs(prices) * ranges <= bounds.allowed_gap(bounds.incumbent.cost)] = 0.0
    return {
        label: prices_from(problem.senses[label], problem.shapes[label], prices[rows])
        for label, rows in _coupled_rows(problem, state).items()
    }


def _with_conflict(found: Outcome, me: Agent, state: State) -> Outcome:
    problem, conflict, keys = me.problem, state.conflict, list(state.cuts.rows)
    own = [(kind, number) for kind, agent, number in (keys[row] for row in sorted(conflict.rows)) if agent == me.index]
    texts = [problem.constraints[number].text for kind, number in own if kind == Kind.PRIVATE]
    texts += [problem.equalities.texts[number] for kind, number in own if kind == Kind.EQUALITY]
    known = [
        (label, row_name(label, problem.shapes[label], at))
        for label, rows in _coupled_rows(problem, state).items()
        for at, row in enumerate(rows)
        if row in conflict.rows
    ]
    names = tuple(name for _, name in known)
    others = ("…" if names else "rows of other agents",) * (sum(keys[row][1] < 0 for row in conflict.rows) > len(names))
    agents = tuple(sorted(conflict.agents))
    message = endings.Conflict(agents, names + others).message(me.names, is_minimal=conflict.undecided is None)
    return replace(
        found,
        message=message + me.auditor.advice(me.name),
        conflict=agents,
        conflict_constraints=tuple(dict.fromkeys(texts)),
        conflict_rows=names,
        details={CLASHING_LABELS: list(dict(known))} if known else {},
    )
