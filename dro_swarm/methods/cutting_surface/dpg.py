"""The distributed projected gradient method on the epigraph form: the paper's equations 3 to 8."""

import math
from operator import add

import numpy as np

from dro_swarm.methods.cutting_surface.cuts import Cuts
from dro_swarm.methods.cutting_surface.options import CuttingSurfaceOptions
from dro_swarm.problem.arrays import Array
from dro_swarm.protocol.agent import Agent
from dro_swarm.protocol.counters import Termination
from dro_swarm.protocol.messages import Message, Protocol

_PHASE = "dpg"


class ProjectedGradient:
    """The state θ is x followed by a cost level for every agent.

    A message's values are those levels, and then how far the sender's state and cost moved in its last slot.
    """

    def __init__(self, me: Agent, options: CuttingSurfaceOptions) -> None:
        self._me, self._options = me, options
        self._start = np.concatenate([me.problem.start, np.zeros(me.swarm_size)])

    def solve(self, cuts: Cuts) -> Protocol[Array | None]:
        """This agent's answer to the restricted problem, or None if that is found or taken to be unsolvable."""
        me, options = self._me, self._options
        size, own, iteration = me.problem.space.size, me.problem.space.size + me.index, me.iteration
        unlimited = options.stopping == "consensus-only"
        step_limit = math.inf if unlimited else options.inner_step_tolerance
        cost_limit = math.inf if unlimited else options.inner_cost_tolerance
        descent = options.step_size / me.swarm_size  # of each level
        solver, state = cuts.solver(), self._start.tolist()
        empty = solver.solve(self._start[:size], 0.0, 1.0, state[own]) is None
        termination = Termination(me, options.inner_max_slots, unsolvable=empty)
        spoken = np.array([*state, math.inf, math.inf])
        cost, moved, cost_moved, slots = math.inf, math.inf, math.inf, 0
        while True:
            inbox = yield Message(spoken[:size], _PHASE, iteration, spoken[size:], termination.counters)
            if not me.network.reliable:  # only then can a neighbour be in another phase
                inbox = {
                    j: heard for j, heard in inbox.items() if heard.phase == _PHASE and heard.iteration == iteration
                }
            # Plain lists, as NumPy's cost for each call outweighs its speed at this size.
            total, near, still, flat = state, True, moved <= step_limit, cost_moved <= cost_limit
            for heard in inbox.values():
                *row, their_move, their_cost_move = heard.estimate.tolist() + heard.values.tolist()
                total = [*map(add, total, row)]
                near &= math.dist(state, row) <= options.inner_consensus_tolerance
                still &= their_move <= step_limit
                flat &= their_cost_move <= cost_limit
            verdict = termination.update(inbox, near, still, flat)
            if verdict is not None:
                break
            if empty:
                continue
            slots += 1
            count, step = len(inbox) + 1, descent / (slots + options.step_offset) ** options.step_power
            mixed = [each / count for each in total[:size]] + [each / count - step for each in total[size:]]
            x = np.array(mixed[:size])
            projected = solver.solve(x, 0.0, 1.0, mixed[own])
            if projected is not None:
                x = projected[:size]
                *mixed[:size], mixed[own] = projected.tolist()
            previous_cost, cost = cost, cuts.cost(x)
            moved, cost_moved = math.dist(mixed, state), abs(cost - previous_cost) if cost < math.inf else math.inf
            state, spoken = mixed, np.array([*mixed, moved, cost_moved])
        if verdict != "met":
            return None
        if options.warm_start:
            self._start = spoken[:-2]
        return spoken[:size]
