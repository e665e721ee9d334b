"""One agent's side of a solve: its standard form, its starting point, and the cuts that it adds on the way."""

import numpy as np

from dro_swarm.methods.interior_point.contributions import KKTContribution
from dro_swarm.methods.interior_point.coupling import LARGEST, RANGE, SHARED, VALUE, Coupling, Label, Totals
from dro_swarm.methods.interior_point.dual_bound import minorants
from dro_swarm.methods.interior_point.form.standard_form import Kind, StandardForm
from dro_swarm.methods.interior_point.newton.coupling_system import CouplingIterate, CouplingProblem
from dro_swarm.methods.interior_point.newton.iterate import Blend, Iterate
from dro_swarm.methods.interior_point.newton.kkt import Structure
from dro_swarm.methods.interior_point.newton.local_system import LocalSystem
from dro_swarm.methods.interior_point.proof import LocalProof
from dro_swarm.methods.interior_point.settings import Settings
from dro_swarm.methods.interior_point.termination import Plan
from dro_swarm.problem.arrays import Array, Indices
from dro_swarm.problem.function import Formula
from dro_swarm.problem.problem import LocalProblem
from dro_swarm.problem.space import Space


class LocalProgram:
    def __init__(self, problem: LocalProblem, box: Space, settings: Settings) -> None:
        self._problem, self._box, self._settings = problem, box, settings
        self._form = StandardForm(problem, box)
        self._structure = Structure(self._form)
        self._start = Iterate(*np.empty((3, 0)))  # to which restarts go back; it grows with the form

    def decision(self, iterate: Iterate) -> Array:
        return self._box.clip(iterate.point[: self._box.size])

    def coupling(self) -> Coupling:
        """Returns this agent's contribution to the first exchange."""
        problem, form, structure = self._problem, self._form, self._structure
        shared, point = structure.shared_size, form.start
        (values, jacobian), room = form.linearised(point), self._room(point)
        ranges = structure.jacobian_times(np.abs(jacobian), room)
        quadratic_range = structure.diagonal(form.hessian(point, 1.0 * (form.kinds == Kind.COST))) @ room**2
        matrix = structure.jacobian(jacobian)[structure.coupled].toarray()
        table = np.zeros((len(matrix), SHARED + shared))
        table[:, VALUE], table[:, RANGE] = values[structure.coupled], ranges[structure.coupled]
        table[:, LARGEST], table[:, SHARED:] = np.abs(matrix[:, shared:]).max(axis=1, initial=0.0), matrix[:, :shared]
        tables = np.split(table, np.cumsum([*form.labels.values()], dtype=int))
        labels = {name: Label(problem.senses[name], own) for name, own in zip(form.labels, tables, strict=False)}
        has_black_box = not all(isinstance(function, Formula) for function in problem.functions)
        kinds = not form.is_affine, problem.convexity == "assumed", has_black_box
        return Coupling(Totals(1, ranges[0] + abs(quadratic_range), structure.cones.degree, *kinds), labels, shared)

    def start(self, coupled: CouplingProblem) -> Iterate:
        return self._extended(Iterate(*np.empty((3, 0))), coupled.start)

    def restarted(self, iterate: Iterate, blend: Blend) -> Iterate:
        return iterate.blended(self._start, self._structure.cones, blend)

    def _room(self, point: Array) -> Array:
        """Returns each variable's distance to its nearer bound."""
        room = np.minimum(point - self._form.lower, self._form.upper - point)
        return np.where(np.isfinite(room), room, 1.0)

    def _extended(
        self, iterate: Iterate, common: CouplingIterate, level: int | None = None, excess: float = 0
    ) -> Iterate:
        """Puts the form's new rows on the central path. Cuts under the variable `level` get the slack `excess`."""
        structure, cones, point, old = self._structure, self._structure.cones, self._form.start, len(iterate.slacks)
        (values, jacobian), room = self._form.linearised(point), self._room(point)
        room[: self._box.size] = self._box.upper / 2 - self._box.lower / 2
        ranges = structure.jacobian_times(np.abs(jacobian), room)
        least = np.where(ranges > 0, self._settings.initial_slack * ranges, 1.0)
        slacks = cold = cones.interior_slacks(values, np.where(structure.is_bound, 1e-300, least))
        if level is not None:
            cuts = structure.jacobian_at.rows[structure.jacobian_at.columns == level]
            least = excess * least / least[cuts].max()  # the rows of their epigraph variables have other units
            least[cuts] = excess
            slacks = cones.interior_slacks(values, np.where(structure.is_bound, 1e-300, least))
        start = point, cold, common.problem.start.mu * cones.inverse(cold)
        self._start = Iterate(*(np.append(had, new[len(had) :]) for had, new in zip(self._start, start, strict=True)))
        multipliers = common.mu * cones.inverse(slacks)
        return Iterate(
            point, np.append(iterate.slacks, slacks[old:]), np.append(iterate.multipliers, multipliers[old:])
        )

    def linearise(
        self, iterate: Iterate, common: CouplingIterate, plan: Plan, proof: LocalProof | None
    ) -> tuple[LocalSystem, KKTContribution]:
        """Adds the cuts that are due, and forms and factors the Newton system at the iterate."""
        form, coupled, shared = self._form, common.problem, self._form.shared_size
        rows: Indices = np.array([row for name in form.labels for row in coupled.coupling.rows[name]], np.intp)
        point, multipliers = np.append(common.x, iterate.point[shared:]), iterate.multipliers.copy()
        multipliers[0], multipliers[self._structure.coupled] = 1.0, common.prices[rows]
        iterate = Iterate(np.clip(point, form.lower, form.upper), iterate.slacks, multipliers)
        if proof:
            own, of_coupled = np.split(self._settings.restriction * proof.margins, [len(form.constraint_rows)])
            form.restriction[form.constraint_rows], form.restriction[self._structure.coupled] = own, of_coupled[rows]
        # The bounds come before any new cut, whose first multiplier is only a guess.
        values, jacobian = form.linearised(iterate.point)
        bounds = minorants(form, self._structure, iterate.point, (values, jacobian), multipliers, plan.bounds_rounding)
        cut_costs, worst_cases = [], proof.worst_cases if proof else []
        for level, excess, violation in form.add_cuts(iterate.point, worst_cases) if plan.adds_cuts else ():
            weights = iterate.multipliers * ~self._structure.is_bound
            price = self._structure.jacobian_transpose_times(np.maximum(-jacobian, 0.0), weights)[level]
            cut_costs.append(price * violation)
            self._structure = Structure(form)
            iterate = self._extended(iterate, common, level, excess)
            values, jacobian = form.linearised(iterate.point)

        system = LocalSystem(form, self._structure, iterate, (values, jacobian), common, rows, plan.regularisation)
        _, slacks, multipliers = system.iterate
        return system, KKTContribution(
            *system.reduced(),
            complementarity=float(slacks @ multipliers),
            degree=self._structure.cones.degree,
            new_cuts=len(cut_costs),
            cross_complementarity=float(slacks @ self._start.multipliers + multipliers @ self._start.slacks),
            lagrangian=bounds[0],
            farkas=bounds[1],
            minus_cut_cost=-max(cut_costs, default=0.0),
        )
