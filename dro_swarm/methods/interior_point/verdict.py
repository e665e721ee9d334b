"""What every agent concludes from the sums: the bounds, the best point, and when to stop."""

import copy
import math
from typing import NamedTuple

import numpy as np

from dro_swarm.methods import endings
from dro_swarm.methods.interior_point.coupling import LARGEST, SHARED
from dro_swarm.methods.interior_point.newton.centre import Centre
from dro_swarm.methods.interior_point.newton.planes import lowest_rises
from dro_swarm.methods.interior_point.proof import ALLOWANCE, BOUND, SIZE, WORST
from dro_swarm.methods.interior_point.terms import Proof, Safety, Survey
from dro_swarm.problem.arrays import Array
from dro_swarm.problem.equalities import ROUNDING, TOLERANCE
from dro_swarm.protocol.messages import Status
from dro_swarm.worst_case.adversary import Guarantee

_BARRIER_SHARE = 0.3  # of the allowed gap: slacks stay this wide, which leaves room for a proof
# Down an exponential a step gains only a factor e. While the floor lags so far behind, the barrier keeps that pace.
_LAG, _PACE = 30.0, 0.35
_GOOD_ENOUGH = 0.7  # of the allowed gap
_NEAR = 1.2  # times the allowed gap: with less complementarity, a point is worth a proof
_CAREFUL_EVERY = 4  # steps, for a lower bound on the way
_STRICT_PROOFS = 2  # that fail before affine inequalities are taken to leave no room
_MOST_IDLE_PROOFS, _SHRUNK = 15, 0.8
_MOST_STEPS, _STALLED_STEPS = 400, 25
_STAKE = 10.0  # times the barrier: a cut whose violation costs more needs a retreat
_SHORT_STEP, _JAMMED_STEPS, _RETREAT = 0.15, 3, 100.0  # so many such steps raise the barrier by this factor
_SETTLING = 2  # steps after a cut, in which a failed proof says nothing of that
_NO_ROOM, _LEAST_SHARE = 0.01, 1e-14  # the factor on that where the constraints leave no room, and its limit
_DAMPINGS, _FIRMER = (1e-8, 1e-2), 100.0  # a freer variable magnifies rounding in the sums
_ROUNDING_ROOM = 16
_TOLERANCE_SHARE = 0.5  # of a coupled equality's, as an audit adds its terms in another order
_SUM_ROUND_OFF = 1e-14
_NOTHING = -1e280  # a bound below this is none
_SOLVED = {
    "proved": "The agents' plans fit together, are proved safe for all, and cost the least to within the tolerance.",
    "searched": "The agents' plans fit together, and are found, but not proved, to be safe for all and the cheapest.",
}
_BROKE_DOWN = "A function has no value or no slope at the point reached, or the Newton system has become singular."


class Best(NamedTuple):
    cost: float
    ceiling: float
    guarantee: Guarantee
    tight: int


class Verdict:
    """No method changes one, so simulated agents can share it. With `any_point`, the first feasible one will do."""

    def __init__(self, centre: Centre, tolerance: float, any_point: bool) -> None:
        self._tolerance, self._any_point, self._totals = tolerance, any_point, centre.coupling.totals
        self.step, self.lower = 0, -math.inf
        self.best: Best | None = None
        self.ending: tuple[Status, str] | None = None
        self._cost = self._rounding = 0.0
        self._failed_proofs, self._suspects_clash = 0, False
        self._idle_proofs, self._gap = 0, math.inf  # since the gap last shrank to this
        self._barrier_share, self.damping = _BARRIER_SHARE, _DAMPINGS[0]
        self._left, self._marks = 1.0, (math.inf, math.inf, 0)  # of the first residuals; progress, and its step
        self.wants_proof = self.wants_care = self.is_new_best = False
        self.wants_cuts, self._cut_at = True, -math.inf
        self.due_complementarity = 0.0  # to stay in proportion to the residuals
        self.retreat_to, self._jammed = 0.0, 0  # a barrier; and short steps in a row

    @property
    def allowed(self) -> float:
        """The gap at which to stop. For a cost that varies by less than 1 it is smaller, as far as rounding lets it."""
        span = max(self._totals.cost_span or 1.0, _ROUNDING_ROOM * self._rounding / self._tolerance)
        return float(self._tolerance * max(min(1.0, span), abs(self._cost)))

    @property
    def least_complementarity(self) -> float:
        return self._barrier_share * self.allowed

    @property
    def is_lenient(self) -> bool:
        return self._failed_proofs >= _STRICT_PROOFS

    @property
    def lower_bound(self) -> float | None:
        """Slopes from finite differences prove nothing."""
        return float(self.lower) if self.lower > _NOTHING and not self._totals.black_boxes else None

    def after_survey(self, centre: Centre, survey: Survey, proof: Proof | None = None) -> "Verdict":
        """`centre` is at the point that was surveyed."""
        self = copy.copy(self)
        self.is_new_best, self._cut_at = False, self.step if survey.cuts else self._cut_at
        self._cost = survey.cost if proof is None or not abs(proof.cost) < -_NOTHING else proof.cost
        leeway = math.fsum(np.abs(centre.prices) * centre.coupling.is_equality * _tolerances(centre, 0.0))
        self._suspects_clash = _lowest(survey.clash_plane, centre) > leeway and self.best is None
        floor = _lowest(survey.cost_plane, centre)
        lags = self._totals.curved and _LAG * centre.complementarity < survey.cost - floor < -_NOTHING
        # A floor above the cost shows that the primal residuals, at their prices, have been left behind.
        self.due_complementarity = _PACE * centre.complementarity if lags else max(floor - survey.cost, 0.0)
        if self.wants_care and floor > self.lower:
            self.lower, self._rounding = floor, float(survey.cost_plane[1])
        ceiling = proof.ceiling if proof and _meets_inequalities(centre, proof) else math.inf
        if proof is not None:
            self._consider(centre, proof, is_settled=not survey.cuts)
        if self.best and self.best.ceiling - self.lower < _SHRUNK * self._gap:
            self._idle_proofs, self._gap = 0, self.best.ceiling - self.lower
        # Once a point is as good as the cuts held allow, more would only unsettle the floor and the equalities.
        shortfall = (self.best.ceiling if self.best else ceiling) - (survey.cost - centre.complementarity)
        self.wants_cuts = shortfall > _GOOD_ENOUGH * self.allowed
        self.ending = self._ending(survey)
        self._plan_retreat(centre, -survey.least_stake)
        return self

    def _plan_retreat(self, centre: Centre, stake: float) -> None:
        """Near the boundary no long step can take in a cut that is badly broken, or leave a jam."""
        is_due = stake > _STAKE * centre.barrier or (self._jammed >= _JAMMED_STEPS and not self._suspects_clash)
        wanted = min(max(stake * 2 / _STAKE, _RETREAT * centre.barrier * bool(self._jammed)), centre.first_barrier)
        self.retreat_to = wanted if is_due and wanted > 2 * centre.barrier and not self.retreat_to else 0.0
        if self.retreat_to:
            self._jammed, self.wants_proof = 0, False

    def _consider(self, centre: Centre, proof: Proof, is_settled: bool) -> None:
        self._failed_proofs, self._idle_proofs = self._failed_proofs + is_settled, self._idle_proofs + is_settled
        rows, equal = proof.rows, centre.coupling.is_equality
        noise = _SUM_ROUND_OFF * rows[:, SIZE]
        balanced = np.abs(rows[:, WORST]) <= _TOLERANCE_SHARE * _tolerances(centre, rows[:, SIZE])
        strict = np.where(equal, balanced, rows[:, BOUND] + noise <= 0)
        proved = strict | ~equal & (rows[:, BOUND] + noise <= _TOLERANCE_SHARE * rows[:, ALLOWANCE])
        if proof.least_safety == Safety.VIOLATED or not (proved | ~equal & (rows[:, WORST] < -100 * noise)).all():
            return self._close_in(centre) if self.step - self._cut_at > _SETTLING else None
        if is_settled and proof.ceiling - self.lower - centre.complementarity <= self.allowed:
            self._barrier_share /= 2  # it is all that keeps this point from the floor
        guarantee: Guarantee = "proved" if proof.least_safety == Safety.PROVED and proved.all() else "searched"
        if guarantee == "searched" and not self.is_lenient and not self._totals.black_boxes:
            return  # the next point keeps a margin for what this proof lost
        if self.best is None or proof.ceiling < self.best.ceiling or self._is_undercut():
            tight = int(proof.tight + (proved & ~strict).sum())
            self.best, self._suspects_clash = Best(proof.cost, proof.ceiling, guarantee, tight), False
            self.is_new_best = True

    def _close_in(self, centre: Centre) -> None:
        """A residual is left. After a full step that is rounding, and otherwise it shrinks only with the barrier."""
        self.damping = min(self.damping * _FIRMER, _DAMPINGS[1])
        if centre.move.primal < 1 and self._failed_proofs > 1:
            self._barrier_share = max(self._barrier_share * _NO_ROOM, _LEAST_SHARE)

    def _is_undercut(self) -> bool:
        """Whether the best point costs plainly less than the floor, as it can by the equalities' tolerance."""
        return self.best is not None and self.lower - self.best.ceiling > self.allowed

    def _ending(self, survey: Survey) -> tuple[Status, str] | None:
        best = self.best
        if self._suspects_clash and self.wants_care:
            return ("limit", endings.UNPROVED_CLASH) if self._totals.black_boxes else ("infeasible", "")
        if best is not None and (self._any_point or abs(best.ceiling - self.lower) <= self.allowed):
            self.lower = min(self.lower, best.cost)
            return "solved", _SOLVED[best.guarantee]
        is_stalled = self.step - self._marks[2] > _STALLED_STEPS or self.step >= _MOST_STEPS
        if survey.least_soundness and self._idle_proofs < _MOST_IDLE_PROOFS and not is_stalled:
            return None
        if self._is_undercut():
            self.lower = -math.inf
            return endings.contradiction(not self._totals.assumed)
        if self._failed_proofs:
            return "limit", endings.ROUNDING if best else endings.NO_INTERIOR
        return "limit", endings.STALLED if survey.least_soundness else _BROKE_DOWN

    def after_move(self, centre: Centre, had_cuts: bool) -> "Verdict":
        self = copy.copy(self)
        self.step += 1
        self._left *= 1 - centre.move.progress
        if centre.move.progress or not centre.move.dual:  # a step that only centres is neither
            self._jammed = self._jammed + 1 if min(centre.move.primal, centre.move.dual) < _SHORT_STEP else 0
        left, complementarity, _ = self._marks
        if had_cuts or self._left < left / 2 or centre.complementarity < complementarity / 2:
            self._marks = self._left, min(centre.complementarity, complementarity), self.step
        is_near = centre.complementarity <= _NEAR * self.allowed
        self.wants_proof = is_near or (self._any_point and self._left < self._tolerance)
        self.wants_care = self.wants_proof or self._suspects_clash or not self.step % _CAREFUL_EVERY
        return self


def _meets_inequalities(centre: Centre, proof: Proof) -> bool:
    rows = proof.rows[~centre.coupling.is_equality]
    return proof.least_safety != Safety.VIOLATED and bool((rows[:, WORST] < 0).all())


def _lowest(plane: Array, centre: Centre) -> float:
    slopes, doubts, bends = plane[2:].reshape(3, -1)
    rises = lowest_rises(slopes, doubts, bends, centre.lower - centre.x, centre.upper - centre.x)
    return float(plane[0]) + math.fsum(np.maximum(rises, _NOTHING)) * (1 + _SUM_ROUND_OFF)


def _tolerances(centre: Centre, own_sizes: Array | float) -> Array:
    """Of the coupled rows, as equalities."""
    table = np.abs(centre.coupling.table)
    sizes = own_sizes + np.array([math.fsum(row) for row in table[:, SHARED:] * np.abs(centre.x)])
    tolerances: Array = TOLERANCE * table[:, LARGEST:].max(axis=1) + ROUNDING * sizes
    return tolerances
