"""What every agent concludes from an exchange: the bounds, the best point, and the next point to try."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dro_swarm.local.worst_case import Guarantee
from dro_swarm.methods.bundle.conflict import Breaches, clashing, narrowed
from dro_swarm.methods.bundle.model import Model, Step
from dro_swarm.methods.bundle.planes import Planes
from dro_swarm.methods.bundle.reports import Findings, Kind, Safety
from dro_swarm.methods.bundle.stride import Stride
from dro_swarm.problem.arrays import Array, Mask
from dro_swarm.problem.problem import Equalities
from dro_swarm.problem.space import Space
from dro_swarm.protocol.messages import Status

_WIDEST_MARGIN = 1e-5  # of a row's change across the box
_NARROWEST_MARGIN = 1e-15
_DAMPING = 0.1  # of the gap, charged for a step across the box: where the model is flat, the point stays near
_OVERSHOOT = 3.0  # times the gap
_PATIENCE = 40  # exchanges without progress
_NO_INTERIOR = (
    "The best point lies on the constraints' boundary and none was found strictly inside, so it cannot be proved "
    "safe: write opposing inequalities as ==, or loosen one."
)
_STALLED = "The bounds stopped closing before they met the tolerance, which may be too fine for floating point here."


@dataclass(frozen=True)
class Candidate:
    """A point that every agent called feasible."""

    x: Array
    exchange: int
    cost: float
    ceiling: float
    guarantee: Guarantee


class Master:
    """Never changed once `after` has returned it, so simulated agents can share one."""

    def __init__(self, space: Space, swarm_size: int, tolerance: float) -> None:
        self._space, self._swarm_size, self._tolerance = space, swarm_size, tolerance
        self._widths = np.where(space.upper > space.lower, space.upper - space.lower, 1.0)
        self.x = space.centre
        self.best: Candidate | None = None
        self.suspects: frozenset[int] = frozenset()
        self.ending: tuple[Status, str] | None = None
        self.event = ""
        self._planes = Planes.none(space.size)
        self._history: tuple[Breaches, ...] = ()
        self._undefined = frozenset(range(swarm_size))  # agents whose functions have not had a value yet
        self._last_defined: Array | None = None
        self._exact_slopes = True
        self._lower = -math.inf
        self._allowed = tolerance  # the gap at which to stop
        self._margin, self._margins = _WIDEST_MARGIN, np.zeros(1)
        self._zoom, self._stride = 1.0, Stride()
        self._weights: Array | None = None
        self._prices = np.zeros(1)
        self._inquiry: tuple[int, int | None] | None = None  # how many suspects there are, and which is in doubt
        self._progress = (math.inf, 0)  # the last gap that counted as progress, and its exchange
        self._borderline = 0

    @property
    def proved_lower_bound(self) -> float | None:
        """Planes from finite differences may be a little too high, so they prove nothing."""
        return self._lower if self._exact_slopes and not self.suspects and math.isfinite(self._lower) else None

    def multipliers(self, agent: int) -> Array | None:
        """Of an agent's planes, in the order sent."""
        if self._weights is None:
            return None
        own: Array = self._weights[self._planes.agent[: len(self._weights)] == agent]
        return own

    def precision(self, kind: Kind, number: int) -> float:
        """How closely one agent must bound its part of the cost or of a coupled row."""
        row = self._planes.rows.get((kind, -1, number), len(self._margins))
        budget = self._margins[row] if kind == Kind.COUPLED and row < len(self._margins) else self._allowed
        return float(budget) / (8 * self._swarm_size)

    def clash_message(self, shown_minimal: bool) -> str:
        """With a place for the suspects' names."""
        doubt = "" if shown_minimal else ", though some of them may be needless for that"
        return f"No point satisfies the constraints of {{}}{doubt}."

    def after(self, findings: Sequence[Findings]) -> "Master":
        master = copy.copy(self)
        master._advance(findings)
        return master

    def _advance(self, findings: Sequence[Findings]) -> None:
        self.x = findings[0].x
        self._planes = self._planes.extended(findings)
        self._exact_slopes = all(report.exact_slopes for report in findings)
        undefined = {agent for agent, report in enumerate(findings) if report.safety == Safety.UNDEFINED}
        self._undefined &= undefined
        same_point = all(np.array_equal(report.x, self.x) for report in findings)
        safety = self._judge(findings, same_point)
        self.event = "feasible point" if same_point and safety >= Safety.SEARCHED else "new planes"
        if len(self._history) - self._progress[1] > _PATIENCE:
            self.ending = ("infeasible", self.clash_message(False)) if self.suspects else ("limit", _STALLED)
        elif self.suspects:
            self._narrow()
        elif self._undefined:
            self._find_domain()
        elif undefined and self._last_defined is not None:
            self._move((self.x + self._last_defined) / 2)
        elif same_point or len(self._history) == 1:
            self._last_defined = None if undefined else self.x
            self._improve(findings, safety)
        # Otherwise processors rounded differently, and all try the first agent's point next.

    def _judge(self, findings: Sequence[Findings], same_point: bool) -> Safety:
        """Records which constraints the point broke, and keeps it if it is the best so far."""
        safety = min(report.safety for report in findings)
        breaches = [frozenset([agent]) for agent, report in enumerate(findings) if report.safety < Safety.BORDERLINE]
        terms = np.vstack([report.coupled for report in findings])
        for number in np.unique(terms[:, 0]) if safety > Safety.UNDEFINED else ():
            _, values, bounds = terms[terms[:, 0] == number].T
            value, noise = math.fsum(values), 1e-13 * float(np.abs(values).sum())
            if value > noise:
                safety = min(safety, Safety.VIOLATED)
                breaches.append(self._planes.owners[self._planes.rows[Kind.COUPLED, -1, int(number)]])
            elif not np.isfinite(bounds).all() or math.fsum(bounds) > 0:
                safety = min(safety, Safety.SEARCHED if value < -noise else Safety.BORDERLINE)
        unknown = not same_point or (safety == Safety.UNDEFINED and len(terms))
        self._history = (*self._history, [frozenset()] if unknown else breaches)
        if same_point and safety >= Safety.SEARCHED:
            cost, ceiling = math.fsum(each.cost for each in findings), math.fsum(each.cost_ceiling for each in findings)
            if self.best is None or ceiling < self.best.ceiling:
                guarantee: Guarantee = "proved" if safety == Safety.PROVED else "searched"
                self.best = Candidate(self.x, len(self._history) - 1, cost, ceiling, guarantee)
        return safety

    def _improve(self, findings: Sequence[Findings], safety: Safety) -> None:
        planes, space = self._planes, self._space
        everything = np.ones(len(planes.rows), dtype=bool)
        model = Model(planes, everything, space, self.x, self._zoom)
        lowest = model.lowest()
        if lowest.status != "solved":
            lowest = Model(planes, everything, space, self.x, 1.0).lowest()
        if self._found_clash(lowest) or self._closes_gap(lowest):
            return
        hessian = self._hessian(findings)
        at_stake = min(self._gap(model, self._prices), model.steepness[0])
        hessian = hessian + np.diag(_DAMPING * at_stake / self._widths**2)
        step = self._newton(model, hessian)
        if step.status != "solved":
            self._zoom = 1.0
            step = self._newton(Model(planes, everything, space, self.x, 1.0), hessian)
        if self._closes_gap(step):
            return
        cost = float(model.values[0])
        near_optimal = abs(cost - self._lower) <= self._tolerance * max(1.0, abs(cost))
        self._borderline = self._borderline + 1 if safety == Safety.BORDERLINE and near_optimal else 0
        if self._borderline >= 3:
            self.ending = "limit", _NO_INTERIOR
            return
        if (gap := self._gap(model, step.prices)) < 0.7 * self._progress[0]:
            self._progress = gap, len(self._history)
        if step.status != "solved":
            step = lowest
        self._weights, self._prices = step.weights, step.prices
        self._take(step, hessian)

    def _take(self, step: Step, hessian: Array) -> None:
        change, best = step.x - self.x, self.best
        foreseen = float(step.weights @ self._planes.heights_at(step.x) + change @ hessian @ change / 2)
        if best and foreseen - best.ceiling > _OVERSHOOT * (best.ceiling - self._lower):
            # Even the model's least cost is far above a known one: the curvature here says nothing of the way back.
            self._stride = Stride()
            self._move((self.x + best.x) / 2)
            self._zoom /= 30  # so that the steep planes left behind do not set the model's scale
            return
        self._stride = self._stride.after(change / self._widths)
        self._move(self._space.clip(step.x + (self._stride.factor - 1) * change))
        self._zoom /= self._stride.factor

    def _gap(self, model: Model, prices: Array) -> float:
        """How far the point is from optimal, in units of cost, with each broken row at its price."""
        breach = model.values[1 : len(prices)].clip(0) @ prices[1:].clip(0)
        return abs(float(model.values[0]) - self._lower) + float(breach)

    def _closes_gap(self, step: Step) -> bool:
        if step.status == "solved":
            self._lower = max(self._lower, self._planes.floor(step.weights, self.x, self._space))
        best = self.best
        if best is None or best.ceiling - self._lower > self._tolerance * max(1.0, abs(best.cost)):
            return False
        self._lower = min(self._lower, best.cost)  # equalities that hold only to a tolerance can undercut it
        safe = "proved" if best.guarantee == "proved" else "found, but not proved, to be"
        self.ending = "solved", f"All agents hold one point, {safe} safe for all, at a cost within the tolerance."
        return True

    def _hessian(self, findings: Sequence[Findings]) -> Array:
        scales = self._widths * self._widths[:, None]
        shares = [report.hessian for report in findings if report.hessian is not None]
        total = np.sum(shares, axis=0) * scales if shares else np.zeros(scales.shape)
        curvatures, axes = np.linalg.eigh(np.nan_to_num(total))
        clipped: Array = axes * np.maximum(curvatures, 0) @ axes.T / scales
        return clipped

    def _newton(self, model: Model, hessian: Array) -> Step:
        """The quadratic step, with margins that cost a quarter of the allowed gap, or less if they leave no room."""
        kinds = self._planes.row_kind
        sizes = model.steepness * ((kinds == Kind.PRIVATE) | (kinds == Kind.COUPLED))
        # A step goes at most nine tenths of the way to where a function ends.
        edge = np.where(kinds == Kind.DOMAIN, np.maximum(-0.1 * model.values, 0), 0.0)
        margin = self._margin
        for _ in range(10):
            self._margins = margin * sizes + edge
            step = model.newton(hessian, self._margins)
            if step.status == "solved":
                expected = float(step.weights @ self._planes.heights_at(step.x))
                self._allowed = self._tolerance * max(1.0, min(abs(expected), abs(float(model.values[0]))))
                self._margin = min(self._allowed / (4 * float(step.prices @ sizes) + 1e-300), _WIDEST_MARGIN)
                if margin <= 3 * self._margin:
                    break
                margin = self._margin
            elif margin == 0 or not self._margins.any():
                break
            else:
                margin, edge = margin / 1000 if margin > 1000 * _NARROWEST_MARGIN else 0.0, edge / 1000
        return step

    def _move(self, x: Array, chosen: Mask | bool = True) -> None:
        planes = self._planes
        equal = ((planes.row_kind == Kind.EQUALITY) & chosen)[planes.row]
        if equal.any():
            matrix = planes.slope[equal]
            x = Equalities(matrix, (matrix * planes.anchor[equal]).sum(axis=1) - planes.height[equal]).restore(
                x, self._space
            )
        self._zoom = float(np.clip(np.abs((x - self.x) / self._widths).max(), max(1e-12, self._zoom / 1e3), 1.0))
        self.x = x

    def _found_clash(self, step: Step) -> bool:
        suspects = frozenset() if self.best else clashing(self._planes, step, self.x, self._space)
        if suspects and not self._exact_slopes:
            self.ending = "limit", "The constraints seem to clash, but a black-box function leaves that unproved."
        elif suspects:
            self.suspects, self._progress = suspects, (math.inf, len(self._history))
            self._narrow()
        return bool(suspects)

    def _narrow(self) -> None:
        suspects, doubted = narrowed(self.suspects, self._planes, self._history, self.x, self._space)
        if (len(suspects), doubted) != self._inquiry:
            self._inquiry, self._progress = (len(suspects), doubted), (math.inf, len(self._history))
        self.suspects, self.event = suspects, "clash"
        if doubted is None:
            self.ending = "infeasible", self.clash_message(True)
        else:
            self._go_inside(self._planes.rows_within(suspects - {doubted}))

    def _find_domain(self) -> None:
        """Until every function has had a value, the cost and the coupled rows lack pieces, and cannot be used."""
        chosen = ~np.isin(self._planes.row_kind, (Kind.COST, Kind.COUPLED))
        before = self.x
        if not self._found_clash(Model(self._planes, chosen, self._space, self.x, 1.0).lowest()):
            self._go_inside(chosen)
        if not self.suspects and np.allclose(self.x / self._widths, before / self._widths, rtol=0, atol=1e-6):
            # No plane shows the way, as for 1/x at 0, so try anywhere.
            self.x = np.random.default_rng(len(self._history)).uniform(self._space.lower, self._space.upper)

    def _go_inside(self, chosen: Mask) -> None:
        """Moves to the nearest point that is well inside the chosen rows."""
        model = Model(self._planes, chosen, self._space, self.x, 1.0)
        sizes = model.steepness * (self._planes.row_kind != Kind.EQUALITY)
        for margin in (3e-2, 1e-3, 1e-5, 1e-8, 0.0):
            step = model.newton(np.diag(1 / self._widths**2), margin * sizes)
            if step.status == "solved":
                self._move(step.x, chosen)
                return
