"""The part of the iterate that all agents hold, and the reduced Newton system that moves it.

    [ Σᵢ Sᵢ + diag(Λ/S of the shared bounds, -s₀/λ₀) ] [dx, dλ₀] = Σᵢ rᵢ + the terms of s₀ and of the shared bounds

Sᵢ is agent i's Schur complement and rᵢ its reduced right-hand side. All here is a function of the sums alone, in
arithmetic that every processor rounds alike, and nothing is changed once built, so simulated agents can share it.
The rows are the coupled ones, and then the lower and the upper bounds of the shared variables.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from dro_swarm.methods.interior_point.contributions import KKTContribution, StepContribution
from dro_swarm.methods.interior_point.coupling import RANGE, VALUE, Coupling
from dro_swarm.methods.interior_point.newton.cones import Cones
from dro_swarm.methods.interior_point.newton.iterate import Blend, Directions, Iterate, Step
from dro_swarm.methods.interior_point.newton.ldl import LDL
from dro_swarm.methods.interior_point.settings import Settings
from dro_swarm.problem.arrays import Array, Mask
from dro_swarm.problem.problem import is_void
from dro_swarm.problem.space import OPEN, Space


class CouplingProblem:
    """What stays the same throughout a solve, with the starting point."""

    def __init__(self, box: Space, expected: Space, coupling: Coupling, settings: Settings) -> None:
        size, self.rows = box.shared_size, len(coupling.table)
        self.coupling, self.totals, self.settings = coupling, coupling.totals, settings
        self.box, self.expected = (Space({}, each.lower[:size], each.upper[:size]) for each in (box, expected))
        self.lower, self.upper, self.free = self.box.lower, self.box.upper, ~self.box.fixed
        self.unknowns = size + self.rows
        self.upper_triangle = np.triu_indices(self.unknowns)
        has_bounds = self.free & (self.lower > -OPEN), self.free & (self.upper < OPEN)
        self.cones = Cones(np.flatnonzero(np.concatenate([~coupling.is_equality, *has_bounds])))
        x, ranges, degree = (
            self.expected.centre,
            coupling.table[:, RANGE],
            max(1.0, self.totals.degree + self.cones.degree),
        )
        least = np.concatenate([np.where(ranges > 0, settings.initial_slack * ranges, 1.0), np.zeros(2 * size)])
        slacks = self.cones.interior_slacks(self.values(x, coupling.table[:, VALUE]), least)
        mu = settings.initial_mu * (self.totals.cost_range or 1.0) / degree
        first = Iterate(x, slacks, mu * self.cones.inverse(slacks))
        self.start = CouplingIterate(self, first, mu, degree, mu * degree, self.stiffness(first, mu, 0 * x, 0 * x))

    def values(self, x: Array, coupled_values: Array) -> Array:
        bounds = np.concatenate([self.lower - x, x - self.upper])
        return np.concatenate([coupled_values, np.where(bounds > -OPEN / 2, bounds, 0.0)])

    def of_bounds(self, by_row: Array) -> tuple[Array, Array]:
        """Returns the entries of the lower bounds' rows, and those of the upper bounds'."""
        return by_row[self.rows : self.rows + len(self.free)], by_row[self.rows + len(self.free) :]

    def stiffness(self, iterate: Iterate, mu: float, forces: Array, curvature: Array) -> Array:
        """Returns the most that an agent's equality may add to each shared variable's diagonal.

        An exact one would add infinity to its Schur complement, and a far larger one would drown the rest in rounding.
        """
        force = forces + np.add(*self.of_bounds(iterate.multipliers))
        return np.where(self.free, self.settings.equality_stiffness * (force * force / mu + 1e3 * curvature), np.inf)


@dataclass(frozen=True)
class CouplingIterate:
    """`mu`, `degree` and `complementarity` are the whole swarm's, and `step` is the one that led here."""

    problem: CouplingProblem
    iterate: Iterate
    mu: float
    degree: float
    complementarity: float
    stiffness: Array
    step: Step = field(default_factory=Step)
    dependent_rows: Mask | None = None  # coupled equalities that follow from others; found in the first step

    @property
    def x(self) -> Array:
        return self.iterate.point

    @property
    def multipliers(self) -> Array:
        return self.iterate.multipliers[: self.problem.rows]

    @property
    def slacks(self) -> Array:
        return self.iterate.slacks[: self.problem.rows]

    def residuals(self, totals: KKTContribution) -> tuple[float, float]:
        """Returns the largest primal residual of the coupled rows, and the largest dual one of the shared variables."""
        below, above = self.problem.of_bounds(self.iterate.multipliers)
        primal = (totals.coupled_values + self.slacks)[~is_void(totals.coupled_values)]
        dual = (totals.shared_gradient + above - below)[self.problem.free]
        return float(np.abs(primal).max(initial=0.0)), float(np.abs(dual).max(initial=0.0))

    def weighs(self, least: float) -> Mask:
        """Marks the coupled rows whose multiplier, times their range, is at least this."""
        table = self.problem.coupling.table
        return np.abs(self.multipliers) * (table[:, RANGE] + np.maximum(table[:, VALUE], 0.0)) >= least

    def restarted(self, totals: KKTContribution, mu: float) -> tuple["CouplingIterate", Blend]:
        """Moves so far back towards the starting point that the barrier parameter is about `mu` again."""
        start, now = self.problem.start, self.iterate
        cross = now.slacks * start.iterate.multipliers + now.multipliers * start.iterate.slacks
        slope = totals.cross_complementarity + math.fsum(cross)
        blend = Blend(min(mu * self.degree / slope if slope > 0 else 1.0, math.sqrt(mu / start.mu), 1.0), mu)
        iterate = now.blended(start.iterate, self.problem.cones, blend)
        return replace(self, iterate=iterate, mu=mu, complementarity=mu * self.degree, step=Step()), blend


class Combined(NamedTuple):
    """The candidates for the combined direction. The last one only centres."""

    weights: Array  # of the three basic directions and the corrector, a column for each candidate
    corrector: Array  # in the coupling unknowns
    directions: Directions
    max_steps: Array


class CouplingSystem:
    """The factored system at an iterate, with the three basic directions of `Cones.complementarity_rhs`."""

    def __init__(self, before: CouplingIterate, totals: KKTContribution) -> None:
        problem = self.problem = before.problem
        cones, size, (x, slacks, multipliers) = problem.cones, len(before.x), before.iterate
        values = problem.values(x, totals.coupled_values)
        if problem.totals.nonlinear:
            slacks = np.where((slacks > 0) & (-values > problem.settings.slack_reset * slacks), -values, slacks)
        iterate = self.iterate = Iterate(x, slacks, multipliers)
        degree = max(1.0, totals.degree + cones.degree)
        complementarity = totals.complementarity + math.fsum(slacks * multipliers)
        mu = complementarity / degree or before.mu
        self._has_new_cuts, self._anchor = totals.new_cuts > 0, before.mu  # the agents aimed at the mu they knew

        self._scaling_squared, self._inverse_scaling = np.zeros((2, len(values)))
        self._scaling_squared[cones.nonnegative] = slacks[cones.nonnegative] / multipliers[cones.nonnegative]
        self._inverse_scaling[cones.nonnegative] = 1 / self._scaling_squared[cones.nonnegative]
        matrix = np.zeros((problem.unknowns,) * 2)
        matrix[problem.upper_triangle] = matrix.T[problem.upper_triangle] = totals.schur_complement
        barrier = np.add(*problem.of_bounds(self._inverse_scaling))
        matrix += np.diag(np.concatenate([barrier, -self._scaling_squared[: problem.rows]]))
        if (dependent := before.dependent_rows) is None:  # only at the start is the matrix well enough conditioned
            tolerances = problem.settings.dependent_row_tolerance * problem.coupling.table[:, RANGE]
            dependent = LDL(matrix, size).dependent_rows(totals.rhs[:, 2], np.pad(tolerances, (size, 0)))
        self._factors = LDL(matrix, size, dependent)
        stiffness = problem.stiffness(iterate, mu, totals.shared_forces, totals.shared_curvature)
        self._now = CouplingIterate(problem, iterate, mu, degree, complementarity, stiffness, before.step, dependent)

        below, above = problem.of_bounds(multipliers)
        rhs = totals.rhs.copy()
        rhs[:size, 0] -= above - below
        residual = (problem.values(x, 0 * totals.coupled_values) + slacks)[:, None] * [0.0, 0.0, 1.0]
        self._basic, self.basic = self._solved(
            rhs, residual, cones.complementarity_rhs(slacks, multipliers, self._anchor)
        )
        self.affine_weights = np.array([[1.0], [-self._anchor], [1.0]])

    def _solved(self, rhs: Array, primal_residual: Array, complementarity_rhs: Array) -> tuple[Directions, Array]:
        """Returns the directions in full, and in the coupling unknowns alone."""
        problem, size = self.problem, len(self.problem.free)
        rows, by_row = problem.rows, -primal_residual - complementarity_rhs
        below, above = problem.of_bounds(by_row * self._inverse_scaling[:, None])
        unknowns = self._factors.solved(rhs + np.vstack([above - below, by_row[:rows]]))
        dx, prices = unknowns[:size], unknowns[size:]
        coupled = complementarity_rhs[:rows] - self._scaling_squared[:rows, None] * prices
        ds = np.sign(self._scaling_squared)[:, None] * np.vstack(
            [coupled, np.vstack([dx, -dx]) - primal_residual[rows:]]
        )
        of_bounds = ((complementarity_rhs - ds) * self._inverse_scaling[:, None])[rows:]
        return Directions(dx, ds, np.vstack([prices, of_bounds])), unknowns

    def _outlook(self, directions: Directions, agents: StepContribution, fraction: float) -> tuple[Array, Array]:
        """Returns the primal and the dual step length of each direction, and the complementarity after that step."""
        problem, (_, slacks, multipliers) = self.problem, self.iterate
        longest = np.minimum(self.iterate.max_steps(problem.cones, directions), agents.max_steps)
        lengths = np.minimum(fraction * longest, 1.0)
        if problem.totals.nonlinear:  # then the dual residual depends on the primal step too
            lengths[:] = lengths.min(axis=0)
        primal, dual = lengths
        own = (slacks[:, None] + primal * directions.slacks) * (multipliers[:, None] + dual * directions.multipliers)
        change = primal * agents.products[0] + dual * agents.products[1] + primal * dual * agents.products[2]
        theirs = self._now.complementarity - math.fsum(slacks * multipliers) + change
        return lengths, theirs + np.array([math.fsum(column) for column in own.T])

    def corrected(self, agents: StepContribution, limits: tuple[float, float]) -> Combined:
        """Chooses the target sigma·mu by Mehrotra's rule, sigma = (mu_affine/mu)³, and solves for the corrector.

        `limits` are the least complementarity, and one to which it is due to rise again.
        """
        now, settings, cones, (least, due) = self._now, self.problem.settings, self.problem.cones, limits
        affine = self._basic.combined(self.affine_weights)
        lengths, after = self._outlook(affine, agents, 1.0)
        # Curvature can make even a long affine step look poor, and centring alone would then never end.
        ratio = min(
            float(after[0]) / (now.complementarity or 1.0), 1 - float(lengths.min()) / 2, settings.max_reduction
        )
        sigma = max(ratio * ratio * ratio, settings.min_sigma, settings.sigma_after_cuts * self._has_new_cuts)
        target = max(
            sigma * now.mu, min(least / now.degree, now.mu), min(due / now.degree, settings.max_mu_growth * now.mu)
        )
        is_at_rest = max(self._anchor * now.degree, due) <= settings.rest_below * least
        shift, shares = (0.0, (0.0,)) if is_at_rest else (target - self._anchor, settings.corrector_weights)
        centring = 1.0, max(now.mu, target, self._anchor) - self._anchor, 0.0, 0.0
        weights = np.array([*((1.0, shift, 1.0, share) for share in shares), centring]).T
        second_order = -affine.slacks * affine.multipliers * cones.inverse(self.iterate.multipliers)[:, None]
        corrector, unknowns = self._solved(agents.corrector_rhs, 0 * second_order, second_order)
        directions = self._basic.beside(corrector).combined(weights)
        return Combined(weights, unknowns, directions, self.iterate.max_steps(cones, directions))

    def stepped(self, combined: Combined, agents: StepContribution) -> CouplingIterate:
        """Takes the candidate that best reduces the complementarity and the residuals together."""
        now, problem, settings = self._now, self.problem, self.problem.settings
        lengths, after = self._outlook(combined.directions, agents, settings.fraction_to_boundary)
        shortest = lengths.min(axis=0)
        best = int(np.argmin((after / (now.complementarity or 1.0) + 2 * (1 - shortest))[:-1]))
        is_centred = now.step.only_centres and now.step.dual > 0.9
        only_centres = bool(shortest[best] < min(settings.centring_below, shortest[-1] / 2)) and not is_centred
        best = len(shortest) - 1 if only_centres else best
        step = Step(best, float(lengths[0, best]), float(lengths[1, best]), only_centres)
        iterate = self.iterate.moved(combined.directions, step)
        iterate = iterate._replace(point=np.clip(iterate.point, problem.lower, problem.upper))
        mu = max(float(after[best]) / now.degree, settings.min_sigma * now.mu)
        return replace(now, iterate=iterate, mu=mu, complementarity=float(after[best]), step=step)
