"""One agent's part of a Newton step, from its residuals to the candidates for the combined direction."""

from typing import NamedTuple

import numpy as np

from dro_swarm.methods.interior_point.contributions import StepContribution
from dro_swarm.methods.interior_point.newton.cones import Scaling
from dro_swarm.methods.interior_point.newton.coupling_system import Combined, CouplingIterate, CouplingSystem
from dro_swarm.methods.interior_point.newton.iterate import Directions, Iterate
from dro_swarm.methods.interior_point.newton.kkt import KKTSystem, Linearisation, Residuals, Structure
from dro_swarm.problem.arrays import Array, Indices
from dro_swarm.reformulation.program import Kind
from dro_swarm.reformulation.standard_form import StandardForm

_BACKTRACK = 0.6
_CURVATURE_ALLOWED = 0.75  # of dzᵀ·H·dz: more than the half that a quadratic has


class Predictor(NamedTuple):
    basic: Directions
    corrector_residuals: Residuals
    contribution: StepContribution


class Candidates(NamedTuple):
    directions: Directions
    contribution: StepContribution


class LocalSystem:
    """`linearised` has the form's values and Jacobian at the iterate. `rows` are the coupled ones that it touches."""

    def __init__(
        self,
        form: StandardForm,
        structure: Structure,
        iterate: Iterate,
        linearised: tuple[Array, Array],
        restriction: Array,
        common: CouplingIterate,
        rows: Indices,
        regularisation: float,
    ) -> None:
        self.form, self._structure, self._common, self._rows = form, structure, common, rows
        shared, (point, slacks, multipliers) = structure.shared_size, iterate
        self._unknowns = np.concatenate([np.flatnonzero(structure.free[:shared]), shared + rows])
        values, jacobian = linearised[0] + restriction, linearised[1]
        self._restriction = restriction
        here = self._here = Linearisation(point, values, jacobian, form.hessian(point, multipliers))
        if form.degree > 1:
            is_reset = np.isin(form.kinds, (Kind.INEQUALITY, Kind.EPIGRAPH)) & (
                -values > common.problem.settings.slack_reset * slacks
            )
            slacks = np.where(is_reset, -values, slacks)
        self.iterate = Iterate(point, slacks, multipliers)
        self._scaling = Scaling(structure.cones, slacks, multipliers)
        self._residuals = Residuals(
            dual=structure.jacobian_transpose_times(jacobian, multipliers)[:, None] * [1.0, 0.0, 0.0],
            primal=(values + slacks)[:, None] * [0.0, 0.0, 1.0],
            complementarity=structure.cones.complementarity_rhs(slacks, multipliers, common.mu),
        )
        self._forces = structure.jacobian_transpose_times(np.abs(jacobian), np.abs(multipliers))
        widths = np.maximum(structure.widths, np.abs(point - form.program.start))
        # A variable without bounds has no barrier, and at the start perhaps no force either.
        barrier = common.mu / widths**2 * structure.has_no_bound
        diagonal = np.where(structure.free, regularisation * self._forces / widths + barrier, 0.0)
        self._kkt = KKTSystem(structure, here, self._scaling, common.stiffness, diagonal)

    @property
    def primal_residual(self) -> float:
        return float(np.abs(self._residuals.primal[self.form.kinds > Kind.COUPLED, 2]).max(initial=0.0))

    @property
    def dual_residual(self) -> float:
        """That of the own variables."""
        shared = self._structure.shared_size
        return float(np.abs(self._residuals.dual[shared:, 0] * self._structure.free[shared:]).max(initial=0.0))

    def reduced(self) -> tuple[Array, Array, Array, float, Array, Array, float]:
        """Returns the fields of `KKTContribution` that come from this system."""
        problem, structure, here = self._common.problem, self._structure, self._here
        complement, coupled_values = np.zeros((problem.unknowns,) * 2), np.zeros(problem.rows)
        complement[np.ix_(self._unknowns, self._unknowns)] = self._kkt.schur_complement
        rhs, coupled_values[self._rows] = self._reduced_rhs(self._residuals), here.values[self.form.coupled_rows]
        forces, curvature = (each[: structure.shared_size] for each in (self._forces, structure.diagonal(here.hessian)))
        cost = float(here.values[self.form.cost_row[0]])
        has_failed = self._kkt.is_singular or not all(np.isfinite(each).all() for each in (*here, complement, rhs))
        return complement[problem.upper_triangle], rhs, coupled_values, cost, forces, curvature, has_failed

    def _reduced_rhs(self, residuals: Residuals) -> Array:
        rhs = np.zeros((self._common.problem.unknowns, residuals.dual.shape[1]))
        rhs[self._unknowns] = self._kkt.reduced_rhs(residuals)
        return rhs

    def predictor(self, coupling: CouplingSystem) -> Predictor:
        """Substitutes back for the affine-scaling direction, and forms the corrector's right-hand side from it."""
        basic = self._kkt.directions(self._residuals, coupling.basic[self._unknowns])
        affine = basic.combined(coupling.affine_weights)
        second_order = self._scaling.corrector_rhs(affine.slacks[:, 0], affine.multipliers[:, 0])[:, None]
        residuals = Residuals(0 * affine.point, 0 * second_order, second_order)
        max_steps = self.iterate.max_steps(self._structure.cones, affine)
        sums = StepContribution(self.iterate.products(affine), self._reduced_rhs(residuals), max_steps)
        return Predictor(basic, residuals, sums)

    def candidates(self, predictor: Predictor, combined: Combined) -> Candidates:
        """Substitutes back for the corrector, and finds how far each candidate for the combined direction can go."""
        corrector = self._kkt.directions(predictor.corrector_residuals, combined.corrector[self._unknowns])
        directions = predictor.basic.beside(corrector).combined(combined.weights)
        max_steps = self.iterate.max_steps(self._structure.cones, directions)
        if self.form.degree > 2 and self._common.problem.settings.max_backtracks:
            longest = np.minimum(max_steps[0], combined.max_steps[0])
            max_steps[0] = [*map(self._line_search, directions.point.T, longest)]
        return Candidates(directions, StepContribution(self.iterate.products(directions), np.empty(0), max_steps))

    def _line_search(self, dz: Array, longest: float) -> float:
        """Backtracks until the Lagrangian departs from its tangent by no more than its Hessian foretold, or than mu."""
        settings, (rows, columns) = self._common.problem.settings, self._structure.hessian_at
        foretold = _CURVATURE_ALLOWED * float(self._here.hessian @ (dz[rows] * dz[columns]))
        allowed = abs(foretold) + self._common.mu * max(1, self._structure.cones.degree)
        length = min(1.0, settings.fraction_to_boundary * longest)
        for backtracks in range(settings.max_backtracks):
            if np.abs(self.iterate.multipliers) @ self._linearisation_errors(length * dz) <= length * allowed:
                return length if backtracks else longest
            length *= _BACKTRACK
        return 0.0

    def _linearisation_errors(self, dz: Array) -> Array:
        """Returns how far each row lies above its tangent after this step, beyond rounding."""
        (point, values, jacobian, _), structure = self._here, self._structure
        after = self.form.linearised(point + dz)[0] + self._restriction
        magnitude = np.abs(values) + structure.jacobian_times(np.abs(jacobian), np.abs(point) + np.abs(dz))
        return np.maximum(after - values - structure.jacobian_times(jacobian, dz) - 1e-14 * magnitude, 0.0)
