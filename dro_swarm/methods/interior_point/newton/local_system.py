"""One agent's part of a Newton step, from its residuals to the candidates for the combined direction."""

from typing import NamedTuple

import numpy as np

from dro_swarm.methods.interior_point.blocks import COMMON
from dro_swarm.methods.interior_point.contributions import StepLengths
from dro_swarm.methods.interior_point.coupling import RANGE
from dro_swarm.methods.interior_point.newton.centring import Centring, Target
from dro_swarm.methods.interior_point.newton.cones import Scaling
from dro_swarm.methods.interior_point.newton.iterate import Directions, Iterate
from dro_swarm.methods.interior_point.newton.kkt import KKTSystem, Linearisation, Residuals, Structure
from dro_swarm.methods.interior_point.newton.reduced_system import Corrector, Solved
from dro_swarm.problem.arrays import Array
from dro_swarm.protocol.sums import Front
from dro_swarm.reformulation.program import Kind
from dro_swarm.reformulation.standard_form import StandardForm

_BACKTRACK = 0.6
_CURVATURE_ALLOWED = 0.75  # of dzᵀ·H·dz: more than the half that a quadratic has


class Predictor(NamedTuple):
    basic: Directions
    corrector_residuals: Residuals
    corrector_rhs: Array
    lengths: StepLengths
    corrector: Corrector


class Regularisation(NamedTuple):
    primal: float  # see `Settings.primal_regularisation`
    stiffness: Array  # see `KKTSystem`
    restriction: Array  # by how much each row is tightened, to give a proof room


class LocalSystem:
    """`linearised` has the form's values and Jacobian at the iterate."""

    def __init__(
        self,
        form: StandardForm,
        structure: Structure,
        iterate: Iterate,
        linearised: tuple[Array, Array],
        regularisation: Regularisation,
        centring: Centring,
    ) -> None:
        self.form, self._structure, self._centring, self._settings = form, structure, centring, centring.settings
        (point, slacks, multipliers), self._restriction = iterate, regularisation.restriction
        values, jacobian = linearised[0] + self._restriction, linearised[1]
        here = self._here = Linearisation(point, values, jacobian, form.hessian(point, multipliers))
        if form.degree > 1:
            slacks = np.where(
                structure.is_own_inequality & (-values > self._settings.slack_reset * slacks), -values, slacks
            )
        self.iterate = Iterate(point, slacks, multipliers)
        self._scaling, weights = Scaling(structure.cones, slacks, multipliers), structure.in_lagrangian * multipliers
        self._residuals = Residuals(
            dual=structure.jacobian_transpose_times(jacobian, weights)[:, None] * [1.0, 0.0, 0.0],
            primal=(values + np.where(structure.is_bound, 1.0, structure.counted) * slacks)[:, None] * [0.0, 0.0, 1.0],
            complementarity=structure.cones.complementarity_rhs(slacks, multipliers, centring.rhs_mu),
        )
        self._forces = structure.jacobian_transpose_times(np.abs(jacobian), np.abs(weights))
        widths = np.maximum(structure.widths, np.abs(point - form.program.start))
        # A variable without bounds has no barrier, and at the start perhaps no force either.
        barrier = centring.mu / widths**2 * structure.has_no_bound * structure.owns_variable
        diagonal = np.where(structure.free, regularisation.primal * self._forces / widths + barrier, 0.0)
        self._kkt = KKTSystem(structure, here, self._scaling, regularisation.stiffness, diagonal)
        self._rhs = self._kkt.rhs(self._residuals)

    def residual_norms(self) -> tuple[float, float]:
        """Returns the largest primal residual of the own rows, and the largest dual one of the own variables."""
        structure, (dual, primal, _) = self._structure, self._residuals
        own = primal[self.form.kinds > Kind.COUPLED, 2], dual[structure.free & structure.is_own, 0]
        return float(np.abs(own[0]).max(initial=0.0)), float(np.abs(own[1]).max(initial=0.0))

    def dual_estimate(self, rows: int) -> tuple[float, Front]:
        """Minimises the Lagrangian's tangent over where the own variables are expected. See `Measures` for the rest.

        Only so many `rows` count, as the multipliers of new cuts are mere guesses.
        """
        structure, program, (point, values, jacobian, hessian) = self._structure, self.form.program, self._here
        weights, shared = self.iterate.multipliers * ~structure.is_bound, structure.blocks.variables
        weights[rows:] = 0.0
        slope = structure.jacobian_transpose_times(jacobian, weights)
        room = np.array(
            [np.maximum(program.lower - point, -structure.widths), np.minimum(program.upper - point, structure.widths)]
        )
        own = (slope * room).min(axis=0)[structure.is_own]
        columns = (
            self._forces,
            structure.diagonal(hessian),
            slope,
            self._residuals.dual[:, 0],
            *(room * structure.owns_variable),
        )
        front = structure.blocks.of_variables(*(column[shared] for column in columns))
        return float(weights @ (values - self._restriction) + own.sum()), front

    def reduced(self) -> tuple[Front, bool]:
        """Returns the agent's terms of the `ReducedSystem`, and whether they are of no use."""
        blocks, matrix, rhs = self._structure.blocks, self._kkt.schur_complement, self._kkt.reduced_rhs(self._rhs)
        table, first = np.zeros((len(rhs), 6)), len(blocks.variables)
        table[:, :3], table[:, 4] = rhs, np.abs(matrix.diagonal())
        table[first:, 3] = self._residuals.primal[self.form.coupled_rows, 2] * ~blocks.is_void
        table[first:, 5] = self._settings.dependent_row_tolerance * blocks.table[:, RANGE] * blocks.owns_row
        is_finite = np.isfinite(np.concatenate([*self._here, matrix.ravel(), rhs.ravel()])).all()
        return blocks.of_all(table, matrix), self._kkt.is_singular or not is_finite

    def predictor(self, reduced: Solved, centring: Centring) -> Predictor:
        """Substitutes back for the affine-scaling direction, and forms the corrector's right-hand side from it."""
        basic = self._kkt.directions(self._residuals, self._rhs, reduced.unknowns)
        affine = basic.combined(centring.affine_weights)
        second_order = self._scaling.corrector_rhs(affine.slacks[:, 0], affine.multipliers[:, 0])[:, None]
        residuals = Residuals(0 * affine.point, 0 * second_order, second_order)
        rhs = self._kkt.rhs(residuals)
        corrector = Corrector(self._structure.blocks.of_all(self._kkt.reduced_rhs(rhs)), reduced)
        return Predictor(basic, residuals, rhs, self.step_lengths(affine, searches=False), corrector)

    def candidates(self, predictor: Predictor, corrector: Solved, target: Target) -> Directions:
        """Substitutes back for the corrector, and combines the directions."""
        directions = self._kkt.directions(predictor.corrector_residuals, predictor.corrector_rhs, corrector.unknowns)
        return predictor.basic.beside(directions).combined(target.weights)

    def _max_steps(self, directions: Directions) -> Array:
        """Returns the primal and the dual step length to the boundary, or to where the line search stops."""
        max_steps = self.iterate.max_steps(self._structure.cones, directions)
        if self.form.degree > 2 and self._settings.max_backtracks:
            max_steps[0] = [*map(self._line_search, directions.point.T, max_steps[0])]
        return max_steps

    def step_lengths(self, directions: Directions, searches: bool = True) -> StepLengths:
        max_steps = (
            self._max_steps(directions) if searches else self.iterate.max_steps(self._structure.cones, directions)
        )
        logarithms = np.log(np.minimum(max_steps.min(axis=0), 1.0) + 1e-100)
        return StepLengths(self.iterate.products(directions, self._structure.counted), logarithms, max_steps)

    def own_step(self, direction: Directions, target: Target) -> tuple[Iterate, Array]:
        """Returns the next iterate, and the agent's own primal and dual step lengths.

        Each group of blocks goes as far as its own rows and the common ones allow, which all who touch it find alike.
        """
        structure, settings = self._structure, self._settings
        fraction = max(settings.fraction_to_boundary, 1 - settings.own_margin * max(1 - target.affine_length, 0.01))
        rows = structure.cones.nonnegative[structure.row_group[structure.cones.nonnegative] >= 0]
        shrinking = np.full((structure.blocks.group.max(initial=COMMON) + 1, 2), 1e-3)
        rates = [-step[rows, 0] / now[rows] for step, now in zip(direction[1:], self.iterate[1:], strict=True)]
        np.maximum.at(shrinking, structure.row_group[rows], np.array(rates).T)
        groups = 1 / np.maximum(shrinking, shrinking[COMMON]).T
        primal, dual = lengths = self._centring.lengths(np.hstack([groups, self._max_steps(direction)]), fraction)
        by_part = primal[structure.variable_group], primal[structure.row_group], dual[structure.row_group]
        return self.iterate.moved(direction, 0, by_part), lengths[:, -1]

    def _line_search(self, dz: Array, longest: float) -> float:
        """Backtracks until the Lagrangian departs from its tangent by no more than its Hessian foretold, or than mu."""
        settings, (rows, columns) = self._settings, self._structure.hessian_at
        foretold = _CURVATURE_ALLOWED * float(self._here.hessian @ (dz[rows] * dz[columns]))
        allowed = abs(foretold) + self._centring.mu * max(1, self._structure.degree)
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
