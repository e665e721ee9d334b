"""You and Tempo's Algorithm 2: average, step down the common linear cost, and step towards one random sample."""

from dataclasses import dataclass

import numpy as np

from dro_swarm.methods.method import option
from dro_swarm.methods.scenario_approach.options import ScenarioOptions, typical_slope
from dro_swarm.methods.scenario_approach.procedure import Stepper
from dro_swarm.methods.scenario_approach.samples import Samples
from dro_swarm.problem.arrays import Array
from dro_swarm.problem.function import Function
from dro_swarm.protocol.agent import Agent
from dro_swarm.protocol.messages import Message, Protocol
from dro_swarm.solvers.outer_model import finite_tangent, is_affine

_PHASE = "projection"


@dataclass(frozen=True)
class ProjectionOptions(ScenarioOptions):
    step_size: float = option(3.0, "ζ in step k is length * step_size / k^step_power.", above=0)
    step_power: float = option(1.0, "See `step_size`. The paper's proof needs more than 0.5, up to 1.", at_least=0)
    relaxation: float = option(1.0, "β: 1 steps exactly to a violated constraint's tangent plane.", above=0, below=2)
    pick: str = option("random", "Which of its samples an agent steps towards.", choices=("random", "worst"))


def preamble(me: Agent, options: ProjectionOptions) -> Array:
    """Whether the agent's cost needs a level and how steep it is, or else its part of the common linear cost."""
    problem = me.problem
    if is_affine(problem.cost):
        return np.append([0.0, 0.0], finite_tangent(problem.cost, problem.domain.at(problem.start))[1])
    slope = typical_slope(problem.cost, problem.start, options.unit(problem.space))
    return np.append([1.0, slope], np.zeros(problem.space.size))


class RandomProjection(Stepper):
    """The state θ is x and, as in the paper's Example 1, a level above each cost that is not linear.

    A level counts from that cost's value at its agent's start, in units that make a typical cost's slope 1.
    """

    def __init__(self, me: Agent, options: ProjectionOptions, samples: Samples, preambles: Array) -> None:
        super().__init__(me, samples)
        self._options, levelled = options, preambles[:, 0] > 0
        if options.pick == "random":
            self.advice = "more slots, or `pick: worst`, bring it closer"
        self._own = int(levelled[: me.index].sum()) if levelled[me.index] else None
        self._levels = np.zeros(levelled.sum())
        self._cost_origin = samples.cost(self.x)
        self._cost_unit = float(preambles[:, 1].sum() / max(len(self._levels), 1)) or 1.0
        cost = np.append(preambles[:, 2:].sum(axis=0), np.full(len(self._levels), self._cost_unit))
        self._descent = cost * options.step_size * options.unit(me.problem.space) / (np.linalg.norm(cost) or 1.0)

    def step(self) -> Protocol[None]:
        me, problem = self.me, self.me.problem
        inbox = yield Message(self.x, _PHASE, me.iteration, self._levels)
        # Equal weights on whoever was heard are row-stochastic whatever is lost, and the method needs no more.
        heard = [message for message in inbox.values() if message.phase == _PHASE]
        descent = self._descent / me.iteration**self._options.step_power
        x = sum((each.estimate for each in heard), self.x) / (len(heard) + 1) - descent[: len(self.x)]  # (32)
        # The paper projects only in (33), but outside the box a function may be undefined, or not convex.
        x = problem.space.clip(x)
        number = int(me.random.random() * len(self.samples))
        if len(self._levels):
            levels = sum((each.values for each in heard), self._levels) / (len(heard) + 1)
            self._levels = levels - descent[len(x) :]
        if self._own is not None:
            x = self._towards_epigraph(x, number, self._own)
        for function in problem.constraints:
            point = self._picked(function, number, x)
            if not function.value(point) <= 0:
                x = self._towards(function, point, *finite_tangent(function, point))
        for at, (row, target) in enumerate(zip(problem.equalities.matrix, problem.equalities.target, strict=True)):
            side = self.own.sides[2 * at + ((residual := float(row @ x - target)) < 0)]
            x = self._towards(side, problem.domain.at(x), abs(residual), np.sign(residual) * row)
        self.x = x

    def _picked(self, function: Function, number: int, x: Array) -> Array:
        return self.samples.point(number, x) if self._options.pick == "random" else self.samples.worst(function, x)

    def _towards(self, function: Function, point: Array, value: float, slope: Array) -> Array:
        """Polyak's step, equation 33."""
        x, steepness = point[: len(slope)].copy(), float(slope @ slope)
        if value <= 0:
            return x
        weight = self._options.relaxation * value / steepness if steepness else 1.0
        self.constraint_planes.add(function, weight, point)
        return self.me.problem.space.clip(x - weight * slope)

    def _towards_epigraph(self, x: Array, number: int, own: int) -> Array:
        cost, unit = self.me.problem.cost, self._cost_unit
        value, slope = finite_tangent(cost, point := self._picked(cost, number, x))
        excess = value - self._cost_origin - unit * self._levels[own]
        if excess <= 0:
            return x
        weight = self._options.relaxation * excess / (slope @ slope + unit**2)
        self.cost_planes.add(cost, weight, point)
        self._levels[own] += weight * unit
        return self.me.problem.space.clip(x - weight * slope)
