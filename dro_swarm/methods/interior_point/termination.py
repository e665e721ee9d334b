"""What every agent concludes from the sums: the bounds, whether to stop, and what the next step has to do.

A solve ends as `solved` when upper_bound - lower_bound ≤ gap_tolerance. The upper bound is from a point that was shown
to be feasible, and the lower bound from the certificate checker. The records are frozen, so agents can share them.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from dro_swarm.certificate.duality import NO_BOUND, DualBound, Incumbent, gap_tolerance
from dro_swarm.certificate.feasibility import Feasibility
from dro_swarm.methods import endings
from dro_swarm.methods.interior_point.contributions import CertificateContribution, Measures, ProofContribution
from dro_swarm.methods.interior_point.coupling import Totals
from dro_swarm.methods.interior_point.newton.centring import Centring
from dro_swarm.methods.interior_point.settings import Settings
from dro_swarm.protocol.messages import Residuals, Status

_FEASIBILITY_TOLERANCE = 1e-6  # takes the tolerance's place where any feasible point will do
_SOLVED = {
    "proved": "The agents' plans fit together, are proved safe for all, and cost the least to within the tolerance.",
    "searched": "The agents' plans fit together, and are found, but not proved, to be safe for all and the cheapest.",
}
_BROKE_DOWN = "A function has no value or no slope at the point reached, or the Newton system has become singular."


class Bounds(NamedTuple):
    lower: float = -math.inf
    rounding_error: float = 0.0  # what was taken off the latest lower bound
    nearby: float = -math.inf  # a lower bound within `radius` of this iterate, where no slope points beyond that
    radius: float = math.inf
    incumbent: Incumbent | None = None
    tight_rows: int = 0  # inequalities that hold there only to the tolerance of an equality
    cost: float = 0.0  # at this iterate
    dual_estimate: float = -math.inf  # there, in floating point and over the box where the answer is expected
    heaviest: float = 0.0  # the largest multiplier there, times its row's range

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
    nearby_gaps_closed: int = 0
    seems_infeasible: int = 0  # for so many steps in a row
    first_cost: float = math.inf
    escapes: tuple[float, float] = (0.0, 0.0)  # before the last step, and after it


class Plan(NamedTuple):
    """What the agents are to do in the next step."""

    gap_share: float  # of the gap tolerance, below which the complementarity does not go
    regularisation: float
    due_complementarity: float = 0.0  # to which it rises again, so that it stays in proportion to the residuals
    follows_step: bool = False  # and not the start or a restart
    tries_proof: bool = False
    certifies: bool = False
    negligible: float | None = None  # if set, the certificate is one of infeasibility, without rows that weigh less
    adds_cuts: bool = True
    restart_mu: float = 0.0  # 0 for no restart


@dataclass(frozen=True)
class Termination:
    """`may_be_far` says that the solve has ended in a way that a wider guess at the variables' sizes could mend."""

    totals: Totals
    settings: Settings
    tolerance: float
    plan: Plan
    bounds: Bounds = field(default_factory=Bounds)
    progress: Progress = field(default_factory=Progress)
    residuals: Residuals = field(default_factory=Residuals)
    has_new_incumbent: bool = False
    ending: tuple[Status, str] | None = None
    may_be_far: bool = False
    is_warm: bool = False

    @staticmethod
    def first(totals: Totals, settings: Settings, tolerance: float, is_warm: bool) -> "Termination":
        plan = Plan(settings.gap_share, settings.primal_regularisation)
        return Termination(totals, settings, tolerance, plan, is_warm=is_warm)

    @property
    def gap_tolerance(self) -> float:
        tolerance, bounds = self.tolerance if self.tolerance < math.inf else _FEASIBILITY_TOLERANCE, self.bounds
        return gap_tolerance(tolerance, bounds.cost, self.totals.cost_range or 1.0, bounds.rounding_error)

    @property
    def complementarity_limits(self) -> tuple[float, float]:
        return self.plan.gap_share * self.gap_tolerance, self.plan.due_complementarity

    @property
    def lacks_interior(self) -> bool:
        """Whether so many proofs have failed that affine inequalities get the tolerance of an equality."""
        return self.progress.failed_proofs >= self.settings.strict_proofs

    @property
    def lower_bound(self) -> float | None:
        return self.bounds.lower if self.bounds.lower > NO_BOUND else None

    def checked(
        self,
        iterate: Centring,
        totals: Measures,
        coupled_residual: float,
        proof: ProofContribution | None,
        certificate: CertificateContribution | None,
    ) -> "Termination":
        """Updates the bounds from the sums at `iterate`, and decides whether to stop or to restart."""
        now = self._after_step(iterate)._measured(iterate, totals, coupled_residual, proof)
        if certificate and not certificate.rejections:
            dual = DualBound(*certificate.values.tolist())
            if self.plan.negligible is None:
                now = now._with_dual_bound(dual, certificate.radius)
            elif dual.everywhere > 0:
                return replace(now, ending=("infeasible", ""))
        if proof:
            now = now._with_proof(iterate, proof, counts=not totals.new_cuts and not now._is_premature(iterate))
        bounds, progress = now.bounds, now.progress
        if bounds.gap < 0.8 * progress.gap:
            progress = progress._replace(idle_proofs=0, gap=bounds.gap)
        # Once a point is as good as the cuts allow, more of them would only unsettle the bound and the equalities.
        upper = bounds.incumbent.upper_bound if bounds.incumbent else _cost_if_inequalities_hold(proof)
        adds_cuts = upper - (totals.cost - iterate.complementarity) > self.settings.cuts_until * now.gap_tolerance
        now = replace(now, progress=progress, plan=now.plan._replace(adds_cuts=adds_cuts))
        return now._solved() or now._given_up(bool(totals.failures)) or now._with_restart(iterate, totals.cut_cost)

    def _is_premature(self, iterate: Centring) -> bool:
        """Whether a proof was tried only because the agents' own steps were shorter than expected."""
        is_far = iterate.complementarity > self.settings.prove_below * self.gap_tolerance
        return iterate.step.is_own and self.tolerance < math.inf and is_far

    def _measured(
        self, iterate: Centring, totals: Measures, coupled_residual: float, proof: ProofContribution | None
    ) -> "Termination":
        """Takes in what floating point says of the iterate. Nothing is claimed from it."""
        progress, dual = self.progress, totals.dual_estimate
        # Down an exponential a step gains only a factor e. A dual estimate above the cost shows primal residuals left.
        lags = self.totals.nonlinear and self.settings.bound_lag * iterate.complementarity < totals.cost - dual
        due = iterate.complementarity / math.e if lags and dual > NO_BOUND else max(dual - totals.cost, 0.0)
        # A full step removes the dual residual, but for what the regularisation holds back.
        before, regularisation = self.bounds.cost - self.bounds.dual_estimate, self.plan.regularisation
        is_held = totals.cost - dual > max(2 * iterate.complementarity, self.gap_tolerance, before / 2)
        if (is_held or (proof and self.has_new_incumbent)) and min(iterate.step.primal, iterate.step.dual) > 0.9:
            regularisation = max(regularisation / self.settings.regularisation_decay, self.settings.min_regularisation)
        seems_infeasible = not self.bounds.incumbent and dual - totals.cost > 3 * self.totals.cost_range
        cost = proof.cost if proof and abs(proof.cost) < -NO_BOUND else totals.cost
        return replace(
            self,
            bounds=self.bounds._replace(cost=cost, dual_estimate=dual, heaviest=totals.heaviest, nearby=-math.inf),
            plan=self.plan._replace(due_complementarity=due, regularisation=regularisation),
            progress=progress._replace(
                last_cut=progress.steps if totals.new_cuts else progress.last_cut,
                seems_infeasible=(progress.seems_infeasible + 1) * seems_infeasible,
                first_cost=progress.first_cost if progress.steps else totals.cost,
                escapes=(progress.escapes[1], totals.escape),
            ),
            residuals=Residuals(
                max(coupled_residual, totals.primal_residual),
                totals.dual_residual,
                iterate.complementarity,
                min(iterate.step.primal, iterate.step.dual) if progress.steps else math.nan,
            ),
            has_new_incumbent=False,
        )

    def _with_dual_bound(self, dual: DualBound, radius: float) -> "Termination":
        lower, nearby = max(self.bounds.lower, dual.everywhere), dual.far
        bounds = self.bounds._replace(lower=lower, rounding_error=dual.rounding_error, nearby=nearby, radius=radius)
        return replace(self, bounds=bounds)

    def _with_proof(self, iterate: Centring, proof: ProofContribution, counts: bool) -> "Termination":
        """Takes a feasible point for the incumbent if it is better. A proof beside new cuts counts as no failure."""
        progress, plan, bounds, settings = self.progress, self.plan, self.bounds, self.settings
        progress = progress._replace(
            failed_proofs=progress.failed_proofs + counts, idle_proofs=progress.idle_proofs + counts
        )
        now = replace(self, progress=progress)
        feasibility = Feasibility(int(proof.feasibility))
        if feasibility < Feasibility.SEARCHED:
            if not counts or iterate.step.is_own or progress.steps - progress.last_cut <= 2:
                return now
            # After a full step the residual that is left is rounding. Otherwise it shrinks only with mu.
            regularisation = min(plan.regularisation * settings.regularisation_growth, settings.max_regularisation)
            is_blocked = iterate.step.primal < 1 and progress.failed_proofs > 1
            share = max(plan.gap_share * (settings.gap_share_without_interior if is_blocked else 1.0), 1e-14)
            return replace(now, plan=plan._replace(regularisation=regularisation, gap_share=share))
        found = Incumbent.of(proof.cost, proof.upper_bound, feasibility.guarantee, self.gap_tolerance)
        nearby = bounds.dual_estimate if self.totals.black_boxes else bounds.nearby
        if counts and found.upper_bound - max(bounds.lower, nearby) - iterate.complementarity <= self.gap_tolerance:
            now = replace(now, plan=plan._replace(gap_share=plan.gap_share * settings.gap_share_halving))
        if feasibility == Feasibility.SEARCHED and not now.lacks_interior and not self.totals.black_boxes:
            return now  # the next iterate keeps a margin for what this proof lost
        closes_nearby = abs(found.upper_bound - nearby) <= self.gap_tolerance
        is_better = not bounds.incumbent or found.upper_bound < bounds.incumbent.upper_bound or self._bounds_cross
        if not is_better and not closes_nearby:
            return now
        progress = progress._replace(
            nearby_gaps_closed=(progress.nearby_gaps_closed + 1) * closes_nearby, seems_infeasible=0
        )
        bounds = bounds._replace(incumbent=found, tight_rows=int(proof.tight_rows))
        return replace(now, bounds=bounds, progress=progress, has_new_incumbent=True)

    @property
    def _bounds_cross(self) -> bool:
        """Whether the incumbent costs plainly less than the lower bound, as the equalities' tolerance can let it."""
        return self.bounds.gap < -self.gap_tolerance

    def _solved(self) -> "Termination | None":
        """A bound near the answer will do only once further steps have failed to give one for the whole box."""
        bounds, incumbent = self.bounds, self.bounds.incumbent
        is_closing = bounds.lower > NO_BOUND and self.progress.idle_proofs < 2
        if incumbent and (self.tolerance == math.inf or abs(bounds.gap) <= self.gap_tolerance):
            # Equalities that agree only within their tolerance raise the dual function above the cost.
            doubt = 0.9 * self.gap_tolerance * (bounds.dual_estimate > incumbent.upper_bound)
            lower = min(bounds.lower, incumbent.cost, incumbent.upper_bound - doubt)
            bounds = bounds._replace(lower=lower, nearby=-math.inf)
        elif incumbent and self.has_new_incumbent and self.progress.nearby_gaps_closed > 1 and not is_closing:
            bounds = bounds._replace(lower=-math.inf, nearby=min(bounds.nearby, incumbent.cost))
        else:
            return None
        return replace(self, bounds=bounds, ending=("solved", _SOLVED[incumbent.guarantee]))

    def _given_up(self, has_failed: bool) -> "Termination | None":
        bounds, progress, settings, totals = self.bounds, self.progress, self.settings, self.totals
        before, escape = progress.escapes
        is_stalled = (
            progress.steps - progress.milestone[2] > settings.max_idle_steps or progress.steps >= settings.max_steps
        )
        is_over = has_failed or is_stalled or progress.idle_proofs >= settings.max_idle_proofs
        is_jammed = bool(totals.wide) and progress.short_steps >= settings.far_after and not bounds.incumbent
        is_slow = progress.steps >= settings.max_warm_steps or progress.short_steps >= settings.warm_short_steps
        if self.is_warm and (is_slow or progress.seems_infeasible):
            return replace(self, ending=("limit", endings.STALLED))
        runs_away = escape > settings.unbounded_beyond or (is_over and escape > max(before, 1.0))
        if runs_away and bounds.dual_estimate < bounds.cost < progress.first_cost and bounds.lower <= NO_BOUND:
            return replace(self, ending=("limit", endings.UNBOUNDED))
        if progress.seems_infeasible > settings.max_infeasible_steps:
            message = endings.UNPROVED_CLASH if totals.black_boxes else endings.unconfirmed_conflict(bool(totals.wide))
            return replace(self, ending=("limit", message), may_be_far=True)
        if not is_over and not is_jammed:
            return None
        if self._bounds_cross:
            return replace(
                self, bounds=bounds._replace(lower=-math.inf), ending=endings.contradiction(not totals.assumed_convex)
            )
        if progress.failed_proofs:
            return replace(
                self, ending=("limit", endings.rounding(bool(totals.wide)) if bounds.incumbent else endings.NO_INTERIOR)
            )
        return replace(self, ending=("limit", _BROKE_DOWN if has_failed else endings.STALLED), may_be_far=True)

    def _with_restart(self, iterate: Centring, cut_cost: float) -> "Termination":
        """Near the boundary no long step can take in a badly violated cut, or leave a run of short steps."""
        settings, short_steps, mu = self.settings, self.progress.short_steps, iterate.mu
        is_jammed = short_steps >= settings.restart_after and not self.progress.seems_infeasible
        wanted = min(max(2 * cut_cost / settings.restart_violation, 100 * mu * bool(short_steps)), iterate.initial_mu)
        if (is_jammed or cut_cost > settings.restart_violation * mu) and wanted > 2 * mu and not self.plan.restart_mu:
            plan = self.plan._replace(restart_mu=wanted, follows_step=False, tries_proof=False, certifies=False)
            return replace(self, plan=plan, progress=self.progress._replace(short_steps=0))
        return replace(self, plan=self.plan._replace(restart_mu=0.0))

    def _after_step(self, iterate: Centring) -> "Termination":
        """Notes the progress of the step to `iterate`, if one led there."""
        if not self.plan.follows_step:
            return self
        progress, step, settings = self.progress, iterate.step, self.settings
        steps, residual = progress.steps + 1, progress.residual * (1 - step.primal * (not step.only_centres))
        short_steps, (last_residual, last_complementarity, _) = progress.short_steps, progress.milestone
        if not step.only_centres or not step.dual:
            short_steps = short_steps + 1 if min(step.primal, step.dual) < settings.short_step else 0
        had_cuts = progress.last_cut == progress.steps
        if had_cuts or residual < last_residual / 2 or iterate.complementarity < last_complementarity / 2:
            progress = progress._replace(
                milestone=(residual, min(iterate.complementarity, last_complementarity), steps)
            )
        progress = progress._replace(steps=steps, residual=residual, short_steps=short_steps)
        return replace(self, progress=progress)

    @property
    def steps_alone(self) -> bool:
        """Whether each agent is to go as far as it can, which saves the exchange for a common step length."""
        progress, settings = self.progress, self.settings
        is_troubled = progress.short_steps or progress.seems_infeasible or progress.failed_proofs
        return not self.totals.line_searches and not is_troubled and progress.steps < settings.max_own_steps

    def planned(self, iterate: Centring) -> "Termination":
        """Plans what is to be shown after the step to `iterate`."""
        settings, residual = (
            self.settings,
            self.progress.residual * (1 - iterate.step.primal * (not iterate.step.only_centres)),
        )
        is_near = iterate.complementarity <= settings.prove_below * self.gap_tolerance
        tries_proof = is_near or (self.tolerance == math.inf and residual < _FEASIBILITY_TOLERANCE)
        negligible, is_due = self._negligible(), not (self.progress.steps + 1) % settings.bound_every
        is_bound_enough = self.plan.certifies and self.bounds.cost - self.bounds.lower <= self.gap_tolerance / 2
        certifies = negligible is not None or (
            self.tolerance < math.inf and (is_near or is_due) and not is_bound_enough
        )
        plan = self.plan._replace(
            follows_step=True, tries_proof=tries_proof, certifies=certifies, negligible=negligible
        )
        return replace(self, plan=plan)

    def _negligible(self) -> float | None:
        """Returns the weight below which a Farkas certificate is to leave rows out, if one is due.

        The multipliers of the rows in conflict grow without bound, so this waits a little for them to outgrow the rest.
        """
        waited, shares = self.progress.seems_infeasible - self.settings.conflict_after, self.settings.conflict_shares
        return shares[waited % len(shares)] * self.bounds.heaviest if waited >= 0 else None


def _cost_if_inequalities_hold(proof: ProofContribution | None) -> float:
    return proof.cost if proof and not proof.violated_inequalities else math.inf
