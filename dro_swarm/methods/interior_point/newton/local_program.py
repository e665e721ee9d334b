"""One agent's side of a solve: its standard form, its starting point, and the cuts that it adds on the way."""

import numpy as np

from dro_swarm.certificate.checker import Certificate
from dro_swarm.certificate.duality import box_minima
from dro_swarm.methods.interior_point.contributions import KKTContribution
from dro_swarm.methods.interior_point.coupling import LARGEST, RANGE, SHARED, VALUE, Coupling, Label, Totals
from dro_swarm.methods.interior_point.newton.coupling_system import CouplingIterate, CouplingProblem
from dro_swarm.methods.interior_point.newton.iterate import Blend, Iterate
from dro_swarm.methods.interior_point.newton.kkt import Structure
from dro_swarm.methods.interior_point.newton.local_system import LocalSystem
from dro_swarm.methods.interior_point.proof import LocalProof
from dro_swarm.methods.interior_point.termination import Plan
from dro_swarm.problem.arrays import Array, Indices
from dro_swarm.problem.function import Formula
from dro_swarm.problem.space import Space
from dro_swarm.reformulation.program import Kind, Solution
from dro_swarm.reformulation.standard_form import NewCuts, StandardForm
from dro_swarm.worst_case.auditor import Auditor


class LocalProgram:
    """`box` holds all feasible points, and `expected` is where the answer is thought to be."""

    def __init__(self, auditor: Auditor, box: Space, expected: Space) -> None:
        self._problem, self.box, self.expected = auditor.problem, box, expected
        self.form = StandardForm(auditor, box, expected)
        self._structure = Structure(self.form)
        self._start = Iterate(*np.empty((3, 0)))  # to which restarts go back; it grows with the form
        self._restriction = np.zeros(len(self.form.kinds))  # by how much each row is tightened, to give a proof room

    def decision(self, iterate: Iterate) -> Array:
        return self.box.clip(iterate.point[: self.box.size])

    def coupling(self) -> Coupling:
        """Returns this agent's contribution to the first exchange."""
        problem, form, structure = self._problem, self.form, self._structure
        shared, point = structure.shared_size, form.program.start
        values, jacobian = form.linearised(point)
        ranges = self._ranges(jacobian)
        quadratic_range = (
            structure.diagonal(form.hessian(point, 1.0 * (form.kinds == Kind.COST))) @ structure.widths**2 / 4
        )
        matrix = structure.jacobian(jacobian)[form.coupled_rows].toarray()
        table = np.zeros((len(matrix), SHARED + shared))
        table[:, VALUE], table[:, RANGE] = values[form.coupled_rows], ranges[form.coupled_rows]
        table[:, LARGEST], table[:, SHARED:] = np.abs(matrix[:, shared:]).max(axis=1, initial=0.0), matrix[:, :shared]
        tables = np.split(table, np.cumsum([*map(len, form.labels.values())], dtype=int))
        labels = {
            name: Label(problem.senses[name], problem.shapes[name], own)
            for name, own in zip(form.labels, tables, strict=False)
        }
        has_black_box = not all(isinstance(function, Formula) for function in problem.functions)
        kinds = form.degree > 1, problem.convexity == "assumed", has_black_box, bool(self.box.wide.any())
        cost_range = ranges[form.cost_row[0]] + abs(quadratic_range)
        return Coupling(Totals(1, cost_range, structure.cones.degree, *kinds), labels, shared)

    def start(self, coupled: CouplingProblem) -> Iterate:
        return self._extended(Iterate(*np.empty((3, 0))), coupled.start)

    def restarted(self, iterate: Iterate, blend: Blend) -> Iterate:
        return iterate.blended(self._start, self._structure.cones, blend)

    def _ranges(self, jacobian: Array) -> Array:
        """Returns how far each row's tangent rises while the variables stay where they are expected."""
        return self._structure.jacobian_times(np.abs(jacobian), self._structure.widths / 2)

    def _extended(self, iterate: Iterate, common: CouplingIterate, cuts: NewCuts | None = None) -> Iterate:
        """Puts the form's new rows on the central path. New cuts get slacks as wide as their excess."""
        structure, cones, point, old = (
            self._structure,
            self._structure.cones,
            self.form.program.start,
            len(iterate.slacks),
        )
        values, jacobian = self.form.linearised(point)
        ranges, is_strict = self._ranges(jacobian), self.form.kinds >= Kind.EPIGRAPH
        least = np.where(ranges > 0, common.problem.settings.initial_slack * ranges, 1.0)
        slacks = cold = cones.interior_slacks(values, np.where(is_strict, 1e-300, least))
        if cuts:
            rows = structure.jacobian_at.rows[structure.jacobian_at.columns == cuts.level]
            least = cuts.excess * least / least[rows].max()  # the rows of their auxiliary variables have other units
            least[rows] = cuts.excess
            slacks = cones.interior_slacks(values, np.where(is_strict, 1e-300, least))
        start = point, cold, common.problem.start.mu * cones.inverse(cold)
        self._start = Iterate(*(np.append(had, new[len(had) :]) for had, new in zip(self._start, start, strict=True)))
        multipliers = common.mu * cones.inverse(slacks)
        return Iterate(
            point, np.append(iterate.slacks, slacks[old:]), np.append(iterate.multipliers, multipliers[old:])
        )

    def _coupled_rows(self, common: CouplingIterate) -> Indices:
        """Returns the swarm's numbers of the coupled rows that this agent has a term of."""
        return np.array([row for name in self.form.labels for row in common.problem.coupling.rows[name]], np.intp)

    def joined(self, iterate: Iterate, common: CouplingIterate) -> Iterate:
        """Takes the shared variables and the coupled rows' multipliers from the part that all agents hold."""
        form, multipliers = self.form, iterate.multipliers.copy()
        multipliers[form.cost_row], multipliers[form.coupled_rows] = 1.0, common.multipliers[self._coupled_rows(common)]
        point = np.append(common.x, iterate.point[form.shared_size :])
        return Iterate(np.clip(point, form.program.lower, form.program.upper), iterate.slacks, multipliers)

    def certificate(self, iterate: Iterate, common: CouplingIterate, negligible: float | None) -> Certificate:
        """With `negligible` it is one of infeasibility, without the cost and the rows that weigh less than that."""
        form, rows = self.form, self._coupled_rows(common)
        certificate = form.certificate(Solution(iterate.point, iterate.multipliers))
        if negligible is None:
            return certificate
        values, jacobian = form.linearised(iterate.point)
        kept = iterate.multipliers * (
            np.abs(iterate.multipliers) * (self._ranges(jacobian) + np.abs(values)) >= negligible
        )
        kept[form.coupled_rows] *= 0
        kept[form.coupled_rows] += (common.multipliers * common.weighs(negligible))[rows]
        coupled = {label: kept[at] for label, at in form.labels.items()}
        return certificate._replace(
            cost=0.0, inequalities=kept[form.inequality_rows], equalities=kept[form.equality_rows], coupled=coupled
        )

    def linearise(
        self, iterate: Iterate, common: CouplingIterate, plan: Plan, proof: LocalProof | None
    ) -> tuple[LocalSystem, KKTContribution]:
        """Adds the cuts that are due, and forms and factors the Newton system at the iterate."""
        form, rows = self.form, self._coupled_rows(common)
        if proof:
            own, of_coupled = np.split(common.problem.settings.restriction * proof.margins, [len(form.inequality_rows)])
            self._restriction[form.inequality_rows], self._restriction[form.coupled_rows] = own, of_coupled[rows]
        values, jacobian = form.linearised(iterate.point)
        estimate = self._dual_estimate(iterate, values, jacobian)  # before any new cut, whose multiplier is a guess
        cut_costs = []
        for cuts in form.add_cuts(iterate.point, proof.worst_cases if proof else []) if plan.adds_cuts else ():
            price = self._structure.jacobian_transpose_times(np.maximum(-jacobian, 0.0), iterate.multipliers)[
                cuts.level
            ]
            cut_costs.append(price * cuts.violation)
            self._structure = Structure(form)
            iterate = self._extended(iterate, common, cuts)
            values, jacobian = form.linearised(iterate.point)

        restriction = np.pad(self._restriction, (0, len(values) - len(self._restriction)))
        system = LocalSystem(
            form, self._structure, iterate, (values, jacobian), restriction, common, rows, plan.regularisation
        )
        _, slacks, multipliers = system.iterate
        return system, KKTContribution(
            *system.reduced(),
            *estimate,
            complementarity=float(slacks @ multipliers),
            degree=self._structure.cones.degree,
            new_cuts=len(cut_costs),
            cross_complementarity=float(slacks @ self._start.multipliers + multipliers @ self._start.slacks),
            cut_cost=max(cut_costs, default=0.0),
            primal_residual=system.primal_residual,
            dual_residual=system.dual_residual,
            escape=float(self.escapes(iterate).max(initial=0.0)),
        )

    def _dual_estimate(self, iterate: Iterate, values: Array, jacobian: Array) -> tuple[float, Array]:
        """Returns the least of the Lagrangian's tangent where own variables are expected, and its shared gradient."""
        structure, program, point = self._structure, self.form.program, iterate.point
        weights, shared = iterate.multipliers * ~structure.is_bound, structure.shared_size
        gradient = structure.jacobian_transpose_times(jacobian, weights)
        below, above = (
            np.maximum(program.lower - point, -structure.widths),
            np.minimum(program.upper - point, structure.widths),
        )
        falls = box_minima(gradient, 0 * gradient, 0 * gradient, below, above)
        return float(weights @ values + falls[shared:].sum()), gradient[:shared]

    def escapes(self, iterate: Iterate) -> Array:
        """Returns how many times its expected range each variable without a bound has moved."""
        expected = self.expected
        distances = np.abs(iterate.point[: expected.size] - expected.centre)
        return np.where(self.box.is_open, distances / np.maximum(expected.upper - expected.lower, 1e-300), 0.0)
