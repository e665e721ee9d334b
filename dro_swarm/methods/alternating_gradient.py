"""Aravind, Chatterjee and Cherukuri, "Distributed alternating gradient descent for convex semi-infinite programs over
a network": their Algorithm 1.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dro_swarm.errors import ScenarioError
from dro_swarm.methods.first_order import FirstOrderOptions, shared_option
from dro_swarm.methods.method import Method, option
from dro_swarm.network.network import Network
from dro_swarm.network.weights import why_not_doubly_stochastic
from dro_swarm.problem.arrays import Array
from dro_swarm.problem.problem import SHAPED_SETS, LocalProblem
from dro_swarm.problem.space import Space
from dro_swarm.protocol.agent import Agent
from dro_swarm.protocol.lockstep import disagreement, empty_sets
from dro_swarm.protocol.messages import Message, Outcome, Protocol
from dro_swarm.protocol.stopping.duality_gap import Judge, Prices
from dro_swarm.solvers.robust_step import RobustStep
from dro_swarm.worst_case.assumptions import share_constraints, why_not_finite
from dro_swarm.worst_case.subgradients import worst_tangent


@dataclass(frozen=True)
class AlternatingGradientOptions(FirstOrderOptions):
    horizon: int = option(20_000, "K: the number of iterations.", at_least=1)
    step_size: float = option(1.0, "R: the k-th step is step_size / √k.", above=0)
    feasibility: float = option(1.0, "Inner steps bring the violation down to η = feasibility / √(k + 1).", above=0)
    inner_max_steps: int = option(1_000, "A cap on the inner steps of one iteration.", at_least=1)
    cost_slope_bound: float | None = option(None, "F: the steepest slope of any cost in the box.", at_least=0)
    constraint_slope_floor: float | None = option(None, "G₀: the constraint's least slope where it is 0.", above=0)
    spread_tolerance: float = shared_option("spread_tolerance", 0.15)

    def __post_init__(self) -> None:
        if (self.cost_slope_bound is None) != (self.constraint_slope_floor is None):
            raise ScenarioError("give both cost_slope_bound and constraint_slope_floor, or neither")


def alternating_gradient(me: Agent, options: AlternatingGradientOptions) -> Protocol[Outcome]:
    space, auditor = me.problem.space, me.auditor
    # The ball of step 7 meets the feasible set only if the last estimates were nearly feasible, the first included.
    x = RobustStep(auditor).solve(me.problem.start)
    if ending := (yield from empty_sets(me, x is None)):
        return ending
    assert x is not None
    tail = range(max(1, options.horizon // 2), options.horizon + 1)
    total, prices = np.zeros(space.size), Prices(tail, me)
    for k in range(1, options.horizon + 1):
        me.iteration, step = k, options.step_size / math.sqrt(k)
        saying = Message(x, "descent", k)
        pull, _ = disagreement(me, saying, (yield saying))
        mixed = space.clip(x - pull)
        x = space.clip(mixed - step * worst_tangent(auditor.cost, mixed)[1])
        if k.bit_count() == 1:  # a proof can find a peak that the quick search misses, and the search remembers it
            auditor.feasibility(x)
            auditor.worst_cost(x)
        x = _descend_on_constraints(me, options, x, k)
        if k in tail:
            total += x
            prices.add(k, step, pull, np.abs(saying.estimate - prices.origin))
    average = space.clip(total / len(tail))
    judge = Judge(me, options.tolerances)
    verdict = yield from judge.judge(average, prices)
    return judge.outcome(average, verdict, "horizon")


def _descend_on_constraints(me: Agent, options: AlternatingGradientOptions, z: Array, k: int) -> Array:
    """Steps 5 to 13: Polyak steps on the worst of the constraints."""
    constraints, radius = me.auditor.constraints, math.inf
    if not constraints:
        return z
    if options.cost_slope_bound is not None and options.constraint_slope_floor is not None:
        reach = options.step_size * options.cost_slope_bound + options.feasibility / options.constraint_slope_floor
        radius = reach / math.sqrt(k)
    x, tolerance = z, options.feasibility / math.sqrt(k + 1)
    for _ in range(options.inner_max_steps):
        value, slope = max((worst_tangent(each, x) for each in constraints), key=lambda tangent: tangent[0])
        if value <= tolerance or not slope.any():
            break
        x = nearest_in_ball(me.problem.space, z, radius, x - value / (slope @ slope) * slope)
    return x


def nearest_in_ball(space: Space, centre: Array, radius: float, point: Array) -> Array:
    """The projection on the part of the box within `radius` of `centre`, which lies in the box."""
    nearest = space.clip(point)
    if radius == math.inf or math.dist(nearest, centre) <= radius:
        return nearest
    inside, outside = 0.0, 1.0
    for _ in range(50):  # on the ball's multiplier, which only shortens the way to the point before it is clipped
        share = (inside + outside) / 2
        if math.dist(space.clip(centre + share * (point - centre)), centre) <= radius:
            inside = share
        else:
            outside = share
    return space.clip(centre + inside * (point - centre))


def _misfit(problems: Sequence[LocalProblem], network: Network, options: AlternatingGradientOptions) -> str | None:
    if any(problem.coupled for problem in problems):
        return "it takes no coupled constraints"
    if any(len(problem.equalities) for problem in problems):
        return "its feasible set must have an interior, which an equality rules out"
    if reason := why_not_doubly_stochastic(network) or why_not_finite(problems):
        return reason
    return None if share_constraints(problems) else "all agents must have the same constraints, and these differ"


METHOD = Method(
    "alternating-gradient",
    "Gradient steps on each private cost and on one shared robust constraint, for a fixed number of slots.",
    AlternatingGradientOptions,
    alternating_gradient,
    _misfit,
    takes=(SHAPED_SETS,),
)
