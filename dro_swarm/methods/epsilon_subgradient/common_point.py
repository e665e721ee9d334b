"""Moves the mean of the estimates into every agent's set, by flooding tangent planes. Costs take no part in that."""

from collections import deque

import numpy as np

from dro_swarm.methods.epsilon_subgradient.walls import nearest_within, walls_at
from dro_swarm.methods.first_order import typical_length
from dro_swarm.problem.arrays import Array
from dro_swarm.protocol.agent import Agent
from dro_swarm.protocol.lockstep import gather_in_step
from dro_swarm.protocol.messages import Message, Protocol
from dro_swarm.solvers.outer_model import CONSTRAINT, OwnPlanes, lowest
from dro_swarm.worst_case.adversary import Adversary
from dro_swarm.worst_case.subgradients import worst_point

MOST_FLOODS = 5  # each about doubles the digits, as in Newton's method
_FLOODS_KEPT = 20
_NEAR = 1e-6  # of a typical length: so that a constraint in tiny units is met as well as any


class CommonPoint:
    def __init__(self, me: Agent, units: Array, violation_tolerance: float) -> None:
        self._me, self._space, self._units, self._tolerance = me, me.problem.space, units, violation_tolerance
        self._near = _NEAR * typical_length(self._space, units)
        self._own = OwnPlanes(me.problem)
        self._constraints = [*me.auditor.constraints, *map(Adversary, self._own.sides)]
        self._floods: deque[Array] = deque(maxlen=_FLOODS_KEPT)

    def near(self, x: Array, unrest: float) -> Protocol[Array]:
        """A constraint that lies farther than `unrest` from the point is not sent."""
        me = self._me
        for _ in range(MOST_FLOODS):
            reports = yield from gather_in_step(me, self._report(x, unrest), Message(x, "check", me.iteration))
            self._floods.append(np.concatenate([report[1:] for report in reports]).reshape(-1, len(x) + 2))
            if all(report[0] for report in reports):
                break
            planes = np.vstack(self._floods)
            x = nearest_within(planes[planes[:, 0] == CONSTRAINT], x, self._space, self._units)
        return x

    def lower_bound(self) -> float:
        """Where costs and constraints are flat this closes long before the bound from the prices does."""
        me = self._me
        planes = np.vstack(self._floods)
        if not set(range(me.swarm_size)).issubset(planes[:, 0].tolist()):  # a sum that lacks a cost bounds nothing
            return -np.inf
        return me.common.once(("planes", me.slot), lambda: lowest(planes, self._space).bound)

    def _report(self, x: Array, unrest: float) -> Array:
        """Whether `x` lies in this agent's set, and then its planes."""
        me = self._me
        _, values, misses = walls_at(me.auditor, x, self._units)
        inside = (values <= self._tolerance / 2).all() and (misses <= self._near).all()
        near = [self._constraints[at] for at in np.flatnonzero(misses >= -max(unrest, self._near)).tolist()]
        owned = [(me.index, me.auditor.cost), *((CONSTRAINT, each) for each in near)]
        return np.append(
            inside, np.vstack([self._own.below(owner, each.function, worst_point(each, x)) for owner, each in owned])
        )
