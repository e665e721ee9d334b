"""A primal-dual interior-point method in which each agent eliminates its own variables from the Newton system."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from dro_swarm.methods.interior_point.conflict import feasibility_problem, narrowed
from dro_swarm.methods.interior_point.contributions import Swarm
from dro_swarm.methods.interior_point.outcomes import infeasible, outcome
from dro_swarm.methods.interior_point.settings import Settings
from dro_swarm.methods.interior_point.solver import Info, solve, without_warnings
from dro_swarm.methods.method import Method, Options, option
from dro_swarm.network.network import LIVE
from dro_swarm.problem.arrays import Array
from dro_swarm.problem.problem import COUPLED_EQUALITIES, OPEN_BOUNDS, OWN_VARIABLES, SHAPED_SETS
from dro_swarm.protocol.agent import Agent
from dro_swarm.protocol.messages import Message, Outcome, Protocol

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
        estimate, me.lower_bound, me.residuals = info.x, info.termination.lower_bound, info.termination.residuals
        me.note("feasible point" if info.best else "Newton step")
        me.fallback = outcome(me, info) if info.best else None

    swarm = Swarm(reduce, lambda name, compute: me.common.once((me.iteration, name), compute))
    info = proof = yield from solve(me.auditor, swarm, SETTINGS, options.tolerance, watch)
    coupled = info.termination.problem
    if info.status == "limit" and not info.best and not coupled.totals.black_boxes:
        # Without the cost, the multipliers owe nothing to it, and so show infeasibility more plainly.
        auditor = feasibility_problem(me.problem, True, coupled.coupling.labels)
        proof = yield from solve(auditor, swarm, SETTINGS, math.inf, lambda info: None)
    if proof.status != "infeasible":
        return outcome(me, info)
    me.lower_bound = None
    me.note("clash")
    me.settled = infeasible(me, proof, range(me.swarm_size))
    return infeasible(me, *(yield from narrowed(me.problem, me.index, proof, swarm, SETTINGS)))


METHOD = Method(
    "interior-point",
    "For own variables: one proved plan with a lower bound. Only sums of the coupling's size leave an agent.",
    InteriorPointOptions,
    lambda me, options: without_warnings(interior_point(me, options)),
    takes=(LIVE, COUPLED_EQUALITIES, OPEN_BOUNDS, OWN_VARIABLES, SHAPED_SETS),
)
