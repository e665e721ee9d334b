"""The paper's iteration: equation 6, and equation 20 with its normalised step."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dro_swarm.errors import SwarmError
from dro_swarm.methods.epsilon_subgradient.options import EpsilonSubgradientOptions, Oracle, Steps
from dro_swarm.methods.epsilon_subgradient.walls import StretchedProjection
from dro_swarm.problem.arrays import Array
from dro_swarm.protocol.agent import Agent
from dro_swarm.protocol.lockstep import agree_on_max
from dro_swarm.protocol.messages import Inbox, Message, Protocol
from dro_swarm.protocol.stopping.duality_gap import Prices
from dro_swarm.solvers.robust_step import RobustStep
from dro_swarm.worst_case.subgradients import InexactSubgradients


class Run(NamedTuple):
    """An agent's averages over a run of iterations. `stride` is the root mean square of its moves."""

    prices: Prices
    x: Array
    dual: Array
    stride: float


class Descent:
    """Its equations hold for x / `units`, and so do its lengths."""

    def __init__(self, me: Agent, options: EpsilonSubgradientOptions, projection: RobustStep, start: Array) -> None:
        self._me, self._options = me, options
        self._projection: RobustStep | StretchedProjection = projection
        self._subgradient = _subgradients(me, options.oracle)
        self._neighbours = me.network.links(0).senders(me.index)
        self.x, self.dual, self.units = start, np.zeros(len(start)), np.ones(len(start))
        self.pace = 1 + options.normalized * me.network.flood_slots  # the slots that an iteration takes

    def measure_in(self, units: Array) -> None:
        self.units = units
        if (units != 1).any():
            self._projection = StretchedProjection(self._me.auditor, units)

    def run(self, iterations: range, steps: Steps) -> Protocol[Run]:
        me, (epsilon, epsilon_power), origin, units = self._me, self._options.errors, self.x, self.units
        prices, offset, dual_sum, squares = Prices(iterations, me), 0 * origin, 0 * origin, 0.0
        for k in iterations:
            me.iteration, x = k, self.x
            apart, dual_apart = self._differences((yield Message(x, "descent", k, self.dual)))
            apart, pull = steps.link_weight * apart, steps.link_weight * (apart + dual_apart)
            direction = units * self._subgradient(x, epsilon / (k + 1) ** epsilon_power) + pull
            step = steps.length(k)
            if self._options.normalized:
                length = np.array([math.sqrt(direction @ direction + apart @ apart)])
                step /= max(steps.norm_floor, (yield from agree_on_max(me, length, x, "normalising")).item())  # (20)
            moved = self._projection.solve(x - step * units * direction)  # (6), for x
            part = len(self._neighbours) * steps.link_weight * (np.abs(x - prices.origin) / units + np.abs(self.dual))
            self.x, self.dual = x if moved is None else moved, self.dual + step * apart  # and for v

            weight, move = prices.add(k, step, step * pull / units, step * part / units), (self.x - x) / units
            offset += weight * (self.x - origin)
            dual_sum += weight * self.dual
            squares += weight * float(move @ move)
        return Run(prices, origin + offset / prices.steps, dual_sum / prices.steps, math.sqrt(squares / prices.steps))

    def _differences(self, inbox: Inbox) -> tuple[Array, Array]:
        """From the neighbours' estimates and dual variables, summed: the paper's x̂ and v̂ for links of weight 1."""
        apart, dual_apart = np.zeros(len(self.x)), np.zeros(len(self.x))
        for neighbour in self._neighbours:
            apart += self.x - inbox[neighbour].estimate
            dual_apart += self.dual - inbox[neighbour].values
        return apart / self.units, dual_apart


def _subgradients(me: Agent, oracle: Oracle | None) -> Callable[[Array, float], Array]:
    if oracle is None:
        return InexactSubgradients(me.auditor.cost, me.random)

    def checked(x: Array, epsilon: float) -> Array:
        slope = np.ravel(np.asarray(oracle(me.index, x.copy(), epsilon), dtype=float))
        if len(slope) != len(x) or not np.isfinite(slope).all():
            raise SwarmError(f"the oracle must give one finite number for each of the {len(x)} in x, not {slope}")
        return slope

    return checked
