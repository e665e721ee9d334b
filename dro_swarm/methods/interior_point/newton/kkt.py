"""One agent's KKT system at an iterate, for the rows g(z) + s = 0 with Jacobian J, and H the Lagrangian's Hessian:

    [ H   Jᵀ ] [dz]   [ -r_dual       ]       r_dual = ∇f + Jᵀ·λ,   r_primal = g + s,
    [ J  -W² ] [dλ] = [ -r_primal - q ]       ds = -r_primal - J·dz

W and q are as in cones.py. The bounds' rows are folded into the diagonal of H, and in a second-order cone W·dλ is a
further unknown. The shared variables and the coupled rows' multipliers stay, and all else is eliminated.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from dro_swarm.methods.interior_point.blocks import Blocks
from dro_swarm.methods.interior_point.newton.cones import Cones, Scaling
from dro_swarm.methods.interior_point.newton.iterate import Directions
from dro_swarm.methods.interior_point.newton.schur import Elimination, Partition
from dro_swarm.problem.arrays import Array
from dro_swarm.problem.space import OPEN
from dro_swarm.reformulation.program import Kind
from dro_swarm.reformulation.sections import Pattern
from dro_swarm.reformulation.standard_form import StandardForm

_DUAL_REGULARISATION = 1e-13  # of a row's J·H⁻¹·Jᵀ, so that redundant equalities leave the matrix regular
_WIDEST = 100.0  # times the size of a row's terms: a wider box would soften an equality until no step meets it
_DIAGONAL = 1e-3  # the root of what H is scaled to beside rows of size 1, so that pivots come from the rows (Björck)


class Structure:
    """The sparsity pattern, which stays the same until the form gains cuts. Matrices are given as their entries."""

    def __init__(self, form: StandardForm, blocks: Blocks) -> None:
        program, kinds, size, jacobian = form.program, form.kinds, len(form.program.start), form.jacobian_at
        self.size, self.blocks, self.free = size, blocks, program.lower < program.upper
        self.is_own = np.ones(size, dtype=bool)
        self.is_own[blocks.variables] = False
        self.has_no_bound = (program.lower <= -OPEN) & (program.upper >= OPEN) & (np.arange(size) < form.box.size)
        self.widths = program.high - program.low  # of where the variables are expected
        self.has_slack, self.is_equality = kinds >= Kind.INEQUALITY, kinds == Kind.EQUALITY
        self.is_bound, self.coupled_rows = kinds == Kind.BOUND, form.coupled_rows
        self.is_own_inequality = (kinds == Kind.INEQUALITY) | (kinds == Kind.EPIGRAPH)
        self.bound_rows = np.flatnonzero(self.is_bound)
        self.coupled_inequalities = form.coupled_rows[~blocks.is_equality]
        self.has_slack[self.coupled_inequalities] = True
        self.cones = Cones(np.flatnonzero(self.has_slack & (kinds != Kind.CONE)), form.cones)
        self.jacobian_at, self.hessian_at = jacobian, form.hessian_at
        self._order = np.lexsort(jacobian[::-1])
        self.jacobian = csr_matrix((np.ones(len(jacobian.rows)), jacobian), shape=(len(kinds), size))
        self.jacobian_transpose = self.jacobian.T
        self.bound_entries = np.flatnonzero(self.is_bound[jacobian.rows])

        # A block's rows are the coupled ones, or its variables' bounds. Own rows and variables are in the group -1.
        bounded = jacobian.rows[self.bound_entries], jacobian.columns[self.bound_entries]
        self.variable_group, self.row_group = np.full(size, -1), np.full(len(kinds), -1)
        self.variable_group[blocks.variables], self.row_group[form.coupled_rows] = np.split(
            blocks.group, [len(blocks.variables)]
        )
        self.owns_variable, self.counted = np.ones(size), np.ones(len(kinds))  # 0 where another agent is the owner
        self.owns_variable[blocks.variables], self.counted[form.coupled_rows] = blocks.owns_variable, blocks.owns_row
        self.row_group[bounded[0]], self.counted[bounded[0]] = (
            self.variable_group[bounded[1]],
            self.owns_variable[bounded[1]],
        )
        self.degree = self.cones.degree - int(np.count_nonzero(self.counted[self.cones.nonnegative] == 0))
        self.in_lagrangian = np.where(self.is_bound, self.counted, 1.0)

        self._on_diagonal = np.flatnonzero(np.equal(*form.hessian_at))
        everything, further = np.arange(size + 2 * len(kinds)), size + len(kinds)
        scaling_at = self.cones.scaling_at
        places = (
            form.hessian_at,
            (size + jacobian.rows, jacobian.columns),
            (jacobian.columns, size + jacobian.rows),
            (size + scaling_at.rows, further + scaling_at.columns),
            (further + scaling_at.rows, size + scaling_at.columns),
            (everything, everything),
        )
        own_rows = (kinds >= Kind.EQUALITY) & ~self.is_bound
        own = np.flatnonzero(np.concatenate([self.free & self.is_own, own_rows, kinds == Kind.CONE]))
        common = np.concatenate([blocks.variables, size + form.coupled_rows])
        self.partition = Partition(Pattern(*np.hstack(places)), len(everything), own, common)

    def load(self, entries: Array) -> None:
        """Puts these entries in `jacobian` and `jacobian_transpose`."""
        self.jacobian.data = self.jacobian_transpose.data = entries[self._order]

    def jacobian_transpose_times(self, entries: Array, weights: Array) -> Array:
        rows, columns = self.jacobian_at
        return np.bincount(columns, entries * weights[rows], self.size).astype(float)

    def jacobian_times(self, entries: Array, dz: Array) -> Array:
        rows, columns = self.jacobian_at
        return np.bincount(rows, entries * dz[columns], len(self.is_bound)).astype(float)

    def diagonal(self, hessian: Array) -> Array:
        at = self._on_diagonal
        return np.bincount(self.hessian_at.rows[at], hessian[at], self.size).astype(float)


class Linearisation(NamedTuple):
    point: Array
    values: Array
    jacobian: Array
    hessian: Array


class Residuals(NamedTuple):
    """r_dual, r_primal and q, with a column for each direction."""

    dual: Array
    primal: Array
    complementarity: Array


class KKTSystem:
    """`primal_regularisation` is added to the diagonal of H.

    `stiffness` is the most that an own equality may add to each shared variable's diagonal. An exact one would add
    infinity to the Schur complement, and a far larger one would drown the rest in rounding.
    """

    def __init__(
        self,
        structure: Structure,
        here: Linearisation,
        scaling: Scaling,
        stiffness: Array,
        primal_regularisation: Array,
    ) -> None:
        self._structure = structure
        structure.load(here.jacobian)
        (rows, columns), size, bounds = structure.jacobian_at, structure.size, structure.bound_entries
        self._scaling_squared = np.ones(len(structure.is_bound))
        self._scaling_squared[structure.cones.nonnegative] = scaling.squared
        self._of_bounds = structure.counted * structure.is_bound / self._scaling_squared
        barrier = np.bincount(columns[bounds], self._of_bounds[rows[bounds]], size) + primal_regularisation
        diagonal = barrier + np.abs(structure.diagonal(here.hessian))
        column_scale = (structure.free & structure.is_own) / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        row_diagonal = _dual_regularisation(structure, here, column_scale, stiffness)
        refined_away = np.concatenate([np.zeros(size), -row_diagonal, 0 * row_diagonal])
        row_diagonal[structure.cones.nonnegative] = scaling.squared * structure.counted[structure.cones.nonnegative]
        row_size, cones, ones = (
            np.maximum(np.sqrt(row_diagonal), scaling.sizes),
            -scaling.entries,
            np.ones(len(row_diagonal)),
        )
        np.maximum.at(row_size, rows, _DIAGONAL * np.abs(here.jacobian) * column_scale[columns])
        entries = np.concatenate(
            [here.hessian, here.jacobian, here.jacobian, cones, cones, barrier, -row_diagonal, ones]
        )
        scales = np.concatenate([_DIAGONAL * column_scale, 1 / np.where(row_size > 0, row_size, 1.0), ones])
        self._elimination = Elimination(structure.partition, entries, scales, refined_away)
        self.schur_complement, self.is_singular = self._elimination.schur_complement, self._elimination.is_singular

    def rhs(self, residuals: Residuals) -> Array:
        """Returns the right-hand side of the whole system, with the bounds' rows folded into the variables'."""
        structure = self._structure
        by_row = -residuals.primal - structure.counted[:, None] * residuals.complementarity
        folded = structure.jacobian_transpose @ (by_row * self._of_bounds[:, None])
        return np.concatenate([folded - residuals.dual, by_row, np.zeros(by_row.shape)])

    def reduced_rhs(self, rhs: Array) -> Array:
        return self._elimination.reduced_rhs(rhs)

    def directions(self, residuals: Residuals, rhs: Array, coupling: Array) -> Directions:
        """Substitutes back, given the directions' coupling unknowns."""
        structure, bound, coupled = self._structure, self._structure.bound_rows, self._structure.coupled_inequalities
        unknowns = self._elimination.substituted(rhs, coupling)
        dz, multipliers = (
            unknowns[: structure.size],
            unknowns[structure.size : structure.size + len(structure.is_bound)],
        )
        ds = -(residuals.primal + structure.jacobian @ dz) * structure.has_slack[:, None]
        ds[coupled] = residuals.complementarity[coupled] - self._scaling_squared[coupled, None] * multipliers[coupled]
        multipliers[bound] = (residuals.complementarity - ds)[bound] / self._scaling_squared[bound, None]
        return Directions(dz, ds, multipliers)


def _dual_regularisation(structure: Structure, here: Linearisation, column_scale: Array, stiffness: Array) -> Array:
    """Returns what stands in the place of W² in each equality's row."""
    (rows, columns), sizes = structure.jacobian_at, np.abs(here.jacobian)
    terms = np.abs(here.values) + structure.jacobian_times(sizes, np.abs(here.point) + 1)
    ranges = sizes * structure.widths[columns]
    shares = np.fmin(_WIDEST * terms[rows] / np.where(ranges < np.inf, ranges, 0.0), 1.0)
    own = np.bincount(rows, _DUAL_REGULARISATION * (sizes * column_scale[columns] * shares) ** 2, len(terms))
    softness = np.zeros(structure.size)
    softness[structure.blocks.variables] = 1 / stiffness
    whole = own + structure.jacobian_times(sizes**2, softness)
    return np.where(structure.is_equality, np.where(whole > 0, whole, 1.0), 0.0)
