"""The paper's Algorithm 1: equations 10 to 12."""

from collections.abc import Callable

import numpy as np

from dro_swarm.methods.proximal_primal_dual.coupling import Rows
from dro_swarm.methods.proximal_primal_dual.options import ProximalPrimalDualOptions
from dro_swarm.problem.arrays import Array
from dro_swarm.protocol.agent import Agent
from dro_swarm.protocol.lockstep import disagreement
from dro_swarm.protocol.messages import Message, Protocol
from dro_swarm.protocol.stopping.duality_gap import Prices
from dro_swarm.solvers.robust_step import RobustStep
from dro_swarm.worst_case.subgradients import worst_value


class SaddleSearch:
    """Seeks a saddle point of the Lagrangian. `project` keeps the multipliers (mu) in their set (U)."""

    def __init__(
        self,
        me: Agent,
        options: ProximalPrimalDualOptions,
        rows: Rows,
        start: Array,
        project: Callable[[Array], Array],
        with_cost: bool,
    ) -> None:
        self._me, self._options, self._project, self._with_cost = me, options, project, with_cost
        self._terms = [(row, term) for row, term in enumerate(rows) if term]
        self._step = RobustStep(me.auditor, [me.auditor.cost, *(term for _, term in self._terms)])
        self.x, self.multipliers = start, project(np.zeros(len(rows)))

    def run(self, iterations: range, phase: str) -> Protocol[tuple[Prices, Array, Array]]:
        """Returns the run's prices, and its averages of the estimate and of the multipliers."""
        me, options, x, multipliers = self._me, self._options, self.x, self.multipliers
        prices, total, dual_total = Prices(iterations, me), np.zeros(len(x)), np.zeros(len(multipliers))
        for k in iterations:
            me.iteration, step = k if self._with_cost else 0, options.step_size / k**options.step_power
            saying = Message(x, phase, me.iteration, multipliers)
            pull, dual_pull = disagreement(me, saying, (yield saying))
            mixed = multipliers - dual_pull
            weights = [step * self._with_cost, *(step * max(mixed[row], 0.0) for row, _ in self._terms)]
            moved = self._step.solve(x - pull, np.array(weights))
            x = x if moved is None else moved
            for row, term in self._terms:
                mixed[row] += step * worst_value(term, x)
            multipliers = self._project(mixed)
            weight = prices.add(k, step, pull, np.abs(saying.estimate - prices.origin))
            total += weight * x
            dual_total += weight * multipliers
        self.x, self.multipliers = x, multipliers
        return prices, me.problem.space.clip(total / prices.steps), dual_total / prices.steps
