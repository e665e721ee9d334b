"""One agent's share of the Newton system at one point: its rows linearised, and its own unknowns eliminated.

    [ H   Jᵀ ] [dz]   [ -Jᵀλ        ]
    [ J  -W² ] [dλ] = [ -(g + s) - q ]

The bounds' rows are folded into the diagonal of H, and in a second-order cone W·dλ is a further unknown.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from dro_swarm.methods.interior_point.form.program import Kind, Program
from dro_swarm.methods.interior_point.form.sections import Pattern
from dro_swarm.methods.interior_point.newton.cones import Cones, Scaling
from dro_swarm.methods.interior_point.newton.elimination import Elimination, Partition
from dro_swarm.problem.arrays import Array

_EQUALITY_GIVE = 1e-13  # of a row's own compliance, so that redundant equalities leave the matrix regular
_WIDEST = 100.0  # times the size of a row's terms: a wider box would soften an equality until no step meets it
_DIAGONAL = 1e-3  # the root of what H is scaled to beside rows of size 1, so that pivots come from the rows (Björck)


class Structure:
    """What stays the same until the program grows."""

    def __init__(self, program: Program) -> None:
        kinds, size, slopes = program.kinds, len(program.lower), program.slopes_at
        self.size, self.shared_size, self.free = size, program.shared_size, program.lower < program.upper
        self.widths = program.upper - program.lower
        self.cones = Cones(np.flatnonzero((kinds == Kind.LIMIT) | (kinds == Kind.BOUND)), program.cones)
        self.has_slack, self.is_zero, self.is_bound = kinds >= Kind.LIMIT, kinds == Kind.ZERO, kinds == Kind.BOUND
        self.coupled = np.flatnonzero(kinds == Kind.COUPLED)
        self.slopes_at, self.curvature_at = slopes, program.curvature_at
        self._order = np.lexsort(slopes[::-1])
        self._jacobian = csr_matrix((np.ones(len(slopes.rows)), slopes), shape=(len(kinds), size))
        self.bound_entries = np.flatnonzero(self.is_bound[slopes.rows])
        self.on_diagonal = np.flatnonzero(np.equal(*program.curvature_at))
        everything, further = np.arange(size + 2 * len(kinds)), size + len(kinds)
        scaling_at = self.cones.scaling_at
        places = (
            program.curvature_at,
            (size + slopes.rows, slopes.columns),
            (slopes.columns, size + slopes.rows),
            (size + scaling_at.rows, further + scaling_at.columns),
            (further + scaling_at.rows, size + scaling_at.columns),
            (everything, everything),
        )
        is_shared = np.arange(size) < program.shared_size
        own_rows = (kinds >= Kind.ZERO) & ~self.is_bound
        own = np.flatnonzero(np.concatenate([self.free & ~is_shared, own_rows, kinds == Kind.CONE]))
        common = np.concatenate([np.flatnonzero(self.free & is_shared), size + self.coupled])
        self.partition = Partition(Pattern(*np.hstack(places)), len(everything), own, common)

    def jacobian(self, slopes: Array) -> csr_matrix:
        """The one matrix, with these entries until the next call."""
        self._jacobian.data = slopes[self._order]
        return self._jacobian

    def pulled(self, slopes: Array, weights: Array) -> Array:
        """Jᵀ·weights."""
        return np.bincount(self.slopes_at.columns, slopes * weights[self.slopes_at.rows], self.size).astype(float)

    def summed(self, slopes: Array, step: Array) -> Array:
        """J·step."""
        terms = slopes * step[self.slopes_at.columns]
        return np.bincount(self.slopes_at.rows, terms, len(self.is_zero)).astype(float)

    def diagonal(self, curvature: Array) -> Array:
        at = self.on_diagonal
        return np.bincount(self.curvature_at.rows[at], curvature[at], self.size).astype(float)


class Linearisation(NamedTuple):
    point: Array
    values: Array
    slopes: Array
    curvature: Array  # of the Lagrangian


class Sides(NamedTuple):
    """What some steps are to cancel, one in each column, and their q."""

    dual: Array
    primal: Array
    aims: Array


class Steps(NamedTuple):
    """One in each column."""

    point: Array
    slacks: Array
    multipliers: Array

    def mixed(self, mixtures: Array) -> "Steps":
        """A step for each column of weights, in an order of addition that no library chooses."""
        return Steps(*(reduce(np.add, (part[:, at, None] * row for at, row in enumerate(mixtures))) for part in self))

    def beside(self, other: "Steps") -> "Steps":
        return Steps(*map(np.hstack, zip(self, other, strict=True)))


class System:
    """`stiffness` is how firmly an equality may hold each shared variable without drowning all else in rounding.

    `damping` is added to the diagonal of H.
    """

    def __init__(
        self, structure: Structure, here: Linearisation, scaling: Scaling, stiffness: Array, damping: Array
    ) -> None:
        self._structure, self._slopes = structure, here.slopes
        (rows, columns), size = structure.slopes_at, structure.size
        self._softness = np.ones(len(structure.is_zero))
        self._softness[structure.cones.plain] = scaling.plain
        bounds = structure.bound_entries
        barrier = np.bincount(columns[bounds], 1 / self._softness[rows[bounds]], size) + damping
        firmness = barrier + np.abs(structure.diagonal(here.curvature))
        reach = np.where(structure.free, 1 / np.sqrt(np.where(firmness > 0, firmness, 1.0)), 0.0)
        reach[: structure.shared_size] = 0.0
        give = _equalities_give(structure, here, reach, stiffness)
        added = np.concatenate([np.zeros(size), -give, 0 * give])
        give[structure.cones.plain] = scaling.plain
        sizes, cones = np.maximum(np.sqrt(give), scaling.sizes), -scaling.entries
        np.maximum.at(sizes, rows, _DIAGONAL * np.abs(here.slopes) * reach[columns])
        ones = np.ones(len(give))
        entries = np.concatenate([here.curvature, here.slopes, here.slopes, cones, cones, barrier, -give, ones])
        scales = np.concatenate([_DIAGONAL * reach, 1 / np.where(sizes > 0, sizes, 1.0), ones])
        self.elimination = Elimination(structure.partition, entries, scales, added)

    def _whole(self, sides: Sides) -> Array:
        structure, lower = self._structure, -sides.primal - sides.aims
        folded = lower * (structure.is_bound / self._softness)[:, None]
        pulls = np.column_stack([structure.pulled(self._slopes, column) for column in folded.T])
        return np.vstack([pulls - sides.dual, lower, np.zeros(lower.shape)])

    def reduced(self, sides: Sides) -> Array:
        return self.elimination.reduced(self._whole(sides))

    def steps(self, sides: Sides, common: Array) -> Steps:
        structure = self._structure
        found = self.elimination.whole(self._whole(sides), common)
        point, multipliers = found[: structure.size], found[structure.size : structure.size + len(sides.aims)]
        slacks = -(sides.primal + structure.jacobian(self._slopes) @ point) * structure.has_slack[:, None]
        bound = structure.is_bound
        multipliers[bound] = (sides.aims - slacks)[bound] / self._softness[bound, None]
        return Steps(point, slacks, multipliers)


def _equalities_give(structure: Structure, here: Linearisation, reach: Array, stiffness: Array) -> Array:
    """For each row, how far it may yield to a unit of its multiplier."""
    (rows, columns), sizes = structure.slopes_at, np.abs(here.slopes)
    terms = np.abs(here.values) + structure.summed(sizes, np.abs(here.point) + 1)
    spans = sizes * structure.widths[columns]
    shares = np.fmin(_WIDEST * terms[rows] / np.where(spans < np.inf, spans, 0.0), 1.0)
    own = np.bincount(rows, _EQUALITY_GIVE * (sizes * reach[columns] * shares) ** 2, len(terms))
    give = own + structure.summed(sizes**2, np.pad(1 / stiffness, (0, structure.size - structure.shared_size)))
    return np.where(structure.is_zero, np.where(give > 0, give, 1.0), 0.0)


def products(slacks: Array, multipliers: Array, steps: Steps) -> Array:
    """λ·ds, s·dλ and ds·dλ, for each step."""
    pairs = multipliers[:, None] * steps.slacks, slacks[:, None] * steps.multipliers, steps.slacks * steps.multipliers
    return np.array([each.sum(axis=0) for each in pairs])
