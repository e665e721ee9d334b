"""Decides by flooding whether the agents' points are an answer: close together, nearly feasible and nearly optimal.

Small steps show nothing, as a method with shrinking steps also stands still far from the optimum. Optimality is
tested by duality instead. Take any prices s_i that sum to zero over the agents, and multipliers mu >= 0. Then the
sum of the minima of f_i(x) + mu·g_i(x) + s_i·x, each over the agent's own set, is at most the optimum. The pull that
an agent has lately felt from its neighbours is such a price, and makes the bound tight as the method converges.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dro_swarm.certificate.planes import is_checkable
from dro_swarm.problem.arrays import Array
from dro_swarm.protocol.agent import Agent
from dro_swarm.protocol.lockstep import gather_in_step
from dro_swarm.protocol.messages import NOTHING, Message, Outcome, Protocol, Status
from dro_swarm.solvers.least_value import least_value
from dro_swarm.worst_case.adversary import Adversary, settle
from dro_swarm.worst_case.assumptions import probes
from dro_swarm.worst_case.subgradients import worst_value

VERDICT_FLOODS = 3  # the most that a verdict takes
_UNDERESTIMATE = 1.001  # a positive worst case is found to a thousandth
_BOUND_SHARE = 0.2  # of the allowed gap, which the agents' own bounds may use up together
_EPSILON = float(np.finfo(float).eps)


class Tolerances(NamedTuple):
    spread: float
    violation: float
    gap: float


def runs_between_checks(
    me: Agent, first: int, max_slots: int, pace: int = 1, floods: int = VERDICT_FLOODS
) -> Iterator[range]:
    """Iterations from 1 on, in runs that each add half to the count so far. An iteration takes `pace` slots.

    The last run is shortened so that the `floods` after it still come within `max_slots`.
    """
    last_slot, done = max_slots - floods * max(1, me.network.flood_slots), 0
    while True:
        length, room = max(first, done // 2), (last_slot - me.slot) // pace
        if done and room < 1:
            return
        length = min(length, room) if room >= 1 else length  # with no room at all, max_slots cuts the run short
        yield range(done + 1, done + length + 1)
        if length == room:
            return
        done += length


class Prices:
    """An agent's average pull from its neighbours over a run of iterations, for each unit of step.

    The weights taper to both ends of the run, so that an oscillation cancels far better than in a plain mean.
    """

    def __init__(self, iterations: range, me: Agent) -> None:
        space, self._iterations, self._agents = me.problem.space, iterations, me.swarm_size
        self.origin, self.steps = space.clip(np.zeros(space.size)), 0.0
        self._total, self._sizes, self._parts = np.zeros((3, space.size))

    def add(self, iteration: int, step: float, pull: Array, part: Array) -> float:
        """The agents' steps must be equal, and their pulls sum to zero. Returns this iteration's part of `steps`.

        A pull is a weighted sum of differences between this agent's values and its neighbours'. `part` bounds the
        same sum of the distances of its own values from a point that all share, such as `origin`.
        """
        share = (iteration - self._iterations.start + 0.5) / len(self._iterations)
        taper = (share * (1 - share)) ** 2
        weighted = taper * pull
        self._total += weighted
        self._sizes += np.abs(weighted)
        self._parts += taper * part
        self.steps += taper * step
        return taper * step

    @property
    def price(self) -> Array:
        return self._total / self.steps

    @property
    def doubt(self) -> Array:
        """This agent's share of a bound on the sum of the prices, which but for rounding is 0."""
        of_pulls, of_average = 2 * (self._agents + 8) * self._parts, (2 * len(self._iterations) + 16) * self._sizes
        return _EPSILON * (of_pulls + of_average) / self.steps


@dataclass(frozen=True)
class Verdict:
    """`failed` says which tolerance is not met, or is empty. All agents reach the same verdict in the same slot."""

    failed: str
    gap: float | None = None


class Judge:
    """`coupled` has this agent's term for each coupled row of the swarm, or None where it has none."""

    def __init__(self, me: Agent, tolerances: Tolerances, coupled: Sequence[Adversary | None] = ()) -> None:
        self._me, self._tolerances, self._coupled = me, tolerances, coupled

    def outcome(self, x: Array, verdict: Verdict, cap: str, **details: object) -> Outcome:
        """`cap` names the option that would have allowed a longer run."""
        if verdict.failed:
            message = f"After the {self._me.iteration:,} iterations that {cap} allows, {verdict.failed}."
        else:
            message = "Spread, violation and the gap to a bound on the optimum are within their tolerances."
        shown = {"gap": verdict.gap, "tolerances": self._tolerances._asdict(), **details}
        status: Status = "limit" if verdict.failed else "solved"
        return Outcome(status, message, x, lower_bound=self._me.lower_bound, details=shown)

    def judge(
        self, x: Array, prices: Prices, multipliers: Array = NOTHING, floor: float = -math.inf
    ) -> Protocol[Verdict]:
        """Up to three floods: of the points, of what each agent measures at their mean, and of the bounds.

        `floor` is a lower bound on the optimum that the method has found in another way.
        """
        me, limits = self._me, self._tolerances
        saying = Message(x, "check", me.iteration)
        # This comes first because a proof can find a peak that the quick search has missed, and teach it.
        own_violation = me.auditor.feasibility(x)[0]
        reports = yield from gather_in_step(me, np.append(x, multipliers), saying)
        spread, means = me.common.once(("points", me.slot), lambda: _spread_and_mean(np.array(reports), len(x)))
        if spread > limits.spread:
            return Verdict(f"the spread is {spread:.3g}, above spread_tolerance ({limits.spread:g})")
        mean = me.problem.space.clip(means[: len(x)])

        measured = np.array((yield from gather_in_step(me, self._measure(mean, own_violation), saying)))
        cost, variation, *totals = map(math.fsum, measured[:, 1:].T.tolist())
        # A coupled constraint written in tiny units would otherwise pass wherever the point lies.
        coupled = [value / (min(1.0, scale) or 1.0) for value, scale in zip(totals[::2], totals[1::2], strict=True)]
        violation = max([_UNDERESTIMATE * float(measured[:, 0].max()), *coupled])
        if violation > limits.violation:
            return Verdict(f"the violation is {violation:.3g}, above violation_tolerance ({limits.violation:g})")
        if not variation:  # constant costs, so every feasible point is optimal
            return Verdict("", 0.0)

        allowed = limits.gap * min(max(1.0, abs(cost)), variation)
        share = self._bound(x, mean, prices, means[len(x) :], _BOUND_SHARE * allowed / me.swarm_size)
        bounds, exact, floors = np.array((yield from gather_in_step(me, np.append(share, floor), saying))).T
        bound = max(math.nextafter(math.fsum(bounds), -math.inf), float(floors.max()))
        if exact.all() and bound > (-1e299 if me.lower_bound is None else me.lower_bound):
            me.lower_bound = bound
        gap = cost - max(bound, -math.inf if me.lower_bound is None else me.lower_bound)
        # A cost far below the bound was bought with the violation that is tolerated.
        if abs(gap) > allowed:
            side = "above" if gap > 0 else "below"
            where = f"the cost is {abs(gap):.3g} {side} a lower bound on the optimum"
            return Verdict(f"{where}, and gap_tolerance allows {allowed:.3g}", gap)
        return Verdict("", gap)

    def _measure(self, mean: Array, own_violation: float) -> Array:
        auditor = self._me.auditor
        data = [max(own_violation, auditor.feasibility(mean)[0])]
        for term, seen in zip([auditor.cost, *self._coupled], self._ranges, strict=True):
            value = settle(term, mean).value if term else 0.0
            data += [value, max(value, seen[1]) - min(value, seen[0])]
        return np.array(data)

    @cached_property
    def _ranges(self) -> list[tuple[float, float]]:
        """The least and most of the cost and of each coupled term at a few points of the box."""
        points = probes(self._me.problem.space)
        terms = [self._me.auditor.cost, *self._coupled]
        values = [[worst_value(term, x) for x in points] if term else [0.0] for term in terms]
        return [(min(row), max(row)) for row in values]

    def _bound(self, x: Array, mean: Array, prices: Prices, multipliers: Array, accuracy: float) -> Array:
        """This agent's part of the bound, and whether the checker could read all of its functions."""
        auditor, problem = self._me.auditor, self._me.problem
        priced = [(weight, term) for weight, term in zip(multipliers.tolist(), self._coupled, strict=True) if term]
        least = least_value(auditor, [(1.0, auditor.cost), *priced], prices.price, x, accuracy, mean)
        least -= float(prices.doubt @ (problem.space.upper - problem.space.lower))
        return np.array([math.nextafter(least, -math.inf), all(map(is_checkable, problem.functions))])


def _spread_and_mean(reports: Array, size: int) -> tuple[float, Array]:
    points = reports[:, :size]
    return max(float(np.linalg.norm(points - point, axis=1).max()) for point in points), reports.mean(axis=0)
