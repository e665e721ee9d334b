"""A primal-dual interior-point method in which each agent eliminates its own variables from the Newton system."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from dro_swarm.methods.endings import Conflict
from dro_swarm.methods.interior_point.conflict import narrowed
from dro_swarm.methods.interior_point.contributions import Swarm
from dro_swarm.methods.interior_point.settings import Settings
from dro_swarm.methods.interior_point.solver import Info, solve, without_warnings
from dro_swarm.methods.method import Method, Options, option
from dro_swarm.network.network import LIVE
from dro_swarm.problem.arrays import Array
from dro_swarm.problem.problem import COUPLED_EQUALITIES, OWN_VARIABLES, SHAPED_SETS, Convexity
from dro_swarm.protocol.agent import Agent
from dro_swarm.protocol.messages import Message, Outcome, Protocol, Status
from dro_swarm.worst_case.adversary import TIGHT_ROWS

CLASHING_LABELS = "coupled_conflict"  # a detail of a result
SETTINGS = Settings()


@dataclass(frozen=True)
class InteriorPointOptions(Options):
    tolerance: float = option(
        1e-6, "Stops when cost - lower_bound <= tolerance * max(1, abs(cost)).", at_least=1e-12, below=1
    )


def interior_point(me: Agent, options: InteriorPointOptions) -> Protocol[Outcome]:
    estimate = me.problem.space.centre

    def reduce(terms: Array, add: Callable[[Array, Array], Array]) -> Protocol[Array]:
        total = yield from me.sum(terms, Message(estimate, "exchange", me.iteration + 1), add)
        me.iteration += 1
        return total

    def watch(info: Info) -> None:
        nonlocal estimate
        estimate, me.lower_bound = info.x, info.termination.lower_bound
        me.note("feasible point" if info.best else "Newton step")
        me.fallback = _outcome(me, info, "limit", "") if info.best else None

    swarm = Swarm(reduce, lambda name, compute: me.common.once((me.iteration, name), compute))
    info = yield from solve(me.auditor, swarm, SETTINGS, options.tolerance, watch)
    assert info.termination.ending is not None
    if info.termination.ending[0] != "infeasible":
        return _outcome(me, info, *info.termination.ending)
    me.lower_bound, labels = None, tuple(info.termination.problem.coupling.labels)
    me.note("clash")
    me.settled = _infeasible(me, info, Conflict(tuple(range(me.swarm_size)), labels))
    return _infeasible(me, info, (yield from narrowed(me.problem, me.index, swarm, labels, SETTINGS)))


def _outcome(me: Agent, info: Info, status: Status, message: str) -> Outcome:
    termination, bounds, own = info.termination, info.termination.bounds, info.best
    convexity: Convexity = "assumed" if termination.problem.totals.assumed_convex else "proved"
    outcome = Outcome(status, message, info.x, lower_bound=termination.lower_bound, convexity=convexity)
    if bounds.incumbent is None or own is None:
        return outcome
    return replace(
        outcome,
        x=own.x,
        violation=own.violation,
        guarantee=bounds.incumbent.guarantee if me.problem.senses else own.guarantee,
        cost=bounds.incumbent.cost,
        swarm_guarantee=bounds.incumbent.guarantee,
        details={TIGHT_ROWS: bounds.tight_rows} if bounds.tight_rows else {},
    )


def _infeasible(me: Agent, info: Info, conflict: Conflict) -> Outcome:
    outcome = _outcome(me, info, "infeasible", conflict.message(me.names) + me.auditor.advice(me.name))
    details = {CLASHING_LABELS: list(conflict.labels)} if conflict.labels else {}
    return replace(outcome, lower_bound=None, conflict=conflict.agents, details=details)


METHOD = Method(
    "interior-point",
    "For own variables: one proved plan with a lower bound. Only sums of the coupling's size leave an agent.",
    InteriorPointOptions,
    lambda me, options: without_warnings(interior_point(me, options)),
    takes=(LIVE, COUPLED_EQUALITIES, OWN_VARIABLES, SHAPED_SETS),
)
