"""What both scenario methods do around their steps: draw samples, check now and then, and test the answer."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dro_swarm.methods.first_order import points_around, typical_length
from dro_swarm.methods.scenario_approach.sample_plan import SamplePlan, SampleRequest, introduction
from dro_swarm.methods.scenario_approach.sample_size import risk_shown
from dro_swarm.methods.scenario_approach.samples import Samples
from dro_swarm.problem.arrays import Array
from dro_swarm.problem.function import Function
from dro_swarm.protocol.agent import Agent
from dro_swarm.protocol.messages import Message, Outcome, Protocol
from dro_swarm.protocol.stopping.duality_gap import Tolerances
from dro_swarm.solvers.outer_model import CONSTRAINT, OwnPlanes, PlaneAverage, finite_tangent, lowest

_FIRST_CHECK = 200  # steps
_GROWTH = 0.4  # of the steps so far, before the next check
_CHECKS_KEPT = 6
_PROBE_SHARE = 0.3
_CLASH = "The sampled constraints cannot all hold, so the problem is infeasible: --method bundle names who clashes."


class Stepper(ABC):
    """One agent's iteration. It adds each plane that it steps along to an average, with the step as its weight."""

    slots_per_step = 1
    advice = "more slots bring it closer"

    def __init__(self, me: Agent, samples: Samples) -> None:
        self.me, self.samples, self.x = me, samples, me.problem.start
        self.own = OwnPlanes(me.problem)
        self.cost_planes, self.constraint_planes = PlaneAverage(me.index, self.own), PlaneAverage(CONSTRAINT, self.own)

    @abstractmethod
    def step(self) -> Protocol[None]:
        """Makes step number `me.iteration`."""

    def take_planes(self, probes: Array) -> list[Array]:
        cost = self.me.problem.cost
        # So that there is a plane even if the cost took no part in any step.
        self.cost_planes.add(cost, 1e-100, self.samples.worst(cost, self.x))
        return [*self.cost_planes.take(), *self.constraint_planes.take(), *self._tangents(probes)]

    def _tangents(self, probes: Array) -> list[Array]:
        """At each probe, the nearest constraint's, for its worst sample. An average holds slack samples too."""
        chosen: dict[Function, list[Array]] = {}
        for x in probes:
            points = {each: self.samples.worst(each, x).copy() for each in self.me.problem.constraints}
            tangents = {each: finite_tangent(each, point) for each, point in points.items()}
            if misses := {each: value / math.hypot(*slope) for each, (value, slope) in tangents.items() if slope.any()}:
                nearest = max(misses, key=misses.__getitem__)
                chosen.setdefault(nearest, []).append(points[nearest])
        return [plane for each, found in chosen.items() for plane in self.own.below(CONSTRAINT, each, np.array(found))]


class _Standing(NamedTuple):
    """What a check finds, alike at every agent. `x` is the mean of the estimates; the figures are for the samples."""

    x: Array
    spread: float
    violation: float
    cost: float
    bound: float
    last: bool

    def shortfalls(self, allowed: Tolerances) -> list[str]:
        gap = (self.cost - self.bound) / max(1.0, abs(self.cost))
        figures = zip(allowed._fields, (self.spread, self.violation, gap), allowed, strict=True)
        return [f"{name} {value:.2g} is above {name}_tolerance" for name, value, limit in figures if not value <= limit]


class ScenarioApproach:
    def __init__(self, me: Agent, request: SampleRequest, tolerances: Tolerances, max_slots: int) -> None:
        self._me, self._request, self._tolerances, self._max_slots = me, request, tolerances, max_slots
        self._planes: deque[Array] = deque(maxlen=_CHECKS_KEPT)
        self._lowest = me.problem.start
        self._in_step = me.network.reliable and me.network.schedule.period is not None
        self._longest_flood = max(me.network.flood_slots, 1) if self._in_step else 1

    def solve(self, preamble: Array, begin: Callable[[Samples, Array], Stepper]) -> Protocol[Outcome]:
        """`begin` is given the agent's samples, and every agent's `preamble` as a row."""
        me, own = self._me, introduction(self._me, self._request)
        rows = np.array((yield from self._gather(np.append(own, preamble), me.problem.start, "sampling")))
        plan = me.common.once("plan", lambda: SamplePlan(rows[:, : len(own)], self._request, me.problem.space.size))
        stepper = begin(Samples(me.problem, plan.counts[me.index], me.random), rows[:, len(own) :])
        details = {"samples": sum(plan.counts), "risk": plan.risk, "confidence": 1 - plan.doubt}
        while True:
            goal = me.iteration + max(_FIRST_CHECK, int(_GROWTH * me.iteration))
            while me.iteration < goal and self._has_room(stepper.slots_per_step, floods=3):
                me.iteration += 1
                yield from stepper.step()
                me.fallback = Outcome("limit", "", stepper.x, details=details)
            standing = yield from self._check(stepper, last=not self._has_room(stepper.slots_per_step, floods=5))
            if standing.bound == math.inf:
                return Outcome("limit", _CLASH, stepper.x, details=details)
            me.lower_bound = standing.bound if standing.bound > -math.inf else None
            if standing.last or not standing.shortfalls(self._tolerances):
                return (yield from self._conclude(stepper, standing, plan, details))

    def _has_room(self, slots: int, floods: int) -> bool:
        """The run ends itself before max_slots, as the figures of its result take floods."""
        caution = 1 if self._in_step else 3
        return self._me.slot + slots + caution * floods * self._longest_flood < self._max_slots

    def _gather(self, data: Array, x: Array, phase: str) -> Protocol[list[Array]]:
        """On a reliable periodic schedule, all agents return in the same slot."""
        me, started, saying = self._me, self._me.slot, Message(x, phase, self._me.iteration)
        everyones = yield from me.gather(data, saying)
        while self._in_step and me.slot < started + self._longest_flood:
            yield saying
        self._longest_flood = max(self._longest_flood, me.slot - started)
        return everyones

    def _check(self, stepper: Stepper, last: bool) -> Protocol[_Standing]:
        me, space, samples = self._me, self._me.problem.space, stepper.samples
        planes = stepper.take_planes(self._probes(stepper.x))
        reports = yield from self._gather(np.hstack([last, stepper.x, *planes]), stepper.x, "check")
        self._planes.append(np.concatenate([report[1 + space.size :] for report in reports]))
        x, spread, bound, self._lowest = me.common.once(("check", me.relay.finished), lambda: self._summary(reports))
        # Flooding the figures makes all decide alike, even if their processors round differently.
        own = np.array([spread, samples.violation(x), samples.cost(x), bound])
        spreads, violations, costs, bounds = np.array((yield from self._gather(own, stepper.x, "check"))).T
        me.note("check")
        bound = max(float(bounds.max()), -math.inf if me.lower_bound is None else me.lower_bound)
        last = any(report[0] for report in reports)
        return _Standing(x, float(spreads.max()), float(violations.max()), sum(costs.tolist()), bound, last)

    def _probes(self, x: Array) -> Array:
        """Round the estimate, and round the point where the planes so far lie lowest and so need raising."""
        space = self._me.problem.space
        # A tangent's error grows with the square of the distance, and should stay well within the allowed gap.
        reach = _PROBE_SHARE * typical_length(space) * math.sqrt(self._tolerances.gap)
        return np.vstack([points_around(space, x, reach), points_around(space, self._lowest, -reach)])

    def _summary(self, reports: list[Array]) -> tuple[Array, float, float, Array]:
        """The estimates' mean and spread, a lower bound, infinite if no point is feasible, and where it is reached."""
        space = self._me.problem.space
        points = np.array([report[1 : 1 + space.size] for report in reports])
        spread = max(float(np.linalg.norm(points - point, axis=1).max()) for point in points)
        planes = np.concatenate(self._planes).reshape(-1, space.size + 2)
        if not set(range(len(reports))).issubset(planes[:, 0].tolist()):  # a sum that lacks a cost bounds nothing
            return (mean := space.clip(points.mean(axis=0))), spread, -math.inf, mean
        model = lowest(planes, space)
        mean, bound = space.clip(points.mean(axis=0)), math.inf if model.status == "infeasible" else model.bound
        return mean, spread, bound, model.x if model.status == "solved" else mean

    def _conclude(
        self, stepper: Stepper, standing: _Standing, plan: SamplePlan, details: dict[str, Any]
    ) -> Protocol[Outcome]:
        """The sample-size bound speaks of the exact sampled optimum. Only fresh samples can speak of this point."""
        me, x = self._me, standing.x
        fresh = stepper.samples.fresh_violations(x, plan.fresh_count(me.index), self._tolerances.violation, me.random)
        bits = np.packbits(np.pad(fresh, [(0, 0), (0, -fresh.shape[1] % 32)]))
        reports = yield from self._gather(bits.view("<u4").astype(float), stepper.x, "validation")
        masks = [np.unpackbits(report.astype("<u4").view(np.uint8)).reshape(2, -1) > 0 for report in reports]
        broken, beyond = plan.failed_trials(masks)
        shown = risk_shown(beyond, plan.trials, plan.doubt) if plan.trials else 0.0
        details = details | {
            "fresh_samples": plan.trials,
            "fresh_violation_rate": broken / plan.trials if plan.trials else None,
            "fresh_risk_bound": shown if plan.trials else None,
            "sampled_cost": standing.cost,
            "sampled_violation": standing.violation if standing.violation > -math.inf else None,
            "estimate_spread": standing.spread,
        }
        if shortfalls := standing.shortfalls(self._tolerances):
            missed = "; ".join(shortfalls)
            message = f"The run reached max_slots ({self._max_slots:,}), and on the samples {missed}: {stepper.advice}."
            return Outcome("limit", message, stepper.x, lower_bound=me.lower_bound, details=details)
        message = "All agents hold one point that solves the sampled problem within the tolerances"
        solved = Outcome("solved", f"{message}.", x, lower_bound=me.lower_bound, details=details)
        if not plan.uncertain:
            return solved
        if not shown <= plan.risk < 1:
            return replace(solved, message=f"{message}, but the samples do not bear out a risk of {plan.risk:.2g}.")
        violation, guarantee = me.auditor.feasibility(x)
        guarantee = "probabilistic" if guarantee == "none" else guarantee
        return replace(solved, violation=violation, guarantee=guarantee, swarm_guarantee="probabilistic")
