"""The master problem: the cutting-plane model as a quadratic or linear program in the step d from a centre x.

    minimise    Σ over the cost's components of rⱼ  +  dᵀ·W·d / 2
    subject to  cutₖ(x + d) ≤ rⱼ                             for each cut k of each component j
                Σ over row i's components of rⱼ ≤ -marginᵢ    for each inequality i
                the equalities, and x + d in the box and the trust region.

An inequality with one component needs no epigraph variable r: its cuts are constraints themselves. This is the
disaggregated master problem of a proximal bundle method, and without W it is Kelley's. See Frangioni, Standard Bundle
Methods, in Numerical Nonsmooth Optimization (2020).
"""

import math
from typing import NamedTuple

import numpy as np

from dro_swarm.certificate.checker import Rejected
from dro_swarm.certificate.duality import DualBound, minimum
from dro_swarm.certificate.minorant import Minorant
from dro_swarm.methods.bundle.affine_rows import AffineRows
from dro_swarm.methods.bundle.cuts import Cuts
from dro_swarm.methods.bundle.trust_region import TrustRegion
from dro_swarm.problem.arrays import Array, Indices, Mask
from dro_swarm.problem.expressions import intervals as iv
from dro_swarm.problem.space import Space
from dro_swarm.solvers.programs import Program, solve_linear, solve_quadratic
from dro_swarm.solvers.sparse_matrix import SparseMatrix


class Solution(NamedTuple):
    """The minimiser, the multipliers of the cuts and the prices of the rows; or, if infeasible, a dual ray."""

    status: str
    x: Array
    multipliers: Array
    prices: Array
    equality_error: float = 0.0  # taken off the bound, for the equalities' inconsistency or tolerance


class MasterProblem:
    """The problem over the chosen rows. For the solver, d is in units of the expected step, and each r is its change
    from the centre, in units of how far its component can rise in such a step.
    """

    def __init__(self, cuts: Cuts, region: TrustRegion, rows: Mask | None = None) -> None:
        self.cuts, self.region = cuts, region
        self.chosen = cuts.problem_rows if rows is None else rows
        self._equalities = AffineRows(cuts, self.chosen & cuts.is_equality, region.space)
        self._unit = region.widths * region.step_scale
        self._slopes = cuts.subgradient * (self._unit * ~region.space.fixed)
        self._slope_norms = np.abs(self._slopes).sum(axis=1)
        self._errors = cuts.rounding_errors_at(region.centre)
        self._cut_values = cuts.values_at(region.centre) - self._errors  # so that of two like cuts the surer counts
        component_values = cuts.component_maxima(self._cut_values)
        self._linearisation_errors = component_values[cuts.component] - self._cut_values
        touching = np.flatnonzero(self._linearisation_errors == 0)
        self._highest_cut = np.zeros(len(cuts.components), dtype=np.intp)
        self._highest_cut[cuts.component[touching]] = touching
        rises = np.maximum(cuts.component_maxima(self._slope_norms - self._linearisation_errors), 0.0)
        self._row_units = np.zeros(len(cuts.rows))
        np.maximum.at(self._row_units, cuts.component_row, rises)
        self._row_units[self._row_units == 0] = 1.0
        least_units = region.settings.least_epigraph_unit * self._row_units[cuts.component_row]
        self._epigraph_units = np.maximum(rises, least_units)
        is_sum = (np.bincount(cuts.component_row, minlength=len(cuts.rows)) > 1) | (np.arange(len(cuts.rows)) == 0)
        self._has_epigraph = self.chosen & ~cuts.is_equality & is_sum
        # Components with the same cuts, as where rows share an uncertain term, share one variable r.
        summed = self._has_epigraph[cuts.component_row] & (cuts.component_row > 0)
        self._twin, self._twin_cut = np.arange(len(summed)), np.arange(len(cuts.table))
        if summed.sum() >= region.settings.least_components_to_merge:
            self._twin, self._twin_cut = cuts.twins(summed)
        self._is_first = self._twin == np.arange(len(summed))
        self._epigraphs = np.flatnonzero(self._has_epigraph[cuts.component_row] & self._is_first)  # with a variable r
        self._summed = np.flatnonzero(summed)
        self.values = cuts.row_sums(component_values)  # of each row at the centre
        self.ranges = cuts.row_sums(rises) / region.step_scale  # each row's change across the trust region

    @property
    def rounding_errors(self) -> Array:
        """What rounding may add to each row's value, in computing that value or in storing x."""
        of_x = np.abs(self.cuts.subgradient[self._highest_cut]) @ np.spacing(np.abs(self.region.centre))
        return self.cuts.row_sums(self._errors[self._highest_cut] + of_x)

    def aggregate_cut(self, solution: Solution, x: Array) -> Minorant | None:
        """Returns a plane that is below the cost, or for a dual ray below 0, at every feasible point, if confirmed."""
        try:
            plane = self.cuts.aggregate(solution.multipliers, solution.prices, x)
        except Rejected:
            return None
        return plane._replace(value=iv.subtract(plane.value, iv.exact(solution.equality_error)))

    def dual_bound(self, solution: Solution, box: Space | None = None, near: Array | None = None) -> DualBound:
        """Bounds the cost over the box from below. For a dual ray, a positive bound proves infeasibility."""
        box = box or self.region.space
        x = box.clip(self.region.centre if near is None else near)
        if solution.status == "failed" or (plane := self.aggregate_cut(solution, x)) is None:
            return DualBound(-math.inf, -math.inf, -math.inf, 0.0)
        return minimum(plane, x, box, self.region.nearby_radius(x))

    def seems_infeasible(self, solution: Solution) -> bool:
        """Says whether this is a Farkas certificate but for rounding errors times a wide side."""
        return solution.status == "infeasible" and self.dual_bound(solution).far > 0

    def solve(self, hessian: Array | None = None, margins: Array | float = 0.0) -> Solution:
        """Solves the problem for W = `hessian`. Without one, it solves the linear program over the whole box."""
        cuts, region, x, space = self.cuts, self.region, self.region.centre, self.region.space
        if (ray := self._equalities.farkas_certificate(x)) is not None:
            self._make_dual_feasible(ray, prices := np.zeros(len(cuts.rows)))
            return Solution("infeasible", x, ray, prices, self._equalities.allowance(prices, x))
        radius = np.inf if hessian is None else min(region.settings.longest_step, 1 / region.step_scale)
        lower = np.maximum((space.lower - x) / self._unit, -radius)
        upper = np.minimum((space.upper - x) / self._unit, radius)
        margins = np.broadcast_to(margins, len(cuts.rows))
        in_epigraph = self._has_epigraph[cuts.row]
        slacks = np.where(in_epigraph, self._linearisation_errors, -self._cut_values - margins[cuts.row])
        # A cut that no allowed step can make active would only harm the solver's scaling.
        most_change = self._slope_norms + in_epigraph * self._slope_norms[self._highest_cut][cuts.component]
        can_be_active = (slacks < max(-lower.min(), upper.max()) * most_change) | (in_epigraph & (slacks == 0))
        can_be_active |= not region.settings.drop_inactive_cuts
        kept = np.flatnonzero(
            (self.chosen & ~cuts.is_equality)[cuts.row] & can_be_active & self._is_first[cuts.component]
        )
        sums = np.flatnonzero(self._has_epigraph[1:]) + 1
        matrix, norms = self._constraint_matrix(kept, sums)
        residuals = self._equalities.to_orthonormal @ self._equalities.residuals(x)
        limits = np.concatenate([-residuals, slacks[kept], -(self.values + margins)[sums]]) / norms

        scaled = None if hessian is None else hessian * self._unit * self._unit[:, None]
        cost_unit = self._row_units[0] if self._has_epigraph[0] else 1.0
        epigraph_costs = ((cuts.component_row == 0) * self._epigraph_units)[self._epigraphs]
        cost, free = np.append(np.zeros(len(x)), epigraph_costs / cost_unit), np.full(len(epigraph_costs), np.inf)
        program = Program(cost, matrix, limits, len(residuals), np.append(lower, -free), np.append(upper, free))
        answer = solve_linear(program) if scaled is None else solve_quadratic(program, scaled / cost_unit)

        duals = answer.multipliers * cost_unit / norms
        of_equalities, of_cuts, of_sums = np.split(duals, [len(residuals), len(residuals) + len(kept)])
        multipliers, prices = self._equalities.cut_multipliers(of_equalities), np.zeros(len(cuts.rows))
        multipliers[kept], prices[sums] = np.maximum(of_cuts, 0), np.maximum(of_sums, 0)
        prices[0] = self._has_epigraph[0] and answer.status == "solved"
        self._make_dual_feasible(multipliers := multipliers[self._twin_cut], prices)
        end = space.clip(x + np.clip(answer.point[: len(x)], lower, upper) * self._unit)
        error = self._equalities.bound_error(of_equalities, x) if prices[0] else self._equalities.allowance(prices, x)
        return Solution(answer.status, end, multipliers, prices, error)

    def _constraint_matrix(self, kept: Indices, sums: Indices) -> tuple[SparseMatrix, Array]:
        """Stacks the equalities, the kept cuts and the summed rows. It also returns what each line was divided by."""
        cuts, size, equalities = self.cuts, len(self._unit), self._equalities.orthonormal * self._unit
        epigraphs, count = self._epigraphs, len(self._twin)
        on_r = (self._has_epigraph[cuts.row] * self._epigraph_units[cuts.component])[kept]
        norms = np.append(np.abs(equalities).sum(axis=1), np.maximum(self._slope_norms[kept], on_r))
        norms = np.append(np.where(norms == 0, 1.0, norms), self._row_units[sums])
        first_sum = len(equalities) + len(kept)
        on_d = np.vstack([equalities, self._slopes[kept]]) / norms[:first_sum, None]
        places, repeats = np.unique(
            cuts.component_row[self._summed] * count + self._twin[self._summed], return_counts=True
        )
        linked, (rows, summed) = np.flatnonzero(on_r), np.divmod(places, max(count, 1))
        lines = np.append(len(equalities) + linked, first_sum + np.searchsorted(sums, rows))
        columns = size + np.searchsorted(epigraphs, np.append(cuts.component[kept[linked]], summed))
        entries = np.append(-on_r[linked], repeats * self._epigraph_units[summed]) / norms[lines]
        return SparseMatrix.of(on_d).extended((len(norms), size + len(epigraphs)), lines, columns, entries), norms

    def _make_dual_feasible(self, multipliers: Array, prices: Array) -> None:
        """Makes each component's multipliers add up to its row's price, whatever the solver did."""
        cuts = self.cuts
        totals = np.bincount(cuts.component, multipliers, len(cuts.components))
        has_epigraph = self._has_epigraph[cuts.component_row]
        unweighted = has_epigraph & (totals <= 0)
        multipliers[self._highest_cut[unweighted]], totals[unweighted] = 1.0, 1.0
        factors = np.where(has_epigraph, prices[cuts.component_row] / np.where(has_epigraph, totals, 1.0), 1.0)
        multipliers *= factors[cuts.component]
        prices[cuts.component_row[~has_epigraph]] = totals[~has_epigraph]
