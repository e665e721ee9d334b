"""The primal-dual subgradient method: the paper's Algorithm 1 on a fixed undirected graph, and its form for links that
change, from section VI.

You and Tempo, "Networked parallel algorithms for robust convex optimization via the scenario approach".
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from dro_swarm.methods.method import Method, option
from dro_swarm.methods.scenario_approach.options import ScenarioOptions, typical_slope
from dro_swarm.methods.scenario_approach.procedure import Stepper
from dro_swarm.methods.scenario_approach.samples import Samples
from dro_swarm.network.network import Network
from dro_swarm.problem.arrays import Array
from dro_swarm.problem.function import Function
from dro_swarm.problem.problem import SHAPED_SETS, LocalProblem
from dro_swarm.protocol.agent import Agent
from dro_swarm.protocol.messages import Inbox, Message, Outcome, Protocol
from dro_swarm.solvers.outer_model import finite_tangent

_PHASE = "primal-dual"


@dataclass(frozen=True)
class PrimalDualOptions(ScenarioOptions):
    step_size: float = option(1.0, "ζ in step k is step_size / k^step_power.", above=0)
    step_power: float = option(0.6, "See `step_size`. The paper's proof needs more than 0.5, up to 1.", at_least=0)
    penalty: float = option(10.0, "The weight of the squares in the augmented Lagrangian, the paper's rho.", above=0)
    multiplier_step: float = option(1.0, "The multipliers' step is this many times the paper's β.", above=0)


class _PrimalDual(Stepper):
    """Step 4, which both forms share.

    It works in units in which `length` is 1, and so is the typical slope of a cost and of each constraint.
    """

    def __init__(self, me: Agent, options: PrimalDualOptions, samples: Samples, cost_slopes: Array) -> None:
        super().__init__(me, samples)
        problem = me.problem
        self._options, self._unit = options, options.unit(problem.space)
        self._cost_slope = float(cost_slopes.mean()) or 1.0
        self._slopes = [typical_slope(each, problem.start, self._unit) or 1.0 for each in problem.constraints]
        self._slopes += [float(np.linalg.norm(row)) or 1.0 for row in problem.equalities.matrix]
        self._agreement_prices = np.zeros(problem.space.size)  # λ
        self._prices = [np.zeros(len(samples) if each.blocks else 1) for each in problem.constraints]  # gamma
        self._prices += [np.zeros(1) for _ in problem.equalities.target]

    @abstractmethod
    def _exchange(self) -> Protocol[tuple[Array, Array]]:
        """Step 3: the disagreement b, and the pull, which is the gradient of the Lagrangian's terms for agreement."""

    @abstractmethod
    def _shortened(self, size: float, length: float) -> float:
        """The step along a subgradient of this length."""

    def step(self) -> Protocol[None]:
        disagreement, pull = yield from self._exchange()
        x, cost, excesses = self.x, self.me.problem.cost, self._excesses()
        worst, broken = self.samples.worst(cost, x).copy(), self._broken(excesses)
        push = sum(self.samples.combined_slope(function, points, forces) for function, forces, points in broken)
        gradient = finite_tangent(cost, worst)[1] / self._cost_slope + push + pull  # T
        size = self._options.step_size / self.me.iteration**self._options.step_power  # (25)
        primal = self._shortened(size, math.sqrt(gradient @ gradient))  # alpha
        dual = self._shortened(size, math.sqrt(sum(each @ each for each in [disagreement, *excesses])))  # β
        dual *= self._options.multiplier_step

        self._agreement_prices = self._agreement_prices + dual * disagreement  # (23), for λ
        self._prices = [prices + dual * excess for prices, excess in zip(self._prices, excesses, strict=True)]  # gamma
        self.x = self.me.problem.space.clip(x - primal * self._unit * gradient)  # and θ

        self.cost_planes.add(cost, primal, worst)
        for function, forces, points in broken:
            self.constraint_planes.add(function, primal * forces, points)

    def _broken(self, excesses: list[Array]) -> list[tuple[Function, Array, Array]]:
        """Each broken constraint, with the weights gamma + rho·g of its broken samples, and those samples."""
        found = []
        for row, (excess, prices) in enumerate(zip(excesses, self._prices, strict=True)):
            if len(broken := np.flatnonzero(excess)):
                forces = (prices[broken] + self._options.penalty * excess[broken]) / self._slopes[row]
                found.append((self._inequality(row), forces, self.samples.points(broken, self.x)))
        return found

    def _weighted(self, slot: int, inbox: Inbox) -> tuple[Array, list[Message]]:
        """Metropolis weights. A neighbour that is still in a check is left out, and it leaves this agent out too."""
        links = self.me.network.links(slot)
        degree = len(links.senders(self.me.index))
        heard = {sender: message for sender, message in inbox.items() if message.phase == _PHASE}
        return np.array([1 / (1 + max(degree, len(links.senders(each)))) for each in heard]), [*heard.values()]

    def _excesses(self) -> list[Array]:
        """The paper's g, for each constraint and then each equality."""
        problem = self.me.problem
        values = [np.maximum(self.samples.values(each, self.x), 0.0) for each in problem.constraints]
        if len(problem.equalities):
            values += list(np.abs(problem.equalities.matrix @ self.x - problem.equalities.target)[:, None])
        return [each / (slope * self._unit) for each, slope in zip(values, self._slopes, strict=True)]

    def _inequality(self, row: int) -> Function:
        """For an equality, it is the side that x breaks."""
        constraints, equalities = self.me.problem.constraints, self.me.problem.equalities
        if (at := row - len(constraints)) < 0:
            return constraints[row]
        return self.own.sides[2 * at + bool(equalities.matrix[at] @ self.x < equalities.target[at])]


class _OnFixedLinks(_PrimalDual):
    """Algorithm 1: a step takes two slots, one for θ and one for the modified multipliers."""

    slots_per_step = 2

    def _exchange(self) -> Protocol[tuple[Array, Array]]:
        me, x = self.me, self.x
        weights, heard = self._weighted(me.slot, (yield Message(x, _PHASE, me.iteration)))
        disagreement = _laplacian(weights, x, [each.estimate for each in heard]) / self._unit
        modified = self._agreement_prices + self._options.penalty * disagreement
        weights, heard = self._weighted(me.slot, (yield Message(x, _PHASE, me.iteration, modified)))
        return disagreement, _laplacian(weights, modified, [each.values for each in heard])

    def _shortened(self, size: float, length: float) -> float:
        return size / max(1.0, length)  # (24)


class _OnChangingLinks(_PrimalDual):
    """Equation 45. A second slot would have other links, so the penalty is on θ'Lθ, whose gradient takes only one."""

    def _exchange(self) -> Protocol[tuple[Array, Array]]:
        me, x, prices = self.me, self.x, self._agreement_prices
        weights, heard = self._weighted(me.slot, (yield Message(x, _PHASE, me.iteration, prices)))
        disagreement = _laplacian(weights, x, [each.estimate for each in heard]) / self._unit
        pull = _laplacian(weights, prices, [each.values for each in heard]) + self._options.penalty * disagreement
        return disagreement, pull

    def _shortened(self, size: float, length: float) -> float:
        """Gradients stay long here and only cancel on average, so (24) would move the limit: ever fewer are cut."""
        return size / max(1.0, math.sqrt(size) * length)


def _laplacian(weights: Array, own: Array, theirs: list[Array]) -> Array:
    return weights @ (own - np.array(theirs)) if theirs else np.zeros(len(own))


def scenario_primal_dual(me: Agent, options: PrimalDualOptions) -> Protocol[Outcome]:
    slope = typical_slope(me.problem.cost, me.problem.start, options.unit(me.problem.space))
    form = _OnFixedLinks if me.network.schedule.period == 1 else _OnChangingLinks
    return (yield from options.approach(me).solve(np.array([slope]), partial(form, me, options)))


def _misfit(problems: Sequence[LocalProblem], network: Network, options: PrimalDualOptions) -> str | None:
    if network.live:
        return "its weights must be symmetric, which a live network does not ensure"
    if not network.schedule.two_way:
        return "it needs an undirected graph in every slot"
    if not network.reliable:
        return "its weights must be symmetric, which lost messages and range graphs do not ensure"
    return options.misfit(problems, network.size)


METHOD = Method(
    "scenario-primal-dual",
    "You and Tempo's subgradient steps on samples, for undirected graphs. Safe only with a stated probability.",
    PrimalDualOptions,
    scenario_primal_dual,
    _misfit,
    takes=(SHAPED_SETS,),
)
