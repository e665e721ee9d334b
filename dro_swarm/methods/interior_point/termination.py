"""What every agent concludes from the sums: the bounds, whether to stop, and what the next step has to do.

A solve ends as `solved` when upper_bound - lower_bound ≤ gap_tolerance, with the upper bound from a point that was
shown to be feasible. The records are frozen, so simulated agents can share them.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from dro_swarm.certificate.duality import Incumbent, gap_tolerance
from dro_swarm.certificate.feasibility import EQUALITY_SHARE, Feasibility, coupled_feasibility, summation_error
from dro_swarm.methods import endings
from dro_swarm.methods.interior_point.contributions import KKTContribution, ProofContribution
from dro_swarm.methods.interior_point.dual_bound import NO_BOUND, minimum_over_shared
from dro_swarm.methods.interior_point.newton.coupling_system import CouplingIterate, CouplingProblem
from dro_swarm.protocol.messages import Status

_SOLVED = {
    "proved": "The agents' plans fit together, are proved safe for all, and cost the least to within the tolerance.",
    "searched": "The agents' plans fit together, and are found, but not proved, to be safe for all and the cheapest.",
}
_BROKE_DOWN = "A function has no value or no slope at the point reached, or the Newton system has become singular."


class Bounds(NamedTuple):
    lower: float = -math.inf
    rounding_error: float = 0.0  # what was taken off the lower bound
    incumbent: Incumbent | None = None
    tight_rows: int = 0  # inequalities that hold there only to the tolerance of an equality
    cost: float = 0.0  # at the current iterate

    @property
    def gap(self) -> float:
        return self.incumbent.upper_bound - self.lower if self.incumbent else math.inf


class Progress(NamedTuple):
    steps: int = 0
    residual: float = 1.0  # the share of the first primal residual that is left
    milestone: tuple[float, float, int] = (math.inf, math.inf, 0)  # residual, complementarity and step at a halving
    short_steps: int = 0  # in a row
    last_cut: float = -math.inf  # the step
    failed_proofs: int = 0
    idle_proofs: int = 0  # since the gap last shrank
    gap: float = math.inf  # to which it shrank then


class Plan(NamedTuple):
    """What the agents are to do in the next step."""

    gap_share: float  # of the gap tolerance, below which the complementarity does not go
    regularisation: float
    due_complementarity: float = 0.0  # to which it rises again, so that it stays in proportion to the residuals
    tries_proof: bool = False
    bounds_rounding: bool = False  # without which the dual bound is only an estimate
    adds_cuts: bool = True
    restart_mu: float = 0.0  # 0 for no restart


@dataclass(frozen=True)
class Termination:
    problem: CouplingProblem
    tolerance: float
    plan: Plan
    bounds: Bounds = field(default_factory=Bounds)
    progress: Progress = field(default_factory=Progress)
    seems_infeasible: bool = False
    has_new_incumbent: bool = False
    ending: tuple[Status, str] | None = None

    @staticmethod
    def first(problem: CouplingProblem, tolerance: float) -> "Termination":
        return Termination(problem, tolerance, Plan(problem.settings.gap_share, problem.settings.primal_regularisation))

    @property
    def gap_tolerance(self) -> float:
        tolerance = self.tolerance if self.tolerance < math.inf else 1e-6
        return gap_tolerance(
            tolerance, self.bounds.cost, self.problem.totals.cost_range or 1.0, self.bounds.rounding_error
        )

    @property
    def complementarity_limits(self) -> tuple[float, float]:
        return self.plan.gap_share * self.gap_tolerance, self.plan.due_complementarity

    @property
    def lacks_interior(self) -> bool:
        """Whether so many proofs have failed that affine inequalities get the tolerance of an equality."""
        return self.progress.failed_proofs >= self.problem.settings.strict_proofs

    @property
    def lower_bound(self) -> float | None:
        """The bound to report. A black box gives none, as its gradients are finite differences."""
        return self.bounds.lower if self.bounds.lower > NO_BOUND and not self.problem.totals.black_boxes else None

    def checked(
        self, iterate: CouplingIterate, totals: KKTContribution, proof: ProofContribution | None = None
    ) -> "Termination":
        """Updates the bounds from the sums at `iterate`, and decides whether to stop or to restart."""
        now = self._with_dual_bound(iterate, totals, proof)
        if proof:
            now = now._with_proof(iterate, proof, counts=not totals.new_cuts)
        bounds, progress, settings = now.bounds, now.progress, self.problem.settings
        if bounds.gap < 0.8 * progress.gap:
            progress = progress._replace(idle_proofs=0, gap=bounds.gap)
        # Once a point is as good as the cuts allow, more of them would only unsettle the bound and the equalities.
        upper = bounds.incumbent.upper_bound if bounds.incumbent else _upper_bound(iterate, proof)
        adds_cuts = upper - (totals.cost - iterate.complementarity) > settings.cuts_until * now.gap_tolerance
        now = replace(now, progress=progress, plan=now.plan._replace(adds_cuts=adds_cuts))
        return now._with_ending(not totals.failures)._with_restart(iterate.mu, -totals.minus_cut_cost)

    def _with_dual_bound(
        self, iterate: CouplingIterate, totals: KKTContribution, proof: ProofContribution | None
    ) -> "Termination":
        problem, coupling = self.problem, self.problem.coupling
        bounds = self.bounds._replace(cost=proof.cost if proof and abs(proof.cost) < -NO_BOUND else totals.cost)
        room = problem.lower - iterate.x, problem.upper - iterate.x
        dual = minimum_over_shared(totals.lagrangian, *room)
        if self.plan.bounds_rounding and dual > bounds.lower:
            bounds = bounds._replace(lower=dual, rounding_error=float(totals.lagrangian[1]))
        # Down an exponential a step gains only a factor e. A dual bound above the cost shows primal residuals left.
        lags = problem.totals.nonlinear and problem.settings.bound_lag * iterate.complementarity < totals.cost - dual
        due = iterate.complementarity / math.e if lags and dual > NO_BOUND else max(dual - totals.cost, 0.0)
        allowance = np.abs(iterate.prices) * coupling.is_equality * coupling.equality_tolerances(iterate.x, 0.0)
        return replace(
            self,
            bounds=bounds,
            plan=self.plan._replace(due_complementarity=due),
            progress=self.progress._replace(last_cut=self.progress.steps) if totals.new_cuts else self.progress,
            seems_infeasible=not bounds.incumbent and minimum_over_shared(totals.farkas, *room) > math.fsum(allowance),
            has_new_incumbent=False,
        )

    def _with_proof(self, iterate: CouplingIterate, proof: ProofContribution, counts: bool) -> "Termination":
        """Takes a feasible point for the incumbent if it is better. A proof beside new cuts counts as no failure."""
        progress, plan, bounds, settings = self.progress, self.plan, self.bounds, self.problem.settings
        progress = progress._replace(
            failed_proofs=progress.failed_proofs + counts, idle_proofs=progress.idle_proofs + counts
        )
        now = replace(self, progress=progress)
        feasibility, tight_rows = _feasibility(iterate, proof)
        if feasibility < Feasibility.SEARCHED:
            if progress.steps - progress.last_cut <= 2:
                return now
            # After a full step the residual that is left is rounding. Otherwise it shrinks only with mu.
            regularisation = min(plan.regularisation * settings.regularisation_growth, settings.max_regularisation)
            is_blocked = iterate.step.primal < 1 and progress.failed_proofs > 1
            share = max(plan.gap_share * (settings.gap_share_without_interior if is_blocked else 1.0), 1e-14)
            return replace(now, plan=plan._replace(regularisation=regularisation, gap_share=share))
        if counts and proof.upper_bound - bounds.lower - iterate.complementarity <= self.gap_tolerance:
            now = replace(now, plan=plan._replace(gap_share=plan.gap_share * settings.gap_share_halving))
        if feasibility == Feasibility.SEARCHED and not now.lacks_interior and not self.problem.totals.black_boxes:
            return now  # the next iterate keeps a margin for what this proof lost
        if bounds.incumbent and proof.upper_bound >= bounds.incumbent.upper_bound and not self._bounds_cross:
            return now
        incumbent = Incumbent(proof.cost, proof.upper_bound, feasibility.guarantee)
        bounds = bounds._replace(incumbent=incumbent, tight_rows=tight_rows)
        return replace(now, bounds=bounds, seems_infeasible=False, has_new_incumbent=True)

    @property
    def _bounds_cross(self) -> bool:
        """Whether the incumbent costs plainly less than the lower bound, as the equalities' tolerance can let it."""
        return self.bounds.gap < -self.gap_tolerance

    def _with_ending(self, is_finite: bool) -> "Termination":
        bounds, progress, settings, totals = self.bounds, self.progress, self.problem.settings, self.problem.totals
        if self.seems_infeasible and self.plan.bounds_rounding:
            return replace(self, ending=("limit", endings.UNPROVED_CLASH) if totals.black_boxes else ("infeasible", ""))
        if bounds.incumbent and (self.tolerance == math.inf or abs(bounds.gap) <= self.gap_tolerance):
            lower, message = min(bounds.lower, bounds.incumbent.cost), _SOLVED[bounds.incumbent.guarantee]
            return replace(self, bounds=bounds._replace(lower=lower), ending=("solved", message))
        is_stalled = (
            progress.steps - progress.milestone[2] > settings.max_idle_steps or progress.steps >= settings.max_steps
        )
        if is_finite and progress.idle_proofs < settings.max_idle_proofs and not is_stalled:
            return self
        if self._bounds_cross:
            return replace(
                self, bounds=bounds._replace(lower=-math.inf), ending=endings.contradiction(not totals.assumed_convex)
            )
        if progress.failed_proofs:
            return replace(self, ending=("limit", endings.ROUNDING if bounds.incumbent else endings.NO_INTERIOR))
        return replace(self, ending=("limit", endings.STALLED if is_finite else _BROKE_DOWN))

    def _with_restart(self, mu: float, cut_cost: float) -> "Termination":
        """Near the boundary no long step can take in a badly violated cut, or leave a run of short steps."""
        settings, short_steps = self.problem.settings, self.progress.short_steps
        is_jammed = short_steps >= settings.restart_after and not self.seems_infeasible
        wanted = min(
            max(2 * cut_cost / settings.restart_violation, 100 * mu * bool(short_steps)), self.problem.start.mu
        )
        if (is_jammed or cut_cost > settings.restart_violation * mu) and wanted > 2 * mu and not self.plan.restart_mu:
            plan = self.plan._replace(restart_mu=wanted, tries_proof=False)
            return replace(self, plan=plan, progress=self.progress._replace(short_steps=0))
        return replace(self, plan=self.plan._replace(restart_mu=0.0))

    def after_step(self, iterate: CouplingIterate) -> "Termination":
        """Notes the progress of the step to `iterate`, and plans what is to be shown there."""
        progress, step, settings = self.progress, iterate.step, self.problem.settings
        steps, residual = progress.steps + 1, progress.residual * (1 - step.primal * (not step.only_centres))
        short_steps, (last_residual, last_complementarity, _) = progress.short_steps, progress.milestone
        if not step.only_centres or not step.dual:
            short_steps = short_steps + 1 if min(step.primal, step.dual) < settings.short_step else 0
        had_cuts = progress.last_cut == progress.steps
        if had_cuts or residual < last_residual / 2 or iterate.complementarity < last_complementarity / 2:
            progress = progress._replace(
                milestone=(residual, min(iterate.complementarity, last_complementarity), steps)
            )
        is_near = iterate.complementarity <= settings.prove_below * self.gap_tolerance
        tries_proof = is_near or (self.tolerance == math.inf and residual < 1e-6)
        bounds_rounding = tries_proof or self.seems_infeasible or not steps % settings.bound_every
        plan = self.plan._replace(tries_proof=tries_proof, bounds_rounding=bounds_rounding)
        return replace(
            self, plan=plan, progress=progress._replace(steps=steps, residual=residual, short_steps=short_steps)
        )


def _feasibility(iterate: CouplingIterate, proof: ProofContribution) -> tuple[Feasibility, int]:
    """Returns what is known of all own and coupled rows, and how many inequalities needed an equality's tolerance."""
    problem, coupling = iterate.problem, iterate.problem.coupling
    error = np.asarray(summation_error(proof.magnitude, int(problem.totals.agents)))
    strict = coupled_feasibility(proof.worst, proof.bound, error)
    lenient = np.where(proof.bound + error <= EQUALITY_SHARE * proof.equality_tolerance, Feasibility.PROVED, strict)
    balanced = np.abs(proof.worst) <= EQUALITY_SHARE * coupling.equality_tolerances(iterate.x, proof.magnitude)
    rows = np.where(coupling.is_equality, np.where(balanced, Feasibility.PROVED, Feasibility.VIOLATED), lenient)
    tight_rows = int(proof.tight_rows) + np.count_nonzero((lenient != strict) & ~coupling.is_equality)
    return Feasibility(rows.min(initial=int(proof.feasibility))), int(tight_rows)


def _upper_bound(iterate: CouplingIterate, proof: ProofContribution | None) -> float:
    """Returns the cost's upper bound at a point that meets every inequality, though perhaps not yet the equalities."""
    if not proof or proof.feasibility <= Feasibility.VIOLATED:
        return math.inf
    return proof.upper_bound if (proof.worst[~iterate.problem.coupling.is_equality] < 0).all() else math.inf
