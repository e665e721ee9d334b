"""An agent's oracle: at the trial point it gives the values, cuts and Hessian of the agent's own functions."""

from functools import cached_property

import numpy as np

from dro_swarm.certificate.feasibility import Feasibility
from dro_swarm.certificate.planes import PlaneChecker, is_checkable
from dro_swarm.errors import quote
from dro_swarm.methods.bundle.affine_vector import AffineVector
from dro_swarm.methods.bundle.report import AFFINE, COMPONENT, SUBGRADIENT, VALUE, Failure, Kind, Report, cut_table
from dro_swarm.methods.bundle.rows import Row, coupled_number
from dro_swarm.methods.bundle.settings import Settings
from dro_swarm.methods.bundle.state import State
from dro_swarm.methods.bundle.warm_start import WarmStart
from dro_swarm.problem.arrays import Array
from dro_swarm.problem.function import Formula
from dro_swarm.problem.problem import SENSES
from dro_swarm.protocol.agent import Agent
from dro_swarm.worst_case.adversary import Adversary, WorstCase
from dro_swarm.worst_case.domains import domain_conditions, exponents, overflows

_FAILURES = {Failure.NO_VALUE: "has no value", Failure.OVERFLOW: "overflows", Failure.NO_SLOPE: "has no slope"}


class Oracle:
    """It belongs to one agent, and remembers what that agent has sent."""

    def __init__(self, me: Agent, warm: WarmStart | None, settings: Settings) -> None:
        self._me, self._problem, self._settings = me, me.problem, settings
        self._last_prices, self._inputs_moved = (warm.prices, warm.inputs_moved) if warm else ({}, False)
        auditor = me.auditor
        conditions = [condition for function in me.problem.functions for condition in domain_conditions(function)]
        self._senses = {
            coupled_number(label, element): SENSES.index(sense)
            for label, sense in me.problem.senses.items()
            for element in range(len(me.problem.balances[label] if sense == "==" else me.problem.coupled[label]))
        }
        self._cost = Row(Kind.COST, 0, auditor.cost, settings)
        self._private, self._vectors, first = list[Row](), list[AffineVector](), 0
        for rows in auditor.constraint_rows:
            if vector := AffineVector.of(rows, first):
                self._vectors.append(vector)
            else:
                self._private += [Row(Kind.PRIVATE, *each, settings) for each in enumerate(rows.adversaries, first)]
            first += rows.size
        self._coupled = [
            Row(Kind.COUPLED, coupled_number(label, element), term, settings)
            for label, terms in auditor.coupled.items()
            for element, term in enumerate(terms)
        ]
        domain = [Row(Kind.DOMAIN, number, Adversary(each), settings) for number, each in enumerate(conditions)]
        self._rows = [*self._private, self._cost, *self._coupled, *domain]
        self._is_checkable = all(is_checkable(rows.function) for rows in auditor.all_rows)
        self._cuts_sent = 0
        self._farthest = np.inf  # the largest |x| since the affine cuts were last sent
        self._hessians: list[Array] = []  # the terms of the latest report's
        self.checks = list[tuple[Feasibility, float]]()  # by exchange: of the private constraints, and their violation
        self.failure_message = ""  # names the function that last had no cut

    @cached_property
    def _exponent_rows(self) -> list[Row]:
        found = [exponent for function in self._problem.functions for exponent in exponents(function)]
        return [Row(Kind.EXPONENT, number, Adversary(each), self._settings) for number, each in enumerate(found)]

    def report(self, x: Array, state: State) -> Report:
        """Finds each row's worst case at x, proves what it can, and linearises the rows."""
        worst = {row.adversary: row.adversary.search(x) for row in self._rows}
        tables = self._restart_affine_cuts(x)
        feasibility, violation = self._check_private(x, worst, state)
        if feasibility >= Feasibility.SEARCHED:  # only then can x be an incumbent, which needs upper bounds
            for row in [self._cost, *self._coupled]:
                worst[row.adversary] = row.adversary.enclose(
                    x, state.precision(row.kind, row.number), worst[row.adversary]
                )
        multipliers, failure, of_constraints = state.multipliers(self._me.index), Failure.NONE, []
        is_slow = state.exchanges >= self._settings.near_maximisers_after
        reuses_hessians = state.follows_warm_step and state.exchanges == 1  # that step is short, and usually the last
        hessians = self._hessians = self._hessians if reuses_hessians else []
        for row in self._rows:
            if (linearisation := row.linearise(x, worst[row.adversary], multipliers if is_slow else None)) is None:
                feasibility, failure = Feasibility.UNDEFINED, self._failure(row, worst[row.adversary])
                continue
            tables.append(self._counted(row.send(linearisation, self._cuts_sent, x)))
            if multipliers is not None:
                hessians += [] if reuses_hessians else row.hessians(linearisation, multipliers)
            elif row is self._cost:
                hessians += row.hessians(linearisation, self._unit_multipliers(tables[-1]))
            elif not state.exchanges and (price := self._last_prices.get((row.kind, row.number))):
                own = sum(row.hessians(linearisation, self._unit_multipliers(tables[-1])), np.zeros((len(x), len(x))))
                hessians.append(price * own)
                of_constraints.append((int(row.kind), row.number, own))
        for number in (each for vector in self._vectors for each in vector.numbers.tolist() if not state.exchanges):
            if (Kind.PRIVATE, number) in self._last_prices:
                of_constraints.append((int(Kind.PRIVATE), number, np.zeros((len(x), len(x)))))
        for probe in state.probes:
            tables += self._cuts_at(probe, self._rows, x)
        if failure:
            tables += self._cuts_at(x, self._exponent_rows, x)
        self.checks.append((feasibility, violation))
        cost = worst[self._cost.adversary]
        return Report(
            x,
            feasibility,
            failure,
            self._is_checkable,
            self._problem.convexity == "proved",
            cost.value,
            cost.bound,
            self._coupled_terms(worst),
            np.concatenate([np.empty((0, SUBGRADIENT + len(x))), *tables]),
            np.sum(hessians, axis=0) if hessians else None,
            of_constraints,
        )

    def _check_private(self, x: Array, worst: dict[Adversary, WorstCase], state: State) -> tuple[Feasibility, float]:
        """Tries to prove the constraints, the tightest first, and puts what the proofs find into `worst`."""
        tight = state.implicit_equalities_of(self._me.index)
        loose = [row.adversary for row in self._private if row.number not in tight]
        violations = [self._problem.equalities.violation(x)]
        violations += [
            worst[row.adversary].value - row.adversary.as_equality(x) for row in self._private if row.number in tight
        ]
        is_violated = max(violations) > 0
        for vector in self._vectors:
            value, bound, *_ = vector.rows.enclose(x, None)
            is_tight = np.isin(vector.numbers, list(tight)) if tight else np.zeros(len(value), dtype=bool)
            value = value - is_tight * vector.rows.equality_tolerances(x) if is_tight.any() else value
            is_violated |= bool(np.where(is_tight, value > 0, vector.is_plainly_violated(value, x)).any())
            violations.append(float(value.max()))
            for at in () if is_violated else np.flatnonzero(~is_tight & (bound > 0)).tolist():  # rounding may decide
                loose.append(adversary := vector.rows.adversaries[at])
                worst[adversary] = adversary.search(x)
        feasibility = Feasibility.VIOLATED if is_violated else Feasibility.PROVED
        for adversary in sorted(loose, key=lambda each: -worst[each].value):
            if feasibility == Feasibility.VIOLATED:
                break
            if (case := worst[adversary]).value <= 0 and self._inputs_moved and not state.exchanges:
                feasibility = Feasibility.BORDERLINE  # the last answer will hardly be the next, so its proof is skipped
                continue
            case = worst[adversary] = adversary.decide(x, case) if case.value <= 0 else case
            if case.guarantee == "proved":
                continue
            if case.value < np.inf and adversary.is_borderline(case.peaks[0]):
                feasibility = Feasibility.BORDERLINE
            else:
                feasibility = Feasibility.VIOLATED if case.value > 0 else min(feasibility, Feasibility.SEARCHED)
        return feasibility, max([*violations, *(worst[each].value for each in loose)])

    def _restart_affine_cuts(self, x: Array) -> list[Array]:
        """Returns the cuts of equalities and affine vectors, and lets all affine cuts be sent, if x needs them.

        It does at first, and if they were taken so much farther from the origin that their rounding shows at x.
        """
        size = max(1.0, float(np.abs(x).max()))
        if self._farthest < self._settings.resend_ratio * size:
            self._farthest = max(self._farthest, size)
            return []
        self._farthest = size
        for row in self._rows:
            row.resend()
        own, domain = self._problem.equalities, self._problem.domain
        tables = [self._counted(vector.cuts(x)) for vector in self._vectors]
        systems = [(Kind.EQUALITY, list(range(len(own))), own)] if len(own) else []
        for label, term in self._problem.balances.items():
            systems.append((Kind.COUPLED_EQUALITY, [coupled_number(label, at) for at in range(len(term))], term))
        for kind, numbers, system in systems:
            assert system.node is not None
            planes = PlaneChecker(Formula(domain, system.node, "", True)).at(domain.at(x)[None])
            tables.append(self._counted(cut_table(kind, np.array(numbers), AFFINE, planes, domain.space)))
        return tables

    def _counted(self, table: Array) -> Array:
        self._cuts_sent += len(table)
        return table

    def _cuts_at(self, point: Array, rows: list[Row], x: Array) -> list[Array]:
        found = ((row, row.linearise(point, row.adversary.search(point))) for row in rows)
        return [self._counted(row.send(cuts, self._cuts_sent, x)) for row, cuts in found if cuts]

    def _unit_multipliers(self, latest: Array) -> Array:
        """Stands in for the master's multipliers: 1 on each component's highest cut in the table that was sent last."""
        multipliers, first = np.zeros(self._cuts_sent), self._cuts_sent - len(latest)
        order = np.argsort(latest[:, VALUE])
        highest = dict(zip(latest[order, COMPONENT].tolist(), (first + order).tolist(), strict=True))
        multipliers[list(highest.values())] = 1.0
        return multipliers

    def _coupled_terms(self, worst: dict[Adversary, WorstCase]) -> Array:
        known = {row.number: (worst[row.adversary].value, worst[row.adversary].bound) for row in self._coupled}
        terms = [(number, *known.get(number, (0, 0)), sense) for number, sense in self._senses.items()]
        return np.array(terms).reshape(-1, 4)

    def _failure(self, row: Row, worst: WorstCase) -> Failure:
        function, point = row.adversary.function, worst.peaks[0].point
        failure = Failure.NO_SLOPE if np.isfinite(worst.value) else Failure.NO_VALUE
        failure = Failure.OVERFLOW if overflows(function, point) else failure
        where = quote(str(self._problem.space.named(point)))[1:-1]
        self.failure_message = f" For {self._me.name}, {quote(function.text)} {_FAILURES[failure]} at {where}."
        return failure
