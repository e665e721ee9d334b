"""Counts what shows whether a solve is getting on: steps, proofs, and signs that it is infeasible or unbounded."""

import math
from typing import NamedTuple

from dro_swarm.methods.interior_point.contributions import Measures
from dro_swarm.methods.interior_point.newton.centring import Centring
from dro_swarm.methods.interior_point.newton.iterate import Step


class Milestone(NamedTuple):
    """The step in which the residual or the complementarity was last halved, with their values then."""

    residual: float = math.inf
    complementarity: float = math.inf
    step: int = 0


class Progress(NamedTuple):
    steps: int = 0
    residual: float = 1.0  # the share of the first primal residual that is left
    milestone: Milestone = Milestone()
    short_steps: int = 0  # in a row
    last_cut: float = -math.inf  # the step that last added one
    proofs: int = 0  # that were due, and did not end the solve
    idle_proofs: int = 0  # since the gap last shrank
    gap: float = math.inf  # to which it shrank then
    nearby_gaps_closed: int = 0  # in a row
    seems_infeasible: int = 0  # for so many steps in a row
    first_cost: float = math.inf
    escape: float = 0.0  # as in `Measures`

    def residual_after(self, step: Step) -> float:
        return self.residual * (1 - step.primal * (not step.only_centres))

    def after_step(self, centring: Centring) -> "Progress":
        step, last, complementarity = centring.step, self.milestone, centring.complementarity
        now = self._replace(steps=self.steps + 1, residual=self.residual_after(step))
        if not step.only_centres or not step.dual:
            is_short = min(step.primal, step.dual) < centring.settings.short_step
            now = now._replace(short_steps=(self.short_steps + 1) * is_short)
        if (
            self.last_cut == self.steps
            or now.residual < last.residual / 2
            or complementarity < last.complementarity / 2
        ):
            now = now._replace(milestone=Milestone(now.residual, min(complementarity, last.complementarity), now.steps))
        return now

    def measured(self, measures: Measures, seems_infeasible: bool) -> "Progress":
        return self._replace(
            last_cut=self.steps if measures.new_cuts else self.last_cut,
            seems_infeasible=(self.seems_infeasible + 1) * seems_infeasible,
            first_cost=self.first_cost if self.steps else measures.cost,
            escape=measures.escape,
        )

    def with_gap(self, gap: float) -> "Progress":
        return self._replace(idle_proofs=0, gap=gap) if gap < 0.8 * self.gap else self
