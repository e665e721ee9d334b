"""Random problems with variables of each agent's own, written as a scenario and as their counterpart for cvxpy."""

from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np
from support.random_problems import (
    constraint_terms,
    cost_terms,
    far_apart,
    holding_term,
    numbers,
    open_box,
    shaped_terms,
    solved,
)

BOX = 5


@dataclass
class Plan:
    """One agent's part. No element of `limits` is positive, and those of `zeros` are 0."""

    own: cp.Variable
    length: np.ndarray
    cost: cp.Expression = 0
    limits: list = field(default_factory=list)
    zeros: list = field(default_factory=list)
    coupled: dict = field(default_factory=dict)


class RandomPlans:
    """The scenario's variables are `length` times these, and its cost and constraints have scales of their own.

    The label `budget` is convex and uncertain, `supply` is linear, and `balance` an equality with a redundant row.
    With `wider`, the boxes are so many times wider, and constraints keep the variables in. The `changes` `apart` and
    `open`, and `degenerate`, are as for a `RandomProblem`.
    """

    def __init__(
        self, seed, agents=None, scaled=True, may_clash=True, shaped=False, wider=1, changes=(), degenerate=False
    ):
        random = self._random = np.random.default_rng([seed, 4])
        scales = 10.0 ** (random.choice([-3, 0, 0, 3, 6], 3) * scaled)
        self.length, self.cost_scale, self._limit_scale = scales.tolist()
        self._shared_size, self._shaped = int(random.choice([0, 0, 1, 2])), shaped or degenerate
        self._wider, self.changes, self._degenerate, self._bounds = wider, changes, degenerate, []
        self.shared = cp.Variable(max(self._shared_size, 1))
        self._shared_inside = random.uniform(-1.5, 1.5, self.shared.size).round(3)
        self._shared_length = self._lengths(self._shared_size)
        self._clash = may_clash and random.random() < 0.2
        self._labels = {label: self._scale() for label in ("budget", "supply", "balance") if random.random() < 0.6}
        self.plans, entries = zip(*[self._agent() for _ in range(agents or random.integers(2, 7))], strict=True)
        self.keys = {"agents": list(entries)}
        if self._shared_size:
            self.keys["variables"] = {"x": self._box(self.shared, self._shared_length)}

    def _lengths(self, size):
        return far_apart(self._random, size) if "apart" in self.changes else np.full(size, self.length)

    def _scale(self):
        return float(far_apart(self._random)) if "apart" in self.changes else self._limit_scale

    def _box(self, variable, length):
        end = BOX * length * self._wider
        entry = {"size": variable.size, "lower": (-end).tolist(), "upper": end.tolist()}
        bounds = [cp.abs(variable) <= BOX]
        if "open" in self.changes:
            entry, bounds = open_box(self._random, variable, length, BOX)
        self._bounds += bounds
        return entry

    def _agent(self):
        random, shared_size = self._random, self._shared_size
        size = int(random.integers(1, 5))
        plan = Plan(cp.Variable(size), self._lengths(size))
        entry = {
            "variables": {"y": self._box(plan.own, plan.length)},
            "uncertain": {},
            "constraints": [],
            "coupled": {},
        }
        z = cp.hstack([plan.own, self.shared]) if shared_size else plan.own
        elements = [f"y[{at}]" for at in range(plan.own.size)] + [f"x[{at}]" for at in range(shared_size)]
        length = [*plan.length.tolist(), *self._shared_length.tolist()] if "apart" in self.changes else self.length
        written = f"([{', '.join(elements)}]/{length!r})"
        inside = random.uniform(-1.5, 1.5, plan.own.size).round(3)
        entry["constraints"] += [f"{written} >= {-BOX}", f"{written} <= {BOX}"] * (self._wider > 1)

        def pick(terms):
            terms = shaped_terms(random, z, self._degenerate) if self._shaped and random.random() < 0.5 else terms
            kind = str(random.choice(list(terms)))
            has_pole = kind == "inverse" and (self._wider > 1 or "open" in self.changes)
            term = terms["square" if has_pole else kind]()
            name = f"d{len(entry['uncertain'])}"
            if term.uncertain:
                entry["uncertain"][name] = term.set_called(name)
            return term.text.replace("D", name).replace("Z", written), term.worst_case

        def level(expression, slack):
            """One that the inside point meets, unless the problem is to clash."""
            plan.own.value = inside + self._clash * random.normal(size=len(inside)) * 2
            self.shared.value = self._shared_inside + self._clash * random.normal(size=self.shared.size)
            return np.round(expression.value + slack * random.uniform(0.01, 1), 6)

        costs = [pick(cost_terms(random, z)) for _ in range(random.integers(1, 3))]
        kind, holding = holding_term(random, z) if "open" in self.changes else (None, None)
        costs += [(holding.text.replace("Z", written), holding.worst_case)] if kind == "cost" else []
        if kind == "limit":
            entry["constraints"].append(f"{holding.text.replace('Z', written)} <= 0")
            plan.limits.append(holding.worst_case)
        entry["cost"] = f"{self.cost_scale!r}*({' + '.join(text for text, _ in costs)})"
        plan.cost = sum(worst for _, worst in costs)
        for _ in range(random.integers(0, 3)):
            (text, worst), scale = pick(constraint_terms(random, z)), self._scale()
            plan.limits.append(worst - (most := float(level(worst, 1.5))))
            entry["constraints"].append(f"{scale!r}*({text}) <= {scale!r}*{most}")
        if plan.own.size > 1 and random.random() < 0.3:
            normal = numbers(random, z.size)
            plan.zeros.append(normal @ z - (target := float(level(normal @ z, 0))))
            entry["constraints"].append(f"dot({normal.tolist()}, {written}) == {target}")
        for label in (label for label in self._labels if random.random() < 0.8):
            rows = numbers(random, 2, z.size)
            rows = np.vstack([rows, 2 * rows[:1]]) if label == "balance" else rows
            text, term = (
                pick(constraint_terms(random, z)) if label == "budget" else (f"{rows.tolist()} @ {written}", rows @ z)
            )
            side = level(term, 0.3 * (label != "balance"))
            if label == "balance":
                side[2] = 2 * side[0]
            plan.coupled[label] = term - side
            sign, scale = "==" if label == "balance" else "<=", self._labels[label]
            entry["coupled"][label] = f"{scale!r}*({text}) {sign} {scale!r}*{side.tolist()}"
        return plan, entry

    def _plans(self, members):
        return self.plans if members is None else [self.plans[index] for index in members]

    def _rows(self, members, labels=None):
        plans = self._plans(members)
        limits, zeros = ([row for plan in plans for row in getattr(plan, kind)] for kind in ("limits", "zeros"))
        for label in self._labels if labels is None else labels:
            if terms := [plan.coupled[label] for plan in plans if label in plan.coupled]:
                (zeros if label == "balance" else limits).append(sum(terms))
        return limits, zeros

    def optimum(self, members=None):
        """The least cost for these agents alone; infinite if they clash."""
        limits, zeros = self._rows(members)
        constraints = [*(each <= 0 for each in limits), *(each == 0 for each in zeros), *self._bounds]
        return self.cost_scale * solved(sum(plan.cost for plan in self._plans(members)), constraints)

    def clash(self, members, labels):
        """Whether these agents' constraints and these labels clash."""
        (limits, zeros), excess = self._rows(members, labels), cp.Variable()
        domains = [each for plan in self._plans(members) for each in plan.cost.domain]
        constraints = [*(each <= excess for each in [*limits, -1]), *(cp.abs(each) <= excess for each in zeros)]
        return solved(excess, [*constraints, *domains, *self._bounds]) > 1e-9

    def measure(self, points, labels=None):
        """The cost and the unscaled violation. `points` has each member's shared and own variables, by its index."""
        for index, point in points.items():
            self.plans[index].own.value = np.asarray(point[self._shared_size :]) / self.plans[index].length
            self.shared.value = np.append(point[: self._shared_size] / self._shared_length, 0.0)[: self.shared.size]
        limits, zeros = self._rows(list(points), labels)
        least = min([1.0, *self._shared_length, *(plan.length.min() for plan in self.plans)])
        tolerance = 1e-8 / least  # of an equality, which the docs give for the scaled problem
        misses = [*(np.max(each.value) for each in limits), *(np.abs(each.value).max() - tolerance for each in zeros)]
        return self.cost_scale * float(sum(plan.cost.value for plan in self._plans(list(points)))), max([-1, *misses])
